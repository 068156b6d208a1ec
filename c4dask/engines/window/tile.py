"""A rectangle of the untouched mosaic in memory, with its background."""

from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import internal, kernel
from c4dask.field.store import Store
from c4dask.injection.drawing import Box
from c4dask.measurement.background import (
    SPLINE_REACH,
    fill_bad_meshes,
    filter_meshes,
    nearest_good_meshes,
    spline_weights,
)
from c4dask.measurement.pipeline import Pipeline

# A rough background level is taken from this many pixels of a mesh, each way.
SAMPLES = 10


class Spline(NamedTuple):
    """The whole mosaic's ``raw`` mesh levels, and its ``nodes``, which are those filled and filtered.

    ``donors`` lists, as flat indices and then -1, the meshes whose mean fills each: itself, if it is good.
    ``along_y[node, y]`` and ``along_x[node, x]`` are the nodes' weights.
    """

    mesh: int
    filter_size: int
    raw: np.ndarray
    nodes: np.ndarray
    donors: np.ndarray
    along_y: np.ndarray
    along_x: np.ndarray


class Tile(NamedTuple):
    """``pixels`` (band, y, x) and ``background`` cover ``box``. So does ``scale``, unless it is empty.

    ``samples[row, column]`` is a grid of one mesh's pixels, and ``unlit`` their level, or infinity until needed.
    Both count from the tile's first mesh.
    """

    box: Box
    pixels: np.ndarray
    background: np.ndarray
    scale: np.ndarray
    samples: np.ndarray
    unlit: np.ndarray


def make_spline(pipeline: Pipeline, shape: tuple[int, int]) -> Spline:
    raw, mesh, size = pipeline.nodes, pipeline.detection.mesh, pipeline.detection.mesh_filter
    nodes, weights = filter_meshes(fill_bad_meshes(raw), size), (spline_weights(shape, mesh, axis) for axis in (0, 1))
    return Spline(mesh, size, raw, nodes, nearest_good_meshes(raw), *weights)


def load_tile(store: Store, pipeline: Pipeline, spline: Spline, box: Box) -> Tile:
    part = slice(box.bottom, box.bottom + box.height), slice(box.left, box.left + box.width)
    pixels, scale = store.read(*part), pipeline.scale_over(*part)
    spans = (box.bottom, box.height), (box.left, box.width)
    rows, columns = (
        slice(max(start // spline.mesh - SPLINE_REACH, 0), (start + length) // spline.mesh + SPLINE_REACH + 1)
        for start, length in spans
    )
    nodes, background = -spline.nodes[rows, columns], np.zeros(pixels.shape[1:], np.float32)
    line = np.empty(box.width, np.float32)
    subtract_spline(spline, np.ascontiguousarray(nodes), rows.start, columns.start, box, background.ravel(), line)
    meshes = [length // spline.mesh + 2 for _, length in spans]
    samples = np.empty((*meshes, store.bands, SAMPLES**2), np.float32)
    return Tile(box, pixels, background, scale, samples, np.full(meshes, np.inf, np.float32))


@kernel
def subtract_spline(
    spline: Spline, nodes: np.ndarray, first_row: int, first_column: int, box: Box, image: np.ndarray, line: np.ndarray
) -> None:
    """Take the spline through some ``nodes``, with all others 0, off the flat ``image`` of a box."""
    for j in range(nodes.shape[0]):
        used = False
        for i in range(box.width):
            line[i] = 0
        for k in range(nodes.shape[1]):
            if nodes[j, k] != 0:
                node, weights = nodes[j, k], spline.along_x[first_column + k][box.left :]
                used = True
                for i in range(box.width):
                    line[i] += node * weights[i]
        for y in range(box.height if used else 0):
            weight = spline.along_y[first_row + j, box.bottom + y]
            if weight != 0:
                row = image[y * box.width :]
                for i in range(box.width):
                    row[i] -= weight * line[i]


@internal
def copy_box(source: np.ndarray, source_box: Box, box: Box, target: np.ndarray, target_box: Box) -> None:
    """Copy the part ``box`` of one flat image to another. Each covers its own box."""
    read = (box.bottom - source_box.bottom) * source_box.width + box.left - source_box.left
    write = (box.bottom - target_box.bottom) * target_box.width + box.left - target_box.left
    for y in range(box.height):
        row, out = source[read + y * source_box.width :], target[write + y * target_box.width :]
        for i in range(box.width):
            out[i] = row[i]


@internal
def copy_pixels(tile: Tile, box: Box, pixels: np.ndarray) -> None:
    """Fill ``pixels`` (band, flat) with a box of the tile."""
    for band in range(len(pixels)):
        copy_box(tile.pixels[band].reshape(tile.background.size), tile.box, box, pixels[band], box)
