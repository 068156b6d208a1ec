"""Poisson noise that depends only on a key and a pixel, not on what else is drawn or in what order.

Each pixel's uniform deviate is a hash, and its count is the inverse of the Poisson distribution
there. The loops are free of branches, so that they compile to vector instructions.
"""

import numpy as np
from scipy.special import ndtri

from c4dask.core.compiled import inlined, kernel

# Above this mean, a Cornish-Fisher series gives the distribution function to better than 3e-4.
SERIES_FROM = np.float32(6)
NORMAL_BITS = 20
ROOT_CENTRE = 0.6


def _normal_series() -> tuple[np.float32, ...]:
    """z / x as a polynomial in (1 - x²)^(1/8) - ROOT_CENTRE, for the normal quantile z of (1 + x) / 2."""
    root = np.linspace(0.19, 0.9999, 400)
    x = np.sqrt(1 - root**8)
    return tuple(np.polyfit(root - ROOT_CENTRE, ndtri((1 + x) / 2) / x, 9).astype(np.float32))


# Good to 1e-4, and faster than a table, whose look-ups do not vectorise well.
NORMAL_SERIES = _normal_series()


def cluster_keys(seed: int, injections: np.ndarray) -> np.ndarray:
    """A well-mixed 64-bit key for each injection number (the SplitMix64 finaliser)."""
    start = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    key = injections.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + start
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@inlined
def scramble(value: np.uint32) -> np.uint32:
    """A 32-bit hash in which every input bit moves about half of the output bits."""
    value = np.uint32(np.uint32(value ^ np.uint32(value >> np.uint32(16))) * np.uint32(0x7FEB352D))
    value = np.uint32(np.uint32(value ^ np.uint32(value >> np.uint32(15))) * np.uint32(0x846CA68B))
    return np.uint32(value ^ np.uint32(value >> np.uint32(16)))


@inlined
def _uniform(bits: np.uint32) -> np.float32:
    """Just short of 1 at most, so that rounding in a summed distribution cannot leave it unreached."""
    return np.float32(np.int32(bits >> np.uint32(8))) * np.float32((1 - 4e-6) / 2**24)


@inlined
def _normal(bits: np.uint32) -> np.float32:
    rank = np.float32(np.int32(bits >> np.uint32(32 - NORMAL_BITS)))
    x = (rank + np.float32(0.5)) * np.float32(2 / 2**NORMAL_BITS) - np.float32(1)
    root = np.sqrt(np.sqrt(np.sqrt((np.float32(1) - x) * (np.float32(1) + x)))) - np.float32(ROOT_CENTRE)
    value = np.float32(0)
    for coefficient in NORMAL_SERIES:
        value = value * root + coefficient
    return value * x


@inlined
def _exp_minus(mean: np.float32) -> np.float32:
    """exp(-mean) up to ``SERIES_FROM``, without the library call that would stop vectorisation."""
    x = mean * np.float32(-1 / 8)
    value = np.float32(1 / 40320) + x * np.float32(1 / 362880)
    value = np.float32(1 / 720) + x * (np.float32(1 / 5040) + x * value)
    value = np.float32(1 / 24) + x * (np.float32(1 / 120) + x * value)
    value = np.float32(1 / 2) + x * (np.float32(1 / 6) + x * value)
    value = np.float32(1) + x * (np.float32(1) + x * value)
    value *= value
    value *= value
    return value * value


@inlined
def _inverse(mean: np.float32, uniform: np.float32, most: int) -> np.float32:
    """The Poisson count at this quantile, by summing the distribution up to ``most``."""
    term = _exp_minus(mean)
    left, count = uniform - term, np.int32(0)
    for k in range(1, most + 1):
        count = np.int32(count + np.int32(left > np.float32(0)))
        term *= mean * np.float32(1 / k)
        left -= term
    return np.float32(count)


@kernel
def poisson(means: np.ndarray, hashes: np.ndarray, key: np.uint32, bits: np.ndarray, counts: np.ndarray) -> None:
    """Fill ``counts`` with draws from ``means``, given each pixel's hash. ``bits`` is scratch."""
    size = len(means)
    over_tiny = over_small = over_medium = large = np.int32(0)
    for i in range(size):
        bits[i] = scramble(np.uint32(hashes[i] ^ key))
        over_tiny = np.int32(over_tiny + np.int32(means[i] > np.float32(0.06)))
        over_small = np.int32(over_small + np.int32(means[i] > np.float32(0.5)))
        over_medium = np.int32(over_medium + np.int32(means[i] > np.float32(2)))
        large = np.int32(large + np.int32(means[i] >= SERIES_FROM))

    # Each sum stops at a count that no quantile passes, so its length never changes a result.
    if over_tiny == 0:
        for i in range(size):
            counts[i] = _inverse(means[i], _uniform(bits[i]), 3)
    elif over_small == 0:
        for i in range(size):
            counts[i] = _inverse(means[i], _uniform(bits[i]), 6)
    elif over_medium == 0:
        for i in range(size):
            counts[i] = _inverse(means[i], _uniform(bits[i]), 11)
    elif large < size:
        for i in range(size):
            counts[i] = _inverse(means[i] if means[i] < SERIES_FROM else SERIES_FROM, _uniform(bits[i]), 20)
    if large == 0:
        return

    for i in range(size):
        w, root = _normal(bits[i]), np.sqrt(means[i])
        square, inverse = w * w, np.float32(1) / root
        third = np.float32(-8 / 405) + square * (np.float32(7 / 810) + square * np.float32(1 / 270))
        second = w * (np.float32(-1 / 36) - square * np.float32(1 / 72))
        shift = root * w + (np.float32(1 / 3) + square * np.float32(1 / 6)) + inverse * (second + inverse * third)
        count = max(np.floor(means[i] + shift), np.float32(0))
        counts[i] = count if means[i] >= SERIES_FROM else counts[i]
