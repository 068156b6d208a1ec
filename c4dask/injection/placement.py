"""Where clusters go: in proportion to a map, on covered pixels, and apart."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from c4dask.core.compiled import kernel
from c4dask.core.errors import C4Error

MAX_DRAWS_PER_CLUSTER = 300


class PlacementMap(NamedTuple):
    """The running sum of the weights of square cells, and the bit-packed coverage."""

    cumulative: np.ndarray
    columns: int
    cell: int
    coverage: np.ndarray
    width: int


def smoothed_light(binned_white: np.ndarray, sigma_cells: float) -> np.ndarray:
    return ndimage.gaussian_filter(binned_white.astype(float), sigma_cells, mode="nearest")


def peak_of(light: np.ndarray) -> tuple[int, int]:
    """Its cell (x, y)."""
    y, x = np.unravel_index(light.argmax(), light.shape)
    return int(x), int(y)


def share_in_one_source(binned_white: np.ndarray, peak: tuple[int, int], sigma_cells: float) -> float:
    """The share of the light that lies in a small patch at the smoothed light's peak, if that patch stands out."""
    reach = max(round(sigma_cells / 3), 1)
    patch = binned_white[tuple(slice(max(at - reach, 0), at + reach + 1) for at in peak[::-1])]
    return float(patch.sum() / binned_white.sum()) if patch.mean() > 10 * binned_white.mean() > 0 else 0.0


def placement_map(light: np.ndarray, cell: int, coverage: np.ndarray, width: int) -> PlacementMap:
    """Cells with no data at all get no weight; uncovered pixels in the others are drawn again."""
    rows = np.unpackbits(np.bitwise_or.reduceat(coverage, np.arange(0, len(coverage), cell)), axis=1, count=width)
    weights = light * np.maximum.reduceat(rows, np.arange(0, width, cell), axis=1)
    if not weights.sum() > 0:
        raise C4Error(
            "there is nowhere to put a cluster: the white light, or injection.placement, is zero wherever there are "
            "data."
        )
    cumulative = np.cumsum(weights)
    return PlacementMap(cumulative / cumulative[-1], light.shape[1], cell, coverage, width)


def place(where: PlacementMap, keep_out: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Rows of (x, y). Two clusters are never closer than the larger of their ``keep_out`` radii (px)."""
    positions, placed = np.empty((len(keep_out), 2)), 0
    batch = len(keep_out) + len(keep_out) // 4 + 8
    for _ in range(MAX_DRAWS_PER_CLUSTER):
        placed = _accept(where, keep_out, random.random((batch, 3)), positions, placed)
        if placed == len(keep_out):
            return positions
    raise C4Error(
        f"the field has no room for {len(keep_out)} clusters in a frame: only {placed} fit. "
        "Lower campaign.clusters_per_frame."
    )


@kernel
def is_covered(coverage: np.ndarray, x: float, y: float) -> bool:
    column = int(x + 0.5)
    return coverage[int(y + 0.5), column >> 3] & (128 >> (column & 7)) != 0


@kernel
def _accept(where: PlacementMap, keep_out: np.ndarray, draws: np.ndarray, positions: np.ndarray, placed: int) -> int:
    for draw in range(len(draws)):
        row, column = divmod(np.searchsorted(where.cumulative, draws[draw, 0], side="right"), where.columns)
        x, y = (column + draws[draw, 1]) * where.cell - 0.5, (row + draws[draw, 2]) * where.cell - 0.5
        if x >= where.width - 0.5 or y >= len(where.coverage) - 0.5 or not is_covered(where.coverage, x, y):
            continue
        clashes = 0
        for other in range(placed):
            distance = (positions[other, 0] - x) ** 2 + (positions[other, 1] - y) ** 2
            clashes += distance < max(keep_out[other], keep_out[placed]) ** 2
        if clashes == 0:
            positions[placed, 0], positions[placed, 1] = x, y
            placed += 1
            if placed == len(positions):
                break
    return placed
