"""From a solution to everything that ``inference.json`` says of it."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from c4train.population import variations
from c4train.population.components import METALLICITIES
from c4train.population.derived import COUNTS, QUOTED, Consequences, interval
from c4train.population.goodness import goodness_of_fit
from c4train.population.likelihood import Likelihood
from c4train.population.populations import POPULATIONS, RIVALS
from c4train.population.prediction import Prediction
from c4train.population.reading import Observed
from c4train.population.sampling import Posterior, sample_posterior
from c4train.population.search import Solution
from c4train.settings import PopulationFitSettings

PRIOR_DRAWS = 250
# A parameter is constrained if the data halve its prior's width, and keep it off the ends of a uniform one.
NARROWED, END = 0.5, 0.03
NEED_COLOURS = ("av", "dust", "metallicity", "feh", "nebular", "oxygen", "parsec")
# With this many effective injections for each cluster, their noise widens the errors by a tenth at most.
INJECTIONS_PER_CLUSTER = 5
# A smaller shortfall would narrow the errors by under 2%, for the price of a second campaign and training.
WORTH_MAKING = 0.25
# A metallicity within this many dex of the library's end, or this share of the clusters in its dustiest tenth.
EDGE_DEX, EDGE_SHARE = 0.15, 0.1
# Angstrom. From here on, hot dust and PAHs can outshine a young cluster's stars.
INFRARED = 14_000


def summarise(
    solution: Solution, settings: PopulationFitSettings, random: np.random.Generator
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The result, and the posterior's draws."""
    verdict, predictions = goodness_of_fit(solution, random)
    solution = solution.widened()
    verdict["errors_widened_by"] = solution.likelihood.widening
    peak, (lightest, heaviest) = solution.peak, solution.peak.model.population.log_mass
    main = Consequences(
        solution, float(np.clip(settings.above_log_mass, lightest, heaviest - 0.05)), settings.sfr, random
    )
    posterior = posterior_of(solution, main.likelihood, settings, random)
    draws, functions = main.table(posterior.z)
    parameters = _parameters(main, draws, random)
    found = {name: interval(draws[name]) for name in variations.COMPARED}
    varied = list(variations.ends_of_inspection(solution).items())
    varied += variations.other_variations(solution) if settings.variations else []
    samples, name, ours = describe_samples(solution, draws), settings.population.name, peak.model.population
    rivals = {rival: POPULATIONS[rival](ours.log_mass, ours.log_age, ours.lightest) for rival in (*RIVALS, name)}
    result = {
        "population": name,
        "population_parameters": list(peak.model.population.priors()),
        "parameters": parameters,
        "derived": _derived(draws, parameters),
        "total_clusters": interval(draws["total_clusters"]),
        "clusters_above": found["clusters_above"] | {"log_mass": main.above},
        "goodness_of_fit": verdict,
        "convergence": posterior.convergence,
        "populations": variations.compare_populations(solution, name, rivals) if settings.compare_populations else {},
        "turnover": variations.turnover(solution),
        "variations": [variations.describe(label, each, main, found, random) for label, each in varied],
        "at_library_edge": _at_edge(parameters, functions),
        "fixed_by_library": _fixed(main),
        "functions": functions,
        "predictions": predictions,
        "log_mass_range": [lightest, heaviest],
        "log_age_range": list(peak.model.population.log_age),
        "samples": samples,
    }
    return of_all_samples(samples) | result, draws


def posterior_of(
    solution: Solution, quick: Likelihood, settings: PopulationFitSettings, random: np.random.Generator
) -> Posterior:
    peak = solution.peak
    reported = np.array([not prior.internal for prior in peak.model.priors.values()])
    guess = peak.z, np.linalg.inv(peak.curvature)
    return sample_posterior(
        partial(quick.log_posterior, peak.model), *guess, settings.sampler.max_steps, random, reported
    )


def describe_samples(solution: Solution, draws: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        _sample(each.observed, each.effective_injections)
        | {
            "lacking": _lacking(each),
            "total_clusters": interval(draws.get(f"total_clusters_{index}", draws["total_clusters"])),
        }
        for index, each in enumerate(solution.likelihood.predictions)
    ]


