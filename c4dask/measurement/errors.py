"""Photometric errors from the scatter of blank apertures.

IRAF's formula takes the pixels' noise to be independent. Drizzling, stacking and the host's unresolved stars all tie
neighbouring pixels together, and the true error is then several times as large.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from c4dask.core.errors import C4Error
from c4dask.field.model import Field
from c4dask.field.store import SKY_MESH, Store
from c4dask.measurement.background import fill_bad_meshes
from c4dask.measurement.forced import tiles_round
from c4dask.measurement.photometry import MAGNITUDE_PER_FRACTION, Apertures, aperture_reach, blank_apertures, positions
from c4dask.measurement.pipeline import Pipeline
from c4dask.tables.areas import Area

# Apertures: spread over the field; and in each of its brightest meshes, where the noise changes fastest.
SPREAD, IN_A_MESH, BRIGHTEST_MESHES = 30_000, 60, 100
# They are grouped by the sky's level, from the brightest down. Each group is twice as large as the last, up to a limit.
FIRST_GROUP, LARGEST_GROUP = 100, 4000
# What the level does not explain, such as a shallow part of a mosaic, is averaged over about so many apertures.
IN_A_PATCH = 1000
# Sigmas. A larger deviation is a source, and is left out.
CLIP = 3.0
# The mean square of a unit normal within CLIP.
CLIPPED_VARIANCE = 0.973
FOR_A_CHECK = 1500


class Blanks(NamedTuple):
    """Apertures at random ``places`` (x, y), with their ``flux`` and its error by the ``formula``."""

    places: np.ndarray
    flux: np.ndarray
    formula: np.ndarray


class MeasuredErrors(NamedTuple):
    """For each band, the scatter of a blank aperture's flux in e-/s, on the sky mesh of that band's own grid.

    ``floors`` are the magnitudes by which a star's measurement varies with its place in a pixel.
    """

    field: Field
    scatters: tuple[np.ndarray, ...]
    floors: np.ndarray

    def of(self, sources: np.ndarray) -> np.ndarray:
        """(source, band): 1.0857 sqrt(F/t + σ²) / F, for the flux F, exposure t and blank scatter σ; and the floor."""
        places, columns = np.nan_to_num(positions(sources)), []
        for index, band in enumerate(self.field.bands):
            flux = 10 ** (0.4 * (band.zeropoint - sources["magnitudes"][:, index]))
            scatter = _between_meshes(self.scatters[index], self.field.on_band(index, places))
            columns.append(MAGNITUDE_PER_FRACTION * np.sqrt(flux / band.exposure_time + scatter**2) / flux)
        return np.hypot(np.column_stack(columns), self.floors)


def measure_errors(field: Field, whole: Store, pipeline: Pipeline, floors: np.ndarray) -> MeasuredErrors:
    """In the pixels that the pipeline measures. The sky's level is that of the ``whole`` ones, with the host."""
    scatters = []
    for band, name in enumerate(field.band_names):
        store, plane = whole.of_band(band)
        levels = fill_bad_meshes(store.sky(plane))
        blanks = _blanks(pipeline, band, _places(store.shape, levels))
        if len(blanks.flux) < FIRST_GROUP:
            raise C4Error(
                f"{name} has too little sky to measure its errors on. Use a larger image, or set "
                "photometry.errors=formula."
            )
        scatters.append(_scatter_map(blanks, levels))
    return MeasuredErrors(field, tuple(scatters), floors)


def scatter_over_formula(pipeline: Pipeline, shape: tuple[int, int]) -> float:
    """How many times the formula's error the reference band's blank apertures scatter."""
    places = np.random.default_rng(0).random((FOR_A_CHECK, 2)) * (np.array(shape[::-1]) - 1)
    blanks = _blanks(pipeline, pipeline.apertures.reference, places)
    if len(blanks.flux) < FIRST_GROUP:
        return 1.0
    # In a crowded field many apertures hold a source. Noise alone makes the low side of the distribution.
    lowest, low = np.percentile(blanks.flux / blanks.formula, [2.275, 15.87])
    return float(low - lowest)


