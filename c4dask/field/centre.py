"""The centre of the galaxy in a field, from its smooth light, which no star or cluster can mislead."""

import math

import numpy as np
from scipy import ndimage

from c4dask.field.psf.model import windowed_centroid
from c4dask.field.store import SKY_MESH, Store

Place = tuple[float, float]

# The search starts on the light smoothed over this share of the field's side, and tries so many of its peaks.
FIRST_SCALE, MOST_PEAKS = 1 / 25, 5
# The sky is this percentile of the meshes' levels.
SKY_PERCENTILE = 10
# The light in each dex of radius, r² I(r), falls between these radii in a star's halo, and hardly does in a galaxy.
INNER_RING, OUTER_RING, STEEPEST_FALL = 14, 56, 0.5
# In the outer ring, a galaxy's light is at least this share of a pixel's noise.
FAINTEST = 0.5
# Pixels. Each round seeks the peak of a running median of this width, within so far of the last round's peak.
ROUNDS = ((15, 1.5 * SKY_MESH), (3, 7.0))
# A field has a host in it if this percentile of the meshes' levels lies a pixel's noise above the sky. The halos
# of bright stars seldom cover so much.
HOST_PERCENTILE = 75


def find_centre(store: Store, band: int) -> Place | None:
    """None if no galaxy has its centre on the image."""
    levels = store.sky(band)
    light = ndimage.median_filter(np.nan_to_num(levels - np.nanpercentile(levels, SKY_PERCENTILE)), 3, mode="mirror")
    scale = max(FIRST_SCALE * max(light.shape), 1.0)
    smooth = ndimage.gaussian_filter(light, scale, mode="constant")
    peaks = np.argwhere(smooth == ndimage.maximum_filter(smooth, 3))
    for row, column in sorted(peaks, key=lambda peak: -smooth[tuple(peak)])[:MOST_PEAKS]:
        row, column = _followed(light, row, column, scale)
        if place := peak_near(store, band, ((column + 0.5) * SKY_MESH - 0.5, (row + 0.5) * SKY_MESH - 0.5)):
            return place
    return None


def peak_near(store: Store, band: int, place: Place) -> Place | None:
    """The centre of a galaxy that lies within a mesh or so of a place, if there is one."""
    for width, reach in ROUNDS:
        place = _peak(store, band, place, reach, width)
    return place if _is_a_galaxy(store, band, place) else None


def host_round(store: Store, band: int, given: Place) -> Place | None:
    """Where to centre the host's model, for a centre that the user gave; None if no smooth light lies round it.

    The user is believed, so the galaxy may be compact, or have its centre in a gap or off the image.
    """
    peak = peak_near(store, band, given)
    has_light = _light_falls_from(store, band, given)
    # A farther peak whose light does not reach the given centre is another galaxy's.
    if peak and (has_light or math.dist(peak, given) < SKY_MESH):
        return peak
    if not has_light:
        return None
    width, reach = ROUNDS[-1]
    # Missing pixels would push the peak aside.
    is_whole = store.square(band, given, math.ceil(reach) + width)[0].all()
    return _peak(store, band, given, reach, width) if is_whole else given


def is_flat(store: Store, band: int) -> bool:
    """Whether the field is free of a host's light."""
    sky, bright = np.nanpercentile(store.sky(band), [SKY_PERCENTILE, HOST_PERCENTILE])
    return bool(bright - sky < store.statistic("sky_scatter")[band])


def _light_falls_from(store: Store, band: int, place: Place) -> bool:
    """The rings count from the nearest pixel that has data. Their medians ignore stars and clusters."""
    levels = store.sky(band)
    meshes = (np.argwhere(np.isfinite(levels))[:, ::-1] + 0.5) * SKY_MESH
    x, y = meshes[np.hypot(*(meshes - place).T).argmin()]
    pixels, left, bottom = store.square(band, (x, y), OUTER_RING + SKY_MESH)
    rows, columns = np.nonzero(pixels)
    radius = np.hypot(columns + left - place[0], rows + bottom - place[1])
    radius -= radius.min()
    values = pixels[rows, columns]
    near = values[np.abs(radius - INNER_RING) < INNER_RING / 2]
    far = values[radius > 2 * INNER_RING]
    if not (near.size and far.size):
        return False
    faintest = np.nanpercentile(levels, SKY_PERCENTILE) + FAINTEST * store.statistic("sky_scatter")[band]
    return bool(np.median(near) > max(faintest, np.median(far)))


def _peak(store: Store, band: int, place: Place, reach: float, width: int) -> Place:
    """The peak within ``reach`` pixels, after a running median of this ``width`` has taken narrower sources out."""
    pixels, left, bottom = store.square(band, place, math.ceil(reach) + width)
    smooth = ndimage.gaussian_filter(ndimage.median_filter(pixels, width), width / 3)
    rows, columns = np.indices(smooth.shape)
    is_near = np.hypot(columns + left - place[0], rows + bottom - place[1]) <= reach
    row, column = np.unravel_index(np.where(is_near, smooth, -np.inf).argmax(), smooth.shape)
    x, y = windowed_centroid((smooth - np.median(smooth)).clip(0), float(column), float(row), 1.5)
    return left + x, bottom + y


def _followed(light: np.ndarray, row: int, column: int, scale: float) -> tuple[int, int]:
    """A peak of the smoothed light, followed as the smoothing is halved. It stays with the galaxy, not with a knot."""
    while scale > 0.75:
        near = ndimage.gaussian_filter(light, scale / 2, mode="constant")
        rows, columns = np.indices(light.shape)
        near[np.hypot(rows - row, columns - column) > max(scale, 1.5)] = -np.inf
        row, column = divmod(int(near.argmax()), light.shape[1])
        scale /= 2
    return row, column


def _is_a_galaxy(store: Store, band: int, place: Place) -> bool:
    """And not a bright star's halo, or light that rises to the edge of the image."""
    pixels, left, bottom = store.square(band, place, OUTER_RING + 2)
    rows, columns = np.indices(pixels.shape)
    radius = np.hypot(columns + left - place[0], rows + bottom - place[1])
    rings = [pixels[np.abs(radius - each) < 2] for each in (INNER_RING, OUTER_RING)]
    if np.mean(rings[0] != 0) < 0.9 or not rings[1].any():
        return False
    sky = np.nanpercentile(store.sky(band), SKY_PERCENTILE)
    inner, outer = (np.median(ring[ring != 0]) - sky for ring in rings)
    if not inner > outer > FAINTEST * store.statistic("sky_scatter")[band]:
        return False
    return bool(outer * OUTER_RING**2 > STEEPEST_FALL * inner * INNER_RING**2)
