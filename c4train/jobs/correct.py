"""From a catalogue to its corrected mass and age functions."""

import dataclasses
import logging
from typing import Any

import numpy as np
from astropy.table import Table

from c4dask.core.errors import C4Error
from c4dask.settings.schema import validate
from c4dask.tables.areas import read_area
from c4dask.tables.files import as_json, atomic, package_versions, write_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.user.columns import Columns
from c4train.demographics.binned import FORMAT_VERSION, corrected_function, extinction_prior
from c4train.demographics.catalogue import Clusters, inside_model, usable_clusters, within
from c4train.demographics.likelihood import PopulationModel
from c4train.demographics.surveyed import failing_where, misplaced
from c4train.networks.network import Network
from c4train.networks.opening import open_networks, require
from c4train.networks.regions import region_of
from c4train.networks.rows import training_rows
from c4train.settings import CorrectSettings, TrainingSettings

log = logging.getLogger(__name__)

ASSUMES = (
    "This correction assumes that the catalogue's masses and ages are exact, and that its radii are the library's. "
    "For a real catalogue neither holds, and its errors are then too small: c4 infer assumes neither."
)


def correct_catalogue(settings: CorrectSettings) -> None:
    if (settings.priors.age.log_break is None) != (settings.priors.age.slope_after is None):
        raise C4Error("priors.age.log_break and priors.age.slope_after go together: give both, or neither.")
    folder = RunFolder(settings.out) if settings.model and settings.out else RunFolder.named_or_latest(settings.out)
    network = require(open_networks(folder, settings.model), "physical")
    if network.extra_inputs:
        raise C4Error(
            f"the physical network also takes {', '.join(network.extra_inputs)}, for which there is no prior. "
            "Train it without: c4 train network=physical"
        )
    about, identity = network.about, network.identity
    columns = Columns(settings.catalogue, about["bands"], settings.columns, field=about["field"])
    region = read_area(settings.region, about["field"], "region") if settings.region else region_of(about)
    reasons = misplaced(columns, folder, region) | failing_where(columns, about)
    clusters, dropped = usable_clusters(columns, settings, network, reasons)
    if region and region.digest != about.get("region", {}).get("digest"):
        network = _trained_in_region(network, folder, settings)
    too_dusty = int(network.outside("av", clusters.av).sum())
    log.info(f"{len(clusters.av):,} of the {len(columns):,} rows of {columns.path.name} are used")
    for reason, count in dropped.items():
        log.info(f"  {count:,} dropped: {reason}")
    log.info(f"  {too_dusty:,} of those used have an A_V outside the model's range of {network.describe_range('av')}")
    warnings = list(about.get("warnings", ()))
    if network.about["simulated"] and not columns.table.meta.get("simulated"):
        warnings.append(f"the completeness is that of {network.about['title']}, not of real images")
    for warning in warnings:
        log.warning(warning)

    log.info(ASSUMES)
    av = extinction_prior(network, clusters, settings.extinction)
    say = log.info if av.clusters or settings.extinction.weights else log.warning
    say(f"A_V prior {np.round(av.weights, 2).tolist()}: {av.origin}")
    about = {
        "title": network.about["title"],
        "simulated": network.about["simulated"],
        "model": identity,
        "warnings": warnings,
        "region": network.about.get("region"),
        "assumes": ASSUMES,
        "rows": len(columns),
        "dropped": dropped,
        "av_outside_model": too_dusty,
        "av_prior": {"av": av.av.tolist(), "weights": av.weights.tolist(), "origin": av.origin},
        "config": as_json(dataclasses.asdict(settings)),
        "versions": package_versions(),
    }
    functions = {
        path: corrected_function(variable, network, clusters, settings.priors, av, settings.bins)
        for variable, path in (("log_mass", folder.mass_function), ("log_age", folder.age_function))
    }
    fit = _fit(network, clusters, settings) if settings.likelihood.enabled else None

    for path, table in functions.items():
        log.info(_describe_function(table, len(clusters.av), settings.priors.name))
        table.meta |= {"format_version": FORMAT_VERSION} | about
        with atomic(path) as temporary:
            table.write(temporary, format="ascii.ecsv")
    # An earlier catalogue's fit must not stand beside these functions.
    folder.population_fit.unlink(missing_ok=True)
    if fit is not None:
        log.info(_describe_fit(fit))
        write_json(folder.population_fit, about | fit)
    log.info(f"Wrote {', '.join(map(str, [*functions, *([folder.population_fit] if fit else [])]))}")


