"""The same fit under other assumptions: rival populations, a mass function that stops, and the table of variations."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from c4dask.settings.groups import ISOCHRONES
from c4train.population.derived import Consequences, interval
from c4train.population.inspection import STRICTNESS
from c4train.population.likelihood import Peak
from c4train.population.populations import TurnedOver
from c4train.population.priors import Prior, fixed_at
from c4train.population.reading import Observed, TooFewClusters, observe
from c4train.population.search import SLACKS, Solution

# Differences of ln evidence: one that speaks for a lowest mass, and one that rules a variation out.
STOPS, RULED_OUT = 5.0, 10.0
BRIGHTER = 0.7  # magnitudes
COMPARED = ("mass_slope_1e4", "age_slope", "clusters_above")
DRAWS, ALLOWED_ERRORS = 500, 2.0
# ln of the odds of PARSEC, far enough out for one set of isochrones to stand alone.
ALONE = 15.0


def compare_populations(solution: Solution, name: str, rivals: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each population's best fit to the same histograms, with its evidence relative to the best one's."""
    peaks = {}
    for rival, population in rivals.items():
        model = solution.peak.model.with_population(population)
        peaks[rival] = (
            solution.peak if rival == name else solution.likelihood.search(model, solution.peak.start_for(model))
        )
    highest = max(peak.log_evidence for peak in peaks.values())
    return {rival: {"log_evidence": peak.log_evidence - highest, "best": _best(peak)} for rival, peak in peaks.items()}


def turnover(solution: Solution) -> dict[str, Any]:
    """Whether the catalogue is much better described if its mass function stops within the fitted range."""
    whole = solution.peak.model.population
    model = solution.peak.model.with_population(TurnedOver(whole))
    peak = solution.likelihood.search(model, solution.peak.start_for(model))
    gain, best = peak.log_evidence - solution.peak.log_evidence, _best(peak)
    is_likely = gain > STOPS and best["log_lowest_mass"] > whole.log_mass[0]
    return {"is_likely": bool(is_likely), "log_evidence": gain, "best": best}


def _best(peak: Peak) -> dict[str, float]:
    return {name: float(peak.trial.values[name][0]) for name in peak.model.population.priors()}


def ends_of_inspection(solution: Solution) -> dict[str, Solution]:
    if STRICTNESS not in solution.peak.model.priors:
        return {}
    ends = {"no reject was a cluster": 0.0, "every reject was a cluster": 1.0}
    return {name: _pinned(solution, {STRICTNESS: fixed_at(end)}) for name, end in ends.items()}


def other_variations(solution: Solution) -> Iterator[tuple[str, Solution]]:
    def brighter(observed: Observed) -> dict[str, Any]:
        faintest = np.quantile(observed.sources.magnitudes[:, observed.space.bands[observed.space.lead]], 0.98)
        cut = f"mag_{observed.space.lead} < {faintest - BRIGHTER:.2f}"
        return {"where": f"({observed.settings.where}) and {cut}" if observed.settings.where else cut}

    changes = {f"a limit {BRIGHTER:g} mag brighter": list(map(brighter, solution.samples))}
    if all(each.columns.find("class") and {1, 2} < set(each.settings.classes or ()) for each in solution.samples):
        changes["classes 1 and 2 only"] = [{"classes": (1, 2)}] * len(solution.samples)
    for name, by_sample in changes.items():
        with suppress(TooFewClusters):
            yield name, _recut(solution, by_sample)
    if "parsec_odds" in solution.peak.model.priors:
        for name, odds in zip(ISOCHRONES, (-ALONE, ALONE), strict=True):
            yield f"{name.upper()} alone", _pinned(solution, {"parsec_odds": fixed_at(odds)})


def describe(
    name: str, varied: Solution, main: Consequences, found: dict[str, dict[str, float]], random: np.random.Generator
) -> dict[str, Any]:
    """One row of the table, with errors in Laplace's approximation. ``found`` is what the main fit gave."""
    draws = Consequences(varied, main.above, None, random).table(varied.peak.draws(DRAWS, random))[0]
    values = {key: interval(draws[key]) for key in COMPARED}
    is_same_data = varied.likelihood is main.solution.likelihood
    gain = varied.peak.log_evidence - main.solution.peak.log_evidence if is_same_data else None
    moved = [
        key
        for key in COMPARED[:2]
        if abs(values[key]["value"] - found[key]["value"])
        > ALLOWED_ERRORS * max(values[key]["error"], found[key]["error"])
    ]
    is_ruled_out = gain is not None and gain < -RULED_OUT
    clusters = sum(len(each.rows) for each in varied.samples)
    return {
        "name": name,
        "clusters_used": clusters,
        **values,
        "log_evidence": gain,
        "is_ruled_out": is_ruled_out,
        "moved": moved,
    }


def _pinned(solution: Solution, priors: dict[str, Prior]) -> Solution:
    model = solution.peak.model._replace(priors=solution.peak.model.priors | priors)
    return dataclasses.replace(solution, peak=solution.likelihood.climb(model, solution.peak.z))


def _recut(solution: Solution, changes: list[dict[str, Any]]) -> Solution:
    samples: list[Observed] = []
    priors = dict(solution.peak.model.priors)
    for index, (old, change) in enumerate(zip(solution.samples, changes, strict=True)):
        new = observe(old.run, old.columns, dataclasses.replace(old.settings, **change), samples)
        samples.append(dataclasses.replace(new, space=old.space, depth=old.depth))
        priors |= samples[-1].priors
        for name in (f"{drawn.component.name}_count_{index}" for drawn in solution.libraries[index]):
            priors[name] = priors[name]._replace(first=priors[name].first * len(new.rows) / len(old.rows))
    model = solution.peak.model._replace(priors=priors)
    varied = dataclasses.replace(
        solution, samples=samples, peak=solution.peak._replace(model=model, z=solution.peak.start_for(model))
    )
    return varied.refined(SLACKS[1:]).widened()
