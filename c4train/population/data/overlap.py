"""The clusters that two fields' catalogues both list."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from astropy.io import fits
from astropy.wcs import WCS
from scipy.spatial import KDTree

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.field.model import Field
from c4dask.photometry.measurements import Photometry
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.positions import places_of, sky_of
from c4train.population.data.coordinates import Space

# Two fields' rows are one cluster if they are this near: in arcsec, in magnitude, and in their distance moduli.
SAME_PLACE = 0.15
SAME_MAGNITUDE = 0.5
SAME_DISTANCE = 0.5


class Listing(NamedTuple):
    """Some ``rows`` of a field's table, and their ``sources``."""

    field: Field
    columns: Columns
    space: Space
    rows: np.ndarray
    sources: Photometry


def also_in(ours: Listing, theirs: Listing) -> np.ndarray:
    """Which of our rows are among theirs."""
    repeated = np.zeros(len(ours.rows), bool)
    if len(ours.space.names) > 2:
        # The very same measurements are one cluster's, wherever it lies.
        repeated = pd.Series(_fingerprints(ours.sources)).isin(_fingerprints(theirs.sources)).to_numpy()
    if abs(ours.field.distance_modulus - theirs.field.distance_modulus) > SAME_DISTANCE:
        return repeated

    our_directions = _directions(ours)
    their_directions = _directions(theirs)
    if our_directions is None or their_directions is None:
        if not (ours.field.simulated and theirs.field.simulated):
            warn(
                f"without the positions of both, no cluster of {ours.columns.path.name} can be found again in "
                f"{theirs.columns.path.name}. The fields are taken not to overlap"
            )
        return repeated
    # Rows with no position are put far from the unit sphere, and from each other's.
    tree = KDTree(np.nan_to_num(their_directions, nan=9))
    distance, nearest = tree.query(np.nan_to_num(our_directions, nan=-9))
    near = distance < np.radians(SAME_PLACE / 3600)
    band = ours.space.lead
    if band in theirs.space.bands and ours.field.magnitude_system == theirs.field.magnitude_system:
        their_magnitudes = theirs.sources.magnitudes[nearest, theirs.space.bands[band]]
        near &= ~(np.abs(ours.sources.magnitudes[:, ours.space.lead_index] - their_magnitudes) > SAME_MAGNITUDE)
    return repeated | near


def _fingerprints(sources: Photometry) -> list[bytes]:
    return [row.tobytes() for row in np.nan_to_num(np.column_stack([sources.magnitudes, sources.ci]))]


def _directions(listing: Listing) -> np.ndarray | None:
    """Unit vectors on the sky, if the table has positions."""
    with suppress(C4Error):
        sky = sky_of(listing.columns)
        if sky is None and listing.field.wcs:
            sky = WCS(fits.Header.fromstring(listing.field.wcs)).pixel_to_world(*places_of(listing.columns).xy.T)
        return None if sky is None else np.asarray(sky.icrs.cartesian.xyz.value.T)[listing.rows]
    return None
