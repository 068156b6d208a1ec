"""What one galaxy's data say of one number: its posterior, with the prior divided out."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

# The draws are counted in so many bins, which span all but this share of them on each side.
BINS, TAIL = 14, 0.002
# The likelihood is tabulated in so many cells, out to this many of those spans to each side.
CELLS, REACH = 72, 0.7


class Likelihood(NamedTuple):
    """Its ``heights`` between some ``edges``. The first and the last height hold all the way out."""

    edges: np.ndarray
    heights: np.ndarray


def without_prior(draws: np.ndarray, prior: np.ndarray, z: np.ndarray) -> Likelihood:
    """``prior`` holds the number's values at the quantiles ``z`` of a unit normal.

    Past the ends of a bounded prior, the likelihood stays as it is at the end. So a galaxy with only a lower limit
    agrees with any higher value, even one that its own fit did not try.
    """
    low, high = np.quantile(draws, [TAIL, 1 - TAIL])
    step = (high - low) / BINS
    # One more bin on each side shows an edge that is sharp.
    bins = np.linspace(low - step, high + step, BINS + 3)
    first, last = low - REACH * (high - low), high + REACH * (high - low)
    shares = np.ones(len(bins) - 1)
    # Data that have left the prior behind owe it nothing.
    if prior[0] < low and high < prior[-1]:
        bins = bins[(bins > prior[0]) & (bins < prior[-1])]
        dense = np.linspace(z[0], z[-1], 4001)
        shares = np.diff(np.interp(bins, PchipInterpolator(z, prior)(dense), ndtr(dense)))
        first, last = max(first, prior[0]), min(last, prior[-1])
    log_heights = np.log((np.histogram(draws, bins)[0] + 0.5) / shares)

    edges = np.linspace(first, last, CELLS + 1)
    log_likelihood = _continued(_centres(bins), log_heights, _centres(edges))
    return Likelihood(edges[1:-1], np.exp(log_likelihood - log_likelihood.max()))


def _centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def _continued(centres: np.ndarray, log_heights: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Beyond the draws, it goes on down as a Gaussian would, or as the last two bins do if that is steeper."""
    values = np.interp(at, centres, log_heights)
    peak = int(log_heights.argmax())
    for end, inner, is_beyond in ((0, 1, at < centres[0]), (len(centres) - 1, len(centres) - 2, at > centres[-1])):
        if end != peak:
            distance = (at[is_beyond] - centres[peak]) / (centres[end] - centres[peak])
            gaussian = log_heights[peak] - (log_heights[peak] - log_heights[end]) * distance**2
            steps = (at[is_beyond] - centres[end]) / (centres[end] - centres[inner])
            values[is_beyond] = np.minimum(gaussian, log_heights[end] + steps * (log_heights[end] - log_heights[inner]))
    return values
