"""From what the pipeline measures to what the catalogue lists: total magnitudes, and the cuts on them."""

import logging
from dataclasses import dataclass

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.field.model import Galaxy
from c4dask.field.psf.model import Psf
from c4dask.field.selection import cuts_for, detection_weights
from c4dask.injection.rendering import stamps_for
from c4dask.measurement.aperture_correction import fit_ci_limit, model_photometry
from c4dask.measurement.photometry import positions
from c4dask.measurement.pipeline import Pipeline
from c4dask.photometry.cuts import STEPS, Cuts
from c4dask.photometry.measurements import Photometry
from c4dask.settings.groups import Settings
from c4dask.tables.areas import Area

log = logging.getLogger(__name__)

CI_LIMIT_RADII = (1.0, 2.0, 3.0, 5.0, 7.0, 10.0)  # pc


@dataclass(frozen=True)
class Calibration:
    """From what the pipeline measures to what the catalogue lists. Arrays are over the bands."""

    aperture_corrections: np.ndarray
    correction_errors: np.ndarray
    foreground: np.ndarray
    cuts: Cuts
    mask: Area | None
    extras: tuple[str, ...]
    # Those that the user chose to detect in, which all need data.
    detection_bands: tuple[int, ...] = ()

    def magnitudes(self, sources: np.ndarray) -> np.ndarray:
        """Total, and free of foreground extinction."""
        return sources["magnitudes"] + self.aperture_corrections - self.foreground

    def photometry(self, sources: np.ndarray) -> Photometry:
        return Photometry(
            self.magnitudes(sources), sources["errors"], sources["ci"], positions(sources), sources["extras"]
        )

    def can_find(self, covered: np.ndarray) -> np.ndarray:
        """Whether any source could be listed where only the bands ``covered`` (source, band) have data."""
        return self.cuts.can_pass(covered) & covered[:, list(self.detection_bands)].all(axis=1)

    def is_masked(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.mask.contains(x, y) if self.mask else np.zeros(len(x), bool)

    def last_step(self, sources: np.ndarray) -> np.ndarray:
        step = self.cuts.last_step(self.photometry(sources))
        step[self.is_masked(sources["x"], sources["y"])] = STEPS.index("no_coverage")
        return step


def calibrate_catalogue(settings: Settings, galaxy: Galaxy, psfs: list[Psf], pipeline: Pipeline) -> Calibration:
    field, photometry, selection, apertures = galaxy.field, settings.photometry, settings.selection, pipeline.apertures
    limit = settings.galaxy.ci_limit if selection.ci_dependent_limit else None
    needs_limit = selection.ci_dependent_limit and selection.max_absolute_mag is not None and limit is None
    radii = np.array([0, photometry.model_radius, *(CI_LIMIT_RADII if needs_limit else ())])
    stamps, own_stamps = stamps_for(galaxy, psfs, radii, settings.injection)
    models = [model_photometry(stamps, node, apertures, photometry.total_aperture) for node in range(len(radii))]
    cis, measured, total = (np.array(column) for column in zip(*models, strict=True))
    for grid in pipeline.grids:
        measured[:, grid.band] = [
            model_photometry(own_stamps[grid.band], node, grid.apertures, 1)[1][0] for node in range(len(radii))
        ]
    # No one outer radius holds the same share of the light in two telescopes' PSFs, so several grids correct to all of
    # it.
    computed = 2.5 * np.log10(measured / (1 if pipeline.grids else total))

    corrections = computed[1].copy()
    for index, (band, given, psf) in enumerate(zip(field.bands, galaxy.band_settings, psfs, strict=True)):
        origin = f"a model cluster of {photometry.model_radius:g} pc"
        if given.aperture_correction is not None:
            corrections[index], origin = given.aperture_correction, "given"
        star = f" (a star has CI {cis[0]:.2f})" if index == apertures.reference else ""
        log.info(f"{band.name}: PSF from {psf.origin}{star}; aperture correction {corrections[index]:.3f} ({origin})")
    if not np.isfinite(corrections).all():
        raise C4Error(
            "a model cluster has no light above its own sky ring. Check the PSFs, the photometry settings, and that "
            f"galaxy.distance_modulus, {field.distance_modulus:g}, is not a distance in Mpc."
        )
    if needs_limit and selection.max_absolute_mag is not None:
        faintest, band_index = selection.max_absolute_mag + field.distance_modulus, apertures.reference
        limit = fit_ci_limit(cis[2:], computed[2:, band_index], corrections[band_index], faintest, 1.4)
        log.info(f"Magnitude limit {limit.magnitude} + {limit.slope} (CI - {limit.ci}), from model clusters")
    errors = [given.aperture_correction_error or 0.0 for given in galaxy.band_settings]
    foreground = np.array([band.foreground_extinction for band in field.bands])
    cuts = cuts_for(selection, field, limit, errors, photometry.extra_names)
    needed = () if (weights := detection_weights(selection, field)) is None else tuple(np.flatnonzero(weights).tolist())
    return Calibration(corrections, np.array(errors), foreground, cuts, galaxy.mask, photometry.extra_names, needed)
