"""Finding the islands of pixels above the threshold that bear on one cluster.

sep deblends each island alone, and islands meet only in its cleaning step. So it needs only the islands
at the cluster, and those neighbours that could clean them away, each whole.
"""

import math
from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import inlined, internal, single, wide
from c4dask.engines.setup import Setup
from c4dask.injection.drawing import Box
from c4dask.measurement.detection import smoothing_kernel

# An island has a pixel this near any position that recentring can bring within the match radius.
SEED_MARGIN = 3
# Cleaning gives a neighbour of n pixels wings of about threshold * n / (pi d²), and drops a source that
# stands less than that above the threshold. Neighbours are sought out to where one of NEIGHBOUR_RADIUS
# would matter, and kept if CLEAN_SAFETY times their wings would, since a long island's reach farther along it.
NEIGHBOUR_RADIUS, FARTHEST_NEIGHBOUR, CLEAN_SAFETY = 12.0, 75.0, 16.0
# A faint cluster raises the background by less than this many times its own light at a mesh's median pixel.
DOUBT = 3.0
# A run of an island's pixels along one row.
RUN = np.dtype([("y", np.int32), ("start", np.int32), ("stop", np.int32)])


class Canvas(NamedTuple):
    """The detection settings, and scratch for one window.

    ``image`` is the flat window, and ``values`` the same after any smoothing, inside a border of zeros.
    ``unclaimed`` marks those of its pixels that are above the threshold and in none of the ``runs``.
    """

    threshold: float
    doubt: float
    min_area: int
    seed_radius: float
    clean_parameter: float
    smoothing: np.ndarray
    image: np.ndarray
    values: np.ndarray
    unclaimed: np.ndarray
    runs: np.ndarray
    brightest: np.ndarray


class Found(NamedTuple):
    """How many runs and islands, and their ``box`` in the canvas. The window needs a half side of ``reach``."""

    runs: int
    islands: int
    box: Box
    reach: float


