"""The whole fit, from checked settings: read the samples, solve, sample, and do the same in each zone."""

import dataclasses
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from c4dask.core.errors import C4Error
from c4dask.settings.groups import ISOCHRONES
from c4dask.tables.files import as_json, package_versions
from c4dask.tables.folder import RunFolder
from c4train.population.clusters import cluster_properties
from c4train.population.components import components_of
from c4train.population.findings import doubts_of, magnitude_doubt
from c4train.population.flaws import Depth
from c4train.population.globular import globular_components
from c4train.population.globular_results import memberships, summarise_globulars
from c4train.population.luminosities import LUMINOSITY_FUNCTIONS, USUAL_TURNOVER
from c4train.population.populations import OLD, POPULATIONS, Range, check_population
from c4train.population.reading import Observed, Repeated, TooFewClusters, observe, read_columns, round_the_centre
from c4train.population.response import TooFewInjections
from c4train.population.results import summarise
from c4train.population.run import Run
from c4train.population.search import Solution, solve
from c4train.population.zones import zones_of
from c4train.settings import CatalogueSettings, PopulationFitSettings

log = logging.getLogger(__name__)

USUAL_RANGES = {"log_mass": (2.5, 7.0), "log_age": (6.0, 10.1)}
# Unless the user ends the mass function, it may go on down to here. One bright star can lift such a cluster into view.
LIGHTEST = 2.0
GLOBULAR_LIBRARY = 200_000
IN_EACH_ZONE = ("clusters_used", "parameters", "derived", "total_clusters", "clusters_above", "goodness_of_fit")


class Request(NamedTuple):
    """One field to fit. The ``catalogue`` is a path or a table."""

    folder: RunFolder
    catalogue: Any
    settings: CatalogueSettings


class Outcome(NamedTuple):
    result: dict[str, Any]
    posterior: pd.DataFrame
    clusters: pd.DataFrame


def fit(requests: Sequence[Request], settings: PopulationFitSettings) -> Outcome:
    check_population(settings.population.name)
    is_globular = settings.population.name in LUMINOSITY_FUNCTIONS
    samples = _read(requests, settings)
    zones = [zone.name for zone in zones_of(samples[0].run, settings.zones)]
    if (
        (settings.zones.radii or is_globular)
        and len(samples) > 1
        and not all(each.run.about["config"]["galaxy"]["centre"] for each in samples)
    ):
        raise C4Error(
            "distances from the centre in several fields need the galaxy's centre in each run. Set galaxy.centre there."
        )
    if is_globular and zones:
        raise C4Error(
            "zones are for mass and age functions. For globular clusters in one part of a field, set region=."
        )
    if is_globular:
        samples = list(map(round_the_centre, samples))
    for observed in samples:
        _announce(observed)
    # The matrices are small, and more threads would only spin.
    with threadpool_limits(1):
        solution, result, posterior = (_fit_globulars if is_globular else _fit)(samples, settings)
        describe = memberships if is_globular else cluster_properties
        tables = [describe(solution.parts(index), observed) for index, observed in enumerate(samples)]
        del solution
        result["zones"] = [_zone(requests, settings, index, name) for index, name in enumerate(zones)]
    if len(tables) > 1:
        tables = [table.assign(sample=index) for index, table in enumerate(tables)]
    config = dataclasses.asdict(requests[0].settings) | dataclasses.asdict(settings)
    config |= {"out": str(requests[0].folder.path), "catalogue": str(samples[0].columns.path)}
    result |= {"request": None, "config": config, "versions": package_versions()}
    # A simulated catalogue's truth holds only for the whole of its field.
    if (
        len(samples) == 1
        and not samples[0].run.areas
        and isinstance(truth := samples[0].columns.table.meta.get("truth"), dict)
    ):
        result["truth"] = truth
    return Outcome(as_json(result), posterior, pd.concat(tables, ignore_index=True))


