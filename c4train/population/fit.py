"""The whole fit, from checked settings: read the samples, solve, sample, and do the same in each zone."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from c4dask.core.memory import return_freed_memory
from c4dask.tables.files import as_json, package_versions
from c4dask.tables.folder import RunFolder
from c4train.population.data.catalogue import Observed, Repeated, TooFewClusters, observe, read_columns, require_centres
from c4train.population.data.limits import check_fields_and_zones, check_sources
from c4train.population.inference.goodness import goodness_of_fit
from c4train.population.inference.posterior import sampled_draws
from c4train.population.inference.solution import Problem, Solution, solve
from c4train.population.inference.tasks import Task, alongside
from c4train.population.kinds import kind_of
from c4train.population.results.doubts import of_the_magnitudes
from c4train.population.results.kind import Kind
from c4train.population.results.summary import describe_samples, interval
from c4train.population.wording import doubts_of, own_doubts_of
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
    """What the three files of a fit hold."""

    result: dict[str, Any]
    posterior: pd.DataFrame
    clusters: pd.DataFrame


def fit(requests: Sequence[Request], settings: PopulationFitSettings) -> Outcome:
    kind = kind_of(settings.population.name)
    check_fields_and_zones(len(requests), settings.zones)
    samples = _read(requests, settings)
    check_sources(sum(observed.size for observed in samples))
    zones = [zone.name for zone in zones_of(samples[0].run, settings.zones)]
    if settings.zones.radii:
        require_centres(samples)
    problem = kind.pose(samples, settings)
    for observed in problem.samples:
        _announce(observed)

    # The matrices are small, so the cores are better spent on whole steps.
    with threadpool_limits(1):
        result, posterior, clusters = _fit(kind, problem)
        result["zones"] = [_zone(kind, requests, settings, index, name) for index, name in enumerate(zones)]
    result |= _provenance(requests[0], samples, settings)
    of_the_runs = [warning for observed in samples for warning in observed.run.folder.warnings()]
    result["warnings"] = list(dict.fromkeys([*of_the_runs, *doubts_of(result)]))
    return Outcome(as_json(result), posterior, clusters)


def _fit(kind: Kind, problem: Problem) -> Outcome:
    settings = problem.settings
    solving, sampling, testing, varying, summarising = np.random.default_rng(settings.seed).spawn(5)
    log.info("  Finding the best fit")
    solution = solve(problem, solving)
    widened = solution.widened()
    return_freed_memory()

    log.info("  Sampling the posterior, and testing the fit")
    # Made now, since the threads share it.
    _ = widened.surrogate
    tasks: dict[Any, Task] = {
        "goodness": partial(goodness_of_fit, solution, testing),
        "sources": partial(_sources, kind, solution),
        **kind.other_fits(widened, settings, varying),
    }
    sample = partial(sampled_draws, widened, settings.sampler.max_steps, sampling)
    (posterior, convergence), done = alongside(sample, tasks)
    goodness, predictions = done.pop("goodness")
    sources = done.pop("sources")
    result, draws = kind.summarise(widened, posterior, done, settings, summarising)
    result |= describe_samples(solution, draws)
    result |= {
        "population": settings.population.name,
        "population_parameters": [parameter.name for parameter in problem.population.parameters()],
        "total_clusters": interval(draws["total_clusters"]),
        "goodness_of_fit": goodness | {"errors_widened_by": widened.likelihood.widening},
        "convergence": convergence,
        "predictions": predictions,
    }
    return Outcome(result, draws, sources)


def _sources(kind: Kind, solution: Solution) -> pd.DataFrame:
    tables = [kind.describe_sources(each.parts, each.observed) for each in solution.likelihood.predictions]
    if len(tables) > 1:
        tables = [table.assign(sample=index) for index, table in enumerate(tables)]
    return pd.concat(tables, ignore_index=True)


def _zone(
    kind: Kind, requests: Sequence[Request], settings: PopulationFitSettings, index: int, name: str
) -> dict[str, Any]:
    log.info(f"Fitting the zone {name}")
    samples = _read(requests, settings, index)
    if not samples:
        return {"name": name, "clusters_used": 0, "doubts": ["it has too few clusters or injections to fit"]}
    plain = replace(settings, compare_populations=False, variations=False, sfr=None)
    result = _fit(kind, kind.pose(samples, plain)).result
    return {"name": name, **{key: result[key] for key in IN_EACH_ZONE}, "doubts": own_doubts_of(result)}


def _read(requests: Sequence[Request], settings: PopulationFitSettings, zone: int | None = None) -> list[Observed]:
    """The samples of the whole fields, or of their parts in one zone."""
    samples: list[Observed] = []
    for folder, catalogue, own in requests:
        run = SurveyRun.open(folder, own.region)
        if zone is not None:
            run = run.within(zones_of(run, settings.zones)[zone])
        try:
            samples.append(observe(run, read_columns(run, catalogue, own), own, samples))
        except Repeated as error:
            log.warning(f"a field is left out: {error}")
        except (TooFewClusters, TooFewInjections) as error:
            # A zone need not reach every field.
            if zone is None:
                raise
            log.info(f"  {error}")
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
            log.warning(f"{name} has no {band}, so the fit goes without. To name it, set columns.mag_{band}")
    check = observed.magnitude_check
    if check and not check["problem"]:
        log.info(f"  Its magnitudes agree with ours to {max(map(abs, check['offsets'].values())):.2f} mag")
    for doubt in of_the_magnitudes(name, check):
        log.warning(doubt)


def _provenance(request: Request, samples: Sequence[Observed], settings: PopulationFitSettings) -> dict[str, Any]:
    first = samples[0]
    paths = {"out": str(request.folder.path), "catalogue": str(first.columns.path)}
    config = asdict(request.settings) | asdict(settings) | paths
    keys = {"request": None, "config": config, "versions": package_versions()}
    # A simulated catalogue's truth holds only for the whole of its field.
    truth = first.columns.table.meta.get("truth")
    if len(samples) == 1 and not first.run.areas and isinstance(truth, dict):
        keys["truth"] = truth
    return keys
