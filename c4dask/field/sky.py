"""The images' WCS: reading it, and telling which bands share a grid."""

import logging
import warnings

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import pixel_to_pixel, proj_plane_pixel_area

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.field.calibration.header import as_number, ratio
from c4dask.field.images import FitsImage
from c4dask.settings.groups import MAX_PIXEL_SCALE, GalaxySettings
from c4dask.tables.containers import without_stale_distortions

log = logging.getLogger(__name__)

MAX_MISALIGNMENT = 0.7  # pixels
LIKE_SCALES = 1.02
MATRIX = ("1_1", "1_2", "2_1", "2_2")


def celestial(image: FitsImage) -> WCS | None:
    header = without_stale_distortions(image.header)
    _drop_stale_matrix(header, image)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            wcs = WCS(header, naxis=2)
        except (ValueError, KeyError, MemoryError) as error:
            warn(f"{image.path} has a WCS that cannot be read ({' '.join(str(error).split())})")
            return None
    return wcs if wcs.has_celestial else None


def grids_of(images: dict[str, FitsImage], check_alignment: bool) -> list[tuple[list[str], WCS | None]]:
    """The bands that share each pixel grid, with its WCS. An image with none joins the first grid of its shape."""
    solutions = {name: celestial(image) for name, image in images.items()}
    grids: list[tuple[list[str], WCS | None]] = []
    for name in sorted(images, key=lambda name: solutions[name] is None):
        wcs, shape = solutions[name], images[name].shape
        alike = [grid for grid in grids if images[grid[0][0]].shape == shape]
        if wcs and check_alignment:
            alike = [grid for grid in alike if _shift(wcs, grid[1], shape) <= MAX_MISALIGNMENT]
        if grids and not wcs and len(alike) != 1:
            first = grids[0][0][0]
            raise C4Error(
                f"{name} ({images[name].path}) is {shape[1]} x {shape[0]} pixels and has no WCS, and {first} "
                f"({images[first].path}) is {images[first].shape[1]} x {images[first].shape[0]}.\n"
                "Without a WCS for each, all bands must share one pixel grid: drizzle or reproject them first."
            )
        if alike:
            alike[0][0].append(name)
        else:
            grids.append(([name], wcs))
    return grids


def _shift(wcs: WCS, reference: WCS, shape: tuple[int, int]) -> float:
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * shape[::-1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return float(np.abs(np.transpose(pixel_to_pixel(wcs, reference, *corners.T)) - corners).max())


def pixel_scale_of(galaxy: GalaxySettings, wcs: WCS | None) -> float:
    scale = wcs and round(float(np.sqrt(proj_plane_pixel_area(wcs)) * 3600), 9)
    if galaxy.pixel_scale is not None:
        if scale and ratio(scale, galaxy.pixel_scale) > LIKE_SCALES:
            warn(f"the WCS has pixels of {scale:.4g} arcsec, but galaxy.pixel_scale={galaxy.pixel_scale:g} is used")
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
    warn(f"{image.path} has PC and CD matrices that disagree; the {stale} cards are left out. Remove the wrong ones")
    for keyword in [f"{stale}{cell}" for cell in MATRIX] + ["CDELT1", "CDELT2"] * (stale == "PC"):
        header.remove(keyword, remove_all=True, ignore_missing=True)
