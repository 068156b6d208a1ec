"""One frame's background: the untouched spline, with the nodes that its clusters move worked out anew."""

from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import inlined, internal, single, wide
from c4dask.core.lanes import LANES, add_scaled, load, store, zeros
from c4dask.engines.window.region import mesh_box
from c4dask.engines.window.scene import EXACT, ROUGH, Scene, mesh_level, white_slot
from c4dask.measurement.background import (
    SPLINE_REACH,
    fill_bad_meshes,
    filter_meshes,
    filter_reach,
    nearest_good_meshes,
    spline_weights,
)
from c4dask.measurement.pipeline import Pipeline

NODES_ACROSS = 2 * SPLINE_REACH + 1
# A mesh that is filled from farther away lies too deep in a gap to move the background of any data.
DONOR_REACH = 4
# A rough level will do for a node that moves a mesh's background by less than this many times the negligible.
ROUGH_LIMIT = 100.0


class Spline(NamedTuple):
    """The untouched frame's ``raw`` mesh levels, and its ``nodes``, which are those filled and filtered.

    ``donors`` lists, as flat indices and then -1, the meshes whose mean fills each: itself, if it is good.
    ``weights`` and ``peaks`` (their largest size in a mesh) are pairs, for rows and for columns.
    The rest is scratch.
    """

    raw: np.ndarray
    nodes: np.ndarray
    donors: np.ndarray
    filter_size: int
    weights: tuple[np.ndarray, ...]
    peaks: tuple[np.ndarray, ...]
    lines: np.ndarray
    row_nodes: np.ndarray
    ordered: np.ndarray


def make_spline(pipeline: Pipeline, shape: tuple[int, int]) -> Spline:
    raw, mesh, size = pipeline.nodes, pipeline.detection.mesh, pipeline.detection.mesh_filter
    weights = tuple(spline_weights(shape, mesh, axis) for axis in (0, 1))
    return Spline(
        raw,
        filter_meshes(fill_bad_meshes(raw), size),
        nearest_good_meshes(raw),
        size,
        weights,
        tuple(np.abs(weight).max(axis=2) for weight in weights),
        np.empty((NODES_ACROSS, mesh), np.float32),
        np.empty(NODES_ACROSS, np.float32),
        np.empty(size * size, np.float32),
    )


def meshes_needed(spline: Spline) -> int:
    """How many meshes away ``residual_block`` may read pixels."""
    return SPLINE_REACH + spline.filter_size // 2 + DONOR_REACH * bool(np.isnan(spline.raw).any())


@inlined
def _bound(scene: Scene, row: int, column: int) -> float:
    return scene.bound[row - scene.region.first_row, column - scene.region.first_column]


@inlined
def _donor(spline: Spline, flat: int, row: int, column: int) -> tuple[int, int, bool]:
    """A donor's row and column, and whether it is near the mesh that it fills."""
    donor_row, donor_column = divmod(np.int64(flat), spline.raw.shape[1])
    return donor_row, donor_column, max(abs(donor_row - row), abs(donor_column - column)) <= DONOR_REACH


@inlined
def _node_bound(scene: Scene, spline: Spline, row: int, column: int) -> float:
    """The largest ``bound`` among the meshes that a node is made from."""
    if spline.filter_size == 1 and not np.isnan(spline.raw[row, column]):
        return _bound(scene, row, column)
    up = filter_reach(row, spline.raw.shape[0], spline.filter_size)
    across = filter_reach(column, spline.raw.shape[1], spline.filter_size)
    bound = single(0)
    for near_row in range(row - up, row + up + 1):
        for near_column in range(column - across, column + across + 1):
            for flat in spline.donors[near_row, near_column]:
                if flat < 0:
                    break
                donor_row, donor_column, near = _donor(spline, flat, near_row, near_column)
                if near:
                    bound = max(bound, _bound(scene, donor_row, donor_column))
    return bound


@internal
def _node(scene: Scene, spline: Spline, row: int, column: int, kind: int) -> float:
    """A node of this frame: the median, over the filter, of the filled meshes' levels."""
    up = filter_reach(row, spline.raw.shape[0], spline.filter_size)
    across = filter_reach(column, spline.raw.shape[1], spline.filter_size)
    count = 0
    for near_row in range(row - up, row + up + 1):
        for near_column in range(column - across, column + across + 1):
            total, donors = 0.0, 0
            for flat in spline.donors[near_row, near_column]:
                if flat < 0:
                    break
                donor_row, donor_column, near = _donor(spline, flat, near_row, near_column)
                lit = near and _bound(scene, donor_row, donor_column) > 0
                untouched = spline.raw[donor_row, donor_column]
                total += mesh_level(scene, donor_row, donor_column, untouched, kind) if lit else untouched
                donors += 1
            place = count
            while place > 0 and spline.ordered[place - 1] > total / donors:
                spline.ordered[place] = spline.ordered[place - 1]
                place -= 1
            spline.ordered[place] = total / donors
            count += 1
    return spline.ordered[count // 2]


@internal
def residual_block(scene: Scene, spline: Spline, row: int, column: int, out: np.ndarray, y: int, x: int) -> None:
    """Write one mesh's white light, less its background, into ``out`` from the corner ``[y, x]``."""
    _, _, width, height = mesh_box(scene.region, row, column)
    rows, columns = spline.raw.shape
    first, last = max(SPLINE_REACH - row, 0), min(SPLINE_REACH + rows - row, NODES_ACROSS)
    mesh, (row_peaks, column_peaks) = scene.region.mesh, spline.peaks
    low, high = max(SPLINE_REACH - column, 0), min(SPLINE_REACH + columns - column, NODES_ACROSS)
    for j in range(first, last):
        node_row = row + j - SPLINE_REACH
        for k in range(low, high):
            node_column = column + k - SPLINE_REACH
            spline.row_nodes[k] = spline.nodes[node_row, node_column]
            effect = row_peaks[row, j] * column_peaks[column, k] * _node_bound(scene, spline, node_row, node_column)
            if effect > scene.negligible:
                own = node_row == row and node_column == column
                kind = wide(EXACT if own or effect > ROUGH_LIMIT * scene.negligible else ROUGH)
                here = node_row - scene.region.first_row, node_column - scene.region.first_column, kind
                if np.isnan(scene.node[here]):
                    scene.node[here] = _node(scene, spline, node_row, node_column, kind)
                spline.row_nodes[k] = scene.node[here]
        for i in range(0, width, LANES):
            line = zeros()
            for k in range(low, high):
                weights = load(spline.weights[1], (column * NODES_ACROSS + k) * mesh + i, width - i)
                line = add_scaled(line, spline.row_nodes[k], weights)
            store(spline.lines, j * mesh + i, width - i, line)

    white = scene.white[white_slot(scene, row, column)]
    for step in range(height):
        for i in range(0, width, LANES):
            residual = load(white, step * width + i, width - i)
            for j in range(first, last):
                line = load(spline.lines, j * mesh + i, width - i)
                residual = add_scaled(residual, -spline.weights[0][row, j, step], line)
            store(out, (y + step) * out.shape[1] + x + i, width - i, residual)
        for i in range(width if scene.recipe.masked else 0):
            if np.isnan(out[y + step, x + i]):
                out[y + step, x + i] = 0
