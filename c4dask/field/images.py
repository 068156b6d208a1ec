"""Finding the image in a FITS file, and reading it a strip at a time."""

import gzip
import hashlib
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from scipy import ndimage

from c4dask.core.errors import C4Error
from c4dask.core.settings import MAX_MOSAIC_SIDE

# In an integer image, noise makes lone zeros that are data. Only runs this long mark a gap.
GAP_RUN = 12
# Stands for such a zero, because an exact 0 means "no data" from here on.
COVERED_ZERO = 1e-15
NOT_SCIENCE = {"ERR", "DQ", "WHT", "CTX", "CON", "VAR", "MASK", "WEIGHT"}


@dataclass(frozen=True)
class FitsImage:
    """One image HDU. ``header`` is the primary header overlaid with the image's ``own``."""

    path: Path
    index: int
    shape: tuple[int, int]
    header: fits.Header
    own: fits.Header

    def cards(self, keyword: str) -> list[fits.Card]:
        """Every card of this keyword in the image's own header, or else in the primary one."""
        return [card for card in (self.own if keyword in self.own else self.header).cards if card.keyword == keyword]

    def strips(self, rows: int) -> Iterator[tuple[int, np.ndarray]]:
        """``(first row, float64 pixels)``, with 0 wherever there is no data."""
        with open_fits(self.path, do_not_scale_image_data=True) as hdus:
            hdu = hdus[self.index]
            spare_axes = (0,) * (len(hdu.shape) - 2)
            for start in range(0, self.shape[0], rows):
                stop = min(start + rows, self.shape[0])
                yield start, _physical(np.asarray(hdu.section[(*spare_axes, slice(start, stop))]), hdu.header)


@contextmanager
def open_fits(path: Path, **options: bool) -> Iterator[fits.HDUList]:
    """Open a FITS file; any fault in it, now or while reading, becomes one error that names it."""
    if not path.is_file():
        raise C4Error(f"{path} does not exist. Paths in a galaxy file count from that file's folder.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        try:
            with fits.open(path, **{"memmap": False, "ignore_missing_end": True, **options}) as hdus:
                yield hdus
        except C4Error:
            raise
        except (OSError, EOFError, ValueError, TypeError, KeyError, zlib.error, fits.VerifyError) as error:
            raise C4Error(f"{path} is truncated or not a FITS file ({error}). Copy or download it again.") from None


def find_image(path: Path, extension: int | str | None = None) -> FitsImage:
    """The science image of a file, checked for size, completeness and content."""
    with open_fits(path) as hdus:
        index = _image_index(hdus, path, extension)
        hdu = hdus[index]
        shape = tuple(hdu.shape)
        if any(length != 1 for length in shape[:-2]):
            raise C4Error(f"{path} holds a cube of shape {shape}. Save the band as a 2-D image.")
        if max(shape) > MAX_MOSAIC_SIDE:
            raise C4Error(
                f"{path} is {shape[-1]} x {shape[-2]} pixels; the limit is {MAX_MOSAIC_SIDE} a side. Cut it in parts."
            )
        where = hdus.fileinfo(index)
        stored = where["datSpan"] - 2879 if isinstance(hdu, fits.CompImageHDU) else hdu.size
        _check_length(path, where["datLoc"] + stored)
        header, own = hdus[0].header.copy(), hdu.header.copy()
        header.extend(own, update=True)
    image = FitsImage(path, index, (shape[-2], shape[-1]), header, own)
    if not any(_varies(strip) for _, strip in image.strips(256)):
        raise C4Error(f"{path} is blank: its pixels are all zero, NaN or one value. Is it the science image?")
    return image


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha1").hexdigest()[:16]


def _image_index(hdus: fits.HDUList, path: Path, extension: int | str | None) -> int:
    images = [i for i, hdu in enumerate(hdus) if hdu.is_image and len(hdu.shape) >= 2]
    if extension is not None:
        chosen = [i for i in images if str(extension).upper() in (str(i), hdus[i].name.upper())]
    else:
        chosen = [i for i in images if hdus[i].name.upper() == "SCI"] or [i for i in images if i == 0]
        chosen = chosen or [i for i in images if hdus[i].name.upper() not in NOT_SCIENCE]
    if len(chosen) == 1:
        return chosen[0]
    if not images:
        raise C4Error(f"{path} holds no image, or is truncated. Name the science mosaic.")
    listing = ", ".join(f"{i} ({hdus[i].name})" for i in images)
    raise C4Error(f"{path} has images in HDUs {listing}. Set the band's extension to the number of one.")


def _check_length(path: Path, needed: int) -> None:
    with path.open("rb") as file:
        gzipped = file.read(2) == b"\x1f\x8b"
    if gzipped:
        with gzip.open(path) as unpacked:
            length = unpacked.seek(needed)
    else:
        length = path.stat().st_size
    if length < needed:
        raise C4Error(f"{path} is truncated: {length:,} of {needed:,} bytes. Copy or download it again.")


def _varies(strip: np.ndarray) -> bool:
    values = strip[strip != 0]
    return values.size > 0 and values.min() < values.max()


def _physical(stored: np.ndarray, header: fits.Header) -> np.ndarray:
    scale = header.get("BSCALE", 1)
    pixels = stored.astype(np.float64) * scale + header.get("BZERO", 0)
    if stored.dtype.kind in "iu":
        zero = np.abs(pixels) <= abs(scale) / 2
        gap = ndimage.binary_opening(
            np.pad(zero, ((0, 0), (GAP_RUN, GAP_RUN)), constant_values=True), np.ones((1, GAP_RUN))
        )
        pixels[pixels == 0] = COVERED_ZERO
        pixels[gap[:, GAP_RUN:-GAP_RUN] | (stored == header.get("BLANK", np.nan))] = 0
    pixels[~np.isfinite(pixels)] = 0
    return pixels
