"""Libraries of clusters, drawn where a population puts them and the survey could see them (equation 14)."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit

from c4dask.core.threads import in_threads
from c4dask.field.model import Field
from c4dask.library.builtin import apparent
from c4dask.library.density import histogram_density
from c4dask.library.dust import extinction_curve
from c4dask.library.isochrones import load_isochrones
from c4dask.settings.groups import NebularSettings
from c4train.population.model.factors import Factor
from c4train.population.model.library import Columns, odds_of, systematic_sample, with_cells, with_properties
from c4train.population.model.parameters import Trial
from c4train.population.young.factors import NO_GAS, OfGas
from c4train.population.young.light import magnitudes_of, nebular_light, starlight
from c4train.survey.response import Response
from c4train.survey.run import SurveyRun

# Most draws of stars are too faint to list. The others get rows that differ in dust, gas, radius and injection.
ROWS_FOR_EACH_DRAW = 0.65
# Draws for one thread.
BLOCK = 50_000
# The properties that decide a cluster's stars, besides its mass and age.
STELLAR = {"feh", "isochrones"}
# A nebula that adds less than this share of the light in every band has the mean properties for its age.
FAINT_NEBULA = 0.06
# Magnitudes by which a nebula may brighten a cluster more than the mean one does.
NEBULAR_SPREAD = 0.15
# Magnitudes by which a nebula or another set of isochrones can make a cluster brighter, and the log age up to which.
YOUNG_ALLOWANCE = 0.4
YOUNG = 7.1
# The draw follows a power of the population under 1, since each of the rare bright clusters tells the fit more.
TEMPERING = 0.8
# At these log masses, clusters are drawn so many times as densely. The lightest change most with the slope.
EMPHASIS = (2.4, 3.0), (2.0, 1.0)
# The guessed completeness falls over EDGE_WIDTH magnitudes, MARGIN past the limit.
MARGIN = 0.2
EDGE_WIDTH = 0.25
# Below this log mass, single stars scatter a cluster's light far round its mean.
STOCHASTIC_MASS = 3.8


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
        allowance = np.where(isochrones.log_age < YOUNG, YOUNG_ALLOWANCE, 0)
        self._of_a_solar_mass = apparent(-2.5 * np.log10(light / mass), band, field) - allowance
        # That of the brightest star that is not very rare, as a flux in the field's magnitudes.
        brightest = np.where(isochrones.share > 1e-7, isochrones.light[..., response.lead], 0).max(axis=(0, 2))
        self._brightest_star = 10 ** (-0.4 * apparent(-2.5 * np.log10(brightest), band, field))
        self._ages = isochrones.log_age
        self._per_av = float(extinction_curve(np.array([band.pivot_wavelength]))[0])

    def draw(
        self, mass_and_age: Factor, others: Sequence[Factor], trials: Trial, count: int, random: np.random.Generator
    ) -> pd.DataFrame:
        """The rows from ``count`` draws of stars."""
        log_mass, log_age = mass_and_age.centres
        chance = self._guessed_chance(log_mass, log_age)
        listed = mass_and_age.table(trials) * chance
        odds = (listed / listed.sum(axis=(0, 1))).mean(axis=-1) ** TEMPERING * np.interp(log_mass[..., 0], *EMPHASIS)
        stellar = [factor for factor in others if factor.over.keys() <= STELLAR]
        (extinction,) = (factor for factor in others if "av" in factor.over)
        remaining = [factor for factor in others if factor not in (*stellar, extinction)]
        of_gas = [factor for factor in others if isinstance(factor, OfGas)]
        blocks = math.ceil(count / BLOCK)
        draws = math.ceil(count / blocks)

        def block(job: tuple[int, np.random.Generator]) -> pd.DataFrame:
            number, stream = job
            rows = {"unit": np.full(draws, 1 / (draws * blocks)), "origin": number * draws + np.arange(draws)}
            rows = with_properties(with_cells(rows, mass_and_age, odds, stream), stellar, trials, stream)
            rows["isochrones"] = np.round(rows["isochrones"])
            light = starlight(pd.DataFrame(rows), self.field, stream)
            means = {factor.name: factor.mean_at(trials, rows["log_age"]) for factor in of_gas}
            magnitude, has_nebula = self._before_dust(light, rows["log_age"], means)
            rows["gas_age"] = np.where(has_nebula, rows["log_age"], NO_GAS)

            guessed = chance.ravel()[mass_and_age.cells(rows)] ** TEMPERING
            draw, rows = self._behind_dust(rows, magnitude, guessed, extinction, trials, stream)
            table = pd.DataFrame(with_properties(rows, remaining, trials, stream))
            gas = {name: np.where(has_nebula[draw], table[name], mean[draw]) for name, mean in means.items()}
            return table.assign(**magnitudes_of(table.assign(**gas), light[draw], self.field, self.gas))

        return pd.concat(in_threads(block, enumerate(random.spawn(blocks))), ignore_index=True)

    def _before_dust(self, light: np.ndarray, log_age: np.ndarray, gas: Columns) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's magnitude in the leading band with the mean ``gas``, and whether its nebula could matter."""
        lead = self.response.lead
        photons = np.where(log_age < self.gas.max_log_age, light[:, -1], 0)
        per_photon = nebular_light(self.field, gas.get("oxygen", np.ones(len(light))))
        has_nebula = (self.gas.fraction * photons[:, None] * per_photon > FAINT_NEBULA * light[:, :-1]).any(axis=1)
        flux = light[:, lead] + gas.get("nebular", self.gas.fraction) * photons * per_photon[:, lead]
        return apparent(-2.5 * np.log10(flux + 1e-30), self.field.bands[lead], self.field), has_nebula

    def _behind_dust(
        self,
        rows: Columns,
        magnitude: np.ndarray,
        guessed: np.ndarray,
        extinction: Factor,
        trials: Trial,
        random: np.random.Generator,
    ) -> tuple[np.ndarray, Columns]:
        """Now that its light is known, a draw gets as many rows at each extinction as are likely to be listed.

        Returns each new row's draw, and the new rows.
        """
        av = extinction.over["av"]
        # A nebula may be brighter than the mean one.
        brightest = magnitude - np.where(rows["gas_age"] < NO_GAS, NEBULAR_SPREAD, 0)
        visible = np.flatnonzero(brightest < self.response.faintest + 1)
        given = extinction.cells(rows | {"av": np.zeros(len(magnitude))})[visible] // len(av)
        by_age = odds_of(extinction, trials).reshape(-1, len(av))[given]
        worth = self.response.worth_drawing(brightest[visible, None] + self._per_av * av.centres)
        wanted = by_age * worth / guessed[visible, None]
        count = math.ceil(ROWS_FOR_EACH_DRAW * len(magnitude)) if len(visible) else 0
        chosen, cell = np.divmod(systematic_sample(wanted.ravel(), count, random), len(av))
        draw = visible[chosen]
        rows = {name: column[draw] for name, column in rows.items()}
        rows["unit"] = rows["unit"] * wanted.sum() / (count * wanted[chosen, cell])
        rows["av"] = random.uniform(av.edges[cell], av.edges[cell + 1])
        return draw, rows

    def _guessed_chance(self, log_mass: np.ndarray, log_age: np.ndarray) -> np.ndarray:
        """Roughly that of being bright enough to be listed, before the stars are known. The weights undo it."""
        magnitude = np.interp(log_age, self._ages, self._of_a_solar_mass) - 2.5 * log_mass
        width = EDGE_WIDTH * (1 + 1.8 * np.clip(STOCHASTIC_MASS - log_mass, 0, None))
        chance = expit((self.response.limit + MARGIN - magnitude) / width)
        # An old cluster has no star that could lift it far. The floor bounds the weight of one that is listed anyway.
        lucky_stars = 2 * np.interp(log_age, self._ages, self._brightest_star)
        at_best = -2.5 * np.log10(10 ** (-0.4 * magnitude) + lucky_stars)
        return np.asarray(chance * (0.02 + expit((self.response.faintest - at_best) / EDGE_WIDTH))) + 1e-30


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
