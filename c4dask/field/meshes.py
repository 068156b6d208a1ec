"""The sky level and scatter of background meshes, estimated as SExtractor and sep estimate them.

sep only offers this for a whole image. The window engine needs it for one mesh at a time, and the
store for one strip at a time. The tests hold it to sep's values.
"""

import math

import numpy as np

from c4dask.core.compiled import compiled, internal, single, summing

MAX_LEVELS = 4096
HISTOGRAM_SIGMAS = 5.0
LEVELS_PER_PIXEL = math.sqrt(2 / math.pi) * HISTOGRAM_SIGMAS / 4
CROWDED_SKEW = 0.3


@compiled
def mesh_workspace() -> np.ndarray:
    return np.empty((3, MAX_LEVELS + 1), np.int64)


@summing
def _moments(values: np.ndarray, low: float, high: float) -> tuple[int, float, float]:
    """Count, mean and standard deviation of the values between two limits. NaN is never between."""
    count, total, squares = 0, 0.0, 0.0
    for i in range(len(values)):
        inside = (values[i] >= low) & (values[i] <= high)
        value = np.float64(values[i] if inside else single(0))
        count += inside
        total += value
        squares += value * value
    mean = total / max(count, 1)
    return count, mean, math.sqrt(max(squares / max(count, 1) - mean * mean, 0.0))


@internal
def _histogram_median(below: np.ndarray, low: int, high: int) -> float:
    """The median of levels ``low`` to ``high``, given the number of pixels below each level."""
    balance = below[low] + below[high + 1]
    first, last = low, high + 1
    while first < last:
        middle = (first + last) // 2
        if below[middle] + below[middle + 1] >= balance:
            last = middle
        else:
            first = middle + 1
    if first == 0:
        return 0.0
    fullest = max(below[first + 1] - below[first], below[first] - below[first - 1])
    return first - 0.5 + (balance - 2 * below[first]) / (2.0 * max(fullest, 1))


@internal
def mesh_estimate(values: np.ndarray, area: int, workspace: np.ndarray) -> tuple[float, float]:
    """The mode and scatter of one mesh's pixels, clipped at 3 sigma; NaN if under half of ``area`` is finite."""
    count, mean, sigma = _moments(values, single(-1e30), single(1e30))
    if 2 * count < area:
        return np.nan, np.nan
    count, mean, sigma = _moments(values, single(mean - 2 * sigma), single(mean + 2 * sigma))
    if sigma == 0:
        return mean, 0.0

    levels = min(int(LEVELS_PER_PIXEL * count + 1), MAX_LEVELS - 1)
    step = single(2 * HISTOGRAM_SIGMAS * sigma / levels)
    zero = single(mean - HISTOGRAM_SIGMAS * sigma)
    per_step = single(1) / step
    shift = single(0.499999 - zero * per_step)
    below, first_moment, second_moment = workspace[0], workspace[1], workspace[2]
    for level in range(levels + 2):
        below[level] = 0
    for i in range(len(values)):
        position = values[i] * per_step + shift
        if position > -1 and position < levels:
            below[np.uint64(int(position) + 1)] += 1
    # Running sums make each round of clipping cost almost nothing.
    number = first = second = 0
    first_moment[0] = second_moment[0] = 0
    for level in range(levels + 1):
        here = below[level + 1]
        number += here
        first += here * level
        second += here * level * level
        below[level + 1], first_moment[level + 1], second_moment[level + 1] = number, first, second

    low, high = 0, levels - 1
    scatter, previous, median = 10.0 * high, 1.0, mean
    for _ in range(100):
        if scatter < 0.1 or abs(scatter / previous - 1) <= 1e-4:
            break
        previous = scatter
        median = _histogram_median(below, low, high)
        number = max(below[high + 1] - below[low], 1)
        mean = (first_moment[high + 1] - first_moment[low]) / number
        scatter = math.sqrt(max((second_moment[high + 1] - second_moment[low]) / number - mean * mean, 0.0))
        low = max(int(median - 3 * scatter + 0.5), 0)
        high = max(min(int(median + 3 * scatter + 0.5), levels - 1), low)
    if scatter == 0:
        return zero + mean * step, 0.0
    mode = 2.5 * median - 1.5 * mean if abs(mean - median) < CROWDED_SKEW * scatter else median
    return zero + mode * step, scatter * step


@compiled
def mesh_statistics(image: np.ndarray, mesh: int) -> tuple[np.ndarray, np.ndarray]:
    """``mesh_estimate`` for every mesh of a float32 image."""
    shape = -(-image.shape[0] // mesh), -(-image.shape[1] // mesh)
    level, scatter = np.empty(shape, np.float32), np.empty(shape, np.float32)
    workspace = mesh_workspace()
    for row in range(shape[0]):
        for column in range(shape[1]):
            pixels = image[row * mesh : (row + 1) * mesh, column * mesh : (column + 1) * mesh]
            level[row, column], scatter[row, column] = mesh_estimate(pixels.flatten(), pixels.size, workspace)
    return level, scatter
