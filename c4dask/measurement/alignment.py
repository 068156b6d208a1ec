"""Whether each band's sources lie where the reference band's do, all over the field."""

import logging
import math
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from c4dask.core.doubts import warn
from c4dask.field.sky import MAX_MISALIGNMENT
from c4dask.field.store import Store
from c4dask.measurement.pipeline import Pipeline

log = logging.getLogger(__name__)

# A large field is sampled by up to PATCHES squares each way, with sides of SIDE pixels.
PATCHES, SIDE = 5, 400
# A patch's brightest peaks in the reference band are paired with the nearest of more peaks in the other band.
BRIGHTEST, CANDIDATES = 40, 120
# Peaks are found in the difference of these two smoothings, in pixels, and stand this many times its scatter high.
NARROW, WIDE, SIGNIFICANT = 1.2, 3.0, 7.0
# In the band's pixels: how far a counterpart is sought, and how near two pairs' offsets are if they are the same.
REACH, SAME_OFFSET = 20, 1.0
FEWEST_PAIRS = 5
# A larger offset costs flux in the small aperture of a band on its own grid.
OWN_GRID_TOLERANCE = 0.35
HARM = "Real sources then lose flux that the artificial ones keep"


def check_alignment(pipeline: Pipeline, store: Store) -> None:
    field, reference = store.field, pipeline.apertures.reference
    own = {grid.band: Store(grid.store) for grid in pipeline.grids}
    # A simulated field's bands were drawn on the same pixels.
    bands = [band for band in range(store.bands) if band in own or (band != reference and not field.simulated)]
    patches = _patches(store.shape) if bands else []
    sources = [_peaks(store, reference, corners, BRIGHTEST) for corners in patches]
    for band in bands:
        pixels, plane = (own[band], 0) if band in own else (store, band)
        peaks = np.vstack([_peaks(pixels, plane, field.on_band(band, corners), CANDIDATES) for corners in patches])
        places = field.on_band(band, np.vstack(sources))
        _judge(field.band_names[band], field.of_band(band).pixel_scale, places, peaks, band in own)


def _judge(name: str, scale: float, places: np.ndarray, peaks: np.ndarray, has_own_grid: bool) -> None:
    """``places`` are where the reference band's sources should lie among the band's ``peaks``."""
    tolerance = OWN_GRID_TOLERANCE if has_own_grid else MAX_MISALIGNMENT
    paired, offsets = _pairs(places, peaks)
    common = _common_offset(offsets)
    local = _local_offsets(paired, offsets)
    lengths = np.hypot(*local.T)
    differs = np.hypot(*(local - (0 if common is None else common)).T) > tolerance
    if (uneven := np.flatnonzero(differs & (lengths > tolerance))).size:
        worst = uneven[lengths[uneven].argmax()]
        warn(
            f"{name} is misaligned in a part of the field, or is turned or scaled: round its pixel x = "
            f"{paired[worst, 0]:.0f}, y = {paired[worst, 1]:.0f}, its sources are offset by {lengths[worst]:.1f} "
            f"pixels ({lengths[worst] * scale:.3f} arcsec). {HARM}. Align its exposures with the reference band's"
        )
    elif common is None:
        # A shallow band may show next to nothing, which is no reason to doubt a grid that it shares.
        is_doubtful = has_own_grid or min(len(places), len(peaks)) >= 3 * FEWEST_PAIRS
        (warn if is_doubtful else log.info)(
            f"too few of the reference band's sources are seen in {name} to check its alignment. If it is "
            f"misaligned, its magnitudes are wrong: compare the two images by eye"
        )
    elif np.hypot(*common) > tolerance:
        warn(
            f"{name} is misaligned: its sources are offset by up to {np.hypot(*common) * scale:.3f} arcsec "
            f"({common[0]:+.2f} and {common[1]:+.2f} of its pixels in x and y) from where its WCS puts them. {HARM}. "
            "Add those two numbers to its CRPIX1 and CRPIX2"
        )
    else:
        log.info(f"{name} is aligned with the reference band to {np.hypot(*common) * scale:.3f} arcsec")