def _read(requests: Sequence[Request], settings: PopulationFitSettings, zone: int | None = None) -> list[Observed]:
    samples: list[Observed] = []
    for folder, catalogue, own in requests:
        run = Run(folder, own.region)
        if zone is not None:
            run.narrow_to(zones_of(run, settings.zones)[zone])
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
    run, name = observed.run, observed.columns.path.name
    log.info(
        f"Fitting {len(observed.rows):,} of the {len(observed.columns):,} rows of {name} "
        f"in {', '.join(observed.space.names)}"
    )
    if centre := observed.space.centre:
        log.info(
            f"  Distances are from x = {centre[0]:.0f}, y = {centre[1]:.0f}. To move that centre, set galaxy.centre"
        )
    for reason, count in observed.dropped.items():
        log.info(f"  {count:,} dropped: {reason}")
    for band, is_measured in zip(run.bands, run.response.has.magnitudes, strict=True):
        if is_measured and band not in observed.space.bands:
            log.warning(f"{name} has no {band}, so the fit goes without. To name it, set columns.mag_{band}")
    if (check := observed.notes["magnitude_check"]) and not check["problem"]:
        log.info(f"  Its magnitudes agree with ours to {max(map(abs, check['offsets'].values())):.2f} mag")
    elif check:
        log.warning(magnitude_doubt(name, check))


def _fit(samples: list[Observed], settings: PopulationFitSettings) -> tuple[Solution, dict[str, Any], pd.DataFrame]:
    random, runs = np.random.default_rng(settings.seed), [observed.run for observed in samples]
    if runs[0].about["config"]["injection"].get("profile", "eff") != "eff" and runs[0].span("log_age")[0] > OLD:
        raise C4Error(f"the injections of {runs[0].title} are all old globular clusters. Add population=globular.")
    log_mass, log_age = (_range(name, getattr(settings.population, name), runs) for name in USUAL_RANGES)
    lightest = max(LIGHTEST, *(run.span("log_mass")[0] for run in runs))
    population = POPULATIONS[settings.population.name](
        log_mass, log_age, log_mass[0] if settings.population.log_mass else min(lightest, log_mass[0])
    )
    samples = [
        dataclasses.replace(each, depth=Depth(each.space, each.run.response.limits, settings.flaws.depth))
        for each in samples
    ]
    components = [components_of(each, population, settings.library.isochrones or ISOCHRONES) for each in samples]
    solution = solve(samples, population, components, settings, random)
    return solution, *summarise(solution, settings, random)


def _fit_globulars(
    samples: list[Observed], settings: PopulationFitSettings
) -> tuple[Solution, dict[str, Any], pd.DataFrame]:
    random, moduli = np.random.default_rng(settings.seed), [each.run.field.distance_modulus for each in samples]
    if (
        len({(each.space.lead, each.run.field.magnitude_system, *each.space.bands) for each in samples}) > 1
        or np.ptp(moduli) > 0.05
    ):
        raise C4Error(
            "fields of globular clusters share their apparent magnitudes, so they need the same bands and distance."
        )
    function = LUMINOSITY_FUNCTIONS[settings.population.name](moduli[0] + USUAL_TURNOVER)
    components = [globular_components(each, samples, function, settings.population.peaks) for each in samples]
    solution = solve(
        samples,
        function,
        components,
        dataclasses.replace(settings, library_size=settings.library_size or GLOBULAR_LIBRARY),
        random,
    )
    return solution, *summarise_globulars(solution, settings, random)


def _zone(requests: Sequence[Request], settings: PopulationFitSettings, index: int, name: str) -> dict[str, Any]:
    log.info(f"Fitting the zone {name}")
    if not (samples := _read(requests, settings, index)):
        return {"name": name, "clusters_used": 0, "doubts": ["it has too few clusters or injections to fit"]}
    result = _fit(samples, dataclasses.replace(settings, compare_populations=False, variations=False, sfr=None))[1]
    return {"name": name} | {key: result[key] for key in IN_EACH_ZONE} | {"doubts": doubts_of(result, own_only=True)}


def _range(name: str, given: Range | None, runs: Sequence[Run]) -> Range:
    low, high = given or USUAL_RANGES[name]
    first, last = max(run.span(name)[0] for run in runs), min(run.span(name)[1] for run in runs)
    if (given and (low < first - 0.05 or high > last + 0.05)) or max(low, first) >= min(high, last):
        raise C4Error(
            f"population.{name} is [{low:g}, {high:g}], but the injections span {first:g} to {last:g}. Narrow it, or "
            f"inject over a wider library.{name}."
        )
    return max(low, first), min(high, last)
