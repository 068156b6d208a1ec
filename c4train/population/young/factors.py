"""The distributions of young clusters' properties (equations 3 to 8)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import expit, log_expit

from c4train.demographics.shapes import LN10, log_mass_density
from c4train.population.model.factors import LOG_FLOOR, Axis, Factor, linear_basis
from c4train.population.model.parameters import Derived, LogNormal, Needs, Normal, Parameter, Trial, Uniform, nuisance
from c4train.population.young.populations import Population
from c4train.survey.record import Range

LOG_STEP = 0.1  # dex
NO_GAS = 99.0
# So wide that either set of isochrones alone is as likely as a mixture.
PARSEC_ODDS = nuisance("parsec_odds", Normal(0, 5), "ln of the odds of PARSEC against MIST")


class OverMassAndAge(Factor):
    """A factor over ``log_mass`` and ``log_age``."""

    def growth_with_offset(self, trial: Trial) -> np.ndarray:
        """Equation 23: how ln of the number in each cell grows when the models are a magnitude fainter in all bands.

        That is the same as lowering every mass by 0.4 dex. Unlike a shift of what was measured, it moves the detection.
        """
        log_mass, log_age = self.centres
        lighter, heavier = (self.log_density(trial, log_mass + step, log_age) for step in (-0.01, 0.01))
        per_dex = np.broadcast_to((heavier - lighter)[..., 0] / 0.02, self.shape)
        return 0.4 * np.maximum(per_dex, LOG_FLOOR)


class OtherAges:
    """Equation 40: the clusters on one ``side`` of the population's ages, which meet them at the log age ``edge``."""

    # They are scaled to the population at this log mass.
    PIVOT = 4.0

    def __init__(self, side: str, log_age: Range, edge: float) -> None:
        self.log_age = log_age
        self.edge = edge
        self.parameters = (
            nuisance(f"{side}_step", Normal(0, 2), f"ln of the step in number to the {side} clusters"),
            nuisance(f"{side}_mass_slope", Normal(-2, 0.6), f"Slope of the {side} clusters' mass function"),
            nuisance(f"{side}_log_cutoff", Uniform(4, 8), f"log10 of the {side} clusters' cutoff mass in M☉"),
            nuisance(f"{side}_age_slope", Normal(-0.7, 0.7), f"Slope of the {side} clusters' age function"),
        )

    def log_density(self, trial: Trial, log_mass: np.ndarray, log_age: np.ndarray) -> np.ndarray:
        step, mass_slope, log_cutoff, age_slope = (trial.values[each.name] for each in self.parameters)
        pivot = np.full((1, 1, 1), np.clip(self.PIVOT, *trial.population.log_mass), trial.precision)
        level = trial.population.log_density(trial.values, pivot, np.full_like(pivot, self.edge)) + step
        masses = log_mass_density(log_mass, mass_slope, log_cutoff) - log_mass_density(pivot, mass_slope, log_cutoff)
        return level + masses + LN10 * (1 + age_slope) * (log_age - self.edge)


class MassAndAge(OverMassAndAge):
    """Equation 3: the population itself, the lighter clusters below its range of mass, and the rest of ``all_ages``.

    ``counted`` (mass, age) marks the cells of the population itself.
    """

    def __init__(self, population: Population, all_ages: Range) -> None:
        self.first_counted = population.log_mass[0]
        youngest, oldest = population.log_age
        sides = (
            OtherAges("younger", (all_ages[0], youngest), youngest),
            OtherAges("older", (oldest, all_ages[1]), oldest),
        )
        self.other_ages = [side for side in sides if np.ptp(side.log_age) > 0]
        parameters = [parameter for side in self.other_ages for parameter in side.parameters]
        if population.lightest < self.first_counted:
            label = "Clusters below the range of mass, over those that the function would have there"
            parameters.insert(0, Parameter("light_clusters", Uniform(0, 2), label))
        over = {
            "log_mass": _in_pieces(population.lightest, *population.log_mass),
            "log_age": _in_pieces(all_ages[0], youngest, oldest, all_ages[1]),
        }
        super().__init__(over, parameters=parameters)
        log_mass, log_age = (centres[..., 0] for centres in self.centres)
        self.counted = (log_mass > self.first_counted) & (log_age > youngest) & (log_age < oldest)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        log_mass, log_age = centres
        found = trial.population.log_density(trial.values, log_mass, np.clip(log_age, *trial.population.log_age))
        for side in self.other_ages:
            is_there = (log_age > side.log_age[0]) & (log_age < side.log_age[1])
            found = np.where(is_there, side.log_density(trial, log_mass, log_age), found)
        log_lighter = np.log(trial.values.get("light_clusters", 1.0) + 1e-12)
        return found + np.where(log_mass < self.first_counted, log_lighter, 0)


def _in_pieces(*ends: float) -> Axis:
    """Cells that have an edge at each of these."""
    pieces = [Axis.even(piece, LOG_STEP).edges[:-1] for piece in pairwise(ends) if piece[1] > piece[0]]
    return Axis([*np.concatenate(pieces), ends[-1]])


