"""Finding the islands of pixels above the threshold that bear on one cluster.

sep deblends each island alone, and islands meet only in its cleaning step. So it is handed the islands
at the cluster, and those neighbours that could clean them away, each whole, and nothing else.
"""

import math
from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import compiled, inlined, internal, wide
from c4dask.engines.setup import Setup
from c4dask.engines.window.region import mesh_box
from c4dask.engines.window.scene import Scene, begin_frame, frame_round
from c4dask.engines.window.spline import Spline, residual_block
from c4dask.measurement.detection import smoothing_kernel

UNKNOWN, BELOW, ABOVE, TAKEN = 0, 1, 2, 3
HAS_RESIDUAL, HAS_STATE = 1, 2
NOTHING, TOO_LARGE = 0, -1
# An island has a pixel this near any position that recentring can bring within the match radius.
SEED_MARGIN = 3
# Cleaning gives a neighbour of n pixels wings of about threshold * n / (pi d²), and drops a source that
# stands less than that above the threshold. Neighbours are sought out to where one of NEIGHBOUR_RADIUS
# would matter, and kept if CLEAN_SAFETY times their wings would.
NEIGHBOUR_RADIUS, FARTHEST_NEIGHBOUR, CLEAN_SAFETY = 12.0, 75.0, 4.0


class Canvas(NamedTuple):
    """Scratch for the ``half`` meshes each way round a cluster's own, and the detection settings.

    ``values`` is what the threshold is applied to: ``residual`` itself, unless there is smoothing.
    ``runs`` lists the islands' pixels as rows of (y, first x, last x + 1).
    """

    half: int
    residual: np.ndarray
    values: np.ndarray
    state: np.ndarray
    known: np.ndarray
    runs: np.ndarray
    brightest: np.ndarray
    smoothing: np.ndarray
    threshold: float
    seed_radius: float
    clean_parameter: float


