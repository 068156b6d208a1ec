"""Filling clusters with stars."""

from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import compiled, internal, kernel
from c4dask.library.isochrones import Isochrones

# Up to this mass every star is drawn, and the last is kept if that brings the total nearer the target.
EVERY_STAR_UP_TO = 1.0001e4
# Above it, each group's number is a Poisson draw; groups this numerous get their mean.
INTEGRATED_FROM = 1000.0


class Tables(NamedTuple):
    """``Isochrones`` with a row for each metallicity and age, each row's mean mass, and its alias tables."""

    share: np.ndarray
    mass: np.ndarray
    mean_mass: np.ndarray
    light: np.ndarray
    keep: np.ndarray
    alias: np.ndarray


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
    share, star_mass = isochrones.share.reshape(-1, groups), isochrones.mass.reshape(-1, groups)
    keep, alias = share * groups, np.tile(np.arange(groups), (len(share), 1))
    _make_alias_tables(keep, alias, np.unique(index), *np.empty((2, groups), np.int64))
    light = isochrones.light.reshape(metals * ages, groups, -1)
    summed, drawn = np.zeros((len(mass), light.shape[2])), np.zeros(len(mass))
    tables = Tables(share, star_mass, np.cumsum(share * star_mass, axis=1)[:, -1].copy(), light, keep, alias)
    corners = np.column_stack(index), np.column_stack(weight)
    _fill(tables, np.array(mass, float), *corners, random, np.zeros((4, groups)), summed, drawn)
    return summed, drawn


def _neighbours(values: np.ndarray, grid: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    position = np.interp(values, grid, np.arange(len(grid)))
    lower = np.minimum(position.astype(int), len(grid) - 2)
    return [(lower, 1 - (position - lower)), (lower + 1, position - lower)]


@kernel
def _make_alias_tables(
    keep: np.ndarray, alias: np.ndarray, rows: np.ndarray, short: np.ndarray, full: np.ndarray
) -> None:
    """Walker's alias method: keep a uniformly chosen group with these odds, or else take its alias."""
    for row in rows:
        shorts = fulls = 0
        for group in range(keep.shape[1]):
            if keep[row, group] < 1:
                short[shorts], shorts = group, shorts + 1
            else:
                full[fulls], fulls = group, fulls + 1
        while shorts and fulls:
            shorts -= 1
            needy, donor = short[shorts], full[fulls - 1]
            alias[row, needy] = donor
            keep[row, donor] -= 1 - keep[row, needy]
            if keep[row, donor] < 1:
                short[shorts], shorts, fulls = donor, shorts + 1, fulls - 1


@internal
def _pick(uniform: float, keep: np.ndarray, alias: np.ndarray, row: int) -> int:
    position = uniform * keep.shape[1]
    group = min(int(position), keep.shape[1] - 1)
    return group + (alias[row, group] - group) * (position - group >= keep[row, group])


@compiled
def _fill(
    tables: Tables,
    target: np.ndarray,
    index: np.ndarray,
    weight: np.ndarray,
    random: np.random.Generator,
    counts: np.ndarray,
    light: np.ndarray,
    drawn: np.ndarray,
) -> None:
    share, star_mass, mean_mass, star_light, keep, alias = tables
    for cluster in range(len(target)):
        rows, odds = index[cluster], weight[cluster]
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
                    counts[corner, group] = 0