class Extinction(Factor):
    """Equation 4: an exponential in A_V with bends at a few knots, whose scale changes with age.

    Past 10 Myr it may change only slowly: old clusters behind much dust are unseen, so nothing else bounds them.
    """

    KNOTS = (0.0, 0.25, 0.6, 1.2, 2.0, 3.0)
    # For libraries that reach so far.
    DEEP_KNOTS = (5.0, 7.5, 10.0)
    # Log ages: over which clusters leave their birth clouds, and at which the scale is ``av_scale``.
    EMERGING = (6.4, 7.0)
    PIVOT = 7.5

    def __init__(self, log_age: Range, av: Range) -> None:
        deep_knots = tuple(knot for knot in self.DEEP_KNOTS if knot <= av[1])
        knots = self.KNOTS + deep_knots
        self.bends = [
            nuisance(f"av_bend_{index}", Normal(0, 0.5), "Departure of ln of the density of A_V at a knot")
            for index in range(len(knots))
        ]
        embedded = Normal(0, 1.2 if deep_knots else 0.5)
        parameters = [
            nuisance("av_scale", LogNormal(0.5, 0.7), "Scale of A_V at 30 Myr (mag)"),
            *self.bends,
            Parameter("dust_clearing", Normal(0, 0.15), "Fall of ln of that scale for each dex of age", Needs.COLOURS),
            Parameter("embedded_dust", embedded, "Rise of ln of that scale in the youngest clusters", Needs.COLOURS),
        ]
        step = max(0.1, np.ptp(av) / 50)
        super().__init__({"av": Axis.even(av, step)}, {"log_age": Axis.even(log_age, 0.2)}, parameters)
        self.basis = linear_basis(self.over["av"].centres, knots)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        log_age, av = centres
        values = trial.values
        embedded = np.interp(log_age, self.EMERGING, (1, 0))
        rate = np.exp(-values["embedded_dust"] * embedded) / values["av_scale"]
        rate = rate * np.exp(values["dust_clearing"] * np.clip(log_age - self.PIVOT, -0.5, 1.5))
        return self.basis @ self.stacked(trial, self.bends) - rate * av

    def shares(self, trial: Trial, ages: np.ndarray, log_age: Axis) -> np.ndarray:
        """(A_V, trial), over all ages."""
        by_age = self.table(trial)[self.axes["log_age"].find(log_age.centres)]
        return np.einsum("at,avt->vt", ages, by_age)

    def summaries(self, trial: Trial, ages: np.ndarray, log_age: Axis) -> dict[Derived, np.ndarray]:
        if not self.varies:
            return {}
        return {Derived("mean_av", Needs.COLOURS): self.axes["av"].centres @ self.shares(trial, ages, log_age)}


class Radii(Factor):
    """Equation 5: normal in log r round a power of the mass and of the age, and wider on one side by the skew.

    The priors lie round Brown & Gnedin's (2021) law. A CI cut hides the compact side, so the skew is kept small.
    """

    PARAMETERS = (
        Parameter("log_radius", Normal(0.45, 0.2), "Mode of log10 r in pc, at 10^4 M☉ and 30 Myr", Needs.SIZES),
        Parameter("radius_slope", Normal(0.2, 0.12), "Slope of log r with log M", Needs.SIZES),
        Parameter("radius_growth", Normal(0, 0.08), "Slope of log r with log T", Needs.SIZES),
        Parameter("radius_scatter", LogNormal(0.25, 0.4), "Scatter of the radii (dex)", Needs.SIZES),
        Parameter("radius_skew", Normal(0, 0.1), "Skew of log r", Needs.SIZES),
    )

    def __init__(self, log_mass: Range, log_age: Range, log_radius: Axis) -> None:
        given = {"log_mass": Axis.even(log_mass, 0.3), "log_age": Axis.even(log_age, 0.7)}
        super().__init__({"log_radius": log_radius}, given, self.PARAMETERS)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        log_mass, log_age, log_radius = centres
        usual, slope, growth, scatter, skew = self.stacked(trial, self.PARAMETERS)
        mode = usual + slope * (log_mass - 4) + growth * (log_age - 7.5)
        excess = (log_radius - mode) / scatter
        return -0.5 * (excess * np.cosh(skew) - np.abs(excess) * np.sinh(skew)) ** 2


class Metallicities(Factor):
    """Equation 6: normal in [Fe/H]."""

    # In dex. Colours cannot tell a narrower distribution, which would only let the fit pick a few rows of the library.
    NARROWEST = 0.1

    def __init__(self, feh: Axis, usual: float) -> None:
        mean = Parameter("metallicity", Normal(usual, 0.25), "Mean [Fe/H]", Needs.COLOURS)
        spread = nuisance("feh_spread", LogNormal(0.08, 0.5), "Further scatter of [Fe/H]")
        super().__init__({"feh": feh}, parameters=[mean, spread])

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        variance = trial.values["feh_spread"] ** 2 + self.NARROWEST**2
        return -0.5 * (centres[0] - trial.values["metallicity"]) ** 2 / variance


