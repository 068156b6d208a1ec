"""The whole fit, from checked settings: read the samples, solve, sample, and do the same in each zone."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from c4dask.core.doubts import keeping_warnings, warn
from c4dask.core.memory import return_freed_memory
from c4dask.core.workers import Task, lend
from c4dask.tables.files import as_json, package_versions
from c4dask.tables.folder import RunFolder
from c4train.population.data.catalogue import Observed, Repeated, TooFewClusters, observe, read_columns, require_centres
from c4train.population.data.limits import check_fields_and_zones, check_sources
from c4train.population.inference.goodness import Tested, goodness_of_fit
from c4train.population.inference.parts import Part
from c4train.population.inference.posterior import sampled_draws
from c4train.population.inference.solution import Problem, Solution, model_of, solve
from c4train.population.inference.tasks import alongside
from c4train.population.inference.verdict import verdict_on
from c4train.population.inference.whole import model_catalogue, past_the_limit, weighted_for, whole_parts
from c4train.population.kinds import kind_for
from c4train.population.model.parameters import by_name
from c4train.population.model.users_priors import check_names, in_words
from c4train.population.results.answers import differences_between
from c4train.population.results.doubts import large_corrections, of_the_magnitudes
from c4train.population.results.kind import Kind, Sources
from c4train.population.results.sources import as_listed
from c4train.population.results.stored import upgraded
from c4train.population.results.summary import describe_samples, interval
from c4train.population.wording import doubts_of, own_doubts_of
from c4train.population.young.own import name_of
from c4train.settings import CatalogueSettings, PopulationFitSettings
from c4train.survey.response import TooFewInjections
from c4train.survey.run import SurveyRun
from c4train.survey.zones import zones_of

log = logging.getLogger(__name__)

IN_EACH_ZONE = ("clusters_used", "parameters", "derived", "total_clusters", "clusters_above", "goodness_of_fit")


class Request(NamedTuple):
    """One field to fit. The ``catalogue`` is a path or a table."""

    folder: RunFolder
    catalogue: Any
    settings: CatalogueSettings


class Outcome(NamedTuple):
    """What the files of a fit hold. Those of earlier releases lack the last two."""

    result: dict[str, Any]
    posterior: pd.DataFrame
    clusters: pd.DataFrame
    cluster_draws: pd.DataFrame | None = None
    model_catalogue: pd.DataFrame | None = None


def fit(requests: Sequence[Request], settings: PopulationFitSettings) -> Outcome:
    kind = kind_for(settings.population)
    check_fields_and_zones(len(requests), settings.zones)
    with keeping_warnings([]) as of_the_reading:
        samples = _read(requests)
        check_sources(sum(observed.size for observed in samples))
        zones = [zone.name for zone in zones_of(samples[0].run, settings.zones)]
        if settings.zones.radii:
            require_centres(samples)
        problem = kind.pose(samples, settings)
        model, systematics = model_of(problem)
        check_names(settings.parameters, model.parameters, by_name(systematics.offsets))
        for observed in problem.samples:
            _announce(observed)

    # The matrices are small, so the cores are better spent on whole steps.
    with threadpool_limits(1):
        zone_fits = lend({index: partial(_zone, kind, problem, index, name) for index, name in enumerate(zones)})
        outcome = _fit(kind, problem)
        result = outcome.result
        result["zones"] = [zone_fit() for zone_fit in zone_fits.values()]
    result["zone_differences"] = differences_between(result["zones"])
    result |= _provenance(samples, settings)
    result["large_corrections"] = list(large_corrections(upgraded(result)))
    of_the_runs = [warning for observed in samples for warning in observed.run.folder.warnings()]
    result["warnings"] = list(dict.fromkeys([*of_the_runs, *of_the_reading, *doubts_of(result)]))
    return outcome._replace(result=as_json(result))


def _fit(kind: Kind, problem: Problem) -> Outcome:
    settings = problem.settings
    solving, sampling, testing, varying, describing, summarising = np.random.default_rng(settings.seed).spawn(6)
    log.info("  Finding the best fit")
    solution = solve(problem, solving)
    widened = solution.widened()
    return_freed_memory()

    def test() -> Tested:
        tested = goodness_of_fit(solution, testing)
        verdict = verdict_on(widened, tested, partial(kind.headline, settings, testing))
        return tested._replace(goodness=tested.goodness | verdict)

    log.info("  Sampling the posterior, and testing the fit")
    # Made now, since the threads share it.
    _ = widened.surrogate
    tasks: dict[Any, Task] = {
        "test": test,
        "sources": partial(_sources, kind, widened, describing),
        **lend(kind.other_fits(widened, settings, varying)),
    }
    sample = partial(sampled_draws, widened, settings.sampler.max_steps, sampling)
    (posterior, convergence), done = alongside(sample, tasks)
    goodness, predictions, *_ = done.pop("test")
    parts, sources = done.pop("sources")
    posterior = posterior.widened(goodness["widened_for_misfit"])
    goodness["errors_widened_by"] = widened.likelihood.widening * goodness["widened_for_misfit"]

    middle = widened.peak.model.trial(posterior.median().z)
    wholes = [
        (weighted_for(middle, own, observed), observed) for own, observed in zip(parts, problem.samples, strict=True)
    ]
    result, draws = kind.summarise(widened, posterior, done, sources, settings, summarising)
    result |= describe_samples(solution, draws, [past_the_limit(*whole) for whole in wholes])
    result["total_clusters"] = interval(draws["total_clusters"]) | result.get("total_clusters", {})
    result |= {
        "population": settings.population.name,
        "population_parameters": [parameter.name for parameter in problem.population.parameters()],
        "goodness_of_fit": goodness,
        "convergence": convergence,
        "predictions": predictions,
    }
    model = _joined([model_catalogue(*whole, summarising) for whole in wholes])
    return Outcome(result, draws, sources.table, sources.draws, model)


def _sources(kind: Kind, solution: Solution, random: np.random.Generator) -> tuple[list[list[Part]], Sources]:
    """Each sample's whole model catalogue, and what it says of the real sources."""
    parts = []
    tables = []
    draws = []
    for prediction in solution.likelihood.predictions:
        observed = prediction.observed
        parts.append(weighted_for(solution.peak.trial, whole_parts(prediction, solution.anchor), observed))
        errors = solution.systematics.with_doubt(prediction.errors, solution.offset_covariance)
        found = kind.describe_sources(parts[-1], observed, errors, random)
        tables.append(as_listed(observed).join(found.table))
        draws += [] if found.draws is None else [found.draws]
    return parts, Sources(_joined(tables), _joined(draws) if draws else None)


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Each sample's table in turn."""
    if len(tables) > 1:
        tables = [table.assign(sample=index) for index, table in enumerate(tables)]
    return pd.concat(tables, ignore_index=True)