def _parameters(main: Consequences, draws: pd.DataFrame, random: np.random.Generator) -> dict[str, dict[str, Any]]:
    solution, described = main.solution, {}
    priors, spaces = solution.peak.model.priors | solution.offsets.priors, [each.space for each in solution.samples]
    with np.errstate(all="ignore"):
        of_prior = main.table(random.standard_normal((len(solution.peak.z), PRIOR_DRAWS)))[0]
    # Only the library's own noise could seem to tell these. The data tell the offsets' differences, but their common
    # part narrows only as a mean of priors does.
    unseen = {"offset", *(() if any(space.has_ci for space in spaces) else ("radius",))}
    unseen |= set(NEED_COLOURS if max(len(space.colours) for space in spaces) < 2 else ())
    for name in draws:
        if ((prior := priors.get(name)) and prior.internal) or name.startswith((*COUNTS, *QUOTED, "catalogue_size")):
            continue
        result = interval(draws[name])
        narrowed = not unseen & set(name.split("_")) and result["error"] < NARROWED * interval(of_prior[name])["error"]
        if prior and prior.kind == "uniform":
            low, high = (np.percentile(draws[name], [2.5, 97.5]) - prior.first) / (prior.second - prior.first)
            narrowed &= bool(low > END and high < 1 - END)
        described[name] = result | {"constrained": narrowed, "prior": str(prior or "follows from the others")}
    return described


def _derived(draws: pd.DataFrame, parameters: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    derived: dict[str, dict[str, Any]] = {name: interval(draws[name]) for name in draws if name.startswith(QUOTED)}
    if "log_cutoff" in draws:
        lower_limit, is_measured = float(draws["log_cutoff"].quantile(0.05)), parameters["log_cutoff"]["constrained"]
        derived["log_cutoff"] = interval(draws["log_cutoff"]) | {"lower_limit": lower_limit, "is_measured": is_measured}
    return derived


def _at_edge(parameters: dict[str, dict[str, Any]], functions: dict[str, Any]) -> list[str]:
    feh, dust = parameters.get("metallicity", {}).get("value", 0), np.array(functions["av"]["value"])
    at_edge = {
        "metallicity": not METALLICITIES[0] + EDGE_DEX < feh < METALLICITIES[1] - EDGE_DEX,
        "extinction": len(dust) >= 10 and dust[-(len(dust) // 10) :].sum() > EDGE_SHARE * dust.sum(),
    }
    return [name for name, is_so in at_edge.items() if is_so]


def _fixed(main: Consequences) -> list[str]:
    varying = {name for factor in main.young.factors if factor.varies for name in factor.over}
    return [name for name in ("av", "log_radius", "feh", "nebular") if name not in varying]


def _sample(observed: Observed, effective: float) -> dict[str, Any]:
    about, run = observed.run.about, observed.run
    made = about["campaign"]["per_frame"] * about["campaign"]["train_frames"]
    shortfall = INJECTIONS_PER_CLUSTER * len(observed.rows) / effective - 1
    return {
        **{key: about.get(key) for key in ("title", "simulated", "bands", "magnitude_system", "digest", "region")},
        "out": str(run.folder.path),
        "catalogue": observed.columns.path.name,
        "catalogue_is_simulated": bool(observed.columns.table.meta.get("simulated")),
        "rows": len(observed.columns),
        "clusters_used": len(observed.rows),
        "clusters_dropped": sum(observed.dropped.values()),
        "dropped": observed.dropped,
        "axes": observed.space.names,
        "infrared": [
            band.name
            for band in run.field.bands
            if band.name in observed.space.bands and band.pivot_wavelength > INFRARED
        ],
        "injections": made,
        "effective_injections": effective,
        "more_injections": 1000 * math.ceil(shortfall * made / 1000) if shortfall > WORTH_MAKING else 0,
        **observed.notes,
    }


def _lacking(prediction: Prediction) -> dict[str, dict[str, float]]:
    """The share of the catalogue and of the model that has no magnitude in each band."""
    observed, young = prediction.observed, prediction.parts[0]
    theirs = np.isnan(observed.sources.magnitudes).mean(axis=0)
    ours = np.average(np.isnan(young.sources.magnitudes), axis=0, weights=young.weights * young.passes)
    return {band: {"observed": theirs[i], "predicted": ours[i]} for band, i in observed.space.bands.items()}


def of_all_samples(samples: list[dict[str, Any]]) -> dict[str, Any]:
    """The keys that a fit of one field has always had: the first field's, but for the sums of the rows."""
    first = ("title", "simulated", "bands", "magnitude_system", "digest", "region", "catalogue_is_simulated", "axes")
    keys = {key: samples[0][key] for key in (*first, "injections", "effective_injections", "more_injections")}
    keys |= {key: sum(each[key] for each in samples) for key in ("rows", "clusters_used", "clusters_dropped")}
    reasons = dict.fromkeys(reason for each in samples for reason in each["dropped"])
    return keys | {"dropped": {reason: sum(each["dropped"].get(reason, 0) for each in samples) for reason in reasons}}
