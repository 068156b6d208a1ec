"""A survey's aperture corrections, errors, mask and cuts, from its PSFs and its untouched pixels."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.field.centre import Place
from c4dask.field.model import Galaxy
from c4dask.field.psf.model import Psf
from c4dask.field.selection import cuts_for, detection_weights
from c4dask.field.store import Store
from c4dask.injection.rendering import stamps_for
from c4dask.measurement.aperture_correction import fit_ci_limit, model_photometry, phase_scatter
from c4dask.measurement.artefacts import find_artefacts, saturation_level
from c4dask.measurement.catalogue import Calibration
from c4dask.measurement.errors import MeasuredErrors, measure_errors, scatter_over_formula
from c4dask.measurement.pipeline import Pipeline
from c4dask.settings.groups import ExternalEngine, SelectionSettings, Settings
from c4dask.tables.areas import Area

log = logging.getLogger(__name__)

CI_LIMIT_RADII = (1.0, 2.0, 3.0, 5.0, 7.0, 10.0)  # pc
# A cluster whose CI is this near a star's is not resolved.
UNRESOLVED = 0.05
LARGE_CLUSTER = 10.0  # pc
# An aperture with a larger correction holds under a quarter of the light.
LARGEST_CORRECTION = 1.5
# The formula is far off if blank apertures scatter this many times as much.
FORMULA_TOLERANCE = 2.0
# Pixels respond to less than the full level of saturation.
LINEAR_SHARE = 0.9


class Models(NamedTuple):
    """Noiseless clusters as the pipeline measures them: their ``cis``, and aperture ``corrections`` (cluster, band).

    ``peak`` is the greatest share of the first one's light in a pixel of the reference band, and ``floors`` are its
    least errors in each band.
    """

    cis: np.ndarray
    corrections: np.ndarray
    peak: float
    floors: np.ndarray


def calibrate_catalogue(
    settings: Settings, galaxy: Galaxy, psfs: list[Psf], pipeline: Pipeline, whole: Store, nucleus: Place | None
) -> Calibration:
    """``whole`` has the pixels with the host in them. It has a ``nucleus`` if the pipeline sees them without."""
    field, photometry, selection = galaxy.field, settings.photometry, settings.selection
    reference = pipeline.apertures.reference

    def models_of(*radii: float) -> Models:
        return _models(np.array(radii), settings, galaxy, psfs, pipeline)

    usual = models_of(0, photometry.model_radius)
    star_ci = float(usual.cis[0])
    corrections = _aperture_corrections(usual, settings, galaxy, psfs, reference)
    limit = settings.galaxy.ci_limit if selection.ci_dependent_limit else None
    if selection.ci_dependent_limit and selection.max_absolute_mag is not None and limit is None:
        sizes, faintest = models_of(*CI_LIMIT_RADII), selection.max_absolute_mag + field.distance_modulus
        limit = fit_ci_limit(sizes.cis, sizes.corrections[:, reference], corrections[reference], faintest, 1.4)
        log.info(f"Magnitude limit {limit.magnitude} + {limit.slope} (CI - {limit.ci}), from model clusters")
    if settings.injection.profile == "king":
        _check_for_clusters_among_stars(usual, psfs, settings)
    if selection.ci_margin:
        selection = _round_the_stars(selection, selection.ci_margin, star_ci, float(models_of(LARGE_CLUSTER).cis[0]))
    mask = galaxy.mask
    if selection.mask_artefacts:
        selection, mask = _without_artefacts(selection, galaxy, pipeline, whole, nucleus, usual.peak)

    errors = [given.aperture_correction_error or 0.0 for given in galaxy.band_settings]
    weights = detection_weights(selection, field)
    return Calibration(
        aperture_corrections=corrections,
        correction_errors=np.array(errors),
        foreground=np.array([band.foreground_extinction for band in field.bands]),
        cuts=cuts_for(selection, field, limit, errors, photometry.extra_names),
        mask=mask,
        extras=photometry.extra_names,
        detection_bands=() if weights is None else tuple(np.flatnonzero(weights).tolist()),
        measured_errors=_errors(settings, galaxy, pipeline, whole, usual.floors),
        star_ci=star_ci,
    )


def _models(radii: np.ndarray, settings: Settings, galaxy: Galaxy, psfs: list[Psf], pipeline: Pipeline) -> Models:
    stamps, own_stamps = stamps_for(galaxy, psfs, radii, settings.injection)
    apertures, nodes = pipeline.apertures, range(len(radii))
    models = [model_photometry(stamps, node, apertures, settings.photometry.total_aperture) for node in nodes]
    cis, measured, total = (np.array(column) for column in zip(*models, strict=True))
    for grid in pipeline.grids:
        measured[:, grid.band] = [
            model_photometry(own_stamps[grid.band], node, grid.apertures, 1)[1][0] for node in nodes
        ]
    # No one outer radius holds the same share of the light in two telescopes' PSFs, so several grids correct to all of
    # it.
    corrections = 2.5 * np.log10(measured / (1 if pipeline.grids else total))
    peak = float(stamps.cores[0, apertures.reference].max())
    return Models(cis, corrections, peak, phase_scatter(stamps, 0, apertures))


def _aperture_corrections(
    usual: Models, settings: Settings, galaxy: Galaxy, psfs: list[Psf], reference: int
) -> np.ndarray:
    field, corrections = galaxy.field, usual.corrections[1].copy()
    for index, (band, given, psf) in enumerate(zip(field.bands, galaxy.band_settings, psfs, strict=True)):
        origin = f"a model cluster of {settings.photometry.model_radius:g} pc"
        if given.aperture_correction is not None:
            corrections[index], origin = given.aperture_correction, "given"
        star = f" (a star has CI {usual.cis[0]:.2f})" if index == reference else ""
        log.info(f"{band.name}: PSF from {psf.origin}{star}; aperture correction {corrections[index]:.3f} ({origin})")
        if given.aperture_correction is None and corrections[index] < -LARGEST_CORRECTION:
            is_the_psf = usual.corrections[0, index] < corrections[index] / 2
            cause = "the PSF is wide, so check it" if is_the_psf else "the cluster is large, so check the distance"
            warn(
                f"the aperture correction of {band.name} is {corrections[index]:.1f} mag: only "
                f"{10 ** (0.4 * corrections[index]):.0%} of the light of {origin} is measured, so every magnitude "
                f"rests on that model. Beside the aperture, {cause}; or widen photometry.aperture and the sky ring"
            )
    if not np.isfinite(corrections).all():
        raise C4Error(
            "a model cluster has no light above its own sky ring. Check the PSFs, the photometry settings, and that "
            f"galaxy.distance_modulus, {field.distance_modulus:g}, is not a distance in Mpc."
        )
    return corrections


def _check_for_clusters_among_stars(usual: Models, psfs: list[Psf], settings: Settings) -> None:
    """An unresolved cluster is as good as a star."""
    is_resolved = usual.cis[1] - usual.cis[0] > UNRESOLVED
    if is_resolved and any(psf.origin.endswith(" stars") for psf in psfs) and not settings.galaxy.psf_stars:
        warn(
            "barely resolved globular clusters may pass for stars, and make the PSF that is built from them too "
            "wide. Give each band's psf, or list true stars in psf_stars"
        )


def _round_the_stars(selection: SelectionSettings, margin: float, star: float, cluster: float) -> SelectionSettings:
    """Cosmic rays and hot pixels are sharper than a star, and most galaxies are wider than a large cluster."""
    low = max(round(star - margin, 2), 0) if selection.min_ci is None else selection.min_ci
    high = round(cluster + margin, 2) if selection.max_ci is None else selection.max_ci
    log.info(f"Keeping sources with a CI of {low} to {high}. To change that, set selection.min_ci and .max_ci")
    return replace(selection, min_ci=low, max_ci=high)


def _without_artefacts(
    selection: SelectionSettings, galaxy: Galaxy, pipeline: Pipeline, whole: Store, nucleus: Place | None, peak: float
) -> tuple[SelectionSettings, Area]:
    """The mask, and a bright cut that keeps nothing that it takes for a star. Artificial clusters never saturate."""
    reference, rest = pipeline.apertures.reference, Store(pipeline.store)
    band, modulus = galaxy.field.bands[reference], galaxy.field.distance_modulus
    limit = selection.min_absolute_mag
    if saturation := band.saturation or saturation_level(rest, reference):
        at_saturation = band.zeropoint - band.foreground_extinction - 2.5 * np.log10(LINEAR_SHARE * saturation / peak)
        if limit is None or at_saturation > limit + modulus:
            log.info(f"Stars saturate at {at_saturation:.1f} mag in {band.name}, so brighter sources are left out")
            limit = float(np.clip(round(at_saturation - modulus, 2), -25, 15))
    brightest = None if limit is None else peak * float(band.rate(np.array(limit + modulus)))
    mask = find_artefacts(whole, rest, reference, pipeline.apertures.sky_outer, nucleus, brightest)
    if galaxy.mask:
        mask = Area(f"{galaxy.mask.name}, {mask.name}", galaxy.mask.bits | mask.bits)
    return replace(selection, min_absolute_mag=limit), mask


def _errors(
    settings: Settings, galaxy: Galaxy, pipeline: Pipeline, whole: Store, floors: np.ndarray
) -> MeasuredErrors | None:
    if isinstance(settings.engine, ExternalEngine):
        return None
    factor = scatter_over_formula(pipeline, whole.shape)
    name = galaxy.field.band_names[pipeline.apertures.reference]
    finding = f"blank apertures in {name} scatter {factor:.1f} times as much as IRAF's formula for the error says"
    if settings.photometry.errors == "measured":
        log.info(f"The errors are measured: {finding}")
        return measure_errors(galaxy.field, whole, pipeline, floors)
    if factor > FORMULA_TOLERANCE:
        warn(
            f"{finding}, so the cut on errors admits more noise than it seems to. Keep the formula if your survey cut "
            "on it, and otherwise set photometry.errors=measured"
        )
    return None
