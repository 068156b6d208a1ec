"""The catalogue pipeline, with the medians, background and threshold that it takes once from the untouched images."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.core.settings import DetectionSettings, Settings
from c4dask.field.meshes import mesh_statistics
from c4dask.field.model import Field
from c4dask.field.selection import reference_band
from c4dask.field.store import Store
from c4dask.measurement.background import global_rms
from c4dask.measurement.detection import detect
from c4dask.measurement.matching import duplicates
from c4dask.measurement.photometry import Apertures, apertures_for, measure, positions
from c4dask.measurement.white_light import WhiteLight, legus_weights, white_image

log = logging.getLogger(__name__)

OVERVIEW_SIDE = 1800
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
    """

    store: Path
    recipe: WhiteLight
    detection: DetectionSettings
    threshold: float
    nodes: np.ndarray
    apertures: Apertures
    duplicate_radius: float


def find_sources(pixels: np.ndarray, pipeline: Pipeline) -> np.ndarray:
    """Detect and measure every source of whole images (band, y, x)."""
    detections = detect(white_image(pixels, pipeline.recipe), pipeline.threshold, pipeline.detection)
    sources = measure(pixels, detections, pipeline.apertures)
    return sources[~duplicates(positions(sources), sources["flux"], pipeline.duplicate_radius)]


def prepare_pipeline(settings: Settings, field: Field, store: Store) -> tuple[Pipeline, Overview]:
    detection, recipe = settings.detection, _recipe(settings, field, store)
    cell = math.ceil(max(store.shape) / OVERVIEW_SIDE)
    unit = math.lcm(detection.mesh, cell)
    levels, scatters, binned = [], [], []
    for _, pixels in store.strips(unit * max(1, 480 // unit)):
        white = white_image(pixels, recipe)
        level, scatter = mesh_statistics(white, detection.mesh)
        levels.append(level)
        scatters.append(scatter)
        binned.append(_sums(np.fmax(white, 0, out=white), cell) / cell**2)
    nodes = np.vstack(levels)
    if np.isnan(nodes).all() or not (rms := global_rms(np.vstack(scatters), detection.mesh_filter)) > 0:
        raise C4Error(
            f"the white-light image of {field.name} has no noise to set a threshold by. Try selection=generic."
        )
    threshold = detection.threshold * rms
    log.info(f"Detection threshold {threshold:.4g}: {detection.threshold:g} times the white light's RMS of {rms:.4g}")
    if rms < SUSPECT_RMS * (expected := _sky_scatter(recipe, store)):
        log.warning(
            f"that RMS is {expected / rms:.0f} times below the covered sky's scatter, so noise will be detected. "
            "Clipping at zero and uncovered pixels both shrink it; selection=generic has neither."
        )
    apertures = apertures_for(settings.photometry, field, reference_band(settings.selection, field))
    pipeline = Pipeline(
        store.path.resolve(),
        recipe,
        detection,
        threshold,
        nodes,
        apertures,
        settings.photometry.duplicate_radius,
    )
    return pipeline, Overview(np.vstack(binned), cell)


def _sums(image: np.ndarray, side: int) -> np.ndarray:
    for axis, length in enumerate(image.shape):
        image = np.add.reduceat(image, np.arange(0, length, side), axis=axis)
    return image


def _recipe(settings: Settings, field: Field, store: Store) -> WhiteLight:
    selection = settings.selection
    medians = store.statistic("median" if selection.count_uncovered else "covered_median").astype(np.float32)
    clipped = selection.white_light == "legus" and selection.detection_band is None
    weights = legus_weights(field, settings.white_light.scales) if clipped else 1 / store.statistic("sky_scatter")[None]
    if selection.detection_band is not None:
        weights *= np.arange(store.bands) == field.band_index(selection.detection_band, "selection.detection_band")
    return WhiteLight(medians, weights.astype(np.float32), clipped, not selection.count_uncovered)


def _sky_scatter(recipe: WhiteLight, store: Store) -> float:
    """The white light's scatter on blank sky, where the bands' noise is all there is."""
    noise = (
        np.random.default_rng(0).standard_normal((store.bands, 50, 50)) * store.statistic("sky_scatter")[:, None, None]
    )
    return float(np.nanstd(white_image((noise + recipe.medians[:, None, None]).astype(np.float32), recipe)))
