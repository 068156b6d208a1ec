"""Filling clusters with stars."""

import numpy as np

from c4dask.core.compiled import compiled, internal
from c4dask.library.isochrones import Isochrones

# Up to this mass every star is drawn, and the last is kept if that brings the total nearer the target.
EVERY_STAR_UP_TO = 1.0001e4
# Above it, each group's number is a Poisson draw; groups this numerous get their mean.
INTEGRATED_FROM = 1000.0


def draw_clusters(
    isochrones: Isochrones,
    mass: np.ndarray,
    log_age: np.ndarray,
    feh: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Each cluster's summed ``isochrones.light``, and the initial mass of the stars drawn for it.

    Between the tabulated ages and metallicities, each star comes from one of the four isochrones round
    about, with bilinear odds. The mean light therefore changes smoothly.
    """
    metals, ages, groups = isochrones.share.shape
    index, weight = [], []
    for low_z, odds_z in _neighbours(feh, isochrones.metallicity):
        for low_t, odds_t in _neighbours(log_age, isochrones.log_age):
            index.append(low_z * ages + low_t)
            weight.append(odds_z * odds_t)
    return _fill(
        isochrones.share.reshape(-1, groups),
        isochrones.mass.reshape(-1, groups),
        isochrones.light.reshape(metals * ages, groups, -1),
        mass,
        np.column_stack(index),
        np.column_stack(weight),
        random,
    )


def _neighbours(values: np.ndarray, grid: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    position = np.interp(values, grid, np.arange(len(grid)))
    lower = np.minimum(position.astype(int), len(grid) - 2)
    return [(lower, 1 - (position - lower)), (lower + 1, position - lower)]


@compiled
def _alias_tables(share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Walker's alias method: keep a uniformly chosen group with these odds, or else take its alias."""
    keep = share * share.shape[1]
    alias = np.empty(share.shape, np.int64)
    for row in range(len(share)):
        odds = keep[row]
        alias[row] = np.arange(len(odds))
        short, full = list(np.flatnonzero(odds < 1)), list(np.flatnonzero(odds >= 1))
        while short and full:
            needy, donor = short.pop(), full[-1]
            alias[row, needy] = donor
            odds[donor] -= 1 - odds[needy]
            if odds[donor] < 1:
                short.append(full.pop())
    return keep, alias


@internal
def _pick(uniform: float, keep: np.ndarray, alias: np.ndarray, row: int) -> int:
    position = uniform * keep.shape[1]
    group = min(int(position), keep.shape[1] - 1)
    return group + (alias[row, group] - group) * (position - group >= keep[row, group])


@compiled
def _fill(
    share: np.ndarray,
    star_mass: np.ndarray,
    star_light: np.ndarray,
    target: np.ndarray,
    index: np.ndarray,
    weight: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    keep, alias = _alias_tables(share)
    mean_mass = (share * star_mass).sum(axis=1)
    light, drawn = np.zeros((len(target), star_light.shape[2])), np.zeros(len(target))
    counts = np.empty((4, share.shape[1]))
    for cluster in range(len(target)):
        rows, odds = index[cluster], weight[cluster]
        counts[:] = 0
        if target[cluster] <= EVERY_STAR_UP_TO:
            first, second, third = odds[0], odds[0] + odds[1], odds[0] + odds[1] + odds[2]
            left = target[cluster]
            while left > 0:
                uniform = random.random()
                corner = int(uniform >= first) + int(uniform >= second) + int(uniform >= third)
                group = _pick(random.random(), keep, alias, rows[corner])
                mass = star_mass[rows[corner], group]
                if mass < 2 * left or left == target[cluster]:
                    counts[corner, group] += 1
                left -= mass
        else:
            for corner in range(4):
                stars = odds[corner] * target[cluster] / mean_mass[rows[corner]]
                for group in range(share.shape[1] if stars > 0 else 0):
                    mean = stars * share[rows[corner], group]
                    counts[corner, group] = mean if mean > INTEGRATED_FROM else random.poisson(mean)
        for corner in range(4):
            for group in range(share.shape[1]):
                if counts[corner, group] > 0:
                    drawn[cluster] += counts[corner, group] * star_mass[rows[corner], group]
                    for band in range(light.shape[1]):
                        light[cluster, band] += counts[corner, group] * star_light[rows[corner], group, band]
    return light, drawn
