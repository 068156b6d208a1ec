"""The kinds of source that a catalogue holds. Each is an object with its factors, its priors and its way to be drawn."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from c4dask.core.settings import ISOCHRONES, NebularSettings
from c4train.population import factors as kinds
from c4train.population.factors import Axis, Factor, Levels, Normal, Tilt, Trial
from c4train.population.library import Listed, Stars, evenly, resampled
from c4train.population.populations import Population
from c4train.population.priors import Prior
from c4train.population.reading import Observed

METALLICITIES, GLOBULAR_METALLICITIES = (-1.0, 0.5), (-2.0, 0.0)
RADIUS_STEP = 0.1  # dex
# Magnitudes: how far an outlier's bands and its CI lie from those of an ordinary cluster.
OUTLIER_COLOURS, OUTLIER_CI = 0.4, 0.2


class Component:
    """``share`` is the prior of its part of the catalogue, and ``effort`` its part of the library's size."""

    name: str
    share: Prior
    effort: float
    factors: list[Factor]
    are_clusters = True
    # Scatter that is added to what is measured, in the bands but the leading one and in CI.
    blur = (0.0, 0.0)

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        raise NotImplementedError


class Young(Component):
    """The population that is being fitted: the clusters of the disc, of any age."""

    name, share, effort = "cluster", Prior("lognormal", 1, 1), 1.0

    def __init__(self, observed: Observed, population: Population, isochrones: Sequence[str]) -> None:
        run, masses, ages = observed.run, (population.lightest, population.log_mass[1]), population.log_age
        self.mass_and_age, self.extinction = kinds.MassAndAge(population), kinds.Extinction(ages, run.span("av"))
        self.factors = [self.mass_and_age, self.extinction, kinds.Radii(masses, ages, _radii(observed))]
        self.source: Stars | Listed
        if not run.is_built_in:
            self.source = Listed(run.library(), run.bands, run.response)
            return
        library = run.about["config"]["library"]
        gas, (poorest, richest) = NebularSettings(**library["nebular"]), library["metallicity"]
        self.source = Stars(run.field, gas, run.response)
        feh = Axis.even((min(METALLICITIES[0], poorest), METALLICITIES[1]), 0.05)
        self.factors.append(kinds.Metallicities(feh, 0 if poorest <= 0 <= richest else (poorest + richest) / 2))
        self.factors.append(kinds.IsochroneMixture(ages, [ISOCHRONES.index(name) for name in isochrones]))
        if gas.fraction and ages[0] < gas.max_log_age:
            gassy = Axis.even((ages[0], gas.max_log_age), 0.2).edges
            self.factors += [kinds.Nebulae(gassy, gas.fraction), kinds.Oxygen(gassy[[0, -1]])]

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        return self.source.draw(self.factors, trials, count, random)


class GlobularMasses(Factor):
    def __init__(self) -> None:
        priors = {"globular_log_mass": Prior("normal", 5.4, 0.25)}
        super().__init__({"log_mass": Axis.even((3.5, 7.0), 0.1), "log_age": Axis([10.0, 10.1])}, priors=priors)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        return -0.5 * ((centres[0] - trial.values["globular_log_mass"]) / 0.5) ** 2


class Globular(Component):
    """Old, metal-poor clusters with a lognormal mass function and little dust."""

    name, share, effort = "globular", Prior("lognormal", 0.015, 1.2), 0.015

    def __init__(self, observed: Observed, stars: Stars, isochrones: Sequence[str]) -> None:
        metallicity, sets = Prior("normal", -1.2, 0.3), sorted(map(ISOCHRONES.index, isochrones))
        self.stars = stars
        self.factors = [
            GlobularMasses(),
            Normal("av", Axis.even((0, 1), 0.1), 0.0, 0.25),
            Normal("log_radius", _radii(observed), 0.45, 0.2),
            Normal("feh", Axis.even(GLOBULAR_METALLICITIES, 0.2), "globular_feh", 0.45, globular_feh=metallicity),
            Normal("isochrones", Axis([sets[0] - 0.49, sets[-1] + 0.49]), 0.0, 1.0),
        ]

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        return self.stars.draw(self.factors, trials, count, random)


