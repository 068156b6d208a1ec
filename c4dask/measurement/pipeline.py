"""The catalogue pipeline, with the medians, background and threshold that it takes once from the untouched images."""

import logging
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.core.threads import in_threads
from c4dask.field.meshes import mesh_statistics
from c4dask.field.model import Field, Galaxy
from c4dask.field.psf.model import Psf
from c4dask.field.selection import detection_weights, reference_band
from c4dask.field.store import Negated, Store
from c4dask.measurement.background import fill_bad_meshes, filter_meshes, global_rms
from c4dask.measurement.detection import detect
from c4dask.measurement.forced import LEAST_APERTURE, OwnGrid, own_grid, tiles_round
from c4dask.measurement.matching import duplicates
from c4dask.measurement.photometry import (
    Apertures,
    aperture_reach,
    apertures_for,
    blank_sources,
    greatest_shift,
    measure,
    positions,
)
from c4dask.measurement.white_light import WhiteLight, legus_weights, white_image
from c4dask.settings.groups import DetectionSettings, PhotometrySettings, Settings

log = logging.getLogger(__name__)

OVERVIEW_SIDE = 1800
NOISE_FILTER = 3  # meshes
SUSPECT_RMS = 0.2  # of the scatter that the bands' noise alone would give


@dataclass(frozen=True)
class Overview:
    """The positive part of the white light, averaged in squares of ``cell`` pixels."""

    white: np.ndarray
    cell: int


@dataclass(frozen=True)
class Pipeline:
    """The catalogue pipeline, with everything that is taken once from the untouched images.

    ``nodes`` are the background meshes' levels before filling and filtering, NaN where uncovered.
    ``scales`` are the global noise over each mesh's own, if the threshold follows the local noise.
    """

    store: Path
    recipe: WhiteLight
    detection: DetectionSettings
    threshold: float
    nodes: np.ndarray
    apertures: Apertures
    duplicate_radius: float
    scales: np.ndarray | None = None
    grids: tuple[OwnGrid, ...] = ()

    def scale_over(self, rows: slice, columns: slice) -> np.ndarray:
        """The ``scales`` at each pixel, interpolated linearly; an empty image if the threshold is global."""
        if (scale := self.scales) is None:
            return np.empty((0, 0), np.float32)
        for axis, span in enumerate((rows, columns)):
            place = np.clip((np.arange(span.start, span.stop) + 0.5) / self.detection.mesh - 0.5, 0, None)
            lower, share = place.astype(int), np.expand_dims(place % 1, 1 - axis).astype(np.float32)
            below, above = (scale.take(index, axis, mode="clip") for index in (lower, lower + 1))
            scale = below + share * (above - below)
        return scale


def find_sources(pixels: np.ndarray, pipeline: Pipeline, scale: np.ndarray | None = None) -> np.ndarray:
    """Detect and measure every source of images (band, y, x) in memory. Bands on their own grids are left empty."""
    scale = pipeline.scale_over(*(slice(0, side) for side in pixels.shape[1:])) if scale is None else scale
    detections = detect(white_image(pixels, pipeline.recipe), pipeline.threshold, pipeline.detection, scale)
    return _distinct(measure(pixels, detections, pipeline.apertures), pipeline)


def stored_sources(store: Store, pipeline: Pipeline) -> np.ndarray:
    """Every source of the untouched images, in all bands. Only the white light is held whole."""
    apertures, scale = pipeline.apertures, pipeline.scale_over(*(slice(0, side) for side in store.shape))
    detections = detect(whole_white_light(store, pipeline.recipe), pipeline.threshold, pipeline.detection, scale)
    sources = blank_sources(len(detections), store.bands, len(apertures.extra_radii))
    margin = aperture_reach(apertures) + greatest_shift(apertures) + apertures.centring_reach

    def measured(tile: tuple[Any, ...]) -> tuple[Any, ...]:
        rows, corner, pixels = tile
        return rows, corner, measure(pixels, detections[rows] - (*corner, 0), apertures)

    for rows, corner, found in in_threads(measured, tiles_round(store, detections[:, :2], margin)):
        sources[rows] = found
        for name in ("x", "y", "x_detected", "y_detected"):
            sources[name][rows] += corner[name[0] == "y"]
    sources = _distinct(sources, pipeline)
    for grid in pipeline.grids:
        grid.measure(sources)
    return sources


def negated_sources(pipeline: Pipeline) -> np.ndarray:
    """What the pipeline finds in the negated images, which is noise. Bands on their own grids are left empty."""
    recipe = pipeline.recipe._replace(medians=-pipeline.recipe.medians)
    return stored_sources(Negated(pipeline.store), replace(pipeline, recipe=recipe, grids=()))


def whole_white_light(store: Store, recipe: WhiteLight) -> np.ndarray:
    white = np.empty(store.shape, np.float32)
    for start, strip in in_threads(lambda each: (each[0], white_image(each[1], recipe)), store.strips()):
        white[start : start + len(strip)] = strip
    return white


