"""Whether the field's own sources lie, on a band's own grid, where the WCS says that they do."""

import logging
import math

import numpy as np
from scipy import ndimage

from c4dask.core.doubts import warn
from c4dask.field.psf.model import windowed_centroid
from c4dask.field.store import Store
from c4dask.measurement.forced import OwnGrid, is_inside, tiles_round
from c4dask.measurement.photometry import positions
from c4dask.measurement.pipeline import Pipeline, find_sources

log = logging.getLogger(__name__)

# The brightest sources of a square of the reference grid are sought up to REACH of a band's pixels away.
SIDE, MOST_SOURCES, FEWEST_SOURCES, REACH = 1500, 150, 5, 20
# Their stack must stand this many times its scatter high. A larger offset than TOLERANCE pixels costs flux.
SIGNIFICANT, TOLERANCE = 8.0, 0.35


def check_alignment(pipeline: Pipeline, store: Store) -> None:
    for grid in pipeline.grids:
        name, scale = grid.field.band_names[grid.band], grid.field.of_band(grid.band).pixel_scale
        offsets = filter(
            None, (measure_offset(pipeline, store, grid, place) for place in _places_to_check(store, grid))
        )
        if (offset := max(offsets, key=lambda each: math.hypot(*each), default=None)) is None:
            warn(
                f"too few of the reference band's sources are seen in {name} to check its alignment. If it is "
                f"misaligned, its magnitudes are wrong: compare the two images by eye"
            )
        elif np.hypot(*offset) > TOLERANCE:
            warn(
                f"{name} is misaligned: its sources are offset by up to {np.hypot(*offset) * scale:.3f} arcsec "
                f"({offset[0]:+.2f} and {offset[1]:+.2f} of its pixels in x and y) from where its WCS puts them. Real "
                "sources then lose flux that the artificial ones keep. Add those two numbers to its CRPIX1 and CRPIX2"
            )
        else:
            log.info(f"{name} is aligned with the reference band to {np.hypot(*offset) * scale:.3f} arcsec")


def _places_to_check(store: Store, grid: OwnGrid) -> np.ndarray:
    """The middle of the overlap; and in a large one two opposite corners too, where a wrong rotation or scale shows."""
    probes = np.indices((40, 40)).reshape(2, -1).T * np.array(store.shape[::-1]) / 40
    shared = probes[is_inside(grid.field.on_band(grid.band, probes), Store(grid.store).shape)]
    if not len(shared):
        return shared
    return np.quantile(shared, [0.5, 0.2, 0.8] if np.ptp(shared, axis=0).max() > 1.5 * SIDE else [0.5], axis=0)


def measure_offset(pipeline: Pipeline, store: Store, grid: OwnGrid, place: np.ndarray) -> tuple[float, float] | None:
    """In the band's pixels, from the median of its cut-outs round those sources."""
    own = Store(grid.store)
    left, bottom = np.maximum(place.astype(int) - SIDE // 2, 0)
    rows, columns = (
        slice(first, min(first + SIDE, end)) for first, end in zip((bottom, left), store.shape, strict=True)
    )
    sources = find_sources(store.read(rows, columns), pipeline, pipeline.scale_over(rows, columns))
    places = grid.field.on_band(grid.band, positions(sources[np.argsort(-sources["flux"])]) + np.array([left, bottom]))
    places, steps, cutouts = places[is_inside(places, own.shape)][:MOST_SOURCES], np.arange(-REACH, REACH + 1), []
    for chosen, corner, pixels in tiles_round(own, places, REACH + 2):
        for x, y in places[chosen] - corner:
            cutout = ndimage.map_coordinates(pixels[0], np.meshgrid(y + steps, x + steps, indexing="ij"), order=1)
            if cutout.all():
                cutouts.append((cutout - np.median(cutout)) / np.ptp(cutout))
    if len(cutouts) < FEWEST_SOURCES:
        return None
    stack = np.median(cutouts, axis=0)
    if stack.max() < SIGNIFICANT * 1.48 * np.median(np.abs(stack)):
        return None
    row, column = np.unravel_index(stack.argmax(), stack.shape)
    x, y = windowed_centroid(stack, float(column), float(row), 1.5)
    return x - REACH, y - REACH
