"""Whether a misfit matters: what the headline numbers do when the failing histograms are left out (equation 39)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from c4train.population.data.coordinates import Space
from c4train.population.inference.comparison import GAIN
from c4train.population.inference.counts import Prediction
from c4train.population.inference.goodness import Compared, Tested
from c4train.population.inference.optimiser import climb
from c4train.population.inference.solution import Solution
from c4train.population.model.parameters import Parameter

# In errors: the most that a headline number of a usable fit may move.
ALLOWED_MOVE = 1.0
# What is left must still measure each number, with an error of at most so many times the whole fit's.
MOST_LOSS = 3.0
# What is left fits if its chi² is within so many sigma. Until it does, up to so many further bases are left out.
ALLOWED_SIGMAS = 3.0
MOST_FURTHER = 2
# A catalogue has been cut if the model expects so many sources beyond its most extreme one, and this share of it.
BEYOND_A_CUT = 10
SHARE_BEYOND = 0.005
# Its own last so many sources must also lie within this share of its interquartile range, or it ends in a tail.
CROWDED = 0.15
Headline = Callable[[Solution], pd.DataFrame]


def verdict_on(solution: Solution, tested: Tested, headline: Headline) -> dict[str, Any]:
    """Further keys of ``goodness_of_fit``. ``headline`` gives a solution's draws of the numbers that matter."""
    if not tested.goodness["is_poor"]:
        return {"verdict": "good", "widened_for_misfit": 1.0}
    poor = {"verdict": "poor", "widened_for_misfit": 1.0, "likeliest_cause": _likeliest_cause(solution, tested)}
    # Leaving a histogram out cannot bring back the sources that a cut removed.
    if cut := next((cut for each in solution.likelihood.predictions for cut in _untold_cuts(each)), None):
        cause = "a cut that the run lacks. Add it with where=, which cuts the model too"
        return poor | {"reason": cut, "likeliest_cause": cause}
    if unexplained := [parameter.name for parameter in tested.strained if not parameter.band]:
        return poor | {"reason": f"{unexplained[0]} lies far outside its prior"}
    for further in range(MOST_FURTHER + 1):
        failing = [*tested.failing, *tested.passing[:further]]
        kept = [_kept(solution, failing, tested.strained, index) for index in range(len(solution.samples))]
        # The first basis is the leading magnitude's, and holds the count.
        if not all(own[0] for own in kept):
            return poor | {"reason": "it fails in the magnitudes themselves, which cannot be left out"}
        rest = _with_only(solution, kept)
        if _fits(rest):
            break
    else:
        return poor | {"reason": "it still fails when the worst histograms are left out"}

    whole, without = (headline(each).quantile([0.1587, 0.5, 0.8413]).T for each in (solution, rest))
    error, wider = ((each[0.8413] - each[0.1587]) / 2 for each in (whole, without))
    is_free = error > 1e-6
    moves = ((without[0.5] - whole[0.5]).abs() / error)[is_free]
    largest = float(max(moves, default=0))
    found = {"moves": moves.round(2).to_dict()}
    if largest > ALLOWED_MOVE:
        name = str(moves.idxmax()).replace("_", " ")
        return poor | found | {"reason": f"leaving out what fails moves the {name} by {largest:.2f} errors"}
    if (wider > MOST_LOSS * error)[is_free].any():
        return poor | found | {"reason": "so much fails that what is left cannot check the result"}
    reason = f"leaving out what fails moves no headline number by more than {largest:.1f} of its error"
    return poor | found | {"verdict": "usable", "widened_for_misfit": float(np.hypot(1, largest)), "reason": reason}


