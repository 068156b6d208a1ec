"""From the sky to a field's pixels, and from another program's pixels to ours."""

import warnings

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from scipy.spatial import KDTree

from c4dask.core.errors import C4Error

ROUND_TRIP = 0.1  # pixels
FEWEST_MATCHES = 3


def first_pixel(theirs: np.ndarray, ours: np.ndarray) -> int:
    """0 or 1: whichever brings more of a table's positions within half a pixel of ours."""
    near = [np.count_nonzero(KDTree(ours).query(theirs - first)[0] < 0.5) for first in (0, 1)]
    return int(near[1] > near[0] and near[1] >= min(FEWEST_MATCHES, len(theirs)))


def to_pixels(sky: SkyCoord, wcs: WCS) -> np.ndarray:
    """Infinite where the WCS has no pixel: its distortion can fold far places onto the image."""
    xy, known = np.full((len(sky), 2), np.nan), np.isfinite(sky.data.lon + sky.data.lat)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            x, y = wcs.world_to_pixel(sky[known])
            back, pixel = wcs.pixel_to_world(x, y), wcs.proj_plane_pixel_scales()[0]
        except ValueError:
            raise C4Error(
                f"the images' sky axes, {', '.join(wcs.wcs.ctype)}, cannot be converted to. Give x and y."
            ) from None
        is_true = back.separation(sky[known].transform_to(back.frame)) < ROUND_TRIP * pixel
    xy[known] = np.where(is_true[:, None], np.column_stack([x, y]), np.inf)
    return xy