def _trained_in_region(like: Network, folder: RunFolder, settings: CorrectSettings) -> Network:
    """One part of a galaxy has a completeness of its own. The run's networks stay as they are."""
    if settings.model:
        raise C4Error(f"{settings.model} was not trained in {settings.region}. Leave out model=, or train it there.")
    from c4train.networks.training import train_network

    training, seed = validate(TrainingSettings, like.about["training"]), like.about["seed"]
    rows = training_rows(folder.train, "physical", training, seed, settings.region)
    if rows.about["config"]["library"] != like.about["config"]["library"]:
        raise C4Error("the network is for another library. Run c4 train with that for_library= and this region=.")
    log.info(f"Training a physical network for that region, on {len(rows.training):,} clusters")
    return train_network("physical", rows, training, seed)


def _fit(network: Network, clusters: Clusters, settings: CorrectSettings) -> dict[str, Any] | None:
    wanted = settings.likelihood
    log_mass, log_age = (
        inside_model(limits, network, name, f"likelihood.{name}") if limits else (values.min(), values.max())
        for name, limits, values in (
            ("log_mass", wanted.log_mass, clusters.log_mass),
            ("log_age", wanted.log_age, clusters.log_age),
        )
    )
    limits = log_mass, log_age, settings.extinction.range
    inside = np.logical_and.reduce([within(values, span) for values, span in zip(clusters, limits, strict=True)])
    try:
        if log_mass[0] == log_mass[1] or log_age[0] == log_age[1]:
            raise C4Error("all the clusters have one mass or one age")
        return PopulationModel(network.predict, limits, wanted.mass, wanted.age).fit(clusters.where(inside))
    except C4Error as error:
        log.warning(f"there is no likelihood fit: {error}")
        return None


def _describe_function(table: Table, usable: int, priors: str) -> str:
    word, symbol, other = ("Mass", "M", "log_age") if table.meta["variable"] == "log_mass" else ("Age", "T", "log_mass")
    low, high = table.meta[f"{other}_range"]
    text = (
        f"{word} function, priors {priors}: {table.meta['clusters']:,} of the {usable:,} clusters have a {other} "
        f"from {low:.2f} (the prior's lower limit) to {high:.2f}; they stand for {np.nansum(table['n_corrected']):,.0f}"
    )
    for flag in ("masked", "clipped"):
        if count := np.count_nonzero(table[flag] & (table["n_raw"] > 0)):
            text += f"\n  {count} bin(s) are {flag}: their completeness is too low to correct by"
    if slopes := table.meta["slopes"]:
        text += (
            f"\n  slope of dN/d{symbol} over {slopes['from']:g} to {slopes['to']:g}: {slopes['corrected']:.2f} "
            f"± {slopes['error']:.2f} (raw {slopes['raw']:.2f})"
        )
    return text


def _describe_fit(fit: dict[str, Any]) -> str:
    masses, ages = ("{:.2f} to {:.2f}".format(*fit[f"{name}_range"]) for name in ("log_mass", "log_age"))
    lines = [f"Likelihood fit of {fit['clusters']:,} clusters with log_mass {masses} and log_age {ages}:"]
    lines += [
        f"  {name:<16} {result['value']:.3f} ± {result['error']:.3f}"
        + ("" if result["constrained"] else " (not constrained by the data)")
        for name, result in fit["parameters"].items()
    ]
    return "\n".join(lines)