def _untold_cuts(prediction: Prediction) -> Iterator[str]:
    """Without a cut, about one source is expected beyond the most extreme."""
    observed = prediction.observed
    space = observed.space
    theirs = space.coordinates(observed.sources)
    ours = [(space.coordinates(part.sources), part.weights) for part in prediction.parts]
    for name in (*space.sizes, *space.colours):
        known = theirs[name][np.isfinite(theirs[name])]
        for sign, side in ((1, "above"), (-1, "below")) if len(known) > BEYOND_A_CUT else ():
            inner, *_, end = np.sort(sign * known)[-BEYOND_A_CUT:]
            is_sharp = end - inner < CROWDED * np.ptp(np.percentile(known, [25, 75]))
            beyond = sum(weights[sign * model[name] > end].sum() for model, weights in ours)
            if is_sharp and beyond > max(BEYOND_A_CUT, SHARE_BEYOND * observed.size):
                yield f"it has no source with {name} {side} {sign * end:.2f}, where the model expects {beyond:.0f}"


def _with_only(solution: Solution, kept: Sequence[Sequence[bool]]) -> Solution:
    predictions = solution.likelihood.predictions
    masks = [np.repeat(own, [view.size for view in each.views]) for own, each in zip(kept, predictions, strict=True)]
    likelihood = solution.likelihood.only(masks)
    return replace(solution, likelihood=likelihood, peak=climb(likelihood, solution.peak.model, solution.peak.z, GAIN))


def _fits(solution: Solution) -> bool:
    """With the errors as they were before any widening."""
    likelihood = solution.likelihood
    misfit = likelihood.residuals(solution.peak.trial)[: len(likelihood.target)]
    chi2 = solution.peak.chi2 + (likelihood.widening**2 - 1) * float((misfit**2).sum())
    return bool(chi2 < likelihood.expected_chi2 + ALLOWED_SIGMAS * np.sqrt(2 * likelihood.expected_chi2))


def _kept(solution: Solution, left_out: Sequence[Compared], strained: Sequence[Parameter], sample: int) -> list[bool]:
    """For each of a sample's bases, whether it is free of the failing histograms and bands."""
    space = solution.samples[sample].space
    failing = [set(each.view.axes) for each in left_out if each.sample_index == sample]
    bands = [band for band in space.bands if {band} in failing or band in (each.band for each in strained)]
    return [
        not any(axes <= set(view.axes) for axes in failing)
        and not any(space.depends_on(view.axes, band) for band in bands)
        for view in solution.likelihood.predictions[sample].views
    ]


def _likeliest_cause(solution: Solution, tested: Tested) -> str:
    """By what the worst histograms have in common."""
    if bands := [parameter.band for parameter in tested.strained if parameter.band]:
        return _of_a_band(bands[0])
    if not tested.failing:
        return "a prior that does not suit this galaxy, or a wrong distance. Check galaxy.distance_modulus"
    sample = tested.failing[0].sample_index
    observed = solution.samples[sample]
    space = observed.space
    failing = [each.view.axes for each in tested.failing if each.sample_index == sample]
    if (space.lead,) in failing:
        limit = "a stated completeness that is wrong" if observed.run.record.stated else "a cut that the run lacks"
        return (
            f"{limit}; a wrong distance, which moves any limit in absolute magnitude; or a population of another form. "
            "Check the survey's limits and galaxy.distance_modulus"
        )
    if "distance" in failing[0]:
        return "a system that is not round, or not centred on galaxy.centre"
    if "CI" in failing[0]:
        return (
            "the sizes: a wrong PSF, a cut on CI that the run lacks, or a wrong distance. Check the PSF, "
            "selection.min_ci and galaxy.distance_modulus"
        )
    if band := _common_band(space, failing):
        return _of_a_band(band)
    return (
        "the colours: stellar models that do not suit these clusters, or a history with bursts, for which "
        "population=free_age allows. A wrong distance also changes how far single stars scatter the colours"
    )


def _common_band(space: Space, failing: Sequence[tuple[str, ...]]) -> str | None:
    """A band that every failing histogram depends on. Of two, it is the one that is in no other colour."""
    common = [band for band in space.bands if all(space.depends_on(axes, band) for axes in failing)]
    others = [band for band in common if band != space.lead]
    return min(others, key=lambda band: sum(space.depends_on([each], band) for each in space.colours), default=None)


def _of_a_band(band: str) -> str:
    return f"{band}: its zero point or aperture correction, or the models in that band. Try a fit without it"
