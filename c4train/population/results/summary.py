"""The parts of ``inference.json`` that every kind of fit has."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from c4train.population.inference.counts import Prediction
from c4train.population.inference.covariance import ModelNoise
from c4train.population.inference.posterior import Draws
from c4train.population.inference.solution import Solution
from c4train.population.model.factors import Axis
from c4train.population.model.parameters import Fixed, Model, Parameter
from c4train.population.results.stored import PRIOR_Z

# A parameter is constrained if its posterior has less than this share of its prior's width.
NARROWED = 0.5
# With this many effective injections for each cluster, their noise widens the errors by a tenth at most.
INJECTIONS_PER_CLUSTER = 5
# A smaller shortfall would narrow the errors by under 2%, for the price of a second campaign and training.
WORTH_MAKING = 0.25
# Angstrom. From here on, hot dust and PAHs can outshine a young cluster's stars.
INFRARED = 14_000
# A count is an extrapolation where the fitted sources are under this share of the clusters.
SEEN = 0.1
FOLLOWS = "follows from the others"
PRIOR_DRAWS = 250
COUNTS = re.compile("clusters|frequency|efficiency|gamma")


def interval(draws: Any) -> dict[str, Any]:
    """The median and the central 68%."""
    low, value, high = np.percentile(draws, [15.87, 50, 84.13]).tolist()
    return {"value": value, "error": (high - low) / 2, "low": low, "high": high}


def described(parameter: Parameter, draws: Any, is_constrained: bool) -> dict[str, Any]:
    is_fixed = {"is_fixed": True} if isinstance(parameter.prior, Fixed) else {}
    return interval(draws) | {"constrained": is_constrained, "prior": str(parameter.prior)} | is_fixed


def prior_draws(solution: Solution, random: np.random.Generator) -> Draws:
    return Draws(*(random.standard_normal((len(each), PRIOR_DRAWS)) for each in (solution.peak.z, solution.peak.delta)))


def priors_of(model: Model, of_prior: pd.DataFrame) -> dict[str, list[float]]:
    """Each number's prior, as its values at the quantiles ``PRIOR_Z`` of a unit normal.

    ``of_prior`` holds draws from the priors. What follows from the parameters is given a normal prior on each side of
    its median, with the draws' widths; or a lognormal one, if it is a count.
    """
    priors = {}
    for name, draws in of_prior.items():
        values = draws[np.isfinite(draws)]
        if name in model.parameters:
            priors[str(name)] = model.parameters[str(name)].prior.value(PRIOR_Z)
        elif len(values):
            is_count = bool(COUNTS.search(str(name))) and values.min() > 0
            middle = interval(np.log(values) if is_count else values)
            widths = np.where(PRIOR_Z < 0, middle["value"] - middle["low"], middle["high"] - middle["value"])
            spread = middle["value"] + PRIOR_Z * widths
            priors[str(name)] = np.exp(spread.clip(-300, 300)) if is_count else spread
    return {name: [float(f"{each:.8g}") for each in values] for name, values in priors.items()}


def band(axis: Axis, curves: np.ndarray) -> dict[str, list[float]]:
    """The same for a function, from its ``curves`` (cell, draw)."""
    low, value, high = np.percentile(curves, [16, 50, 84], axis=1).tolist()
    return {"at": axis.centres.tolist(), "low": low, "value": value, "high": high}


def describe_samples(solution: Solution, draws: pd.DataFrame, past_limits: list[dict[str, float]]) -> dict[str, Any]:
    """``samples``; and the keys that a fit of one field has always had, which are the first field's or the sums."""
    predictions = solution.likelihood.predictions
    samples: list[dict[str, Any]] = [
        _sample(prediction, solution.noises[index], past_limits[index])
        | {"total_clusters": interval(draws.get(f"total_clusters_{index}", draws["total_clusters"]))}
        for index, prediction in enumerate(predictions)
    ]
    of_the_first = ("catalogue_is_simulated", "axes", "injections", "effective_injections", "more_injections")
    keys = {**predictions[0].observed.run.record.provenance, **{key: samples[0][key] for key in of_the_first}}
    keys |= {key: sum(each[key] for each in samples) for key in ("rows", "clusters_used", "clusters_dropped")}
    reasons = dict.fromkeys(reason for each in samples for reason in each["dropped"])
    keys["dropped"] = {reason: sum(each["dropped"].get(reason, 0) for each in samples) for reason in reasons}
    return keys | {"samples": samples}


def _sample(prediction: Prediction, noise: ModelNoise, past_limit: dict[str, float]) -> dict[str, Any]:
    observed = prediction.observed
    record = observed.run.record
    inspection = observed.inspection
    shortfall = INJECTIONS_PER_CLUSTER * observed.size / noise.effective_injections - 1
    infrared = [each.name for each in record.field.bands if each.pivot_wavelength > INFRARED]
    return {
        **record.provenance,
        "out": str(observed.run.folder.path),
        "catalogue": observed.name,
        "catalogue_is_simulated": bool(observed.columns.table.meta.get("simulated")),
        "rows": len(observed.columns),
        "clusters_used": observed.size,
        "clusters_dropped": sum(observed.dropped.values()),
        "dropped": observed.dropped,
        "axes": observed.space.names,
        "colours": len(observed.space.colours),
        "infrared": [name for name in infrared if name in observed.space.bands],
        "injections": record.injections,
        "effective_injections": noise.effective_injections,
        "effective_library": noise.effective_library,
        "more_injections": 1000 * math.ceil(shortfall * record.injections / 1000) if shortfall > WORTH_MAKING else 0,
        "has_classes": inspection.has_classes,
        "rejects": len(inspection.rejects.ci),
        "uninspected": inspection.uninspected,
        "lists_all_of_ours": inspection.lists_all_of_ours,
        "rejects_from": inspection.origin,
        "acceptance_learnt": observed.acceptance is not None,
        "contaminants_modelled": observed.stars is not None,
        "magnitude_check": observed.magnitude_check,
        "lacking": _lacking(prediction),
        "stated": record.stated and record.stated["completeness"],
        "faint_limit": {
            "band": observed.space.lead,
            "magnitude": observed.faint_limit,
            "reason": observed.why_that_limit,
            "fainter": past_limit,
        },
    }


def _lacking(prediction: Prediction) -> dict[str, dict[str, float]]:
    """The share of the catalogue and of the model that has no magnitude in each band."""
    observed = prediction.observed
    clusters = prediction.parts[0]
    theirs = np.isnan(observed.sources.magnitudes).mean(axis=0)
    ours = np.average(np.isnan(clusters.sources.magnitudes), axis=0, weights=clusters.weights)
    return {name: {"observed": theirs[index], "predicted": ours[index]} for name, index in observed.space.bands.items()}
