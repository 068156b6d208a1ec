"""Clusters that a user hands over from Python, checked once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from astropy import units
from astropy.table import Row, Table

from c4dask.core.errors import C4Error, suggest
from c4dask.field.model import Field
from c4dask.library.table import RADIUS_RANGE

# Absolute. An apparent magnitude brighter than this was probably meant as an absolute one.
BRIGHTEST = -28.0


def checked_clusters(clusters: Any, field: Field, is_point: bool = False) -> pd.DataFrame:
    """A copy of a table, a mapping of columns or one row, with usable radii, magnitudes and any positions."""
    table = _as_frame(clusters, field)
    if is_point and "r_eff" not in table:
        table["r_eff"] = 1.0
    if table.empty:
        raise C4Error("there are no clusters to inject: the table has no rows.")
    limits: dict[str, tuple[float, float, str]] = {"r_eff": (*RADIUS_RANGE, "pc")}
    limits |= {f"mag_{band}": (field.distance_modulus + BRIGHTEST, 60.0, "(apparent)") for band in field.band_names}
    if "x" in table or "y" in table:
        limits |= {axis: (-0.5, side - 0.5, "to be on the image") for axis, side in zip("yx", field.shape, strict=True)}
    for name, (low, high, unit) in limits.items():
        if name not in table:
            hint = suggest(name, [str(column) for column in table.columns if column not in limits])
            raise C4Error(f"the clusters have no column {name}.{hint} They need {', '.join(limits)}.")
        values = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
        if len(bad := np.flatnonzero(~((values >= low) & (values < high)))):
            raise C4Error(
                f"{name} is {table[name].iloc[bad[0]]} in row {table.index[bad[0]]}, but it should lie within "
                f"{low:g} to {high:g} {unit}. {len(bad):,} of the {len(table):,} rows are like that."
            )
    return table


def _as_frame(clusters: Any, field: Field) -> pd.DataFrame:
    if isinstance(clusters, pd.DataFrame):
        return clusters.copy()
    if isinstance(clusters, pd.Series):
        return clusters.to_frame().T.infer_objects()
    if isinstance(clusters, Table | Row):
        table = Table(clusters)
        clusters = {name: table[name] for name in table.colnames if table[name].ndim == 1}
    try:
        if not isinstance(clusters, Mapping):
            return pd.DataFrame(clusters)
        columns = {name: _plain(_in_our_unit(name, values, field)) for name, values in clusters.items()}
        return pd.DataFrame(dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True)))
    except C4Error:
        raise
    except (ValueError, TypeError) as error:
        raise C4Error(f"the clusters are not a table ({error}). Give a DataFrame, or a dict of columns.") from None


def _in_our_unit(name: str, values: Any, field: Field) -> Any:
    unit, bands = getattr(values, "unit", None), {f"mag_{band.name}": band for band in field.bands}
    if unit is None or unit in (units.mag, units.one) or name not in ("r_eff", "x", "y", *bands):
        return values
    try:
        given = np.ma.filled(np.ma.array(getattr(values, "value", values), dtype=float), np.nan) << unit
        if name in bands:
            at_pivot = units.spectral_density(bands[name].pivot_wavelength * units.AA)
            return given.to_value(units.ABmag, at_pivot) - bands[name].to_ab(field.magnitude_system)
        if name != "r_eff":
            return given.to_value(units.pix)
        if unit.is_equivalent((units.pix, units.arcsec)):
            scale = units.pixel_scale(field.pixel_scale * units.arcsec / units.pix)
            return given.to_value(units.pix, scale) * field.parsec_per_pixel
        return given.to_value(units.pc)
    except (units.UnitsError, TypeError):
        raise C4Error(f"{name} has the unit {unit}, which cannot be converted to the survey's.") from None


def _plain(values: Any) -> np.ndarray:
    array = np.atleast_1d(np.asarray(values))
    array = array.astype(array.dtype.newbyteorder("="))
    return (
        np.where(np.ma.getmaskarray(values), np.nan, array)
        if np.ma.is_masked(values) and array.dtype.kind in "fiu"
        else array
    )
