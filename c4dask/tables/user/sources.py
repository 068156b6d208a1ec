"""The photometry of a user's catalogue, in a run's bands."""

from collections.abc import Sequence

import numpy as np
from astropy import units as u

from c4dask.core.errors import C4Error
from c4dask.photometry.measurements import Photometry
from c4dask.tables.user.columns import Columns

# No catalogue has a brighter median absolute magnitude, or spans more magnitudes.
BRIGHTEST, WIDEST = -18, 15


def photometry_of(
    columns: Columns,
    bands: Sequence[str],
    system: str,
    correction_errors: Sequence[float],
    places: np.ndarray | None,
    extras: Sequence[str] = (),
) -> Photometry:
    """What the table does not list is NaN."""
    empty = np.full(len(columns), np.nan)
    magnitudes, errors = [], []
    for band, of_correction in zip(bands, correction_errors, strict=True):
        name = columns.choose(f"measured_mag_{band}", f"mag_{band}")
        magnitudes.append(columns.magnitudes(name, system) if name else empty)
        if name and np.isfinite(magnitudes[-1]).any():
            low, median, high = np.nanpercentile(magnitudes[-1], [5, 50, 95])
            if median < max(columns.field.get("distance_modulus", 0) + BRIGHTEST, 0) or high - low > WIDEST:
                raise C4Error(
                    f"in {columns.path}, {columns.find(name)} runs from {low:.1f} to {high:.1f}. C-4 needs apparent "
                    f"magnitudes, not absolute or instrumental ones. For fluxes, set {columns.with_unit(name)}."
                )
        error, of_error = empty, columns.choose(f"phot_err_{band}", f"err_{band}")
        if of_error:
            # The cuts test the error of the photometry alone.
            squared = error_of(columns, of_error, name) ** 2 - of_error.startswith("err_") * of_correction**2
            error = np.sqrt(np.maximum(squared, 0))
        errors.append(np.where(np.isnan(magnitudes[-1]), np.nan, error) if name else error)
    return Photometry(
        np.column_stack(magnitudes),
        np.column_stack(errors),
        columns.numbers("ci") if columns.choose("ci") else empty,
        np.column_stack([empty, empty]) if places is None else places,
        np.reshape(
            [columns.numbers(each) if columns.find(each) else empty for each in extras], (len(extras), len(empty))
        ).T,
    )


def limits_of(columns: Columns, bands: Sequence[str], system: str) -> np.ndarray:
    """(source, band): the magnitudes that sources are only known to be fainter than, and NaN elsewhere."""
    names = (columns.choose(f"measured_mag_{band}", f"mag_{band}") for band in bands)
    return np.column_stack([columns.limits(name, system) if name else np.full(len(columns), np.nan) for name in names])


def error_of(columns: Columns, name: str, of: str | None) -> np.ndarray:
    """In magnitudes. That of a flux density has the flux's unit, unless it states its own."""
    if of and columns.is_flux(of) and (flux := columns.stated(of)).unit is not None and not flux.base:
        unit = columns.stated(name).unit or flux.unit
        if unit.is_equivalent(u.Jy):
            fluxes = columns.as_written(of)
            share = columns.as_written(name) * unit.to(flux.unit) / np.where(fluxes > 0, fluxes, np.nan)
            return 2.5 / np.log(10) * share
    return columns.numbers(name)
