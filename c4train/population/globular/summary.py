"""From the solution for a system of globular clusters to what ``inference.json`` says of it."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from c4train.population.globular.components import System
from c4train.population.globular.luminosities import LUMINOSITY_FUNCTIONS
from c4train.population.inference.comparison import peak_with, ranking
from c4train.population.inference.posterior import Draws
from c4train.population.inference.solution import Solution
from c4train.population.inference.tasks import Task
from c4train.population.inference.totals import Totals
from c4train.population.model.parameters import Model, Trial
from c4train.population.results.summary import FOLLOWS, NARROWED, band, interval
from c4train.settings import PopulationFitSettings


def other_fits(solution: Solution, settings: PopulationFitSettings, random: np.random.Generator) -> dict[Any, Task]:
    """The rival luminosity functions, by name."""
    if not settings.compare_populations:
        return {}
    expected = solution.peak.model.population.expected
    return {
        name: partial(peak_with, solution, function(expected))
        for name, function in LUMINOSITY_FUNCTIONS.items()
        if name != settings.population.name
    }


def summarise(
    solution: Solution,
    posterior: Draws,
    other_fits: dict[Any, Any],
    settings: PopulationFitSettings,
    random: np.random.Generator,
) -> tuple[dict[str, Any], pd.DataFrame]:
    model = solution.peak.model
    system = solution.libraries[0][0].component
    assert isinstance(system, System)
    totals = Totals(solution)
    tables = []
    for z, delta in posterior.batches():
        trial = model.trial(z)
        counts = _counts(solution, trial, totals.of(trial, delta, random))
        followers = _followers(system, trial, counts, settings.host_magnitude)
        tables.append(pd.DataFrame({**trial.values, **counts, **followers}))
    draws = pd.concat(tables, ignore_index=True)

    parameters = _parameters(model, draws)
    derived = {name: interval(draws[name]) for name in followers}
    # Every function reports these two, whether or not they are its own parameters.
    for name in ("turnover", "width"):
        if name in derived:
            parameters[name] = derived.pop(name) | {"constrained": parameters["delta"]["constrained"], "prior": FOLLOWS}
    peaks = {name: other_fits.get(name, solution.peak) for name in LUMINOSITY_FUNCTIONS}
    first = solution.samples[0]
    ends = dict.fromkeys([system.bands[0], system.bands[-1]])
    result = {
        "parameters": parameters,
        "derived": derived,
        "populations": ranking(peaks) if settings.compare_populations else {},
        "functions": _functions(system, model.trial(posterior.z), draws["total_clusters"].to_numpy()),
        "globular": {"band": first.space.lead, "colour": " − ".join(ends)},
        "limit": first.run.response.limit,
    }
    return result, draws.drop(columns=["listed_clusters", "listed_others"])


def _parameters(model: Model, draws: pd.DataFrame) -> dict[str, dict[str, Any]]:
    described = {}
    for name, parameter in model.parameters.items():
        if parameter.is_reported:
            estimate = interval(draws[name])
            prior_width = np.ptp(parameter.prior.value(np.array([-1.0, 1.0]))) / 2
            constrained = bool(estimate["error"] < NARROWED * prior_width)
            described[name] = estimate | {"constrained": constrained, "prior": str(parameter.prior)}
    return described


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
