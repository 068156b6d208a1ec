"""Adding clusters to pixels. Both engines, and the simulated fields, draw with these kernels."""

import math
from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import internal, kernel, wide
from c4dask.injection.noise import poisson, scramble
from c4dask.injection.stamps import CORE_HALF, PHASES, Stamps


class Box(NamedTuple):
    left: int
    bottom: int
    width: int
    height: int


class Clusters(NamedTuple):
    """Positions, ``rates`` (cluster, band) in e-/s, fractional indices into the stamps, and noise keys."""

    x: np.ndarray
    y: np.ndarray
    rates: np.ndarray
    node: np.ndarray
    key: np.ndarray

    def take(self, index: np.ndarray | slice) -> "Clusters":
        return Clusters(*(column[index] for column in self))


class Brush(NamedTuple):
    """What drawing needs besides the clusters, with scratch for one stamp. A band with no exposure is left alone."""

    stamps: Stamps
    exposure_times: np.ndarray
    floats: np.ndarray
    integers: np.ndarray


def make_brush(stamps: Stamps, exposure_times: np.ndarray) -> Brush:
    size = stamps.wings.shape[-1] ** 2
    return Brush(stamps, exposure_times, np.empty((2, size), np.float32), np.empty((2, size), np.uint32))


@kernel
def stamp_reach(stamps: Stamps) -> int:
    """How many pixels a cluster's light extends from the pixel at or below its centre."""
    return stamps.wings.shape[-1] // 2 - 1


@internal
def _bilinear(
    source: np.ndarray,
    start: int,
    steps: tuple[int, int, int],
    fractions: tuple[float, float],
    scale: float,
    target: np.ndarray,
    first: int,
    shape: tuple[int, int, int],
    adding: bool,
) -> None:
    """Write or add a rectangle, interpolated between four places in a flat array, to another flat array.

    ``steps`` lead to the next place in x, the next in y and the next row. ``shape`` is the number of
    rows, the number of columns and the target's row length.
    """
    fx, fy = fractions
    w00, w10 = np.float32(scale * (1 - fx) * (1 - fy)), np.float32(scale * fx * (1 - fy))
    w01, w11 = np.float32(scale * (1 - fx) * fy), np.float32(scale * fx * fy)
    for row in range(shape[0]):
        read, out = start + row * steps[2], target[first + row * shape[2] :]
        a, b, c, d = (
            source[read:],
            source[read + steps[0] :],
            source[read + steps[1] :],
            source[read + steps[0] + steps[1] :],
        )
        for i in range(shape[1]):
            out[i] = (out[i] if adding else np.float32(0)) + w00 * a[i] + w10 * b[i] + w01 * c[i] + w11 * d[i]


