"""From the solution for a system of globular clusters to what ``inference.json`` says of it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from c4dask.photometry.measurements import Photometry
from c4train.population.derived import BATCH, interval
from c4train.population.factors import Trial
from c4train.population.globular import System
from c4train.population.goodness import goodness_of_fit
from c4train.population.luminosities import LUMINOSITY_FUNCTIONS, LuminosityFunction
from c4train.population.prediction import Part
from c4train.population.reading import Observed
from c4train.population.results import NARROWED, describe_samples, of_all_samples, posterior_of
from c4train.population.search import Solution
from c4train.population.variations import compare_populations
from c4train.settings import PopulationFitSettings

NEIGHBOURS = 200
# Sources that differ by this much are equally unlike: in magnitude, in a colour or CI, and in ln of the distance.
SCALES = {"magnitude": 0.6, "other": 0.08, "distance": 0.4}


def summarise_globulars(
    solution: Solution, settings: PopulationFitSettings, random: np.random.Generator
) -> tuple[dict[str, Any], pd.DataFrame]:
    verdict, predictions = goodness_of_fit(solution, random)
    solution = solution.widened()
    verdict["errors_widened_by"] = solution.likelihood.widening
    model, function = solution.peak.model, solution.peak.model.population
    assert isinstance(function, LuminosityFunction)
    posterior = posterior_of(solution, solution.likelihood.quickened(solution.peak, random), settings, random)
    batches = np.array_split(posterior.z, -(-posterior.z.shape[1] // BATCH), axis=1)
    draws = pd.concat([_consequences(solution, model.trial(z), settings, random) for z in batches], ignore_index=True)
    of_prior, parameters = model.trial(np.repeat([[-1.0, 1.0]], len(model.priors), axis=0)).values, {}
    for name, prior in model.priors.items():
        if not prior.internal:
            found = interval(draws[name])
            narrowed = bool(found["error"] < NARROWED * np.ptp(of_prior[name]) / 2)
            parameters[name] = found | {"constrained": narrowed, "prior": str(prior)}
    followers = {name: interval(draws[name]) for name in draws if name not in model.priors}
    for name in {"turnover", "width"} - parameters.keys():
        parameters[name] = followers.pop(name) | {
            "constrained": parameters["delta"]["constrained"],
            "prior": "follows from the others",
        }
    samples, name = describe_samples(solution, draws), settings.population.name
    rivals = {rival: kind(function.expected) for rival, kind in LUMINOSITY_FUNCTIONS.items()}
    lead = solution.samples[0].space
    result = {
        "population": name,
        "population_parameters": list(function.priors()),
        "parameters": parameters,
        "derived": {key: value for key, value in followers.items() if not key.startswith("total_clusters")},
        "total_clusters": followers["total_clusters"],
        "goodness_of_fit": verdict,
        "convergence": posterior.convergence,
        "populations": compare_populations(solution, name, rivals) if settings.compare_populations else {},
        "functions": _functions(
            solution, model.trial(batches[0]), draws["total_clusters"].to_numpy()[: batches[0].shape[1]]
        ),
        "predictions": predictions,
        "globular": {"band": lead.lead, "colour": " − ".join(list(lead.bands)[:: max(len(lead.bands) - 1, 1)])},
        "limit": solution.samples[0].run.response.limit,
        "samples": samples,
    }
    return of_all_samples(samples) | result, draws


def _system(solution: Solution) -> System:
    system = solution.libraries[0][0].component
    assert isinstance(system, System)
    return system


def _consequences(
    solution: Solution, trial: Trial, settings: PopulationFitSettings, random: np.random.Generator
) -> pd.DataFrame:
    assert isinstance(trial.population, LuminosityFunction)
    values, totals, listed, others = dict(trial.values), [], np.zeros(1), np.zeros(1)
    for prediction in solution.likelihood.predictions:
        rows, (own, *rest) = prediction.rows[0], (values[part.size] for part in prediction.parts)
        seen = prediction.all_of(replace(rows, bins=rows.bins[:, :1].copy()).totals(trial, np.float32)).astype(float)
        totals.append(own / seen * np.exp(random.normal(0, prediction.effective_injections**-0.5, len(seen))))
        listed, others = listed + own, others + sum(rest)
    values["total_clusters"] = np.sum(totals, axis=0)
    values |= {f"total_clusters_{index}": each for index, each in enumerate(totals) if len(totals) > 1}
    factor, distance_modulus = _system(solution).luminosities, solution.samples[0].run.field.distance_modulus
    shares, magnitudes = factor.table(trial), factor.over["magnitude"].centres
    values.setdefault("turnover", trial.population.turnover(values))
    values.setdefault("width", np.sqrt(magnitudes**2 @ shares - (magnitudes @ shares) ** 2))
    values["absolute_turnover"] = values["turnover"] - distance_modulus
    values["contaminant_share"] = others / (listed + others)
    if "blue_colour" in values:
        values["red_colour"] = values["blue_colour"] + values["colour_separation"]
    if (host := settings.host_magnitude) is not None:
        values["specific_frequency"] = values["total_clusters"] * 10 ** (
            0.4 * (host - distance_modulus * (host > 0) + 15)
        )
    return pd.DataFrame(values)


def _functions(solution: Solution, trial: Trial, total: np.ndarray) -> dict[str, Any]:
    """Clusters for each magnitude and each magnitude of colour; and their surface density over its mean."""
    system, curves = _system(solution), {}
    for factor in system.factors:
        for name in {"magnitude", "colour"} & factor.over.keys():
            curves[name] = factor.over[name], factor.table(trial) * total / factor.over[name].widths[:, None]
    if system.by_place:
        curves["distance"] = system.by_place.over["distance"], system.by_place.table(trial)
    return {
        name: {"at": axis.centres.tolist()}
        | dict(zip(("low", "value", "high"), np.percentile(curve, [16, 50, 84], axis=1).tolist(), strict=True))
        for name, (axis, curve) in curves.items()
    }


def memberships(parts: list[Part], observed: Observed) -> pd.DataFrame:
    """``membership`` is the clusters' share of the model's sources that look like each real one."""
    space, model = observed.space, Photometry.join([part.sources.where(part.passes) for part in parts])
    weights = np.concatenate([part.weights[part.passes] for part in parts])
    is_cluster = np.concatenate([np.full(part.passes.sum(), part.component.are_clusters) for part in parts])

    def points(sources: Photometry) -> np.ndarray:
        values = dict(space.coordinates(sources))
        values["distance"] = np.log(values.get("distance", 1) + 1)
        scales = SCALES | {space.lead: SCALES["magnitude"]}
        table = pd.DataFrame({name: values[name] / scales.get(name, scales["other"]) for name in space.names})
        return table.fillna(table.median()).to_numpy()

    near = KDTree(points(model)).query(points(observed.sources), min(NEIGHBOURS, len(weights)))[1]
    table = {"row": observed.rows, "membership": (weights * is_cluster)[near].sum(axis=1) / weights[near].sum(axis=1)}
    coordinates = space.coordinates(observed.sources)
    return pd.DataFrame(table | {"magnitude": coordinates[space.lead]})
