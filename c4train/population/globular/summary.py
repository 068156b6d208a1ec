"""From the solution for a system of globular clusters to what ``inference.json`` says of it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from c4train.population.globular.components import System
from c4train.population.globular.luminosities import LUMINOSITY_FUNCTIONS
from c4train.population.inference.comparison import compare_populations
from c4train.population.inference.solution import Solution
from c4train.population.model.parameters import Model, Trial
from c4train.population.results.summary import FOLLOWS, NARROWED, band, in_batches, interval, posterior_of
from c4train.settings import PopulationFitSettings


def summarise(
    solution: Solution, settings: PopulationFitSettings, random: np.random.Generator
) -> tuple[dict[str, Any], pd.DataFrame]:
    model = solution.peak.model
    system = solution.libraries[0][0].component
    assert isinstance(system, System)
    posterior = posterior_of(solution, solution.likelihood.quickened(solution.peak, random), settings, random)
    trials = [model.trial(z) for z in in_batches(posterior.z)]
    tables = []
    for trial in trials:
        counts = _counts(solution, trial, random)
        followers = _followers(system, trial, counts, settings.host_magnitude)
        tables.append(pd.DataFrame({**trial.values, **counts, **followers}))
    draws = pd.concat(tables, ignore_index=True)

    parameters = _parameters(model, draws)
    derived = {name: interval(draws[name]) for name in followers}
    # Every function reports these two, whether or not they are its own parameters.
    for name in ("turnover", "width"):
        if name in derived:
            parameters[name] = derived.pop(name) | {"constrained": parameters["delta"]["constrained"], "prior": FOLLOWS}
    rivals = {name: function(model.population.expected) for name, function in LUMINOSITY_FUNCTIONS.items()}
    first = solution.samples[0]
    ends = dict.fromkeys([system.bands[0], system.bands[-1]])
    result = {
        "parameters": parameters,
        "derived": derived,
        "convergence": posterior.convergence,
        "populations": (
            compare_populations(solution, settings.population.name, rivals) if settings.compare_populations else {}
        ),
        "functions": _functions(system, trials[0], tables[0]["total_clusters"].to_numpy()),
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


def _counts(solution: Solution, trial: Trial, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Equation 34: the clusters in the fitted area, seen or not. Also what the catalogues list."""
    totals = []
    clusters = others = np.zeros(trial.size)
    for prediction in solution.likelihood.predictions:
        rows = prediction.rows[0]
        own, *rest = (trial.values[part.size] for part in prediction.parts)
        seen = prediction.all_of(replace(rows, bins=rows.bins[:, :1].copy()).totals(trial, np.float32)).astype(float)
        totals.append(own / seen * np.exp(random.normal(0, prediction.effective_injections**-0.5, len(seen))))
        clusters = clusters + own
        others = others + sum(rest)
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
