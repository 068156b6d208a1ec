"""A PSF file against the field's own stars, or else against the camera's model."""

import logging
from contextlib import suppress

import numpy as np
from scipy import ndimage

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.field.model import Band
from c4dask.field.psf.model import Psf, camera_fwhm, camera_psf
from c4dask.field.psf.stars import Star, find_stars, listed_stars
from c4dask.field.store import Store

log = logging.getLogger(__name__)

# Differences in CI. The model is only roughly any one mosaic's PSF.
FROM_STARS, FROM_MODEL = 0.08, 0.2
HALF = 4


def compare_with_field(
    psf: Psf, store: Store, index: int, band: Band, pixel_scale: float, positions: np.ndarray | None
) -> None:
    """Warn of a PSF that is not like the field's. Compact clusters can pass for stars, so this refuses nothing."""
    fwhm = camera_fwhm(band, pixel_scale)
    if stars := _stars(store, index, band, fwhm, positions):
        # At each star's own place in its pixel, which moves the CI of a sharp one.
        ours = np.median([_psf_ci(psf, star.x % 1, star.y % 1) for star in stars])
        theirs = np.median([_ci(star.image, star.x, star.y) for star in stars])
        witness, allowed = f"{len(stars)} stars of the field have", FROM_STARS
    elif fwhm is not None:
        ours, theirs = (_psf_ci(each, 0.25, 0.25) for each in (psf, camera_psf(band, pixel_scale)))
        witness, allowed = "the field has no stars to check it by, and the camera's model has", FROM_MODEL
    else:
        log.info(f"{band.name}: the field has no stars to check the PSF by")
        return
    finding = f"the PSF of {band.name} ({psf.origin}) has a CI of {ours:.2f}; {witness} {theirs:.2f}"
    if abs(ours - theirs) <= allowed:
        log.info(f"Checked: {finding}")
    else:
        advice = (
            f"Check galaxy.bands.{band.name}.psf_oversampling, .psf_includes_pixel and .psf_extension, or leave .psf "
            "out to build one from the stars"
        )
        if stars and positions is None and ours < theirs:
            advice = (
                "Those may be compact clusters and not stars, and your PSF is then right: list true stars in "
                f"galaxy.psf_stars to check it. If they are stars, clusters' CI and magnitudes will be wrong. {advice}"
            )
        else:
            advice = f"Clusters' CI and magnitudes will be wrong. {advice}"
        warn(f"{finding}. {advice}")


def _stars(store: Store, index: int, band: Band, fwhm: float | None, positions: np.ndarray | None) -> list[Star]:
    with suppress(C4Error):
        return (
            find_stars(store, index, band, fwhm) if positions is None else listed_stars(store, index, band, positions)
        )
    # The field's stars may be unlike the model too.
    with suppress(C4Error):
        return find_stars(store, index, band, None) if fwhm else []
    return []


def _psf_ci(psf: Psf, x: float, y: float) -> float:
    """Of a star at (x, y) past a pixel's centre."""
    within = np.zeros(1) if psf.includes_pixel else (np.arange(5) - 2) / 5
    rows, columns = (
        centre + psf.oversampling * (np.arange(-HALF, HALF + 2)[:, None] + within - place).ravel()
        for centre, place in ((psf.centre[1], y), (psf.centre[0], x))
    )
    fine = ndimage.map_coordinates(psf.image, np.meshgrid(rows, columns, indexing="ij"), order=5)
    return _ci(fine.reshape(2 * HALF + 2, len(within), -1, len(within)).sum(axis=(1, 3)), HALF + x, HALF + y)


def _ci(image: np.ndarray, x: float, y: float) -> float:
    radius = np.hypot(*np.meshgrid(np.arange(image.shape[1]) - x, np.arange(image.shape[0]) - y))
    inner, outer = (max((image * np.clip(aperture + 0.5 - radius, 0, 1)).sum(), 1e-300) for aperture in (1, 3))
    return float(2.5 * np.log10(outer / inner))
