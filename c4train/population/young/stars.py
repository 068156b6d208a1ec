"""Libraries of clusters, drawn where a population puts them and the survey could see them (equation 14)."""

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
from c4train.population.model.factors import Factor
from c4train.population.model.library import systematic_sample, with_cells, with_properties
from c4train.population.model.parameters import Trial
from c4train.survey.response import Response
from c4train.survey.run import SurveyRun

BLOCK = 30_000
# The draw follows a power of the population a little under 1, so that rare kinds of cluster are not too few.
TEMPERING = 0.9
# The guessed completeness falls over EDGE_WIDTH magnitudes, MARGIN past the limit.
MARGIN = 0.2
EDGE_WIDTH = 0.25
# Below this log mass, single stars scatter a cluster's light far round its mean.
STOCHASTIC_MASS = 3.8
# A cluster that dust has hidden keeps at least this chance of being drawn.
LEAST_CHANCE = 0.05


class FromIsochrones:
    """Clusters that are filled with stars from the built-in isochrones."""

    def __init__(self, field: Field, gas: NebularSettings, response: Response) -> None:
        self.field = field
        self.gas = gas
        self.response = response
        band = field.bands[response.lead]
        isochrones = load_isochrones(field.bands)
        light = (isochrones.share * isochrones.light[..., response.lead]).sum(axis=-1).max(axis=0)
        mass = (isochrones.share * isochrones.mass).sum(axis=-1).mean(axis=0)
        # A nebula or another set of isochrones can make a young cluster brighter.
        allowance = np.where(isochrones.log_age < 7.1, 0.4, 0)
        self._of_a_solar_mass = apparent(-2.5 * np.log10(light / mass), band, field) - allowance
        self._ages = isochrones.log_age
        self._per_av = float(extinction_curve(np.array([band.pivot_wavelength]))[0])

    def draw(
        self, mass_and_age: Factor, others: Sequence[Factor], trials: Trial, count: int, random: np.random.Generator
    ) -> pd.DataFrame:
        log_mass, log_age = mass_and_age.centres
        listed = mass_and_age.table(trials) * self._chance(log_mass, log_age, 0)
        odds = (listed / listed.sum(axis=(0, 1))).mean(axis=-1) ** TEMPERING
        rows = with_cells({"unit": np.full(count, 1 / count)}, mass_and_age, odds, random)
        table = pd.DataFrame(with_properties(rows, others, trials, random)).round({"isochrones": 0})

        dimmed, clear = (self._chance(table["log_mass"], table["log_age"], av) for av in (table["av"], 0))
        chance = np.maximum(dimmed / clear, LEAST_CHANCE)
        table = table.assign(unit=table["unit"] / chance)[random.random(count) < chance]

        def fill(job: tuple[int, np.random.Generator]) -> pd.DataFrame:
            start, stream = job
            return with_magnitudes(table.iloc[start : start + BLOCK], self.field, self.gas, stream, quick=True)

        starts = range(0, len(table), BLOCK)
        table = pd.concat(in_threads(fill, zip(starts, random.spawn(len(starts)), strict=True)), ignore_index=True)
        return table.assign(origin=np.arange(len(table)))

    def _chance(self, log_mass: Any, log_age: Any, av: Any) -> np.ndarray:
        """Roughly that of being bright enough to be listed. It steers the draw, and the weights undo it."""
        magnitude = np.interp(log_age, self._ages, self._of_a_solar_mass) - 2.5 * log_mass + self._per_av * av
        width = EDGE_WIDTH * (1 + 1.8 * np.clip(STOCHASTIC_MASS - log_mass, 0, None))
        return np.asarray(expit((self.response.limit + MARGIN - magnitude) / width)) + 1e-30


class FromTable:
    """Clusters that are taken from a run's own library, which came from SLUG or from a table."""

    def __init__(self, run: SurveyRun) -> None:
        table = run.library()
        weights = np.asarray(table.get("weight", np.ones(len(table))))
        density = histogram_density(table[["log_mass", "log_age"]].to_numpy(), weights)
        density *= histogram_density(table[["av"]].to_numpy(), weights)
        # The part of the space of mass, age and extinction that each row stands for.
        volume = weights / weights.sum() / density
        table = table[["log_mass", "log_age", "av", *(f"mag_{band}" for band in run.bands)]]
        table = table.assign(volume=volume, origin=np.arange(len(table)))
        self.table = table[table[f"mag_{run.lead_band}"] < run.response.faintest]

    def draw(
        self, mass_and_age: Factor, others: Sequence[Factor], trials: Trial, count: int, random: np.random.Generator
    ) -> pd.DataFrame:
        """The table fixes each row's mass, age and extinction. The other factors' properties are drawn."""
        table = self.table
        for name, axis in mass_and_age.over.items():
            table = table[table[name].between(axis.edges[0], axis.edges[-1])]
        unit = table["volume"].to_numpy()
        odds = np.ones(len(table))
        tabulated = [factor for factor in (mass_and_age, *others) if factor.over.keys() <= set(table)]
        for factor in tabulated:
            cells = factor.cells(table)
            unit = unit / np.broadcast_to(factor.volume[..., 0], factor.shape).ravel()[cells]
            odds = odds * factor.table(trials).mean(axis=-1).ravel()[cells] ** TEMPERING
        odds = odds * unit

        chosen = systematic_sample(odds, count, random)
        rows = {name: table[name].to_numpy()[chosen] for name in table}
        rows["unit"] = (unit / odds)[chosen] * odds.sum() / count
        remaining = [factor for factor in others if factor not in tabulated]
        return pd.DataFrame(with_properties(rows, remaining, trials, random))
