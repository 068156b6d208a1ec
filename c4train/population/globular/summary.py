"""From the solution for a system of globular clusters to what ``inference.json`` says of it."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from c4dask.core.workers import Task
from c4train.population.data.catalogue import Observed
from c4train.population.globular.components import System
from c4train.population.globular.luminosities import LUMINOSITY_FUNCTIONS
from c4train.population.inference.comparison import peak_of, peak_with, ranking
from c4train.population.inference.optimiser import Peak
from c4train.population.inference.posterior import Draws, laplace_draws
from c4train.population.inference.solution import Solution
from c4train.population.inference.totals import Totals
from c4train.population.model.parameters import Model, Trial
from c4train.population.results.kind import Sources
from c4train.population.results.summary import (
    FOLLOWS,
    NARROWED,
    SEEN,
    band,
    described,
    interval,
    prior_draws,
    priors_of,
)
from c4train.settings import PopulationFitSettings

# A system is detected if ln of its evidence exceeds by this much that of one which is spread evenly.
DETECTED = 3.0
# With these, the profile is level over any field.
LEVEL = {"half_number_radius": 1e8, "sersic_index": 0.5}
HEADLINE_DRAWS = 1024


def other_fits(solution: Solution, settings: PopulationFitSettings, random: np.random.Generator) -> dict[Any, Task]:
    """The rival luminosity functions, by name; and the fit with no concentration, if there is a background."""
    model = solution.peak.model
    tasks: dict[Any, Task] = {
        name: partial(peak_with, solution, function(model.population.expected))
        for name, function in LUMINOSITY_FUNCTIONS.items()
        if settings.compare_populations and name != settings.population.name
    }
    if LEVEL.keys() <= model.parameters.keys() and any(len(own) > 1 for own in solution.libraries):
        pinned = {name: model.parameters[name].fixed_at(value) for name, value in LEVEL.items()}
        tasks["level"] = partial(peak_of, solution, model._replace(parameters=model.parameters | pinned))
    return tasks


def headline(settings: PopulationFitSettings, random: np.random.Generator, solution: Solution) -> pd.DataFrame:
    draws = laplace_draws(solution.likelihood, solution.peak, HEADLINE_DRAWS, random)
    table, _ = _table(solution, draws, settings, random)
    return table[["turnover", "width"]].assign(total_clusters=np.log(table["total_clusters"]))


def _system(solution: Solution) -> System:
    system = solution.libraries[0][0].component
    assert isinstance(system, System)
    return system


def _table(
    solution: Solution, draws: Draws, settings: PopulationFitSettings, random: np.random.Generator
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each draw; and the columns that follow from the parameters."""
    totals = Totals(solution)
    tables = []
    for z, delta in draws.batches():
        trial = solution.peak.model.trial(z)
        counts = _counts(solution, trial, totals.of(trial, delta, random))
        followers = _followers(_system(solution), trial, counts, settings.host_magnitude)
        tables.append(pd.DataFrame({**trial.values, **counts, **followers}))
    return pd.concat(tables, ignore_index=True), list(followers)


def summarise(
    solution: Solution,
    posterior: Draws,
    other_fits: dict[Any, Any],
    sources: Sources,
    settings: PopulationFitSettings,
    random: np.random.Generator,
) -> tuple[dict[str, Any], pd.DataFrame]:
    model = solution.peak.model
    system = _system(solution)
    draws, followers = _table(solution, posterior, settings, random)
    parameters = _parameters(model, draws)
    derived = {name: interval(draws[name]) for name in followers}
    # Every function reports these two, whether or not they are its own parameters.
    for name in ("turnover", "width"):
        if name in derived:
            parameters[name] = derived.pop(name) | {"constrained": parameters["delta"]["constrained"], "prior": FOLLOWS}
    peaks = {name: other_fits.get(name, solution.peak) for name in LUMINOSITY_FUNCTIONS}
    first = solution.samples[0]
    ends = dict.fromkeys([system.bands[0], system.bands[-1]])
    with np.errstate(all="ignore"):
        # From a stream of their own, so that no other draw depends on them.
        stream = random.spawn(1)[0]
        of_prior, _ = _table(solution, prior_draws(solution, stream), settings, stream)
    result = {
        "parameters": parameters,
        "derived": derived,
        "priors": priors_of(model, of_prior.filter([*parameters, *derived, "total_clusters"])),
        "populations": ranking(peaks) if settings.compare_populations else {},
        "functions": _functions(system, model.trial(posterior.z), draws["total_clusters"].to_numpy()),
        "globular": {"band": first.space.lead, "colour": " − ".join(ends)},
        "limit": first.half_complete,
        "detection": _detection(solution, other_fits.get("level")),
        "total_clusters": {"extrapolated": _extrapolated(system, solution.peak.trial, first)},
    }
    return result, draws.drop(columns=["listed_clusters", "listed_others"])


