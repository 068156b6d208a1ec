"""Estimating a missing band from the others, by linear regression over the training clusters."""

import numpy as np

from c4train.networks.network import Network


def band_regression(network: Network, present: tuple[bool, ...]) -> tuple[np.ndarray, np.ndarray]:
    """``matrix`` and ``offset`` such that ``magnitudes @ matrix + offset`` is every band.

    The bands that are ``present`` pass through unchanged; the others' values are not used.
    """
    known, sample = np.array(present), network.sample[:, : len(present)].astype(float)
    mean = sample.mean(axis=0)
    matrix = np.diag(known.astype(float))
    slopes = np.linalg.lstsq((sample - mean)[:, known], (sample - mean)[:, ~known], rcond=1e-6)[0]
    matrix[np.ix_(known, ~known)] = slopes
    return matrix, mean - mean @ matrix


def fill_bands(network: Network, magnitudes: np.ndarray) -> np.ndarray:
    """(row, band) with each NaN estimated. A row with no band at all stays empty."""
    filled, present = magnitudes.copy(), ~np.isnan(magnitudes)
    for pattern in np.unique(present[present.any(axis=1) & ~present.all(axis=1)], axis=0):
        rows = (present == pattern).all(axis=1)
        matrix, offset = band_regression(network, tuple(pattern))
        filled[rows] = np.nan_to_num(magnitudes[rows]) @ matrix + offset
    return filled
