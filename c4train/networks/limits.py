"""Completeness curves of a network, and where they cross a level."""

import numpy as np

from c4train.networks.network import Network

CURVE_STEP = 0.1  # mag
NEIGHBOURS = 96
MASS_POINTS = 121


def magnitude_curve(network: Network, band: str) -> tuple[np.ndarray, np.ndarray]:
    """Completeness against one magnitude, from faint to bright.

    At each, it is the mean over the training clusters of about that magnitude, moved to it. So the colours,
    and any other inputs, are the library's.
    """
    own = network.sample[:, network.inputs.index(f"mag_{band}")]
    faintest, brightest = np.percentile(own, [99.5, 0.5])
    magnitudes = np.arange(faintest, brightest - CURVE_STEP, -CURVE_STEP)
    nearest = np.argsort(np.abs(own - magnitudes[:, None]), axis=1)[:, :NEIGHBOURS]
    shift = magnitudes[:, None] - own[nearest]
    columns = [
        network.sample[nearest, index] + (shift if name.startswith("mag_") else 0)
        for index, name in enumerate(network.inputs)
    ]
    return magnitudes, np.nanmean(network.predict(*columns), axis=1)


def mass_grid(network: Network) -> np.ndarray:
    return np.linspace(network.low[0], network.high[0], MASS_POINTS)


def first_crossing(grid: np.ndarray, curves: np.ndarray, level: float) -> np.ndarray:
    """Where each curve (last axis) first rises through ``level``; NaN if it never does, or starts above."""
    after = (curves >= level).argmax(axis=-1)[..., None]
    below, above = np.take_along_axis(curves, after - 1, -1), np.take_along_axis(curves, after, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = grid[after] - (grid[after] - grid[after - 1]) * (above - level) / (above - below)
    return np.where(after > 0, crossing, np.nan)[..., 0]