def _detection(solution: Solution, level: Peak | None) -> dict[str, Any] | None:
    """Only their gathering round the centre tells clusters from stars and galaxies that look like them."""
    if level is None:
        return None
    gain = solution.peak.log_evidence - level.log_evidence
    return {"is_detected": gain > DETECTED, "log_evidence": gain}


def _extrapolated(system: System, trial: Trial, observed: Observed) -> float:
    """The share of the clusters at magnitudes where the fit saw hardly any."""
    magnitudes = system.luminosities.over["magnitude"].centres
    is_unseen = observed.completeness(magnitudes) < SEEN
    # A cut of the fit's own can end the sources long before the survey does.
    is_unseen |= magnitudes > observed.sources.magnitudes[:, observed.space.lead_index].max()
    return float(system.luminosities.table(trial)[is_unseen, 0].sum())


def _parameters(model: Model, draws: pd.DataFrame) -> dict[str, dict[str, Any]]:
    found = {}
    for name, parameter in model.parameters.items():
        if parameter.is_reported:
            estimate = interval(draws[name])
            prior_width = np.ptp(parameter.prior.value(np.array([-1.0, 1.0]))) / 2
            constrained = bool(estimate["error"] < NARROWED * prior_width)
            found[name] = described(parameter, draws[name], constrained)
    return found


def _counts(solution: Solution, trial: Trial, totals: np.ndarray) -> dict[str, np.ndarray]:
    """The clusters in the fitted area, from each sample's ``totals``; and what the catalogues list."""
    parts = [part for prediction in solution.likelihood.predictions for part in prediction.parts]
    clusters = sum(trial.values[part.count_name] for part in parts if part.component.are_clusters)
    others = sum(
        (trial.values[part.count_name] for part in parts if not part.component.are_clusters), np.zeros(trial.size)
    )
    counts = {"total_clusters": np.sum(totals, axis=0), "listed_clusters": clusters, "listed_others": others}
    if len(totals) > 1:
        counts |= {f"total_clusters_{index}": each for index, each in enumerate(totals)}
    return counts


def _followers(
    system: System, trial: Trial, counts: dict[str, np.ndarray], host_magnitude: float | None
) -> dict[str, np.ndarray]:
    """The numbers that follow from the parameters."""
    values = trial.values
    distance_modulus = system.run.record.field.distance_modulus
    shares = system.luminosities.table(trial)
    magnitudes = system.luminosities.over["magnitude"].centres
    turnover = trial.population.turnover(values)
    followers = {
        "turnover": turnover,
        "width": np.sqrt(magnitudes**2 @ shares - (magnitudes @ shares) ** 2),
        "absolute_turnover": turnover - distance_modulus,
        "contaminant_share": counts["listed_others"] / (counts["listed_clusters"] + counts["listed_others"]),
    }
    if "blue_colour" in values:
        followers["red_colour"] = values["blue_colour"] + values["colour_separation"]
    if host_magnitude is not None:
        absolute = host_magnitude - distance_modulus if host_magnitude > 0 else host_magnitude
        followers["specific_frequency"] = counts["total_clusters"] * 10 ** (0.4 * (absolute + 15))
    return {name: column for name, column in followers.items() if name not in values}


def _functions(system: System, trial: Trial, total: np.ndarray) -> dict[str, Any]:
    """Clusters for each magnitude and each magnitude of colour; and their surface density over its mean."""
    functions = {}
    for factor in system.factors:
        for name, axis in factor.over.items():
            if name in ("magnitude", "colour"):
                functions[name] = band(axis, factor.table(trial) * total / axis.widths[:, None])
    if system.by_place:
        functions["distance"] = band(system.by_place.over["distance"], system.by_place.table(trial))
    return functions