class OfGas(Factor):
    """Equation 7: a property of the nebulae. Its beta distribution can be narrow, broad, or piled up at either end.

    Where a nebula adds next to no light, to weight by the property would only add noise. Such a cluster has a
    ``gas_age`` of ``NO_GAS``, at which the distribution is even and never changes. Any other has its log age.

    Parameters
    ----------
    name : str
    usual, most : float
        Its usual value, and the greatest that it can have.
    ages : ndarray
        The edges of the cells of log age that have gas.
    clearing : sequence of Parameter
        One, if the property may fall with age.
    """

    # The cells, in units of the usual value; and a sharpness that about fills one of them.
    EDGES = np.array([0, *np.arange(0.05, 2, 0.1), 2])
    SHARPEST = 400
    # The log age round which the gas clears, and the dex that it takes.
    CLEARING_AGE = 6.4
    CLEARING_WIDTH = 0.3
    # A narrow distribution could otherwise settle on a few heavy rows, and fit their noise.
    even_share = 0.25

    def __init__(
        self, name: str, usual: float, most: float, ages: np.ndarray, clearing: Sequence[Parameter] = ()
    ) -> None:
        self.name = name
        self.axis = Axis(np.unique(np.minimum(usual * self.EDGES, most)))
        self.oldest = ages[-1]
        odds = nuisance(f"{name}_odds", Normal(0, 1.3), "Logit of the beta distribution's mean")
        sharpness = nuisance(f"{name}_sharpness", LogNormal(12, 1.3), "Sharpness of the beta distribution")
        super().__init__({name: self.axis}, {"gas_age": Axis([*ages, NO_GAS])}, [*clearing, odds, sharpness])

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        log_age, value = centres
        values = trial.values
        age = np.clip((log_age - self.CLEARING_AGE) / self.CLEARING_WIDTH, -2, 2)
        mean = expit(values[f"{self.name}_odds"] - values.get(f"{self.name}_clearing", 0) * age)
        sharpness = 1 / (1 / values[f"{self.name}_sharpness"] + 1 / self.SHARPEST)
        share = value / self.axis.edges[-1]
        log_beta = (sharpness * mean - 1) * np.log(share) + (sharpness * (1 - mean) - 1) * np.log1p(-share)
        return np.where(log_age < self.oldest, log_beta, 0)

    def mean_at(self, trials: Trial, log_age: np.ndarray) -> np.ndarray:
        """The property's mean over some trials, at each of these ages."""
        by_age = self.table(trials).mean(axis=-1) @ self.axis.centres
        return by_age[self.axes["gas_age"].find(log_age)]


class Nebulae(OfGas):
    """The share of the ionising light that the gas absorbs. It may fall with age."""

    def __init__(self, ages: np.ndarray, usual: float) -> None:
        label = "Fall of the logit of the gas's share for each 0.3 dex of age"
        super().__init__(
            "nebular", usual, 1, ages, [Parameter("nebular_clearing", Normal(0, 0.4), label, Needs.COLOURS)]
        )

    def summaries(self, trial: Trial, ages: np.ndarray, log_age: Axis) -> dict[Derived, np.ndarray]:
        youngest = self.table(trial)[0]
        return {Derived("nebular_share", Needs.COLOURS): self.axis.centres @ youngest}


class Oxygen(OfGas):
    """The strength of the [O III] lines, where 1 is usual. Metal-rich discs have far weaker ones."""

    STRONG = 0.55

    def __init__(self, ages: np.ndarray) -> None:
        super().__init__("oxygen", 1, 1.75, ages)

    def summaries(self, trial: Trial, ages: np.ndarray, log_age: Axis) -> dict[Derived, np.ndarray]:
        youngest = self.table(trial)[0]
        return {Derived("strong_oxygen", Needs.COLOURS): youngest[self.axis.centres > self.STRONG].sum(axis=0)}


class IsochroneMixture(Factor):
    """Equation 8: each cluster follows MIST (0) or PARSEC (1), with odds that change with age."""

    KNOTS = (6.5, 6.8, 7.1, 7.6, 8.3, 9.2)

    def __init__(self, log_age: Range, sets: list[int]) -> None:
        label = "Further ln of those odds at a knot"
        self.bends = [nuisance(f"parsec_odds_at_{age:g}", Normal(0, 1.2), label) for age in self.KNOTS]
        choices = Axis([-0.5, 0.5, 1.5] if len(set(sets)) > 1 else [sets[0], sets[0]])
        super().__init__({"isochrones": choices}, {"log_age": Axis.even(log_age, LOG_STEP)}, [PARSEC_ODDS, *self.bends])
        self.basis = linear_basis(self.axes["log_age"].centres, self.KNOTS)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        _, choice = centres
        bends = (self.basis @ self.stacked(trial, self.bends))[:, None]
        sign = 2 * choice - 1
        return log_expit(sign * (trial.values[PARSEC_ODDS.name] + bends))

    def summaries(self, trial: Trial, ages: np.ndarray, log_age: Axis) -> dict[Derived, np.ndarray]:
        if not self.varies:
            return {}
        return {Derived("parsec_share", Needs.COLOURS): self.table(trial)[:, 1].mean(axis=0)}