def _places(shape: tuple[int, int], levels: np.ndarray) -> np.ndarray:
    random, sides = np.random.default_rng(0), np.array(shape[::-1])
    # Closer apertures would only measure the same pixels again.
    spread = random.random((min(SPREAD, math.prod(shape) // 12), 2)) * (sides - 1)
    rows, columns = np.unravel_index(np.argsort(-levels, axis=None)[:BRIGHTEST_MESHES], levels.shape)
    meshes = np.column_stack([columns, rows]).repeat(IN_A_MESH, axis=0)
    return np.vstack([spread, (meshes + random.random(meshes.shape)) * SKY_MESH - 0.5])


def _blanks(pipeline: Pipeline, band: int, places: np.ndarray) -> Blanks:
    """Those of the places whose apertures have data."""
    store, plane = Store(pipeline.store).of_band(band)
    apertures: Apertures = next((grid.apertures for grid in pipeline.grids if grid.band == band), pipeline.apertures)
    radius, reach = float(apertures.radii[plane]), aperture_reach(apertures)
    covered = Area("", store.coverage(plane))
    for step in ((0, 0), (reach, 0), (-reach, 0), (0, reach), (0, -reach)):
        places = places[covered.contains(*(places + step).T)]
    found = np.empty((len(places), 2))
    for rows, corner, pixels in tiles_round(store, places, reach + 1, plane):
        found[rows] = blank_apertures(pixels, places[rows] - corner, radius, apertures)
    usable = np.isfinite(found[:, 0]) & (found[:, 1] > 0)
    return Blanks(places[usable], *found[usable].T)


def groups_by_level(levels: np.ndarray, size: int) -> list[np.ndarray]:
    """Indices, in groups from the darkest to the brightest. That one has this ``size``, since few places are bright."""
    brightest_first, groups = np.argsort(-levels), []
    while len(brightest_first) >= 2 * size:
        groups.append(brightest_first[:size])
        brightest_first, size = brightest_first[size:], min(2 * size, LARGEST_GROUP)
    return [*groups, brightest_first][::-1]


def _scatter_map(blanks: Blanks, levels: np.ndarray) -> np.ndarray:
    level = _between_meshes(levels, blanks.places)
    groups = groups_by_level(level, FIRST_GROUP)
    middles = [np.median(level[group]) for group in groups]
    by_level = np.interp(levels, middles, [_scatter(blanks.flux[group]) for group in groups])

    deviations = blanks.flux / _between_meshes(by_level, blanks.places)
    deviations -= np.median(deviations)
    meshes = tuple(((blanks.places + 0.5) // SKY_MESH).astype(int).T[::-1])
    width = math.sqrt(IN_A_PATCH * levels.size / len(deviations) / (4 * math.pi))

    def nearby(values: np.ndarray) -> np.ndarray:
        sums = np.zeros(levels.shape)
        np.add.at(sums, meshes, values)
        return ndimage.gaussian_filter(sums, width, mode="constant")

    factor = np.ones(levels.shape)
    for _ in range(4):
        kept = np.abs(deviations) < CLIP * factor[meshes]
        # One aperture of the usual scatter is added, for the meshes that have none near them.
        usual = 1 / (4 * math.pi * width**2)
        factor = np.sqrt((nearby(kept * deviations**2) / CLIPPED_VARIANCE + usual) / (nearby(kept) + usual))
    # Real sky has longer tails than a normal one, so the level is set by the middle of the distribution.
    return np.asarray(by_level * factor * _scatter(deviations / factor[meshes]))


def _scatter(values: np.ndarray) -> float:
    """Half of the range that holds the middle 68%."""
    return float(np.ptp(np.percentile(values, [15.87, 84.13])) / 2)


def _between_meshes(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    return ndimage.map_coordinates(values, (places.T[::-1] + 0.5) / SKY_MESH - 0.5, order=1, mode="nearest")
