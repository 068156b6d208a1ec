"""A rectangle of the untouched mosaic in memory, laid out mesh by mesh."""

from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import compiled, internal
from c4dask.core.lanes import LANES, load, store
from c4dask.field.store import Store

Box = tuple[int, int, int, int]  # left, bottom, width, height


class Region(NamedTuple):
    """``blocks[row, column, band]`` holds the flat pixels of mesh ``(first_row + row, first_column + column)``.

    ``height`` and ``width`` are the whole mosaic's; its last meshes may be narrower than the rest.
    """

    blocks: np.ndarray
    first_row: int
    first_column: int
    mesh: int
    height: int
    width: int


def load_region(source: Store, mesh: int, rows: tuple[int, int], columns: tuple[int, int]) -> Region:
    """The meshes in these half-open ranges, as far as the mosaic has them."""
    (bottom, top), (left, right) = (
        (max(low, 0), min(high, -(-length // mesh)))
        for (low, high), length in zip((rows, columns), source.shape, strict=True)
    )
    blocks = np.empty((top - bottom, right - left, source.bands, mesh * mesh), np.float32)
    for band in range(source.bands):
        image = source.read(slice(bottom * mesh, top * mesh), slice(left * mesh, right * mesh), band)
        _cut_into_blocks(image, mesh, band, blocks)
    return Region(blocks, bottom, left, mesh, *source.shape)


@compiled
def _cut_into_blocks(image: np.ndarray, mesh: int, band: int, blocks: np.ndarray) -> None:
    for y in range(image.shape[0]):
        for column in range(blocks.shape[1]):
            width = min(mesh, image.shape[1] - column * mesh)
            block = blocks[y // mesh, column, band]
            for i in range(0, width, LANES):
                store(block, y % mesh * width + i, width - i, load(image[y], column * mesh + i, width - i))


@internal
def mesh_box(region: Region, row: int, column: int) -> Box:
    left, bottom = column * region.mesh, row * region.mesh
    return left, bottom, min(region.mesh, region.width - left), min(region.mesh, region.height - bottom)


@internal
def copy_box(region: Region, box: Box, pixels: np.ndarray) -> None:
    """Fill ``pixels`` (band, flat) with any box of the region."""
    left, bottom, width, height = box
    for row in range(bottom // region.mesh, (bottom + height - 1) // region.mesh + 1):
        for column in range(left // region.mesh, (left + width - 1) // region.mesh + 1):
            x, y, mesh_width, mesh_height = mesh_box(region, row, column)
            start, stop = max(x, left), min(x + mesh_width, left + width)
            for band in range(len(pixels)):
                source = region.blocks[row - region.first_row, column - region.first_column, band]
                target = pixels[band]
                for line in range(max(y, bottom), min(y + mesh_height, bottom + height)):
                    read, write = (line - y) * mesh_width - x, (line - bottom) * width - left
                    for i in range(start, stop, LANES):
                        store(target, write + i, stop - i, load(source, read + i, stop - i))
