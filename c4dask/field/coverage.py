"""Where a mosaic has no data although its pixels are not zero: by its weight map, or by a flat fill."""

import hashlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path

import numpy as np
from scipy import ndimage

from c4dask.core.errors import C4Error
from c4dask.field.images import FitsImage, find_image, in_runs, open_fits

log = logging.getLogger(__name__)

WEIGHT_NAMES = ("WHT", "WEIGHT", "WGT")
# Noise never repeats a value this often.
FLAT_RUN, ROW_STEP, MOST_FILLS = 31, 8, 8
ROWS = 512


@dataclass(frozen=True)
class CoveredImage:
    """An image, less the pixels that have no ``weight`` or hold one of the ``fills``."""

    image: FitsImage
    weight: FitsImage | None
    fills: tuple[float, ...]

    def strips(self, rows: int) -> Iterator[tuple[int, np.ndarray]]:
        for start, pixels, empty in self._marked(rows):
            pixels[empty] = 0
            yield start, pixels

    def identity(self) -> dict[str, str]:
        """Nothing, if no pixel changes."""
        digest, count = hashlib.sha1(), 0
        for _, pixels, empty in (
            self._marked(ROWS) if self.weight or self.fills or self.image.quanta is not None else ()
        ):
            digest.update(np.packbits(changed := empty & (pixels != 0)).tobytes())
            count += int(changed.sum())
        return {"no_data": f"{count} more pixels, {digest.hexdigest()[:16]}"} if count else {}

    def _marked(self, rows: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        weights = self.weight.strips(rows, lone_zeros_are_data=False) if self.weight else repeat((0, np.ones(1)))
        for (start, pixels), (_, weight) in zip(self.image.strips(rows), weights, strict=False):
            empty = np.broadcast_to(weight <= 0, pixels.shape).copy()
            for fill in self.fills:
                empty |= in_runs(pixels == fill) if self.image.is_integer else pixels == fill
            if self.image.quanta is not None:
                empty |= _flat_to(pixels, self.image.quanta_at(start, len(pixels)))
            yield start, pixels, empty


def with_coverage(name: str, image: FitsImage, weight: int | str | None) -> CoveredImage:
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
    return CoveredImage(image, found, fills)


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
    if not Path(str(weight)).is_file():
        raise C4Error(
            f"galaxy.bands.{name}.weight is {weight}, which is neither a file nor an extension of {image.path}."
        )
    with open_fits(Path(str(weight))) as hdus:
        named = next((hdu.name for hdu in hdus if hdu.name.upper() in WEIGHT_NAMES), None)
    return find_image(Path(str(weight)), named, may_be_flat=True)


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