class BlendSizes(Factor):
    """Normal in log r. A faint star is more easily broadened by its neighbours."""

    def __init__(self, log_pixels: Axis) -> None:
        priors = {"blend_size": Prior("normal", -0.2, 0.2, internal=True)}
        priors["blend_growth"] = Prior("normal", 0.05, 0.1, internal=True)
        priors["blend_spread"] = Prior("lognormal", 0.3, 0.3, internal=True)
        super().__init__({"log_pixels": log_pixels}, {"depth": Axis.even((-3, 1), 0.5)}, priors)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        (depth, log_pixels), values = centres, trial.values
        return -0.5 * ((log_pixels - values["blend_size"] - values["blend_growth"] * depth) / values["blend_spread"]) ** 2


class Contaminants(Component):
    """The field's own stars, alone or in pairs, which crowding or a companion makes look extended."""

    name, share, effort, are_clusters = "contaminant", Prior("lognormal", 0.03, 1.5), 0.1, False

    def __init__(self, observed: Observed, stars: np.ndarray) -> None:
        """``stars`` holds their true magnitudes."""
        self.run, self.stars = observed.run, stars
        # A blend's size is set by the pixels, and not by the distance.
        self.pixel = np.log10(self.run.field.parsec_per_pixel)
        self.factors = [
            Tilt("depth", Axis.even((-5, 1), 0.1), blend_tilt=Prior("normal", 0.5, 0.8, internal=True)),
            Tilt("is_pair", Axis([-1, 0, 1]), pair_odds=Prior("normal", 0, 1.5, internal=True)),
            Levels("redness", Axis.even((0, 1), 0.2), 0.6),
            BlendSizes(Axis(_radii(observed).edges - self.pixel)),
        ]

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        response, first = self.run.response, evenly(np.ones(len(self.stars)), 2 * count, random)
        is_pair, light = random.random(len(first)) < 0.5, 10 ** (-0.4 * self.stars)
        magnitudes = -2.5 * np.log10(light[first] + is_pair[:, None] * light[random.permutation(first)])
        table = pd.DataFrame(magnitudes, columns=[f"mag_{band}" for band in self.run.bands])
        depth = magnitudes[:, response.lead] - response.limit
        table = table.assign(depth=depth, is_pair=is_pair - 0.5, origin=first, unit=1.0)
        table["redness"] = pd.Series(magnitudes[:, 0] - magnitudes[:, -1]).rank(pct=True)
        odds = (depth < response.faintest - response.limit) + 1e-9
        table = resampled(table, odds, self.factors[-1:], trials, count, random)
        return table.assign(log_radius=table["log_pixels"] + self.pixel)


class Outliers(Component):
    """A few sources that are as bright as the clusters, with colours and sizes that no model has."""

    name, share, effort, are_clusters = "outlier", Prior("lognormal", 0.003, 1), 0.025, False
    blur = (OUTLIER_COLOURS, OUTLIER_CI)

    def __init__(self, young: Young) -> None:
        self.young, self.factors = young, []

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        table = self.young.draw(trials, count, random)
        for factor in self.young.factors:
            table["unit"] *= np.median(factor.table(trials), axis=-1).ravel()[factor.cells(table)]
        return table.assign(unit=np.minimum(table["unit"], table["unit"].quantile(0.9)))


def components_of(observed: Observed, population: Population, isochrones: Sequence[str]) -> list[Component]:
    """The population that is being fitted comes first."""
    young = Young(observed, population, isochrones)
    components: list[Component] = [young, Outliers(young)]
    if isinstance(young.source, Stars) and len(observed.space.bands) > 1:
        components.append(Globular(observed, young.source, isochrones))
    if observed.stars is not None:
        components.append(Contaminants(observed, observed.stars))
    return components


def _radii(observed: Observed) -> Axis:
    return Axis.even(observed.run.response.log_radius, RADIUS_STEP)
