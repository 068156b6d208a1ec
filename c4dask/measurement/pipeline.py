"""Everything that is taken once from the untouched images, before any cluster is injected."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.core.settings import Settings
from c4dask.engines.setup import Pipeline
from c4dask.field.meshes import mesh_statistics
from c4dask.field.model import Field, Galaxy
from c4dask.field.psf.model import Psf
from c4dask.field.store import Store
from c4dask.injection.profiles import render_stamps
from c4dask.measurement.aperture_correction import fit_ci_limit, model_photometry
from c4dask.measurement.background import global_rms
from c4dask.measurement.photometry import FIRST_MAGNITUDE, Apertures, apertures_for
from c4dask.measurement.selection import Cuts, cuts_for, reference_band
from c4dask.measurement.white_light import WhiteLight, legus_weights, white_image

log = logging.getLogger(__name__)

OVERVIEW_SIDE = 1800
SUSPECT_RMS = 0.2  # of the scatter that the bands' noise alone would give
CI_LIMIT_RADII = (1.0, 2.0, 3.0, 5.0, 7.0, 10.0)  # pc


@dataclass(frozen=True)
class Overview:
    """The positive part of the white light, averaged in squares of ``cell`` pixels."""

    white: np.ndarray
    cell: int


@dataclass(frozen=True)
class Calibration:
    """From what the pipeline measures to what the catalogue lists. Arrays are over the bands."""

    aperture_corrections: np.ndarray
    correction_errors: np.ndarray
    foreground: np.ndarray
    cuts: Cuts

    def magnitudes(self, sources: np.ndarray) -> np.ndarray:
        measured = sources[:, FIRST_MAGNITUDE : FIRST_MAGNITUDE + len(self.foreground)]
        return measured + self.aperture_corrections - self.foreground

    def errors(self, sources: np.ndarray) -> np.ndarray:
        """Those of the photometry alone, which the cuts test."""
        return sources[:, FIRST_MAGNITUDE + len(self.foreground) :]


def prepare_pipeline(settings: Settings, field: Field, store: Store) -> tuple[Pipeline, Overview]:
    detection, recipe = settings.detection, _recipe(settings, field, store)
    cell = math.ceil(max(store.shape) / OVERVIEW_SIDE)
    unit = math.lcm(detection.mesh, cell)
    levels, scatters, excess, binned = [], [], [], []
    for _, pixels in store.strips(unit * max(1, 480 // unit)):
        white = white_image(pixels, recipe)
        level, scatter = mesh_statistics(white, detection.mesh)
        levels.append(level)
        scatters.append(scatter)
        covered = _sums(np.isfinite(white).astype(np.float32), detection.mesh)
        excess.append(np.fmax(_sums(np.nan_to_num(white), detection.mesh) - level * covered, 0))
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
        np.vstack(excess),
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
    clipped = selection.white_light == "legus"
    weights = legus_weights(field, settings.white_light.scales) if clipped else 1 / store.statistic("sky_scatter")[None]
    return WhiteLight(medians, weights.astype(np.float32), clipped, not selection.count_uncovered)


def _sky_scatter(recipe: WhiteLight, store: Store) -> float:
    """The white light's scatter on blank sky, where the bands' noise is all there is."""
    noise = (
        np.random.default_rng(0).standard_normal((store.bands, 50, 50)) * store.statistic("sky_scatter")[:, None, None]
    )
    return float(np.nanstd(white_image((noise + recipe.medians[:, None, None]).astype(np.float32), recipe)))


def calibrate_catalogue(settings: Settings, galaxy: Galaxy, psfs: list[Psf], apertures: Apertures) -> Calibration:
    field, photometry, selection = galaxy.field, settings.photometry, settings.selection
    limit = settings.galaxy.ci_limit if selection.ci_dependent_limit else None
    needs_limit = selection.ci_dependent_limit and selection.max_absolute_mag is not None and limit is None
    radii = np.array([0, photometry.model_radius, *(CI_LIMIT_RADII if needs_limit else ())])
    stamps = render_stamps(
        psfs, list(radii / field.parsec_per_pixel), settings.injection.eta, settings.injection.truncation
    )
    models = [model_photometry(stamps, node, apertures, photometry.total_aperture) for node in range(len(radii))]
    cis, measured, total = (np.array(column) for column in zip(*models, strict=True))
    computed = 2.5 * np.log10(measured / total)

    corrections = computed[1].copy()
    for index, (band, given, psf) in enumerate(zip(field.bands, galaxy.band_settings, psfs, strict=True)):
        origin = f"a model cluster of {photometry.model_radius:g} pc"
        if given.aperture_correction is not None:
            corrections[index], origin = given.aperture_correction, "given"
        star = f" (a star has CI {cis[0]:.2f})" if index == apertures.reference else ""
        log.info(f"{band.name}: PSF from {psf.origin}{star}; aperture correction {corrections[index]:.3f} ({origin})")
    if not np.isfinite(corrections).all():
        raise C4Error(
            "a model cluster has no light above its own sky ring. Check the PSFs and the photometry settings."
        )
    if needs_limit and selection.max_absolute_mag is not None:
        faintest, band_index = selection.max_absolute_mag + field.distance_modulus, apertures.reference
        limit = fit_ci_limit(cis[2:], computed[2:, band_index], corrections[band_index], faintest, 1.4)
        log.info(f"Magnitude limit {limit.magnitude} + {limit.slope} (CI - {limit.ci}), from model clusters")
    return Calibration(
        corrections,
        np.array([given.aperture_correction_error or 0.0 for given in galaxy.band_settings]),
        np.array([band.foreground_extinction for band in field.bands]),
        cuts_for(selection, field, limit),
    )
