"""Which rows of a catalogue lie where the injections do, and what it lists of them."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.core.expression import Expression
from c4dask.core.photometry import Photometry
from c4dask.tables.areas import Zone, stored_area
from c4dask.tables.folder import RunFolder
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.positions import places_of, unplaced
from c4dask.tables.user.sources import photometry_of

log = logging.getLogger(__name__)


def listed_photometry(columns: Columns, about: Mapping[str, Any], with_places: bool = False) -> Photometry:
    places, errors = None, about.get("correction_errors") or [0] * len(about["bands"])
    if with_places or about["config"]["selection"].get("where"):
        with suppress(C4Error):
            places = places_of(columns).xy
    return photometry_of(columns, about["bands"], about["magnitude_system"], errors, places)


def misplaced(columns: Columns, folder: RunFolder, region: Zone | None) -> dict[str, np.ndarray]:
    """The rows outside the region or under the run's mask, under each reason."""
    if region is None and columns.field.get("simulated", True) and not folder.mask.exists():
        return {}
    try:
        places = places_of(columns)
    except C4Error as error:
        if region:
            raise C4Error(f"region needs the clusters' positions: {error}") from None
        if folder.mask.exists():
            log.warning(f"{columns.path.name} has no positions, so it is taken to have no cluster under galaxy.mask")
        return {}
    reasons = unplaced(places, columns)
    if region is None:
        # The catalogue's pixels may be those of another grid, so only the user can say that these do not belong.
        if off := np.count_nonzero(reasons["off the image"] & ~reasons["no position"]):
            log.warning(
                f"{off:,} of the {len(columns):,} rows of {columns.path.name} lie off the images, and are kept. If "
                "the catalogue covers more than the images, set region="
            )
        reasons = {}
    if folder.mask.exists():
        reasons["under galaxy.mask"] = stored_area(folder.mask).contains(*places.xy.T)
    if region:
        reasons[f"outside {region.name}"] = ~region.contains(*places.xy.T)
    return reasons


def failing_where(columns: Columns, about: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """For a table of masses and ages, which need not list any photometry."""
    if not (text := about["config"] and about["config"]["selection"].get("where")):
        return {}
    sources = listed_photometry(columns, about)
    where = Expression(text, about["bands"], about["correction_errors"])
    if lacking := where.unmeasured(sources):
        log.warning(f"{columns.path.name} has no {lacking[0]}, so it is taken to have passed selection.where")
        return {}
    return {"fail selection.where": ~where.holds(sources)}