def _zone(kind: Kind, whole: Problem, index: int, name: str) -> dict[str, Any]:
    """It keeps the faint limits of the whole, so that zones can be compared."""
    log.info(f"Fitting the zone {name}")
    samples: list[Observed] = []
    for each in whole.samples:
        run = each.run.within(zones_of(each.run, whole.settings.zones)[index])
        try:
            part = observe(run, each.columns, replace(each.settings, faint_limit=each.faint_limit), samples)
            part = part.down_to(each.faint_limit, each.why_that_limit)
        except (TooFewClusters, TooFewInjections) as error:
            # A zone need not reach every field.
            log.info(f"  {error}")
        else:
            # One with too few rejects of its own was inspected as the whole was.
            samples.append(replace(part, acceptance=part.acceptance or each.acceptance))
    if not samples:
        return {"name": name, "clusters_used": 0, "doubts": ["it has too few clusters or injections to fit"]}
    plain = replace(whole.settings, compare_populations=False, variations=False, sfr=None)
    result = _fit(kind, kind.pose(samples, plain)).result
    return {"name": name, **{key: result[key] for key in IN_EACH_ZONE}, "doubts": own_doubts_of(result)}


def _read(requests: Sequence[Request]) -> list[Observed]:
    samples: list[Observed] = []
    for folder, catalogue, own in requests:
        run = SurveyRun.open(folder, own.region)
        try:
            observed = observe(run, read_columns(run, catalogue, own), own, samples)
        except Repeated as error:
            warn(f"a field is left out: {error}")
            continue
        if own.faint_limit != "auto":
            observed = observed.down_to(own.faint_limit, "the setting faint_limit asks for that")
        samples.append(observed)
    return samples


def _announce(observed: Observed) -> None:
    space = observed.space
    name = observed.name
    log.info(f"Fitting {observed.size:,} of the {len(observed.columns):,} rows of {name} in {', '.join(space.names)}")
    if space.centre:
        x, y = space.centre
        log.info(f"  Distances are from x = {x:.0f}, y = {y:.0f}. To move that centre, set galaxy.centre")
    for reason, count in observed.dropped.items():
        log.info(f"  {count:,} dropped: {reason}")
    for band, is_measured in zip(observed.run.bands, observed.run.response.has.magnitudes, strict=True):
        if is_measured and band not in space.bands:
            warn(f"{name} has no {band}, so the fit goes without. To name it, set columns.mag_{band}")
    check = observed.magnitude_check
    if check and not check["problem"]:
        log.info(f"  Its magnitudes agree with ours to {max(map(abs, check['offsets'].values())):.2f} mag")
    for doubt in of_the_magnitudes(name, check):
        log.warning(doubt)


def config_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as they are stored, with words for what JSON cannot hold."""
    population = dict(values["population"])
    if function := population.pop("function"):
        population["function"] = name_of(function)
    priors = {name: in_words(each) if hasattr(each, "ppf") else each for name, each in values["parameters"].items()}
    return as_json({**values, "population": population, "parameters": priors})


def _provenance(samples: Sequence[Observed], settings: PopulationFitSettings) -> dict[str, Any]:
    first = samples[0]
    paths = {"out": str(first.run.folder.path), "catalogue": str(first.columns.path)}
    config = config_of(asdict(first.settings) | asdict(settings) | paths)
    keys = {"request": None, "config": config, "versions": package_versions()}
    # A simulated catalogue's truth holds only for the whole of its field.
    truth = first.columns.table.meta.get("truth")
    if len(samples) == 1 and not first.run.areas and isinstance(truth, dict):
        keys["truth"] = truth
    return keys