def _distinct(sources: np.ndarray, pipeline: Pipeline) -> np.ndarray:
    return sources[~duplicates(positions(sources), sources["flux"], pipeline.duplicate_radius)]


def _scan(store: Store, recipe: WhiteLight, mesh: int) -> tuple[np.ndarray, np.ndarray, Overview]:
    """The white light's level and scatter in each mesh, and its overview."""
    cell = math.ceil(max(store.shape) / OVERVIEW_SIDE)
    unit = math.lcm(mesh, cell)

    def of_strip(strip: tuple[int, np.ndarray]) -> tuple[np.ndarray, ...]:
        white = white_image(strip[1], recipe)
        return *mesh_statistics(white, mesh), _sums(np.fmax(white, 0, out=white), cell) / cell**2

    levels, scatters, binned = zip(*in_threads(of_strip, store.strips(unit * max(1, 480 // unit))), strict=True)
    return np.vstack(levels), np.vstack(scatters), Overview(np.vstack(binned), cell)


def overview_of(settings: Settings, field: Field, store: Store) -> Overview:
    return _scan(store, _recipe(settings, field, store), settings.detection.mesh)[2]


def prepare_pipeline(settings: Settings, galaxy: Galaxy, store: Store, psfs: list[Psf]) -> tuple[Pipeline, Overview]:
    """For the pixels of this ``store``, from which the host may have been taken."""
    field = galaxy.field
    detection, recipe = settings.detection, _recipe(settings, field, store)
    nodes, scatters, overview = _scan(store, recipe, detection.mesh)
    if np.isnan(nodes).all() or not (rms := global_rms(scatters, detection.mesh_filter)) > 0:
        raise C4Error(
            f"the white-light image of {field.name} has no noise to set a threshold by. Try selection=generic."
        )
    threshold = detection.threshold * rms
    log.info(f"Detection threshold {threshold:.4g}: {detection.threshold:g} times the white light's RMS of {rms:.4g}")
    if rms < SUSPECT_RMS * (expected := _sky_scatter(recipe, store)):
        warn(
            f"that RMS is {expected / rms:.0f} times below the covered sky's scatter, so noise will be detected. "
            "Clipping at zero and uncovered pixels both shrink it; selection=generic has neither."
        )
    own = {index: given.aperture for index, given in enumerate(galaxy.band_settings)}
    grids = tuple(own_grid(field, index, store, settings.photometry, own.pop(index)) for index in galaxy.own_grids)
    reference = reference_band(settings.selection, field)
    usual = _aperture(settings.photometry, psfs[reference])
    radii = [own.get(index) or usual for index in range(store.bands)]
    apertures = apertures_for(settings.photometry, field, reference, radii)
    # Never above 1, so that a quiet patch gets no lower threshold than the rest.
    local = filter_meshes(fill_bad_meshes(scatters), NOISE_FILTER) if detection.local_noise else None
    pipeline = Pipeline(
        store.path.resolve(),
        recipe,
        detection,
        threshold,
        nodes,
        apertures,
        settings.photometry.duplicate_radius,
        None if local is None else (rms / np.maximum(local, rms)).astype(np.float32),
        grids,
    )
    return pipeline, overview


def _aperture(settings: PhotometrySettings, psf: Psf) -> float:
    """A faint source is measured best within about one FWHM. A wider aperture adds more noise than light."""
    asked, narrow = float(settings.aperture), max(round(2 * psf.fwhm) / 2, LEAST_APERTURE)
    if not settings.narrow_aperture or narrow >= asked:
        return asked
    log.info(f"Setting photometry.aperture={narrow:g}, since the PSF has a FWHM of {psf.fwhm:.1f} pixels")
    return narrow


def _sums(image: np.ndarray, side: int) -> np.ndarray:
    for axis, length in enumerate(image.shape):
        image = np.add.reduceat(image, np.arange(0, length, side), axis=axis)
    return image


def _recipe(settings: Settings, field: Field, store: Store) -> WhiteLight:
    selection = settings.selection
    medians = store.statistic("median" if selection.count_uncovered else "covered_median").astype(np.float32)
    chosen, noise = detection_weights(selection, field), store.statistic("sky_scatter")
    clipped = selection.white_light == "legus" and chosen is None
    if clipped:
        weights = legus_weights(field, settings.white_light.scales)
    elif chosen is None:
        weights = np.isin(field.band_names, field.detectable) / noise[None]
    else:
        weights = chosen[None] / np.linalg.norm(chosen * noise)
    fewest = 1 if chosen is None else int(np.count_nonzero(chosen))
    return WhiteLight(medians, weights.astype(np.float32), clipped, not selection.count_uncovered, fewest)


def _sky_scatter(recipe: WhiteLight, store: Store) -> float:
    """The white light's scatter on blank sky, where the bands' noise is all there is."""
    noise = (
        np.random.default_rng(0).standard_normal((store.bands, 50, 50)) * store.statistic("sky_scatter")[:, None, None]
    )
    return float(np.nanstd(white_image((noise + recipe.medians[:, None, None]).astype(np.float32), recipe)))
