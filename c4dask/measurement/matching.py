"""Pairing positions."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree


class Matches(NamedTuple):
    """A row of ``sources`` for each source within the match radius of an injection."""

    injection: np.ndarray
    sources: np.ndarray

    @staticmethod
    def join(parts: list["Matches"]) -> "Matches":
        return Matches(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def duplicates(positions: np.ndarray, flux: np.ndarray, radius: float) -> np.ndarray:
    """Which sources have a brighter one within ``radius``, and so do not count."""
    pairs = KDTree(positions).query_pairs(radius, output_type="ndarray")
    fainter = np.where(flux[pairs[:, 0]] < flux[pairs[:, 1]], pairs[:, 0], pairs[:, 1])
    return np.isin(np.arange(len(positions)), fainter)


def pairs_within(first: np.ndarray, second: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Indices into each list of all pairs at most ``radius`` apart."""
    pairs = KDTree(first).sparse_distance_matrix(KDTree(second), radius, output_type="ndarray")
    return pairs["i"], pairs["j"]


def nearest(positions: np.ndarray, others: np.ndarray, radius: float) -> np.ndarray:
    """For each position, the index of the nearest of ``others`` within ``radius``, or -1."""
    distance, index = KDTree(others).query(positions)
    return np.where(distance <= radius, index, -1)
