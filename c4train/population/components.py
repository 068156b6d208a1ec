"""The kinds of source that a catalogue holds. Each has its factors, its priors and its way to be drawn."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from c4dask.settings.groups import ISOCHRONES, NebularSettings
from c4train.population import factors as kinds
from c4train.population.factors import Axis, Factor, Levels, Normal, Tilt, Trial
from c4train.population.library import Listed, Stars, add_properties
from c4train.population.populations import Population
from c4train.population.priors import Prior
from c4train.population.reading import Observed

METALLICITIES, GLOBULAR_METALLICITIES = (-1.0, 0.5), (-2.0, 0.0)
RADIUS_STEP = 0.1  # dex
# Magnitudes past the limit. Their number rises so steeply that fainter ones would fill the library, and few are listed.
FAINTEST_BLEND = 0.8
# Magnitudes: how far an outlier's bands and its CI lie from those of an ordinary cluster.
OUTLIER_COLOURS, OUTLIER_CI = 0.4, 0.2


class Component:
    """``share`` is the prior of its part of the catalogue, and ``effort`` its part of the library's size."""

    name: str
    share: Prior
    effort: float
    factors: list[Factor]
    are_clusters = has_stellar_models = True
    # Without one, its sources are placed as the injections were.
    by_place: Factor | None = None
    # Scatter that is added to what is measured, in the bands but the leading one and in CI.
    blur = (0.0, 0.0)

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        raise NotImplementedError

    @property
    def priors(self) -> dict[str, Prior]:
        return {
            name: prior for factor in [*self.factors, self.by_place] if factor for name, prior in factor.priors.items()
        }


class Young(Component):
    """The population that is being fitted: the clusters of the disc, of any age."""

    name, share, effort = "cluster", Prior("lognormal", 1, 1), 1.0

    def __init__(self, observed: Observed, population: Population, isochrones: Sequence[str]) -> None:
        run, masses, ages = observed.run, (population.lightest, population.log_mass[1]), population.log_age
        self.mass_and_age, self.extinction = kinds.MassAndAge(population), kinds.Extinction(ages, run.span("av"))
        self.factors = [self.mass_and_age, self.extinction, kinds.Radii(masses, ages, radius_axis(observed))]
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

    name, share, effort = "globular", Prior("lognormal", 0.005, 1.5), 0.015

    def __init__(self, observed: Observed, stars: Stars, isochrones: Sequence[str]) -> None:
        metallicity, sets = Prior("normal", -1.2, 0.3), sorted(map(ISOCHRONES.index, isochrones))
        self.stars = stars
        self.factors = [
            GlobularMasses(),
            Normal("av", Axis.even((0, 1), 0.1), 0.0, 0.25),
            Normal("log_radius", radius_axis(observed), 0.45, 0.2),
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
        return (
            -0.5 * ((log_pixels - values["blend_size"] - values["blend_growth"] * depth) / values["blend_spread"]) ** 2
        )


class BlendMagnitudes(Factor):
    """A luminosity function with some curvature. ``depth`` is the magnitude less the survey's limit."""

    def __init__(self, faintest: float) -> None:
        priors = {
            "blend_slope": Prior("normal", 2, 0.8, internal=True),
            "blend_bend": Prior("normal", 0, 0.15, internal=True),
        }
        super().__init__({"depth": Axis.even((-4, faintest), 0.1)}, priors=priors)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        return (
            trial.values["blend_slope"] * centres[0] + trial.values["blend_bend"] * np.minimum(centres[0] + 1, 1) ** 2
        )


class Contaminants(Component):
    """Stars, alone or in pairs, which crowding or a companion makes look extended.

    They have the colours of the field's own bright stars, since those of its faint ones are noisy and incomplete.
    """

    name, share, effort = "contaminant", Prior("lognormal", 0.02, 1.7), 0.15
    are_clusters = has_stellar_models = False

    def __init__(self, observed: Observed, stars: np.ndarray) -> None:
        """``stars`` holds their magnitudes."""
        self.run, response = observed.run, observed.run.response
        self.light = 10 ** (-0.4 * (stars - stars[:, [response.lead]]))
        # A blend's size is set by the pixels, and not by the distance.
        self.pixel = np.log10(self.run.field.parsec_per_pixel)
        self.factors = [
            BlendMagnitudes(min(response.faintest - response.limit, FAINTEST_BLEND)),
            BlendSizes(Axis(radius_axis(observed).edges - self.pixel)),
            Tilt("is_pair", Axis([-1, 0, 1]), pair_odds=Prior("normal", 0, 1.5, internal=True)),
            Levels("redness", Axis.even((0, 1), 0.2), 0.6),
        ]

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        first, second = random.integers(len(self.light), size=(2, count))
        is_pair = random.random(count) < 0.5
        share = (is_pair * random.uniform(0.2, 0.5, count))[:, None]
        colours = -2.5 * np.log10((1 - share) * self.light[first] + share * self.light[second])
        rows = {"unit": np.ones(count), "origin": first, "is_pair": is_pair - 0.5}
        add_properties(rows, self.factors[:2], trials, random)
        magnitudes = colours + (self.run.response.limit + rows["depth"])[:, None]
        table = pd.DataFrame(magnitudes, columns=[f"mag_{band}" for band in self.run.bands]).assign(**rows)
        redness = pd.Series(colours[:, 0] - colours[:, -1]).rank(pct=True)
        return table.assign(log_radius=rows["log_pixels"] + self.pixel, redness=redness)


class Outliers(Component):
    """A few sources that are as bright as the clusters, with colours and sizes that no model has."""

    name, share, effort = "outlier", Prior("lognormal", 0.003, 1), 0.025
    are_clusters = has_stellar_models = False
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


def radius_axis(observed: Observed) -> Axis:
    return Axis.even(observed.run.response.log_radius, RADIUS_STEP)
