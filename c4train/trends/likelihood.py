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
    bins = np.linspace(low, high, BINS + 1)
    centres = (bins[1:] + bins[:-1]) / 2
    log_heights = np.log(np.histogram(draws, bins)[0] + 0.5)
    first, last = low - REACH * (high - low), high + REACH * (high - low)
    # Data that have left the prior behind owe it nothing.
    if prior[0] < low and high < prior[-1]:
        dense = np.linspace(z[0], z[-1], 4001)
        below = np.interp(bins, PchipInterpolator(z, prior)(dense), ndtr(dense))
        log_heights -= np.log(np.diff(below))
        first, last = max(first, prior[0]), min(last, prior[-1])

    edges = np.linspace(first, last, CELLS + 1)
    log_likelihood = _continued(centres, log_heights, (edges[1:] + edges[:-1]) / 2)
    return Likelihood(edges[1:-1], np.exp(log_likelihood - log_likelihood.max()))


def _continued(centres: np.ndarray, log_heights: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Beyond the draws, it falls as a normal one would that has fallen as far from the peak to the last bin."""
    values = np.interp(at, centres, log_heights)
    peak = int(log_heights.argmax())
    for end, is_beyond in ((0, at < centres[0]), (BINS - 1, at > centres[-1])):
        if end != peak:
            distance = (at[is_beyond] - centres[peak]) / (centres[end] - centres[peak])
            values[is_beyond] = log_heights[peak] - (log_heights[peak] - log_heights[end]) * distance**2
    return values
