"""A cluster library from any table of magnitudes, with or without masses, ages and extinctions."""

import logging

import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.field.model import Field
from c4dask.library.builtin import apparent
from c4dask.settings.groups import TableLibrary
from c4dask.tables.user.columns import Columns

log = logging.getLogger(__name__)

RADIUS_RANGE = (0.05, 200)


def table_library(settings: TableLibrary, field: Field) -> pd.DataFrame:
    """Radii and metallicities are taken from the table if it has them."""
    columns = Columns(settings.path, field.band_names, settings.columns, "library.columns", field.as_record())
    columns.assume_system(settings.magnitude_system)
    clusters = pd.DataFrame(index=range(len(columns)))
    if columns.choose("log_mass", "mass", "log_age", "age"):
        log_mass, log_age = columns.log_mass(), columns.log_age(settings.age_unit, "library.age_unit")
        clusters = clusters.assign(log_mass=log_mass, log_age=log_age, av=columns.av())
    else:
        log.info(f"{columns.path.name} has no masses or ages, so only the photometric network can be trained on it")
    for name in ("feh", "r_eff"):
        if columns.find(name):
            clusters[name] = columns.numbers(name)
    if "r_eff" in clusters and not clusters["r_eff"].dropna().between(*RADIUS_RANGE).all():
        raise C4Error(f"{columns.path} has radii outside {RADIUS_RANGE[0]} to {RADIUS_RANGE[1]} pc.")

    for band in field.bands:
        values = pd.Series(columns.magnitudes(f"mag_{band.name}", field.magnitude_system))
        absolute = values if settings.magnitudes == "absolute" else values - field.distance_modulus
        # No cluster population has a median outside this, but one off by a distance modulus does.
        if absolute.notna().any() and not -20 < absolute.median() < 10:
            raise C4Error(
                f"in {columns.path}, the median {band.name} is {values.median():.1f}, which cannot be an "
                f"{settings.magnitudes} magnitude at this distance. Set library.magnitudes to apparent or absolute."
            )
        clusters[f"mag_{band.name}"] = apparent(absolute.to_numpy(), band, field, field.magnitude_system)
    return clusters
