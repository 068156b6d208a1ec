"""The photometry of a user's catalogue, in a run's bands."""

from collections.abc import Sequence

import numpy as np

from c4dask.core.photometry import Photometry
from c4dask.tables.user.columns import Columns


def photometry_of(
    columns: Columns, bands: Sequence[str], system: str, correction_errors: Sequence[float], places: np.ndarray | None
) -> Photometry:
    """What the table does not list is NaN."""
    empty = np.full(len(columns), np.nan)
    magnitudes, errors = [], []
    for band, of_correction in zip(bands, correction_errors, strict=True):
        name = columns.choose(f"measured_mag_{band}", f"mag_{band}")
        magnitudes.append(columns.magnitudes(name, system) if name else empty)
        error, of_error = empty, columns.choose(f"phot_err_{band}", f"err_{band}")
        if of_error:
            # The cuts test the error of the photometry alone.
            squared = columns.numbers(of_error) ** 2 - of_error.startswith("err_") * of_correction**2
            error = np.sqrt(np.maximum(squared, 0))
        errors.append(np.where(np.isnan(magnitudes[-1]), np.nan, error) if name else error)
    return Photometry(
        np.column_stack(magnitudes),
        np.column_stack(errors),
        columns.numbers("ci") if columns.choose("ci") else empty,
        np.column_stack([empty, empty]) if places is None else places,
    )
