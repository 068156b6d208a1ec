"""Where a mosaic has no data although its pixels are not zero: by its weight map, or by a flat fill."""

import hashlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.core.paths import split_extension
from c4dask.field.images import FitsImage, find_image, in_runs, open_fits

log = logging.getLogger(__name__)

WEIGHT_NAMES = ("WHT", "WEIGHT", "WGT")
# Noise never repeats a value this often.
FLAT_RUN, ROW_STEP, MOST_FILLS = 31, 8, 8
ROWS = 512
# Of the usual weight: what interpolation may leave of a zero; and what only an RMS map's flag for no data reaches.
NEAR_ZERO, RMS_FLAG = 0.02, 1e3


class Flags(NamedTuple):
    """The mask of Rubin's and HSC's pipeline, and the number of its bit for pixels with no data."""

    mask: FitsImage
    bit: int

    def strips(self, rows: int) -> Iterator[np.ndarray]:
        for _, values in self.mask.strips(rows, lone_zeros_are_data=False):
            yield (values.astype(np.int64) >> self.bit) % 2 == 1


@dataclass(frozen=True)
class CoveredImage:
    """An image, less the pixels that have no ``weight`` or hold one of the ``fills``, or that ``flags`` mark."""

    image: FitsImage
    weight: FitsImage | None
    fills: tuple[float, ...]
    usable: tuple[float, float] = (0.0, np.inf)
    flags: Flags | None = None

    def strips(self, rows: int) -> Iterator[tuple[int, np.ndarray]]:
        for start, pixels, empty in self._marked(rows):
            pixels[empty] = 0
            yield start, pixels

    def identity(self) -> dict[str, str]:
        """Nothing, if no pixel changes."""
        digest, count = hashlib.sha1(), 0
        may_change = self.weight or self.fills or self.flags or self.image.quanta is not None
        for _, pixels, empty in self._marked(ROWS) if may_change else ():
            digest.update(np.packbits(changed := empty & (pixels != 0)).tobytes())
            count += int(changed.sum())
        return {"no_data": f"{count} more pixels, {digest.hexdigest()[:16]}"} if count else {}

    def _marked(self, rows: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        weights = self.weight.strips(rows, lone_zeros_are_data=False) if self.weight else repeat((0, np.ones(1)))
        flagged = self.flags.strips(rows) if self.flags else repeat(np.zeros(1, bool))
        for (start, pixels), (_, weight), no_data in zip(self.image.strips(rows), weights, flagged, strict=False):
            empty = np.broadcast_to((weight <= self.usable[0]) | (weight >= self.usable[1]), pixels.shape).copy()
            empty |= no_data
            for fill in self.fills:
                empty |= in_runs(pixels == fill) if self.image.is_integer else pixels == fill
            if self.image.quanta is not None:
                empty |= _flat_to(pixels, self.image.quanta_at(start, len(pixels)))
            yield start, pixels, empty


def with_coverage(name: str, image: FitsImage, weight: int | str | None, use_flags: bool = True) -> CoveredImage:
    """``weight`` is a file, an extension of the image's, or "none". Without it, such an extension is looked for."""
    found = _weight_map(name, image, weight)
    if found and found.shape != image.shape:
        raise C4Error(
            f"the weight map of {name} ({found.path}) is {found.shape[1]} x {found.shape[0]} pixels, but its image is "
            f"{image.shape[1]} x {image.shape[0]}. Set galaxy.bands.{name}.weight to its own, or to none."
        )
    if found and not any((strip > 0).any() for _, strip in found.strips(ROWS, lone_zeros_are_data=False)):
        raise C4Error(f"the weight map of {name} ({found.path}) is nowhere positive. Set galaxy.bands.{name}.weight.")
    if found:
        log.info(f"{name}: no data where HDU {found.index} of {found.path.name} has no weight")
    fills = () if image.quanta is not None else _fills(image)
    if fills:
        log.info(f"{name}: flat areas of {', '.join(f'{fill:g}' for fill in fills)} are taken for a fill, with no data")
    usable = _usable_weights(name, found) if found else (0.0, np.inf)
    return CoveredImage(image, found, fills, usable, _flags(name, image) if use_flags and weight is None else None)


def _flags(name: str, image: FitsImage) -> Flags | None:
    with open_fits(image.path) as hdus:
        if "MASK" not in hdus or not isinstance(bit := hdus["MASK"].header.get("MP_NO_DATA"), int):
            return None
    log.info(f"{name}: no data where the MASK of {image.path.name} says NO_DATA")
    mask = find_image(image.path, "MASK", may_be_flat=True)
    if mask.shape != image.shape:
        raise C4Error(f"the MASK of {image.path} has not the size of its image. Set galaxy.bands.{name}.weight: none.")
    return Flags(mask, bit)


def _weight_map(name: str, image: FitsImage, weight: int | str | None) -> FitsImage | None:
    if str(weight).lower() == "none" and weight is not None:
        return None
    with open_fits(image.path) as hdus:
        version = hdus[image.index].ver
        wanted = WEIGHT_NAMES if weight is None else (str(weight).upper(),)
        own = [
            index
            for index, hdu in enumerate(hdus)
            if hdu.is_image
            and len(hdu.shape) >= 2
            and index != image.index
            and (str(index) in wanted or hdu.name.upper() in wanted)
        ]
        own = [index for index in own if hdus[index].ver == version] or own
    if own:
        return find_image(image.path, own[0], may_be_flat=True)
    if weight is None:
        return None
    path, extension = split_extension(str(weight))
    if not path.is_file():
        raise C4Error(
            f"galaxy.bands.{name}.weight is {weight}, which is neither a file nor an extension of {image.path}."
        )
    with open_fits(path) as hdus:
        named = next((hdu.name for hdu in hdus if hdu.name.upper() in WEIGHT_NAMES), None)
    return find_image(path, extension or named, may_be_flat=True)


def _usable_weights(name: str, weight: FitsImage) -> tuple[float, float]:
    """Those between the two limits mark data."""
    sample = np.concatenate([strip[::ROW_STEP].ravel() for _, strip in weight.strips(ROWS, lone_zeros_are_data=False)])
    if not (sample > 0).any():
        return 0.0, np.inf
    # Only interpolation or lossy compression makes a negative weight, and it leaves small positive ones as well.
    if weight.quanta is not None or (sample.min() < 0 and len(np.unique(sample[sample < 0])) > MOST_FILLS):
        lowest = NEAR_ZERO * float(np.percentile(sample[sample > 0], 90))
        log.info(
            f"{name}: the weight map was interpolated or compressed, so weights under {lowest:.3g} are taken for 0"
        )
        return lowest, np.inf
    highest, usual = (
        sample.max(),
        np.median(sample[(sample > 0) & (sample < sample.max())] if np.ptp(sample[sample > 0]) else 1),
    )
    if (
        highest > RMS_FLAG * usual
        and (sample == highest).sum() >= FLAT_RUN
        and (sample > usual * RMS_FLAG**0.5).sum() < 2 * (sample == highest).sum()
    ):
        warn(f"the weight map of {name} looks like an RMS map, so its values of {highest:g} are taken for no data")
        return 0.0, float(highest)
    return 0.0, np.inf


def _fills(image: FitsImage) -> tuple[float, ...]:
    """Values that stand flat along the frame's edge; or anywhere, if too low to be saturated stars."""
    edges, sides, low = [], [], []
    for start, pixels in image.strips(ROWS):
        edges += [pixels[row : row + 1] for row in (-start, image.shape[0] - 1 - start) if 0 <= row < len(pixels)]
        sides.append(pixels[:, [0, -1]])
        if len(flat := _flat_values(sample := pixels[::ROW_STEP])) and not image.is_integer:
            others = sample[(sample != 0) & ~np.isin(sample, flat)]
            low.append(flat[flat < np.median(others)] if len(others) else flat[:0])
    fills = np.unique(np.concatenate([*map(_flat_values, [*edges, np.vstack(sides).T]), *low]))
    # Many flat levels are a noiseless model's, and no fill.
    return tuple(fills.tolist()) if len(fills) <= MOST_FILLS else ()


def _flat_values(lines: np.ndarray) -> np.ndarray:
    same = (lines[:, 1:] == lines[:, :-1]) & (lines[:, 1:] != 0)
    return np.unique(lines[:, 1:][ndimage.minimum_filter1d(same, FLAT_RUN, axis=1, mode="constant")])


def _flat_to(pixels: np.ndarray, quanta: np.ndarray) -> np.ndarray:
    """Lossy compression scatters a flat area over one step of its quantisation, which is a fraction of the noise."""
    spread = ndimage.maximum_filter1d(pixels, FLAT_RUN, axis=1) - ndimage.minimum_filter1d(pixels, FLAT_RUN, axis=1)
    flat = ndimage.maximum_filter1d(spread <= 1.001 * quanta, FLAT_RUN, axis=1)
    return flat | in_runs(np.abs(pixels) <= 0.501 * quanta)
