"""Parts of a field, from a FITS mask or a DS9 region file."""

import hashlib
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import pixel_to_pixel

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.core.paths import split_extension
from c4dask.core.text import decode
from c4dask.tables.containers import DAMAGED, mended, unpacked, without_stale_distortions
from c4dask.tables.files import atomic, check_version

FORMAT_VERSION = 1
# A fraction this small beside a mask's largest value was a zero once.
NEAR_ZERO = 1e-3
STRIP_ROWS = 256
# Says for a grid of pixels (x, y), in whole rows, which are inside.
Inside = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Zone(Protocol):
    """Any part of a field."""

    @property
    def name(self) -> str: ...

    def contains(self, x: Any, y: Any) -> np.ndarray: ...


class Area(NamedTuple):
    """``bits`` marks its pixels, packed eight a byte along x."""

    name: str
    bits: np.ndarray

    @property
    def digest(self) -> str:
        return hashlib.sha1(self.bits.tobytes()).hexdigest()[:16]

    def contains(self, x: Any, y: Any) -> np.ndarray:
        row, column = (np.floor(np.asarray(value, float) + 0.5) for value in (y, x))
        known = (row >= 0) & (row < len(self.bits)) & (column >= 0) & (column < 8 * self.bits.shape[1])
        row, column = (np.where(known, value, 0).astype(int) for value in (row, column))
        return known & (self.bits[row, column >> 3] & (128 >> (column & 7)) > 0)


def read_area(file: str, field: Mapping[str, Any], setting: str) -> Area:
    """A mask's pixels that are neither 0 nor NaN; or those in a file's regions, less the excluded ones."""
    (path, extension), (height, width) = split_extension(file), field["shape"]
    if not path.is_file():
        raise C4Error(f"{path} ({setting}) does not exist.")
    wcs = WCS(fits.Header.fromstring(field["wcs"])) if field["wcs"] else None
    try:
        with unpacked(path) as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            raw = stream.read()
            if raw.startswith(b"SIMPLE  ="):
                inside = _from_fits(raw, path.name, extension, (height, width), wcs)
            else:
                inside = _from_ds9(decode(raw, path), wcs, field.get("physical"))
            rows = np.array_split(np.arange(height), -(-height // STRIP_ROWS))
            strips = [np.packbits(inside(*np.meshgrid(np.arange(width), each)), axis=1) for each in rows]
    except (*DAMAGED, ValueError, TypeError, LookupError, fits.VerifyError) as error:
        raise C4Error(f"{path} ({setting}) is no usable FITS mask or DS9 region file: {error}") from None
    if not (bits := np.vstack(strips)).any():
        raise C4Error(f"{path} ({setting}) covers no pixel of the images. Check its coordinates.")
    return Area(path.name, bits)


def store_area(path: Path, area: Area | None) -> None:
    if area is None:
        path.unlink(missing_ok=True)
        return
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, format_version=FORMAT_VERSION, name=area.name, bits=area.bits)


def stored_area(path: Path) -> Area:
    with np.load(path) as stored:
        check_version(int(stored["format_version"]), FORMAT_VERSION, path)
        return Area(str(stored["name"]), stored["bits"])


def _from_fits(raw: bytes, name: str, extension: str | None, shape: tuple[int, int], wcs: WCS | None) -> Inside:
    with fits.open(io.BytesIO(raw)) as hdus:
        images = [hdu for hdu in hdus if hdu.is_image and len(hdu.shape) >= 2]
        if extension:
            images = [hdu for hdu in images if extension.upper() in (hdu.name.upper(), str(hdus.index(hdu)))]
        if not images:
            raise ValueError(f"it holds no image{f' in an HDU {extension}' if extension else ''}.")
        marked = _marked(np.array(images[0].data).reshape(images[0].shape[-2:]), name)
        own = WCS(without_stale_distortions(mended(images[0].header)), naxis=2)
    corners = np.array([[0, shape[1], 0], [0, 0, shape[0]]])
    by_sky = wcs is not None and own.has_celestial
    if marked.shape == shape and not (by_sky and np.abs(pixel_to_pixel(wcs, own, *corners) - corners).max() > 0.5):
        return lambda x, y: marked[y, x]
    if not by_sky:
        raise ValueError(
            f"it is {marked.shape[1]} x {marked.shape[0]} pixels and the images {shape[1]} x {shape[0]}, and no WCS "
            "joins them."
        )
    theirs = Area("", np.packbits(marked, axis=1))
    return lambda x, y: theirs.contains(*pixel_to_pixel(wcs, own, x, y))


def _marked(values: np.ndarray, name: str) -> np.ndarray:
    sizes = np.abs(np.nan_to_num(values.astype(float), posinf=1, neginf=1))
    top, fractions = sizes.max(), sizes[sizes % 1 > 0]
    if not (fractions < NEAR_ZERO * top).any():
        return sizes > 0
    level = np.median(sizes[sizes > 0.1 * top]) / 2
    warn(f"{name} has values just off zero, as interpolation leaves. Only those over {level:.3g} are marked")
    return sizes > level


def _from_ds9(text: str, wcs: WCS | None, physical: Sequence[float] | None) -> Inside:
    from regions import PixCoord

    from c4dask.tables.ds9 import read_shapes

    if not (shapes := read_shapes(text, wcs, physical)):
        raise ValueError("it has no region with an area.")

    def inside(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        marked = np.full(x.shape, not any(shape.is_included for shape in shapes))
        for included, region, hole in sorted(shapes, key=lambda shape: not shape.is_included):
            if region is None:
                continue
            box, first = region.bounding_box, y[0, 0]
            rows, columns = (box.iymin - first, box.iymax - first), (box.ixmin, box.ixmax)
            if x[part := (slice(*np.maximum(rows, 0)), slice(*np.maximum(columns, 0)))].size:
                pixels = PixCoord(x[part], y[part])
                marked[part][region.contains(pixels) & (True if hole is None else ~hole.contains(pixels))] = included
        return marked

    return inside
