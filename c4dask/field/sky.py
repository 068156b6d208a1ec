"""The images' WCS: reading it, and checking that the bands share one grid."""

import logging
import warnings

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import pixel_to_pixel, proj_plane_pixel_area

from c4dask.core.containers import without_stale_distortions
from c4dask.core.errors import C4Error
from c4dask.core.settings import MAX_PIXEL_SCALE, GalaxySettings
from c4dask.field.calibration.header import as_number, ratio
from c4dask.field.images import FitsImage

log = logging.getLogger(__name__)

MAX_MISALIGNMENT = 0.7  # pixels
LIKE_SCALES = 1.02
ONE_GRID = "All bands must share one pixel grid: drizzle or reproject them first."
MATRIX = ("1_1", "1_2", "2_1", "2_2")


def _celestial(image: FitsImage) -> WCS | None:
    header = without_stale_distortions(image.header)
    _drop_stale_matrix(header, image)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            wcs = WCS(header, naxis=2)
        except (ValueError, KeyError, MemoryError) as error:
            log.warning(f"{image.path} has a WCS that cannot be read ({' '.join(str(error).split())})")
            return None
    return wcs if wcs.has_celestial else None


def common_grid(images: dict[str, FitsImage], check_alignment: bool) -> WCS | None:
    first_name, first = next(iter(images.items()))
    for name, image in images.items():
        if image.shape != first.shape:
            raise C4Error(
                f"{name} ({image.path}) is {image.shape[1]} x {image.shape[0]} pixels, but {first_name} "
                f"({first.path}) is {first.shape[1]} x {first.shape[0]}.\n{ONE_GRID}"
            )
    solutions = [(name, wcs) for name, image in images.items() if (wcs := _celestial(image))]
    if not solutions:
        return None
    first_name, reference = solutions[0]
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * first.shape[::-1]
    for name, wcs in solutions[1:] if check_alignment else ():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            shift = np.abs(np.transpose(pixel_to_pixel(wcs, reference, *corners.T)) - corners).max()
        if not shift <= MAX_MISALIGNMENT:
            raise C4Error(
                f"by their WCS, {name} ({images[name].path}) and {first_name} ({images[first_name].path}) are up "
                f"to {shift:.1f} pixels apart.\n{ONE_GRID} If only the headers are wrong, set "
                "galaxy.check_alignment=false."
            )
    return reference


def pixel_scale_of(galaxy: GalaxySettings, wcs: WCS | None) -> float:
    scale = wcs and round(float(np.sqrt(proj_plane_pixel_area(wcs)) * 3600), 9)
    if galaxy.pixel_scale is not None:
        if scale and ratio(scale, galaxy.pixel_scale) > LIKE_SCALES:
            log.warning(
                f"the WCS has pixels of {scale:.4g} arcsec, but galaxy.pixel_scale={galaxy.pixel_scale:g} is used"
            )
        return galaxy.pixel_scale
    if not scale:
        raise C4Error(f"no image of {galaxy.name} has a WCS to give the pixel size. Set galaxy.pixel_scale (arcsec).")
    if scale > MAX_PIXEL_SCALE:
        raise C4Error(
            f"the WCS of {galaxy.name} has pixels of {scale:g} arcsec. Check its CD or CDELT, or set "
            "galaxy.pixel_scale."
        )
    log.info(f"pixel_scale {scale:.5f} arcsec (WCS)")
    return scale


def physical_pixels(images: dict[str, FitsImage]) -> tuple[float, ...] | None:
    """``Field.physical``, from the first image that has such cards."""
    plain = {"LTM1_1": 1, "LTM1_2": 0, "LTM2_1": 0, "LTM2_2": 1, "LTV1": 0, "LTV2": 0}
    for image in images.values():
        found = tuple(float(as_number(image.header.get(key)) or usual) for key, usual in plain.items())
        if found != tuple(plain.values()):
            return found
    return None


def _drop_stale_matrix(header: fits.Header, image: FitsImage) -> None:
    """FITS forbids PC beside CD. wcslib then takes PC, but plate solvers write CD, and leave the older one."""
    if not all(any(f"{kind}{cell}" in header for cell in MATRIX) for kind in ("PC", "CD")):
        return
    pc, cd = (
        np.reshape([as_number(header.get(f"{kind}{cell}", one * (cell[0] == cell[2]))) or 0 for cell in MATRIX], (2, 2))
        for kind, one in (("PC", 1), ("CD", 0))
    )
    pc = pc * np.array([[as_number(header.get(f"CDELT{axis}")) or 1] for axis in (1, 2)])
    if np.abs(pc - cd).max() * max(image.shape) < MAX_MISALIGNMENT * np.abs(cd).max():
        return
    stale = "PC" if np.abs(pc).max() * 3600 > MAX_PIXEL_SCALE else "CD"
    log.warning(
        f"{image.path} has PC and CD matrices that disagree; the {stale} cards are left out. Remove the wrong ones"
    )
    for keyword in [f"{stale}{cell}" for cell in MATRIX] + ["CDELT1", "CDELT2"] * (stale == "PC"):
        header.remove(keyword, remove_all=True, ignore_missing=True)
