"""A catalogue's photometry, put through the same cuts as the injections."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from c4dask.core.cuts import PASSED, STEP_WORDS, STEPS
from c4dask.core.errors import C4Error
from c4dask.core.photometry import Photometry
from c4dask.tables.user.columns import Columns, account_for
from c4train.demographics.forward.cells import Space
from c4train.demographics.forward.injections import Injections
from c4train.demographics.surveyed import listed_photometry

log = logging.getLogger(__name__)

FEWEST_CLUSTERS = 20


class TooFewClusters(C4Error):
    """Too little of a catalogue passes the cuts."""


class Catalogue(NamedTuple):
    """The ``sources`` to fit, their ``rows`` in the table, and how many others were dropped for each reason."""

    sources: Photometry
    rows: np.ndarray
    dropped: dict[str, int]
    space: Space


def read_photometry(
    columns: Columns, about: Mapping[str, Any], injections: Injections, reasons: dict[str, np.ndarray]
) -> Catalogue:
    """``about`` describes the run, and ``reasons`` holds the rows that are left out already."""
    bands, cuts, sources = about["bands"], injections.cuts, listed_photometry(columns, about)
    columns.require(*(f"{kind}_{band}" for kind in ("mag", "measured_mag") for band in bands))
    # Another pipeline may have measured the injections in fewer ways than the catalogue.
    measured, _, with_ci, _ = (np.isfinite(column).any(axis=0) for column in injections.photometry)
    if not (used := np.flatnonzero(measured & np.isfinite(sources.magnitudes).any(axis=0)).tolist()):
        raise C4Error(
            f"no band has magnitudes both in {columns.path} and for the recovered injections. With your own pipeline, "
            "its catalogues must list them: see engine.columns."
        )
    for band in (band for index, band in enumerate(bands) if measured[index] and index not in used):
        log.warning(f"{columns.path.name} has no {band}, so the fit goes without. To name it, set columns.mag_{band}")
    has_ci, magnitudes = bool(with_ci and np.isfinite(sources.ci).any()), sources.magnitudes[:, used]
    # In a band whose errors are not listed, any magnitude is good.
    unlisted = np.isnan(sources.errors).all(axis=0) & np.isfinite(sources.magnitudes)
    cuts = cuts.for_table(judged := sources._replace(errors=np.where(unlisted, 0, sources.errors)), columns.path.name)
    step = cuts.last_step(judged)
    reasons = reasons | {"no magnitude": np.isnan(magnitudes).all(axis=1)}
    reasons |= {f"fail {STEP_WORDS[name]}": step == number for number, name in enumerate(STEPS[:PASSED])}
    kept, dropped = account_for(reasons, len(columns))
    if kept.sum() < FEWEST_CLUSTERS:
        account = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items()) or "none was dropped"
        raise TooFewClusters(
            f"{columns.path} has {kept.sum()} clusters to fit, and a fit needs {FEWEST_CLUSTERS}: {account}."
        )
    used = [index for index in used if np.isfinite(sources.magnitudes[kept, index]).any()]
    return Catalogue(sources.where(kept), np.flatnonzero(kept), dropped, Space(bands, used, cuts.reference, has_ci))