@kernel
def expected_light(
    stamps: Stamps,
    clusters: Clusters,
    index: int,
    band: int,
    scale: float,
    box: Box,
    out: np.ndarray,
) -> None:
    """Fill flat ``out`` with ``scale`` times a cluster's profile over ``box``.

    The box must lie within the stamp's reach.
    """
    whole_x, whole_y = math.floor(clusters.x[index]), math.floor(clusters.y[index])
    fx, fy = clusters.x[index] - whole_x, clusters.y[index] - whole_y
    left, bottom, width, height = box.left - whole_x, box.bottom - whole_y, box.width, box.height
    side, core = stamps.wings.shape[-1], 2 * CORE_HALF + 1
    core_left, core_right = max(left, -CORE_HALF), min(left + width, CORE_HALF + 1)
    core_bottom, core_top = max(bottom, -CORE_HALF), min(bottom + height, CORE_HALF + 1)
    core_shape = (core_top - core_bottom if core_right > core_left else 0, core_right - core_left, width)
    core_first = (core_bottom - bottom) * width + core_left - left
    lower = int(clusters.node[index])
    blend = clusters.node[index] - lower
    nodes = range(lower, lower + (2 if blend > 0 else 1))

    if core_shape[0] < height or core_shape[1] < width:
        start = (bottom + side // 2) * side + left + side // 2
        for node in nodes:
            share = scale * (blend if node > lower else 1 - blend)
            wings = stamps.wings[node, band].reshape(side * side)
            shape = height, width, width
            _bilinear(wings, start, (-1, -side, side), (fx, fy), share, out, wide(0), shape, node > lower)
    phase_x, phase_y = int(fx * PHASES), int(fy * PHASES)
    start = ((phase_y * (PHASES + 1) + phase_x) * core + core_bottom + CORE_HALF) * core + core_left + CORE_HALF
    steps = (core * core, (PHASES + 1) * core * core, core)
    for node in nodes:
        share = scale * (blend if node > lower else 1 - blend)
        cores = stamps.cores[node, band].reshape(((PHASES + 1) * core) ** 2)
        fractions = (fx * PHASES - phase_x, fy * PHASES - phase_y)
        _bilinear(cores, start, steps, fractions, share, out, core_first, core_shape, node > lower)


@kernel
def overlap(clusters: Clusters, index: int, reach: int, box: Box) -> Box:
    """The part of ``box`` within ``reach`` of a cluster; its width or height may be negative."""
    whole_x, whole_y = math.floor(clusters.x[index]), math.floor(clusters.y[index])
    left, bottom = max(box.left, whole_x - reach), max(box.bottom, whole_y - reach)
    right, top = min(box.left + box.width, whole_x + reach + 1), min(box.bottom + box.height, whole_y + reach + 1)
    return Box(left, bottom, right - left, top - bottom)


@internal
def add_cluster(
    pixels: np.ndarray,
    box: Box,
    brush: Brush,
    clusters: Clusters,
    index: int,
    reach: int,
) -> None:
    """Add one cluster, with its shot noise, to the covered ones of ``pixels`` (band, flat) over ``box``."""
    part = overlap(clusters, index, reach, box)
    left, bottom, width, height = part
    if width <= 0 or height <= 0:
        return
    size = width * height
    means, counts, hashes = brush.floats[0][:size], brush.floats[1], brush.integers[0]
    key = clusters.key[index]
    # Unsigned indices spare the checks for negative ones, which would stop vectorisation.
    for row in range(height):
        pixel, out = np.uint32(((bottom + row) << 16) + left), np.uint64(row * width)
        for i in range(np.uint64(width)):
            hashes[out + i] = np.uint32(pixel + np.uint32(i))
    for i in range(size):
        hashes[i] = scramble(np.uint32(hashes[i] ^ np.uint32(key)))

    for band in range(wide(len(pixels))):
        exposure = brush.exposure_times[band]
        if exposure == 0:
            continue
        expected_light(brush.stamps, clusters, index, band, clusters.rates[index, band] * exposure, part, means)
        band_key = scramble(np.uint32(np.uint32(key >> np.uint64(32)) + np.uint32(band)))
        poisson(means, hashes, band_key, brush.integers[1], counts)
        image, per_electron = pixels[band], np.float32(1 / exposure)
        rows, columns = (1, size) if width == box.width else (height, width)
        for row in range(rows):
            out, source = np.uint64((bottom - box.bottom + row) * box.width + left - box.left), np.uint64(row * width)
            for i in range(np.uint64(columns)):
                value = image[out + i]
                image[out + i] = value + counts[source + i] * (per_electron if value != 0 else np.float32(0))


def inject(
    pixels: np.ndarray, brush: Brush, clusters: Clusters, left: int = 0, bottom: int = 0, reach: int | None = None
) -> None:
    """Add every cluster, whole or out to ``reach``, to contiguous ``pixels`` (band, y, x) from (left, bottom)."""
    box, most = Box(int(left), int(bottom), pixels.shape[2], pixels.shape[1]), stamp_reach(brush.stamps)
    _add_clusters(pixels.reshape(len(pixels), -1), box, brush, clusters, min(reach or most, most))


@kernel
def _add_clusters(pixels: np.ndarray, box: Box, brush: Brush, clusters: Clusters, reach: int) -> None:
    for index in range(len(clusters.x)):
        add_cluster(pixels, box, brush, clusters, index, reach)


def noiseless_image(stamps: Stamps, node: float, band: int, x: float, y: float, half: int) -> np.ndarray:
    """A cluster of unit flux at (x, y) from the central pixel of a square of side ``2 half + 1``."""
    one = np.ones(1)
    cluster = Clusters(x * one, y * one, np.ones((1, 1)), node * one, np.zeros(1, np.uint64))
    box = overlap(cluster, 0, stamp_reach(stamps), Box(-half, -half, 2 * half + 1, 2 * half + 1))
    light, image = np.empty(box.width * box.height, np.float32), np.zeros((2 * half + 1,) * 2, np.float32)
    expected_light(stamps, cluster, 0, band, 1.0, box, light)
    image[box.bottom + half :, box.left + half :][: box.height, : box.width] = light.reshape(box.height, box.width)
    return image
