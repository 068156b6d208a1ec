"""The kinds of cluster that a disc galaxy's catalogue holds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from c4dask.settings.groups import ISOCHRONES
from c4train.population.data.catalogue import Observed
from c4train.population.model.component import Component, radius_axis
from c4train.population.model.factors import Axis, Factor, NormalFactor
from c4train.population.model.parameters import LogNormal, Needs, Normal, Parameter, Trial
from c4train.population.young import factors
from c4train.population.young.contaminants import Contaminants
from c4train.population.young.populations import Population
from c4train.population.young.stars import FromIsochrones, FromTable
from c4train.survey.record import Range, StellarLibrary
from c4train.survey.run import SurveyRun

METALLICITIES = (-1.0, 0.5)
GLOBULAR_FEH = Parameter("globular_feh", Normal(-1.2, 0.3), "Mean [Fe/H] of the globular clusters", Needs.COLOURS)


class StellarClusters(Component):
    """Clusters whose light follows from their mass, their age and some other properties."""

    def __init__(
        self, source: FromIsochrones | FromTable, mass_and_age: factors.OverMassAndAge, others: list[Factor]
    ) -> None:
        self.source = source
        self.mass_and_age = mass_and_age
        self.others = others
        self.factors = [mass_and_age, *others]

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        return self.source.draw(self.mass_and_age, self.others, trials, count, random)

    def growth_with_offset(self, trial: Trial, cells: np.ndarray) -> np.ndarray:
        by_cell = self.mass_and_age.growth_with_offset(trial).ravel()
        return by_cell[cells[:, self.factors.index(self.mass_and_age)]]


class DiscClusters(StellarClusters):
    """The population that is being fitted: the clusters of the disc, of any age."""

    name = "cluster"
    share = LogNormal(1, 1)
    effort = 1.0

    mass_and_age: factors.MassAndAge

    def __init__(self, run: SurveyRun, population: Population, all_ages: Range, isochrones: Sequence[str]) -> None:
        masses = population.lightest, population.log_mass[1]
        mass_and_age = factors.MassAndAge(population, all_ages)
        self.extinction = factors.Extinction(all_ages, run.span("av"))
        others = [self.extinction, factors.Radii(masses, all_ages, radius_axis(run.response))]
        library = run.record.stellar_library
        if library is None:
            super().__init__(FromTable(run), mass_and_age, others)
        else:
            source = FromIsochrones(run.record.field, library.nebular, run.response)
            super().__init__(source, mass_and_age, others + _stellar_factors(library, all_ages, isochrones))


def _stellar_factors(library: StellarLibrary, log_age: Range, isochrones: Sequence[str]) -> list[Factor]:
    """Those of the properties that only the built-in library can vary."""
    poorest, richest = library.metallicity
    feh = Axis.even((min(METALLICITIES[0], poorest), METALLICITIES[1]), 0.05)
    usual_feh = 0 if poorest <= 0 <= richest else (poorest + richest) / 2
    found: list[Factor] = [
        factors.Metallicities(feh, usual_feh),
        factors.IsochroneMixture(log_age, [ISOCHRONES.index(name) for name in isochrones]),
    ]
    gas = library.nebular
    youngest = log_age[0]
    if gas.fraction and youngest < gas.max_log_age:
        ages = Axis.even((youngest, gas.max_log_age), 0.2).edges
        found += [factors.Nebulae(ages, gas.fraction), factors.Oxygen(ages[[0, -1]])]
    return found


class GlobularMasses(factors.OverMassAndAge):
    """Equation 9: a lognormal mass function, at one old age."""

    def __init__(self) -> None:
        peak = Parameter("globular_log_mass", Normal(5.4, 0.25), "Mean log10 mass of the globular clusters in M☉")
        super().__init__({"log_mass": Axis.even((3.5, 7.0), 0.1), "log_age": Axis([10.0, 10.1])}, parameters=[peak])

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        return -0.5 * ((centres[0] - trial.values["globular_log_mass"]) / 0.5) ** 2


class HaloClusters(StellarClusters):
    """Equation 9: old, metal-poor globular clusters with little dust."""

    name = "globular"
    share = LogNormal(0.005, 1.5)
    effort = 0.01

    def __init__(self, run: SurveyRun, source: FromIsochrones, isochrones: Sequence[str]) -> None:
        sets = sorted(map(ISOCHRONES.index, isochrones))
        others: list[Factor] = [
            NormalFactor("av", Axis.even((0, 1), 0.1), 0.0, 0.25),
            NormalFactor("log_radius", radius_axis(run.response), 0.45, 0.2),
            NormalFactor("feh", Axis.even((-2.0, 0.0), 0.2), GLOBULAR_FEH, 0.45),
            # One cell, whose values round to each set equally often.
            NormalFactor("isochrones", Axis([sets[0] - 0.49, sets[-1] + 0.49]), 0.0, 1.0),
        ]
        super().__init__(source, GlobularMasses(), others)


class Outliers(Component):
    """A few sources that are as bright as the clusters, with colours and sizes that no model has."""

    name = "outlier"
    share = LogNormal(0.003, 1)
    effort = 0.025
    are_clusters = False
    has_stellar_models = False
    colour_blur = 0.4
    ci_blur = 0.2

    def __init__(self, clusters: DiscClusters) -> None:
        self.clusters = clusters
        self.factors = []

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        """They have no parameters, so their weights are fixed here at those of the trials' median."""
        table = self.clusters.draw(trials, count, random)
        weights = table["unit"]
        for factor in self.clusters.factors:
            weights = weights * np.median(factor.table(trials), axis=-1).ravel()[factor.cells(table)]
        return table.assign(unit=np.minimum(weights, weights.quantile(0.9)))


def components_of(observed: Observed, clusters: DiscClusters, isochrones: Sequence[str]) -> list[Component]:
    """What a catalogue holds besides the ``clusters`` that are being fitted."""
    others: list[Component] = [Outliers(clusters)]
    if isinstance(clusters.source, FromIsochrones) and observed.space.colours:
        others.append(HaloClusters(observed.run, clusters.source, isochrones))
    if observed.stars is not None:
        others.append(Contaminants(observed.run, observed.stars))
    return others
