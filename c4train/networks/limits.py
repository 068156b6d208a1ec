"""Completeness curves of a network, and where they cross a level."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from c4train.networks.network import Network

CURVE_STEP = 0.1  # mag
# Each point of a curve is a mean over this share of the network's sample, or over at least so many rows.
NEIGHBOUR_SHARE, FEWEST_NEIGHBOURS = 3 / 64, 96
MASS_POINTS = 121
# The injections within this many magnitudes of a limit are taken to decide it.
WINDOW = 0.25
# And those within this many standard deviations of any other input that is fixed.
NEAR = 0.5
# A network's mean curve has an error of its own, like that of so many injections: 0.02 at half completeness.
AS_NETWORK = 600


class Limit(NamedTuple):
    """Both are NaN if the completeness never crosses the level."""

    value: float
    error: float


def sampling_of(table: Any, about: Mapping[str, Any]) -> dict[str, Any]:
    """The share of the places at which a cluster could be listed, and the number of injections at each magnitude."""
    usable = np.asarray(table["lost_at"] != "no_coverage") if "lost_at" in table else np.ones(len(table), bool)
    magnitudes, weights = (
        np.asarray(table[f"mag_{about['reference_band']}"]),
        np.asarray(table.get("weight", usable), float),
    )
    edges = np.arange(magnitudes.min(), magnitudes.max() + 2 * WINDOW, 2 * WINDOW)
    sums, squares = (np.histogram(magnitudes, edges, weights=usable * each)[0] for each in (weights, weights**2))
    effective = (sums**2 / np.maximum(squares, 1e-300)).round(1).tolist()
    return {
        "usable_share": float(usable.mean()),
        "at": (edges[:-1] + WINDOW).round(3).tolist(),
        "injections": effective,
    }


def limit_with_error(grid: np.ndarray, curve: np.ndarray, level: float, injections: float) -> Limit:
    """Where a curve crosses a level, and how far that moves within the error of so many ``injections``."""
    error = np.sqrt(level * (1 - level) * (1 / max(injections, 1) + 1 / AS_NETWORK))
    low, value, high = (float(first_crossing(grid, curve, level + step)) for step in (-error, 0, error))
    steps = [abs(each - value) for each in (low, high) if np.isfinite(each - value)]
    return Limit(value, float(np.mean(steps)) if steps else np.nan)


def injections_at(sampling: Mapping[str, Any], magnitude: float) -> float:
    return float(np.interp(np.nan_to_num(magnitude), sampling["at"], sampling["injections"]))


def share_near(network: "Network", fixed: Mapping[str, float]) -> float:
    """The share of the injections that have about these inputs, and so decide a limit there."""
    columns = network.sample[:, [network.inputs.index(name) for name in fixed]]
    return float((np.abs(columns - [*fixed.values()]) <= NEAR * columns.std(axis=0)).all(axis=1).mean())


def magnitude_curve(
    network: "Network", band: str, fixed: Mapping[str, float] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Completeness against one magnitude, from faint to bright.

    At each, it is the mean over the training clusters of about that magnitude, moved to it. So the colours,
    and any other inputs that are not ``fixed``, are the library's.
    """
    own = network.sample[:, network.inputs.index(f"mag_{band}")]
    faintest, brightest = np.percentile(own, [99.5, 0.5])
    magnitudes = np.arange(faintest, brightest - CURVE_STEP, -CURVE_STEP)
    count = max(round(NEIGHBOUR_SHARE * len(own)), FEWEST_NEIGHBOURS)
    nearest = np.argsort(np.abs(own - magnitudes[:, None]), axis=1)[:, :count]
    shift = magnitudes[:, None] - own[nearest]
    columns = [
        (fixed or {}).get(name, network.sample[nearest, index]) + (shift if name.startswith("mag_") else 0)
        for index, name in enumerate(network.inputs)
    ]
    return magnitudes, np.ma.masked_invalid(network.predict(*columns)).mean(axis=1).filled(np.nan)


def mass_grid(network: "Network") -> np.ndarray:
    return np.linspace(network.low[0], network.high[0], MASS_POINTS)


def first_crossing(grid: np.ndarray, curves: np.ndarray, level: float) -> np.ndarray:
    """Where each curve (last axis) first rises through ``level``; NaN if it never does, or starts above."""
    after = (curves >= level).argmax(axis=-1)[..., None]
    below, above = np.take_along_axis(curves, after - 1, -1), np.take_along_axis(curves, after, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = grid[after] - (grid[after] - grid[after - 1]) * (above - level) / (above - below)
    return np.where(after > 0, crossing, np.nan)[..., 0]
