"""The faintest magnitude that a fit of young clusters takes.

The last half magnitude of a catalogue holds most of the risk and little of the information. The rule looks at the
catalogue and the injections alone, and never at a fit.
"""

from collections.abc import Callable

import numpy as np

from c4dask.photometry.cuts import ConcentrationCut
from c4train.population.data.catalogue import Observed

# Limits are tried in steps of STEP magnitudes. Each is judged by the sources within LAST magnitudes above it.
STEP = 0.1
LAST = 0.4
# The completeness and the acceptance must be these shares of those of the bright clusters.
COMPLETE = 0.75
ACCEPTED = 0.8
# The magnitudes above the 50% limit at which clusters count as bright.
BRIGHT = np.linspace(1.5, 2.5, 11)
# Stars and blends that nobody has sorted out lie mostly within so many magnitudes of the 50% limit. They do not
# matter if the field's unresolved sources there are under this share of the catalogue's.
CONTAMINATED = 0.7
FEW_STARS = 0.25
# A limit leaves at least so many sources, and this share of the catalogue.
FEWEST = 200
LEAST_SHARE = 0.35

Test = Callable[[float], bool]


def with_chosen_limit(observed: Observed) -> Observed:
    magnitudes = np.sort(observed.listed.sources.magnitudes[:, observed.space.lead_index])
    fewest = max(FEWEST, round(LEAST_SHARE * len(magnitudes)))
    if len(magnitudes) <= fewest:
        return observed.down_to(None, f"a catalogue of up to {FEWEST} sources is fitted whole")
    tests = _tests(observed)
    end = float(np.quantile(magnitudes, 0.99))
    failed = [words for words, passes in tests.items() if not passes(end)]
    if not failed:
        return observed.down_to(None, "the catalogue is complete and clean enough to be fitted to its end")
    limit = np.floor(end / STEP) * STEP
    while limit - STEP >= magnitudes[fewest - 1] and (failing := [key for key in tests if not tests[key](limit)]):
        failed = failing
        limit -= STEP
    why = f"at fainter magnitudes, {' and '.join(failed)}"
    if not all(passes(limit) for passes in tests.values()):
        why += ". That holds at the limit too, but a brighter one would leave too few sources"
    return observed.down_to(round(float(limit), 1), why)


def _tests(observed: Observed) -> dict[str, Test]:
    """Each under the words for its failure."""
    plateau = np.median(observed.completeness(observed.half_complete - BRIGHT))
    tests: dict[str, Test] = {
        f"the completeness is under {COMPLETE:.0%} of that of bright clusters": lambda limit: bool(
            observed.completeness(limit) >= COMPLETE * plateau
        )
    }
    if observed.acceptance:
        tests[f"the inspection accepts under {ACCEPTED:.0%} of its usual share"] = _of_the_inspection(observed)
    elif _may_hold_stars(observed):
        tests["the field's stars and blends pass for clusters, and nobody has sorted them out"] = lambda limit: (
            limit <= observed.half_complete - CONTAMINATED
        )
    return tests


def _in_last(magnitudes: np.ndarray, limit: float) -> np.ndarray:
    return (magnitudes > limit - LAST) & (magnitudes <= limit)


def _of_the_inspection(observed: Observed) -> Test:
    lead = observed.space.lead_index
    accepted = observed.listed.sources.magnitudes[:, lead]
    candidates = np.concatenate([accepted, observed.inspection.rejects.magnitudes[:, lead]])
    is_accepted = np.arange(len(candidates)) < len(accepted)
    usual = is_accepted[candidates <= np.quantile(accepted, LEAST_SHARE)].mean()

    def passes(limit: float) -> bool:
        near = _in_last(candidates, limit)
        return bool(is_accepted[near].sum() >= ACCEPTED * usual * near.sum())

    return passes


def _may_hold_stars(observed: Observed) -> bool:
    run = observed.run
    if observed.inspection.has_classes or observed.settings.contaminants == "none" or run.record.stated:
        return False
    least_ci = run.record.cuts.of_kind(ConcentrationCut).min_ci
    if run.sources is None or not least_ci:
        return True
    stars = run.sources.where(run.sources.ci < least_ci)
    unresolved, listed = (
        np.count_nonzero(np.abs(each.magnitudes[:, observed.space.lead_index] - observed.half_complete) < CONTAMINATED)
        for each in (stars, observed.listed.sources)
    )
    return bool(unresolved > FEW_STARS * listed)