def make_canvas(setup: Setup, half: int) -> Canvas:
    detection = setup.pipeline.detection
    side, smoothing = (2 * half + 1) * detection.mesh, smoothing_kernel(detection)
    residual = np.zeros((side, side), np.float32)
    return Canvas(
        half,
        residual,
        residual if detection.kernel is None else np.zeros_like(residual),
        np.zeros((side, side), np.uint8),
        np.zeros((2 * half + 1,) * 2, np.uint8),
        np.empty((side * (side + 1) // 2, 3), np.int32),
        np.empty(detection.min_area, np.float32),
        smoothing,
        setup.pipeline.threshold,
        setup.match_radius + SEED_MARGIN,
        detection.clean_parameter if detection.clean else 0.0,
    )


@internal
def _reveal(scene: Scene, spline: Spline, canvas: Canvas, origin: tuple[int, int], y: int, x: int) -> bool:
    """Classify the mesh that holds a pixel of the canvas, whose first mesh is ``origin``.

    False if that is one of the outermost meshes, which are kept for smoothing.
    """
    mesh, (rows, columns) = scene.region.mesh, spline.raw.shape
    row, column = y // mesh, x // mesh
    width = height = 0
    if 0 <= origin[0] + row < rows and 0 <= origin[1] + column < columns:
        if min(row, column) == 0 or max(row, column) == 2 * canvas.half:
            return False
        _, _, width, height = mesh_box(scene.region, origin[0] + row, origin[1] + column)
        border = 1 if canvas.smoothing.size > 1 else 0
        for j in range(row - border, row + border + 1):
            for i in range(column - border, column + border + 1):
                if canvas.known[j, i] & HAS_RESIDUAL:
                    continue
                canvas.known[j, i] |= HAS_RESIDUAL
                if border:
                    _fill(canvas.residual, j * mesh, i * mesh, mesh)
                if 0 <= origin[0] + j < rows and 0 <= origin[1] + i < columns:
                    residual_block(scene, spline, origin[0] + j, origin[1] + i, canvas.residual, j * mesh, i * mesh)
        if border:
            _smooth(canvas, row * mesh, column * mesh, mesh)
    canvas.known[row, column] |= HAS_STATE
    threshold = np.float32(canvas.threshold)
    for step in range(mesh):
        values, state = (
            canvas.values[row * mesh + step][column * mesh :],
            canvas.state[row * mesh + step][column * mesh :],
        )
        inside = width if step < height else 0
        for i in range(mesh):
            state[i] = BELOW + ((values[i] > threshold) & (i < inside))
    return True


@internal
def _fill(image: np.ndarray, y: int, x: int, side: int) -> None:
    for row in range(y, y + side):
        line = image[row][x:]
        for i in range(side):
            line[i] = 0


@internal
def _smooth(canvas: Canvas, y: int, x: int, side: int) -> None:
    _fill(canvas.values, y, x, side)
    rows, columns = canvas.smoothing.shape
    for row in range(y, y + side):
        for j in range(rows):
            for k in range(columns):
                source, target = (
                    canvas.residual[row + j - rows // 2][x + k - columns // 2 :],
                    canvas.values[row][x:],
                )
                for i in range(side):
                    target[i] += canvas.smoothing[j, k] * source[i]


@internal
def _flood(scene: Scene, spline: Spline, canvas: Canvas, origin: tuple[int, int], y: int, x: int, count: int) -> int:
    """Append the runs of the island at a pixel to the first ``count``. Returns the new count, or TOO_LARGE."""
    state, runs = canvas.state, canvas.runs
    done, low, high, rows = count, x, x, range(y, y + 1)
    while True:
        for row in rows:
            column = low
            while column <= high:
                if state[row, column] == UNKNOWN and not _reveal(scene, spline, canvas, origin, row, column):
                    return TOO_LARGE
                if state[row, column] == ABOVE:
                    runs[count, 0] = row
                    for end, step in ((1, -1), (2, 1)):
                        edge = column + max(step, 0)
                        while True:
                            if state[row, edge] == UNKNOWN and not _reveal(scene, spline, canvas, origin, row, edge):
                                return TOO_LARGE
                            if state[row, edge] != ABOVE:
                                break
                            state[row, edge] = TAKEN
                            edge += step
                        runs[count, end] = edge - min(step, 0)
                    column = wide(runs[count, 2])
                    count += 1
                column += 1
        if done == count:
            return count
        y, low, high = wide(runs[done, 0]), runs[done, 1] - 1, wide(runs[done, 2])
        rows = range(y - 1, y + 2, 2)
        done += 1


@inlined
def _area(runs: np.ndarray, first: int, last: int) -> int:
    area = 0
    for run in range(first, last):
        area += runs[run, 2] - runs[run, 1]
    return area


@internal
def _margin(canvas: Canvas, first: int, last: int) -> float:
    """How far, in thresholds, the faintest of an island's ``min_area`` brightest pixels is above one."""
    brightest = canvas.brightest
    for i in range(len(brightest)):
        brightest[i] = 0
    for run in range(first, last):
        for column in range(canvas.runs[run, 1], canvas.runs[run, 2]):
            value, place = canvas.values[canvas.runs[run, 0], column], 0
            if value > brightest[0]:
                while place + 1 < len(brightest) and brightest[place + 1] < value:
                    brightest[place] = brightest[place + 1]
                    place += 1
                brightest[place] = value
    return max(brightest[0] / canvas.threshold - 1, 1e-6)


@internal
def _islands(
    scene: Scene, spline: Spline, canvas: Canvas, origin: tuple[int, int], x: float, y: float
) -> tuple[int, int]:
    """The number of runs, or TOO_LARGE, and of islands that bear on a position of the canvas."""
    count, islands, margin, radius = wide(0), 0, np.inf, canvas.seed_radius
    for neighbours in (False, True):
        for row in range(math.ceil(y - radius), math.floor(y + radius) + 1):
            chord = math.sqrt(max(radius**2 - (row - y) ** 2, 0.0))
            for column in range(math.ceil(x - chord), math.floor(x + chord) + 1):
                if canvas.state[row, column] == UNKNOWN and not _reveal(scene, spline, canvas, origin, row, column):
                    return TOO_LARGE, 0
                if canvas.state[row, column] != ABOVE:
                    continue
                grown = _flood(scene, spline, canvas, origin, row, column, count)
                if grown == TOO_LARGE:
                    return TOO_LARGE, 0
                area = _area(canvas.runs, count, grown)
                if area < len(canvas.brightest):
                    continue
                if not neighbours:
                    margin = min(margin, _margin(canvas, count, grown))
                elif CLEAN_SAFETY * area / math.pi < margin * _distance(canvas.runs, count, grown, x, y) ** 2:
                    continue
                count, islands = grown, islands + 1
        if count == 0 or canvas.clean_parameter == 0 or margin > 1:
            break
        # With another cleaning parameter the wings fall as another power of the distance.
        margin **= 1 / canvas.clean_parameter
        radius = min(canvas.seed_radius + NEIGHBOUR_RADIUS / math.sqrt(margin), FARTHEST_NEIGHBOUR)
    return count, islands


@inlined
def _distance(runs: np.ndarray, first: int, last: int, x: float, y: float) -> float:
    nearest = np.inf
    for run in range(first, last):
        nearest = min(nearest, max(runs[run, 1] - x, x - runs[run, 2] + 1, 0.0) ** 2 + (runs[run, 0] - y) ** 2)
    return math.sqrt(nearest)


@compiled
def cut_windows(
    scene: Scene, spline: Spline, canvas: Canvas, bounds: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Windows for the ``wanted`` clusters of the frames that ``bounds`` divide: islands inside a border of zeros.

    Returns their flat pixels, and rows of (cluster, first pixel, left, bottom, width, height, area of the
    islands, their number). A cluster with no island has no row. The area is TOO_LARGE if they overrun
    the canvas.
    """
    mesh, runs = scene.region.mesh, canvas.runs
    pixels, windows = np.empty(1 << 16, np.float32), np.zeros((bounds[-1] - bounds[0], 8), np.int64)
    used = found = stop = 0
    for index in range(bounds[0], bounds[-1]):
        if not wanted[index]:
            continue
        if index >= stop:
            start, stop = frame_round(bounds, index)
            begin_frame(scene, start, stop)
        x, y = scene.clusters.x[index], scene.clusters.y[index]
        origin = int(y + 0.5) // mesh - canvas.half, int(x + 0.5) // mesh - canvas.half
        count, islands = _islands(scene, spline, canvas, origin, x - origin[1] * mesh, y - origin[0] * mesh)
        if count != NOTHING:
            windows[found, 0], windows[found, 6] = index, TOO_LARGE
            found += 1
        if count > 0:
            left, right, bottom, top = runs[0, 1], runs[0, 2], runs[0, 0], runs[0, 0]
            for run in range(count):
                left, right = min(left, runs[run, 1]), max(right, runs[run, 2])
                bottom, top = min(bottom, runs[run, 0]), max(top, runs[run, 0])
            left, bottom, width, height = left - 1, bottom - 1, right - left + 2, top - bottom + 3
            if used + width * height > len(pixels):
                pixels = np.concatenate((pixels, np.empty(len(pixels) + width * height, np.float32)))
            pixels[used : used + width * height] = 0
            for run in range(count):
                source = canvas.values[runs[run, 0]][runs[run, 1] : runs[run, 2]]
                target = pixels[used + (runs[run, 0] - bottom) * width + runs[run, 1] - left :]
                for i in range(len(source)):
                    target[i] = source[i]
            window = windows[found - 1]
            window[1], window[2], window[3] = used, left + origin[1] * mesh, bottom + origin[0] * mesh
            window[4], window[5], window[6], window[7] = width, height, _area(runs, 0, count), islands
            used += width * height
        for row in range(len(canvas.known)):
            for column in range(len(canvas.known)):
                if canvas.known[row, column] & HAS_STATE:
                    _fill(canvas.state, row * mesh, column * mesh, mesh)
                canvas.known[row, column] = 0
    return pixels, windows[:found]
