"""A catalogue's photometry, put through the same cuts as the injections."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from c4dask.core.cuts import PASSED, STEPS, Cuts
from c4dask.core.errors import C4Error
from c4dask.tables.user.columns import Columns, account_for
from c4train.demographics.forward.cells import Space
from c4train.demographics.forward.injections import Photometry

FEWEST_CLUSTERS = 20
CUT_NAMES = {
    "ci": "the CI cut",
    "error": "the error cut",
    "bands": "the cut on good bands",
    "magnitude": "the magnitude cut",
}


class TooFewClusters(C4Error):
    """Too little of a catalogue passes the cuts."""


class Catalogue(NamedTuple):
    """The ``sources`` to fit, their ``rows`` in the table, and how many others were dropped for each reason."""

    sources: Photometry
    rows: np.ndarray
    dropped: dict[str, int]
    space: Space


def read_photometry(
    columns: Columns, about: Mapping[str, Any], cuts: Cuts, reasons: dict[str, np.ndarray]
) -> Catalogue:
    """``about`` describes the run, and ``reasons`` holds the rows that are left out already.

    A cut that needs a column which the catalogue lacks is taken as passed: its makers applied it.
    """
    bands, empty = about["bands"], np.full(len(columns), np.nan)
    names = [columns.choose(f"measured_mag_{band}", f"mag_{band}") for band in bands]
    if not (used := [index for index, name in enumerate(names) if name]):
        columns.require(*(f"mag_{band}" for band in bands))
    magnitudes = np.column_stack(
        [columns.magnitudes(name, about["magnitude_system"]) if name else empty for name in names]
    )
    errors = np.column_stack(
        [_errors(columns, band, extra) for band, extra in zip(bands, about["correction_errors"], strict=True)]
    )
    errors[:, used] = np.where(np.isnan(magnitudes[:, used]), np.nan, errors[:, used])
    has_ci = columns.choose("ci") is not None
    sources = Photometry(magnitudes, errors, columns.numbers("ci") if has_ci else empty)

    judged = cuts.reference in used and (has_ci or not (cuts.limit and cuts.limit.slope))
    cuts = dataclasses.replace(cuts, min_ci=cuts.min_ci if has_ci else None, limit=cuts.limit if judged else None)
    step = cuts.last_step(sources.ci, magnitudes, errors)
    reasons = reasons | {"no magnitude": np.isnan(magnitudes).all(axis=1)}
    reasons |= {
        f"fail {CUT_NAMES.get(name, 'selection.where')}": step == number for number, name in enumerate(STEPS[:PASSED])
    }
    kept, dropped = account_for(reasons, len(columns))
    if kept.sum() < FEWEST_CLUSTERS:
        account = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items()) or "none was dropped"
        raise TooFewClusters(
            f"{columns.path} has {kept.sum()} clusters to fit, and a fit needs {FEWEST_CLUSTERS}: {account}."
        )
    used = [index for index in used if np.isfinite(magnitudes[kept, index]).any()]
    return Catalogue(sources.where(kept), np.flatnonzero(kept), dropped, Space(bands, used, cuts.reference, has_ci))


def _errors(columns: Columns, band: str, of_correction: float) -> np.ndarray:
    """Those of the photometry alone, which the cuts test; 0 if the catalogue has none."""
    if (name := columns.choose(f"phot_err_{band}", f"err_{band}")) is None:
        return np.zeros(len(columns))
    return np.sqrt(np.maximum(columns.numbers(name) ** 2 - name.startswith("err_") * of_correction**2, 0))
