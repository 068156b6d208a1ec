"""The same fit under other assumptions: a mass function that stops, and the table of variations."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from c4dask.settings.groups import ISOCHRONES
from c4train.population.data.catalogue import Observed, TooFewClusters, observe
from c4train.population.data.inspection import INSPECTION_LOSS
from c4train.population.inference.comparison import best_of, peak_of, peak_with
from c4train.population.inference.parts import Library
from c4train.population.inference.posterior import laplace_draws
from c4train.population.inference.solution import FINAL, Solution, settle
from c4train.population.model.parameters import Parameter
from c4train.population.results.summary import interval
from c4train.population.young.derived import Consequences
from c4train.population.young.factors import PARSEC_ODDS
from c4train.population.young.populations import TurnedOver

# Differences of ln evidence: one that speaks for a lowest mass, and one that rules a variation out.
STOPS = 5.0
RULED_OUT = 10.0
BRIGHTER = 0.7  # magnitudes
BRIGHTER_LIMIT = f"a limit {BRIGHTER:g} mag brighter"
NO_LIMIT = "no faint limit"
SLOPES = ("mass_slope_1e4", "age_slope")
COMPARED = (*SLOPES, "clusters_above")
DRAWS = 512
# A fit with other cuts need not be as exact as the main one, since only a move of two errors matters.
RECUT = FINAL._replace(settled=10.0, most_rounds=3, least_efficiency=0)
RECUT_ROWS = 120_000
ALLOWED_ERRORS = 2.0
# ln of the odds of PARSEC, far enough out for one set of isochrones to stand alone.
ALONE = 15.0
ENDS_OF_INSPECTION = {"no reject was a cluster": 0.0, "every reject was a cluster": 1.0}


def turnover(solution: Solution) -> dict[str, Any]:
    """Whether the catalogue is much better described if its mass function stops within the fitted range."""
    whole = solution.peak.model.population
    peak = peak_with(solution, TurnedOver(whole))
    gain = peak.log_evidence - solution.peak.log_evidence
    best = best_of(peak)
    is_likely = gain > STOPS and best["log_lowest_mass"] > whole.log_mass[0]
    return {"is_likely": bool(is_likely), "log_evidence": gain, "best": best}


def variations_of(
    solution: Solution, above: float, with_others: bool, given: Collection[str], random: np.random.Generator
) -> dict[str, Callable[[], dict[str, Any] | None]]:
    """By name, a task that makes each row of the table. Without ``with_others``, only the ends of the inspection."""
    samples = solution.samples
    # What the user knows of a parameter is not varied.
    parameters = solution.peak.model.parameters.keys() - set(given)
    refits: dict[str, Callable[[], Solution]] = {}
    if INSPECTION_LOSS.name in parameters:
        for name, end in ENDS_OF_INSPECTION.items():
            refits[name] = partial(_pinned, solution, INSPECTION_LOSS.fixed_at(end))
    if with_others:
        for name, limits in other_limits(samples).items():
            refits[name] = partial(_recut, solution, partial(_down_to, samples, limits))
        if all(each.inspection.has_classes and {1, 2} < set(each.settings.classes or ()) for each in samples):
            refits["classes 1 and 2 only"] = partial(_recut, solution, partial(_of_classes, samples, (1, 2)))
        if PARSEC_ODDS.name in parameters:
            for name, odds in zip(ISOCHRONES, (-ALONE, ALONE), strict=True):
                refits[f"{name.upper()} alone"] = partial(_pinned, solution, PARSEC_ODDS.fixed_at(odds))
    streams = zip(refits.items(), random.spawn(len(refits)), strict=True)
    return {name: partial(_row, name, refit, solution, above, stream) for (name, refit), stream in streams}


def _row(
    name: str, refit: Callable[[], Solution], main: Solution, above: float, random: np.random.Generator
) -> dict[str, Any] | None:
    """With errors in Laplace's approximation. None if the variation leaves too few clusters."""
    try:
        varied = refit()
    except TooFewClusters:
        return None
    draws = laplace_draws(varied.likelihood, varied.peak, DRAWS, random)
    table = Consequences(varied, above, None, random).of(draws).table
    is_same_data = varied.likelihood is main.likelihood
    gain = varied.peak.log_evidence - main.peak.log_evidence if is_same_data else None
    return {
        "name": name,
        "clusters_used": sum(each.size for each in varied.samples),
        **{key: interval(table[key]) for key in COMPARED},
        "log_evidence": gain,
        "is_ruled_out": gain is not None and gain < -RULED_OUT,
    }


def moved(row: dict[str, Any], main: pd.DataFrame) -> list[str]:
    """The slopes of a row that differ from those of the ``main`` fit's draws by more than their errors allow."""

    def has_moved(ours: dict[str, float], theirs: dict[str, float]) -> bool:
        return abs(ours["value"] - theirs["value"]) > ALLOWED_ERRORS * max(ours["error"], theirs["error"])

    return [key for key in SLOPES if has_moved(row[key], interval(main[key]))]


def other_limits(samples: Sequence[Observed]) -> dict[str, list[float | None]]:
    """By the name of their variation, each sample's faint limit in it."""
    limits: dict[str, list[float | None]] = {BRIGHTER_LIMIT: [round(end_of(each) - BRIGHTER, 2) for each in samples]}
    if any(each.faint_limit is not None for each in samples):
        limits[NO_LIMIT] = [None] * len(samples)
    return limits


def end_of(observed: Observed) -> float:
    """The faint limit, or where the catalogue ends."""
    return observed.faint_limit or float(np.quantile(observed.sources.magnitudes[:, observed.space.lead_index], 0.98))


def _down_to(samples: Sequence[Observed], limits: Sequence[float | None]) -> list[Observed]:
    return [observed.down_to(limit) for observed, limit in zip(samples, limits, strict=True)]


def _of_classes(samples: Sequence[Observed], classes: tuple[int, ...]) -> list[Observed]:
    found: list[Observed] = []
    for old in samples:
        new = observe(old.run, old.columns, replace(old.settings, classes=classes), found)
        found.append(replace(new, space=old.space, depth=old.depth).down_to(old.faint_limit))
    return found


def _pinned(solution: Solution, parameter: Parameter) -> Solution:
    return replace(solution, peak=peak_of(solution, solution.peak.model.with_parameters([parameter])))


def _recut(solution: Solution, other_samples: Callable[[], list[Observed]]) -> Solution:
    """With other rows of each catalogue, and a part of the same libraries."""
    samples = other_samples()
    parameters = []
    for index, new in enumerate(samples):
        parameters += [parameter for factor in new.selection_factors for parameter in factor.parameters]
        parameters += [library.component.count(index, new.size) for library in solution.libraries[index]]
    model = solution.peak.model.with_parameters(parameters)
    start = solution.peak._replace(model=model, z=solution.peak.start_for(model))
    libraries = [[library.every(_thinning(own)) for library in own] for own in solution.libraries]
    return settle(samples, solution.systematics, libraries, start, RECUT).widened()


def _thinning(libraries: Sequence[Library]) -> int:
    return max(len(libraries[0].table) // RECUT_ROWS, 1)
