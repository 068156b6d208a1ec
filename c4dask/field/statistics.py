"""Exact medians of mosaics that are too large to hold."""

from collections.abc import Iterable

import numpy as np

from c4dask.core.compiled import internal, kernel

BINS = 1 << 16


def streamed_medians(strips: Iterable[np.ndarray], again: Iterable[np.ndarray], size: int) -> tuple[float, float]:
    """The median of all ``size`` pixels, and that of the covered (non-zero) ones.

    A radix selection in two passes, over the ``strips`` and the same ones ``again``: first
    on the upper 16 bits of each float32, then on the lower 16.
    """
    upper = np.zeros(BINS, np.int64)
    for strip in strips:
        _count_upper(strip.view(np.uint32).ravel(), upper)
    covered, negative = int(upper.sum()), int(upper[: BINS // 2].sum())
    if not covered:
        return 0.0, 0.0
    zeros = size - covered

    def among_covered(rank: int) -> int | None:
        return rank if rank < negative else None if rank < negative + zeros else rank - zeros

    ranks = [among_covered((size - 1) // 2), among_covered(size // 2), (covered - 1) // 2, covered // 2]
    running = np.cumsum(upper)
    wanted = np.searchsorted(running, [rank or 0 for rank in ranks], side="right")
    lower = np.zeros((len(wanted), BINS), np.int64)
    for strip in again:
        _count_lower(strip.view(np.uint32).ravel(), wanted, lower)

    values = []
    for rank, high, counts in zip(ranks, wanted, lower, strict=True):
        if rank is None:
            values.append(0.0)
            continue
        low = np.searchsorted(np.cumsum(counts), rank - (running[high] - upper[high]), side="right")
        key = (int(high) << 16) | int(low)
        values.append(float(np.uint32(key ^ 0x80000000 if key >> 31 else key ^ 0xFFFFFFFF).view(np.float32)))
    return (values[0] + values[1]) / 2, (values[2] + values[3]) / 2


@internal
def _sort_key(bits: int) -> int:
    """An integer that sorts as the float with these bits does."""
    return int(bits) ^ (0xFFFFFFFF if bits >> 31 else 0x80000000)


@kernel
def _count_upper(bits: np.ndarray, counts: np.ndarray) -> None:
    for value in bits:
        if value & 0x7FFFFFFF:
            counts[_sort_key(value) >> 16] += 1


@kernel
def _count_lower(bits: np.ndarray, wanted: np.ndarray, counts: np.ndarray) -> None:
    for value in bits:
        if value & 0x7FFFFFFF:
            key = _sort_key(value)
            for row in range(len(wanted)):
                if key >> 16 == wanted[row]:
                    counts[row, key & 0xFFFF] += 1