def _patches(shape: tuple[int, int]) -> list[np.ndarray]:
    """The four corners (x, y) of each. They tile a small field, and are spread evenly over a large one."""
    spans = []
    for length in shape[::-1]:
        edges = np.linspace(0, length, min(math.ceil(length / SIDE), PATCHES) + 1)
        half = min(edges[1], SIDE) / 2
        spans.append([(middle - half, middle + half) for middle in (edges[1:] + edges[:-1]) / 2])
    return [np.array(list(product(along_x, along_y))) for along_x, along_y in product(*spans)]


def _peaks(store: Store, band: int, corners: np.ndarray, most: int) -> np.ndarray:
    """Rows of (x, y) of the highest peaks in the box that holds these corners."""
    left, bottom = np.clip(corners.min(axis=0), 0, store.shape[::-1]).astype(int)
    right, top = np.clip(corners.max(axis=0), 0, store.shape[::-1]).astype(int)
    pixels = store.read(slice(bottom, top), slice(left, right), band)
    # The edge of the data would itself look like a ridge of peaks.
    usable = ndimage.minimum_filter(pixels != 0, int(4 * WIDE) + 1, mode="constant")
    if not usable.any():
        return np.empty((0, 2))
    sharp = ndimage.gaussian_filter(pixels, NARROW) - ndimage.gaussian_filter(pixels, WIDE, truncate=2)
    scatter = 1.48 * np.median(np.abs(sharp[usable]))
    y, x = np.nonzero(usable & (sharp > SIGNIFICANT * scatter) & (sharp == ndimage.maximum_filter(sharp, 7)))
    highest = np.argsort(-sharp[y, x])[:most]
    y, x = y[highest], x[highest]
    along_x = _vertex(sharp[y, x - 1], sharp[y, x], sharp[y, x + 1])
    along_y = _vertex(sharp[y - 1, x], sharp[y, x], sharp[y + 1, x])
    return np.column_stack([left + x + along_x, bottom + y + along_y])


def _vertex(before: np.ndarray, peak: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where the parabola through three neighbouring values is highest, from the middle one."""
    return np.asarray((after - before) / np.maximum(2 * (2 * peak - before - after), np.finfo(np.float32).tiny))


def _pairs(places: np.ndarray, peaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places that have a peak near, and the step to it. Each is the other's nearest, so none counts twice."""
    if not (len(places) and len(peaks)):
        return np.empty((0, 2)), np.empty((0, 2))
    distance, nearest = KDTree(peaks).query(places)
    is_mutual = KDTree(places).query(peaks[nearest])[1] == np.arange(len(places))
    paired = is_mutual & (distance < REACH)
    return places[paired], peaks[nearest[paired]] - places[paired]


def _common_offset(offsets: np.ndarray) -> np.ndarray | None:
    """The one that most pairs share. Chance pairs scatter over the whole reach, and share none."""
    if len(offsets) < FEWEST_PAIRS:
        return None
    alike = max(KDTree(offsets).query_ball_point(offsets, SAME_OFFSET), key=len)
    return np.median(offsets[alike], axis=0) if len(alike) >= max(FEWEST_PAIRS, len(offsets) / 10) else None


def _local_offsets(places: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """For each pair, the offset on which it and its neighbours agree; NaN if they do not."""
    if len(places) < FEWEST_PAIRS:
        return np.full_like(offsets, np.nan)
    # More pairs give chance more tries, so their groups must be larger.
    size = max(FEWEST_PAIRS, round(0.8 * math.sqrt(len(places))))
    groups = offsets[KDTree(places).query(places, size)[1]]
    medians = np.median(groups, axis=1, keepdims=True)
    agree = np.linalg.norm(groups - medians, axis=2) < np.linalg.norm(medians, axis=2) / 2
    is_agreed = agree.sum(axis=1) >= max(FEWEST_PAIRS, 0.75 * size)
    return np.where(is_agreed[:, None], medians[:, 0], np.nan)
