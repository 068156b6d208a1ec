"""The fit's own library: clusters drawn where a population puts them and the survey could see them.

Each row has its properties, its true ``mag_<BAND>``, and a ``unit``: times the factors' tables, that is the share of
the whole population that the row stands for. Rows with one ``origin`` share their stars, and so their noise.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from c4dask.core.threads import in_threads
from c4dask.field.model import Field
from c4dask.library.builtin import apparent, with_magnitudes
from c4dask.library.density import histogram_density
from c4dask.library.dust import extinction_curve
from c4dask.library.isochrones import load_isochrones
from c4dask.settings.groups import NebularSettings
from c4train.population.factors import Factor, Trial
from c4train.population.response import Response

BLOCK = 30_000
# The draw follows a power of the population a little under 1, so that rare kinds of cluster are not too few.
TEMPERING = 0.9
# And this share of each other property is drawn evenly, so that no row's weight can grow without bound.
EVEN_SHARE = 0.06
# Magnitudes. Below STOCHASTIC_MASS, single stars scatter a cluster's light far round its mean.
MARGIN, EDGE_WIDTH, STOCHASTIC_MASS = 0.2, 0.25, 3.8
Columns = dict[str, np.ndarray]


def add_properties(rows: Columns, factors: Sequence[Factor], trials: Trial, random: np.random.Generator) -> None:
    """Draw what each factor is over, from its mean in these trials."""
    for factor in factors:
        shares = factor.table(trials).mean(axis=-1)
        _draw(rows, factor, shares + EVEN_SHARE * shares.mean(), random)


def _draw(rows: Columns, factor: Factor, odds: np.ndarray, random: np.random.Generator) -> None:
    count, inner = len(rows["unit"]), factor.shape[len(factor.axes) - len(factor.over) :]
    odds = odds.reshape(-1, math.prod(inner))
    odds = odds / odds.sum(axis=1, keepdims=True)
    lowest = {name: np.full(count, axis.edges[0]) for name, axis in factor.over.items()}
    given = factor.cells(rows | lowest) // odds.shape[1]
    cells = np.searchsorted(np.cumsum(odds), given + random.random(count))
    cells = np.clip(cells, given * odds.shape[1], (given + 1) * odds.shape[1] - 1)
    rows["unit"] = rows["unit"] / odds.ravel()[cells]
    for (name, axis), index in zip(factor.over.items(), np.unravel_index(cells % odds.shape[1], inner), strict=True):
        rows[name] = random.uniform(axis.edges[index], axis.edges[index + 1])


class Stars:
    """Clusters that are filled with stars from the built-in isochrones."""

    def __init__(self, field: Field, gas: NebularSettings, response: Response) -> None:
        self.field, self.gas, self.response = field, gas, response
        band, isochrones = field.bands[response.lead], load_isochrones(field.bands)
        light = (isochrones.share * isochrones.light[..., response.lead]).sum(axis=-1).max(axis=0)
        mass = (isochrones.share * isochrones.mass).sum(axis=-1).mean(axis=0)
        # Of one solar mass. A nebula or another set of isochrones can make a young cluster brighter.
        self._unit = apparent(-2.5 * np.log10(light / mass), band, field) - 0.4 * (isochrones.log_age < 7.1)
        self._ages, self._per_av = isochrones.log_age, float(extinction_curve(np.array([band.pivot_wavelength]))[0])

    def draw(self, factors: Sequence[Factor], trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        """The first factor is over mass and age."""
        first, rows = factors[0], {"unit": np.full(count, 1 / count)}
        log_mass, log_age = (axis.centres for axis in first.over.values())
        listed = first.table(trials) * self._chance(log_mass[:, None], log_age, 0)[..., None]
        _draw(rows, first, (listed / listed.sum(axis=(0, 1))).mean(axis=-1) ** TEMPERING, random)
        add_properties(rows, factors[1:], trials, random)
        table = pd.DataFrame(rows).round({"isochrones": 0})
        dimmed, clear = (self._chance(table["log_mass"], table["log_age"], av) for av in (table["av"], 0))
        chance = np.maximum(dimmed / clear, 0.05)
        table = table.assign(unit=table["unit"] / chance)[random.random(count) < chance]

        def fill(job: tuple[int, np.random.Generator]) -> pd.DataFrame:
            return with_magnitudes(table.iloc[job[0] : job[0] + BLOCK], self.field, self.gas, job[1], quick=True)

        starts = range(0, len(table), BLOCK)
        table = pd.concat(in_threads(fill, zip(starts, random.spawn(len(starts)), strict=True)), ignore_index=True)
        return table.assign(origin=np.arange(len(table)))

    def _chance(self, log_mass: Any, log_age: Any, av: Any) -> np.ndarray:
        """Roughly that of being bright enough to be listed."""
        magnitude = np.interp(log_age, self._ages, self._unit) - 2.5 * log_mass + self._per_av * av
        width = EDGE_WIDTH * (1 + 1.8 * np.clip(STOCHASTIC_MASS - log_mass, 0, None))
        return np.asarray(expit((self.response.limit + MARGIN - magnitude) / width)) + 1e-30


class Listed:
    """Clusters that are taken from a run's own library, which came from SLUG or from a table."""

    def __init__(self, table: pd.DataFrame, bands: Sequence[str], response: Response) -> None:
        weights = np.asarray(table.get("weight", np.ones(len(table))))
        density = histogram_density(table[["log_mass", "log_age"]].to_numpy(), weights)
        density *= histogram_density(table[["av"]].to_numpy(), weights)
        names = ["log_mass", "log_age", "av", *(f"mag_{band}" for band in bands)]
        # The part of the space of mass, age and extinction that each row stands for.
        self.table = table[names].assign(volume=weights / weights.sum() / density, origin=np.arange(len(table)))
        self.table = self.table[table[f"mag_{bands[response.lead]}"] < response.faintest]

    def draw(self, factors: Sequence[Factor], trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        """The first two factors are over mass and age, and over extinction."""
        table = self.table
        for name, axis in factors[0].over.items():
            table = table[table[name].between(*axis.edges[[0, -1]])]
        unit, odds = table["volume"].to_numpy(), np.ones(len(table))
        for factor in factors[:2]:
            cells = factor.cells(table)
            unit = unit / np.broadcast_to(factor.volume[..., 0], factor.shape).ravel()[cells]
            odds = odds * factor.table(trials).mean(axis=-1).ravel()[cells] ** TEMPERING
        odds = odds * unit
        chosen = evenly(odds, count, random)
        rows = {name: table[name].to_numpy()[chosen] for name in table} | {
            "unit": (unit / odds)[chosen] * odds.sum() / count
        }
        add_properties(rows, factors[2:], trials, random)
        return pd.DataFrame(rows)


def evenly(odds: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Indices, each as often as its odds ask to within one."""
    places = (np.arange(count) + random.random()) / count * odds.sum()
    return np.minimum(np.searchsorted(np.cumsum(odds), places), len(odds) - 1)
