"""The same fit under other assumptions: a mass function that stops, and the table of variations."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from c4dask.settings.groups import ISOCHRONES
from c4train.population.data.catalogue import Observed, TooFewClusters, observe
from c4train.population.data.inspection import INSPECTION_LOSS
from c4train.population.inference.comparison import best_of, peak_with
from c4train.population.inference.solution import SLACKS, Solution
from c4train.population.model.parameters import Parameter
from c4train.population.results.summary import interval
from c4train.population.young.derived import Consequences
from c4train.population.young.factors import PARSEC_ODDS
from c4train.population.young.populations import TurnedOver

# Differences of ln evidence: one that speaks for a lowest mass, and one that rules a variation out.
STOPS = 5.0
RULED_OUT = 10.0
BRIGHTER = 0.7  # magnitudes
SLOPES = ("mass_slope_1e4", "age_slope")
COMPARED = (*SLOPES, "clusters_above")
DRAWS = 500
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


def ends_of_inspection(solution: Solution) -> Iterator[tuple[str, Solution]]:
    if INSPECTION_LOSS.name in solution.peak.model.parameters:
        for name, end in ENDS_OF_INSPECTION.items():
            yield name, _pinned(solution, INSPECTION_LOSS.fixed_at(end))


def other_variations(solution: Solution) -> Iterator[tuple[str, Solution]]:
    samples = solution.samples
    changes = {f"a limit {BRIGHTER:g} mag brighter": [_brighter(each) for each in samples]}
    if all(each.inspection.has_classes and {1, 2} < set(each.settings.classes or ()) for each in samples):
        changes["classes 1 and 2 only"] = [{"classes": (1, 2)}] * len(samples)
    for name, by_sample in changes.items():
        with suppress(TooFewClusters):
            yield name, _recut(solution, by_sample)
    if PARSEC_ODDS.name in solution.peak.model.parameters:
        for name, odds in zip(ISOCHRONES, (-ALONE, ALONE), strict=True):
            yield f"{name.upper()} alone", _pinned(solution, PARSEC_ODDS.fixed_at(odds))


def describe(
    name: str, varied: Solution, main: Consequences, found: dict[str, dict[str, float]], random: np.random.Generator
) -> dict[str, Any]:
    """One row of the table, with errors in Laplace's approximation. ``found`` is what the main fit gave."""
    draws = Consequences(varied, main.above, None, random).of(varied.peak.draws(DRAWS, random)).table
    values = {key: interval(draws[key]) for key in COMPARED}
    is_same_data = varied.likelihood is main.solution.likelihood
    gain = varied.peak.log_evidence - main.solution.peak.log_evidence if is_same_data else None

    def has_moved(key: str) -> bool:
        error = max(values[key]["error"], found[key]["error"])
        return abs(values[key]["value"] - found[key]["value"]) > ALLOWED_ERRORS * error

    return {
        "name": name,
        "clusters_used": sum(each.size for each in varied.samples),
        **values,
        "log_evidence": gain,
        "is_ruled_out": gain is not None and gain < -RULED_OUT,
        "moved": [key for key in SLOPES if has_moved(key)],
    }


def _brighter(observed: Observed) -> dict[str, Any]:
    faintest = np.quantile(observed.sources.magnitudes[:, observed.space.lead_index], 0.98)
    cut = f"mag_{observed.space.lead} < {faintest - BRIGHTER:.2f}"
    return {"where": f"({observed.settings.where}) and {cut}" if observed.settings.where else cut}


def _pinned(solution: Solution, parameter: Parameter) -> Solution:
    model = solution.peak.model.with_parameters([parameter])
    return replace(solution, peak=solution.likelihood.climb(model, solution.peak.z))


def _recut(solution: Solution, changes: list[dict[str, Any]]) -> Solution:
    """With each sample read again under other settings, and the same libraries."""
    samples: list[Observed] = []
    parameters = []
    for index, (old, change) in enumerate(zip(solution.samples, changes, strict=True)):
        new = observe(old.run, old.columns, replace(old.settings, **change), samples)
        samples.append(replace(new, space=old.space, depth=old.depth))
        parameters += [parameter for factor in new.selection_factors for parameter in factor.parameters]
        parameters += [drawn.component.count(index, new.size) for drawn in solution.libraries[index]]
    model = solution.peak.model.with_parameters(parameters)
    start = solution.peak._replace(model=model, z=solution.peak.start_for(model))
    return replace(solution, samples=samples, peak=start).refined(SLACKS[1:]).widened()
