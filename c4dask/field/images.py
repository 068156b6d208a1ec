"""Finding the image in a FITS file, and reading it a strip at a time."""

import hashlib
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from scipy import ndimage

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.settings.groups import MAX_MOSAIC_SIDE
from c4dask.tables.containers import DAMAGED, mended, unpacked

# In an integer image, noise makes lone zeros that are data. Only runs this long mark a gap.
GAP_RUN = 12
# Stands for such a zero, because an exact 0 means "no data" from here on.
COVERED_ZERO = 1e-15
NOT_SCIENCE = {"ERR", "DQ", "WHT", "CTX", "CON", "VAR", "MASK", "WEIGHT", "WGT", "VARIANCE", "INVVAR", "RMS", "FLAG"}


class Quanta(NamedTuple):
    steps: np.ndarray
    tile: tuple[int, int]


@dataclass(frozen=True)
class FitsImage:
    """One image HDU. ``header`` is the primary header overlaid with the image's ``own``.

    ``quanta`` are the steps in which lossy compression stored each tile.
    """

    path: Path
    index: int
    shape: tuple[int, int]
    header: fits.Header
    own: fits.Header
    quanta: Quanta | None = None

    @property
    def is_integer(self) -> bool:
        return bool(self.own["BITPIX"] > 0)

    def quanta_at(self, start: int, rows: int) -> np.ndarray:
        assert self.quanta is not None
        steps, (height, width) = self.quanta
        return steps[np.arange(start, start + rows) // height][:, np.arange(self.shape[1]) // width]

    def cards(self, keyword: str) -> list[fits.Card]:
        """Every card of this keyword in the image's own header, or else in the primary one."""
        return [card for card in (self.own if keyword in self.own else self.header).cards if card.keyword == keyword]

    def strips(self, rows: int, lone_zeros_are_data: bool = True) -> Iterator[tuple[int, np.ndarray]]:
        """``(first row, float64 pixels)``, with 0 wherever there is no data."""
        with open_fits(self.path, do_not_scale_image_data=True) as hdus:
            hdu = hdus[self.index]
            spare_axes = (0,) * (len(hdu.shape) - 2)
            for start in range(0, self.shape[0], rows):
                stop = min(start + rows, self.shape[0])
                stored = np.asarray(hdu.section[(*spare_axes, slice(start, stop))])
                yield start, _physical(stored, hdu.header, lone_zeros_are_data)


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
        except (*DAMAGED, ValueError, TypeError, KeyError, fits.VerifyError) as error:
            raise C4Error(f"{path} is truncated or not a FITS file ({error}). Copy or download it again.") from None


def find_image(path: Path, extension: int | str | None = None, may_be_flat: bool = False) -> FitsImage:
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
        where = hdu.fileinfo()
        stored = where["datSpan"] - 2879 if isinstance(hdu, fits.CompImageHDU) else hdu.size
        _check_length(path, where["datLoc"] + stored)
        header, own = mended(hdus[0].header), mended(hdu.header)
        header.extend(own, update=True)
    quanta = _quanta(path, index) if isinstance(hdu, fits.CompImageHDU) else None
    image = FitsImage(path, index, (shape[-2], shape[-1]), header, own, quanta)
    if not may_be_flat and not any(_varies(strip) for _, strip in image.strips(256)):
        raise C4Error(f"{path} is blank: its pixels are all zero, NaN or one value. Is it the science image?")
    return image


def file_stem(band: str) -> str:
    """A band's name as a file's. The name is the user's text, and must not lead into another folder."""
    return re.sub(r"[/\\]|^\.", "_", band)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha1").hexdigest()[:16]


def _image_index(hdus: fits.HDUList, path: Path, extension: int | str | None) -> int:
    images = [i for i, hdu in enumerate(hdus) if hdu.is_image and len(hdu.shape) >= 2]
    if extension is not None:
        chosen = [i for i in images if str(extension).upper() in (str(i), hdus[i].name.upper())]
    else:
        chosen = [i for i in images if hdus[i].name.upper() == "SCI"] or [i for i in images if i == 0]
        chosen = chosen or [i for i in images if hdus[i].name.upper() == "IMAGE"]
        chosen = chosen or [i for i in images if hdus[i].name.upper() not in NOT_SCIENCE]
    if len(chosen) == 1:
        alike = [i for i in images if i != chosen[0] and hdus[i].shape == hdus[chosen[0]].shape]
        rivals = [f"{i} ({hdus[i].name})" for i in alike if not NOT_SCIENCE & set(hdus[i].name.upper().split("_"))]
        if rivals and extension is None and hdus[chosen[0]].name.upper() not in ("SCI", "IMAGE"):
            warn(
                f"{path} also has images in HDUs {', '.join(rivals)}, and its first is used. To choose one, name the "
                f"file as {path.name}[NUMBER]"
            )
        return chosen[0]
    if not images:
        raise C4Error(f"{path} holds no image, or is truncated. Name the science mosaic.")
    listing = ", ".join(f"{i} ({hdus[i].name})" for i in images)
    raise C4Error(f"{path} has images in HDUs {listing}. Set the band's extension to the number of one.")


def _check_length(path: Path, needed: int) -> None:
    with unpacked(path) as file:
        # A plain file can be sought past its end.
        length = file.seek(0, os.SEEK_END) if file.seek(needed - 1) < needed - 1 or not file.read(1) else needed
    if length < needed:
        raise C4Error(f"{path} is truncated: {length:,} of {needed:,} bytes. Copy or download it again.")


def _quanta(path: Path, index: int) -> Quanta | None:
    with open_fits(path, disable_image_compression=True) as hdus:
        header, tiles = hdus[index].header, hdus[index].data
        if header["ZBITPIX"] > 0 or not ("ZSCALE" in tiles.names or "ZSCALE" in header):
            return None
        tile = header.get("ZTILE2", 1), header.get("ZTILE1", header["ZNAXIS1"])
        steps = np.array(tiles["ZSCALE"] if "ZSCALE" in tiles.names else [header["ZSCALE"]] * len(tiles), float)
        # A tile that could not be quantised is stored exactly.
        steps[[len(packed) == 0 for packed in tiles["COMPRESSED_DATA"]]] = 0
        return Quanta(steps.reshape(-(-header["ZNAXIS2"] // tile[0]), -1), tile)


def in_runs(marked: np.ndarray) -> np.ndarray:
    """The marked pixels that lie in a long run along their row, or in one that reaches its end."""
    long = ndimage.binary_opening(
        np.pad(marked, ((0, 0), (GAP_RUN, GAP_RUN)), constant_values=True), np.ones((1, GAP_RUN))
    )
    return long[:, GAP_RUN:-GAP_RUN]


def _varies(strip: np.ndarray) -> bool:
    values = strip[strip != 0]
    return values.size > 0 and values.min() < values.max()


def _physical(stored: np.ndarray, header: fits.Header, lone_zeros_are_data: bool) -> np.ndarray:
    scale = header.get("BSCALE", 1)
    pixels = stored.astype(np.float64) * scale + header.get("BZERO", 0)
    if stored.dtype.kind in "iu":
        if lone_zeros_are_data:
            gap = in_runs(np.abs(pixels) <= abs(scale) / 2)
            pixels[pixels == 0] = COVERED_ZERO
            pixels[gap] = 0
        pixels[stored == header.get("BLANK", np.nan)] = 0
    pixels[~np.isfinite(pixels)] = 0
    return pixels