def make_canvas(setup: Setup, side: int) -> Canvas:
    detection, area = setup.pipeline.detection, (side + 2) ** 2
    return Canvas(
        setup.pipeline.threshold,
        DOUBT,
        detection.min_area,
        setup.match_radius + SEED_MARGIN,
        detection.clean_parameter if detection.clean else 0.0,
        smoothing_kernel(detection),
        image=np.empty(area, np.float32),
        values=np.empty(area, np.float32),
        unclaimed=np.empty(area, np.bool_),
        runs=np.empty(area // 2, RUN),
        brightest=np.empty(detection.min_area, np.float32),
    )


@internal
def threshold_window(canvas: Canvas, width: int, height: int, threshold: float) -> None:
    """Fill ``values`` and ``unclaimed`` from ``image``. A NaN has no data, and counts as 0."""
    values, (rows, columns) = canvas.values[: (width + 2) * (height + 2)], canvas.smoothing.shape
    for i in range(len(values)):
        values[i] = 0
    for j in range(rows):
        for k in range(columns):
            up, across, weight = j - rows // 2, k - columns // 2, canvas.smoothing[j, k]
            for y in range(max(-up, 0), min(height - up, height)):
                source = canvas.image[(y + up) * width + max(across, 0) :]
                target = values[(y + 1) * (width + 2) + 1 + max(-across, 0) :]
                for i in range(width - abs(across)):
                    target[i] += weight * source[i] if source[i] == source[i] else single(0)
    for i in range(len(values)):
        canvas.unclaimed[i] = values[i] > single(threshold)


@internal
def _flood(unclaimed: np.ndarray, runs: np.ndarray, y: int, x: int, count: int) -> int:
    """Append the runs of the island at a pixel to the first ``count``. Returns the new count."""
    done, low, high, rows = count, x, x, range(y, y + 1)
    while True:
        for row in rows:
            line, column = unclaimed[row], low
            while column <= high:
                if line[column]:
                    start = column
                    while line[start - 1]:
                        start -= 1
                    while line[column]:
                        column += 1
                    for i in range(start, column):
                        line[i] = False
                    runs[count]["y"], runs[count]["start"], runs[count]["stop"] = row, start, column
                    count += 1
                column += 1
        if done == count:
            return count
        y, low, high = wide(runs[done]["y"]), runs[done]["start"] - 1, wide(runs[done]["stop"])
        rows, done = range(y - 1, y + 2, 2), done + 1


@inlined
def _extent(runs: np.ndarray, x: float, y: float) -> tuple[int, float, float]:
    """The area of some runs, their least distance from a point, and their greatest along either axis."""
    area, nearest, farthest = 0, np.inf, 0.0
    for run in runs:
        area += run["stop"] - run["start"]
        nearest = min(nearest, max(run["start"] - x, x - run["stop"] + 1, 0.0) ** 2 + (run["y"] - y) ** 2)
        farthest = max(farthest, abs(run["y"] - y), x - run["start"], run["stop"] - 1 - x)
    return area, math.sqrt(nearest), farthest


@internal
def _margin(canvas: Canvas, values: np.ndarray, runs: np.ndarray) -> float:
    """How far, in thresholds, the faintest of an island's ``min_area`` brightest pixels is above one; at most 2."""
    brightest = canvas.brightest
    for i in range(len(brightest)):
        brightest[i] = 0
    for run in runs:
        for value in values[run["y"]][run["start"] : run["stop"]]:
            if value > brightest[0]:
                place = 0
                while place + 1 < len(brightest) and brightest[place + 1] < value:
                    brightest[place] = brightest[place + 1]
                    place += 1
                brightest[place] = value
        if brightest[0] > 3 * canvas.threshold:
            return 2.0
    return max(brightest[0] / canvas.threshold - 1, 1e-6)


@internal
def find_islands(canvas: Canvas, width: int, height: int, x: float, y: float) -> Found:
    """Those that bear on a position of the canvas, which is ``width`` by ``height`` with its border."""
    values = canvas.values[: width * height].reshape(height, width)
    unclaimed, runs = canvas.unclaimed[: width * height].reshape(height, width), canvas.runs
    count, islands, margin, radius, reach = wide(0), wide(0), np.inf, canvas.seed_radius, 0.0
    for neighbours in (False, True):
        reach = max(reach, radius)
        for row in range(max(math.ceil(y - radius), 0), min(math.floor(y + radius) + 1, height)):
            chord = math.sqrt(max(radius**2 - (row - y) ** 2, 0.0))
            for column in range(max(math.ceil(x - chord), 0), min(math.floor(x + chord) + 1, width)):
                if not unclaimed[row, column]:
                    continue
                grown = _flood(unclaimed, runs, row, column, count)
                area, nearest, farthest = _extent(runs[count:grown], x, y)
                reach = max(reach, farthest)
                if area < canvas.min_area or (neighbours and CLEAN_SAFETY * area / math.pi < margin * nearest**2):
                    continue
                if not neighbours:
                    margin = min(margin, _margin(canvas, values, runs[count:grown]))
                count, islands = grown, islands + 1
        if count == 0 or canvas.clean_parameter == 0 or margin > 1:
            break
        # With another cleaning parameter the wings fall as another power of the distance.
        margin **= 1 / canvas.clean_parameter
        radius = min(canvas.seed_radius + NEIGHBOUR_RADIUS / math.sqrt(margin), FARTHEST_NEIGHBOUR)
    left, bottom, right, top = width, height, wide(0), wide(0)
    for run in runs[:count]:
        left, right = min(left, run["start"] - 1), max(right, run["stop"] + 1)
        bottom, top = min(bottom, run["y"] - 1), max(top, run["y"] + 2)
    # An island is whole only if the window holds the pixels round it, with all that they are smoothed from.
    return Found(
        count, islands, Box(left, bottom, right - left, top - bottom), reach + 1.5 + max(canvas.smoothing.shape) // 2
    )


@internal
def central_pixel(canvas: Canvas, width: int, found: Found) -> int:
    """The canvas's pixel that holds the islands' barycentre. Recentring starts from it, and so it settles the rest."""
    flux, moment_x, moment_y = 1e-300, 0.0, 0.0
    for run in canvas.runs[: found.runs]:
        for x in range(run["start"], run["stop"]):
            value = canvas.values[run["y"] * width + x]
            flux, moment_x, moment_y = flux + value, moment_x + value * x, moment_y + value * run["y"]
    return int(moment_y / flux + 0.5) * width + int(moment_x / flux + 0.5)


@internal
def cut_islands(canvas: Canvas, width: int, found: Found) -> None:
    """Make ``canvas.image`` that of ``found.box``, with nothing in it but the islands."""
    box, image = found.box, canvas.image[: found.box.width * found.box.height]
    for i in range(len(image)):
        image[i] = 0
    for run in canvas.runs[: found.runs]:
        source = canvas.values[run["y"] * width + run["start"] :]
        target = image[(run["y"] - box.bottom) * box.width + run["start"] - box.left :]
        for i in range(run["stop"] - run["start"]):
            target[i] = source[i]
