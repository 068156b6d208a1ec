"""The mass and age functions that can be fitted (equation 3).

A new one needs a class here, a line in ``POPULATIONS``, and a file of its name in ``conf/population``.
"""

from itertools import pairwise
from typing import ClassVar

import numpy as np

from c4train.demographics.shapes import LN10, log_age_density, log_mass_density
from c4train.population.model.parameters import Normal, Parameter, Uniform, Values
from c4train.survey.record import Range

LOWEST_CUTOFF = 3.5
MASS_SLOPE = Parameter("mass_slope", Uniform(-3.5, -0.5), "Slope of the mass function, dN/dM")
AGE_SLOPE = Parameter("age_slope", Uniform(-3.0, 1.0), "Slope of the age function, dN/dT")
CUTOFF = Parameter("log_cutoff", Uniform(LOWEST_CUTOFF, 8.0), "log10 of the cutoff mass in M☉")
# A library that starts at this log age holds only globular clusters.
OLD = 9.5
# The logarithms at which a free-form function may change its slope.
MASS_BREAKS = (3.5, 4.0, 4.5, 5.0)
AGE_BREAKS = (7.0, 7.5, 8.0, 8.5, 9.0)


class Population:
    """How many clusters there are at each mass and age, within these ranges of their logarithms.

    It may go on down to the log mass ``lightest``. Those lighter clusters have a number of their own, and do not count.
    """

    description: ClassVar[str]
    # Whether dN/dM has the same slope at every mass.
    has_one_mass_slope: ClassVar[bool] = False

    def __init__(self, log_mass: Range, log_age: Range, lightest: float) -> None:
        self.log_mass = log_mass
        self.log_age = log_age
        self.lightest = lightest

    def parameters(self) -> list[Parameter]:
        raise NotImplementedError

    def log_density(self, values: Values, log_mass: np.ndarray, log_age: np.ndarray) -> np.ndarray:
        """ln of dN / dlog M dlog T, to within a constant. The arguments broadcast, with the trials on the last axis."""
        return self.masses(values, log_mass) + self.ages(values, log_age)

    def masses(self, values: Values, log_mass: np.ndarray) -> np.ndarray:
        return log_mass_density(log_mass, values["mass_slope"])

    def ages(self, values: Values, log_age: np.ndarray) -> np.ndarray:
        return log_age_density(log_age, values["age_slope"])


class PowerLaws(Population):
    description = "power laws in mass and age"
    has_one_mass_slope = True

    def parameters(self) -> list[Parameter]:
        return [MASS_SLOPE, AGE_SLOPE]


class Schechter(Population):
    description = "a Schechter mass function and a power law in age"

    def parameters(self) -> list[Parameter]:
        return [MASS_SLOPE, AGE_SLOPE, CUTOFF]

    def masses(self, values: Values, log_mass: np.ndarray) -> np.ndarray:
        return log_mass_density(log_mass, values["mass_slope"], values["log_cutoff"])


class MassIndependentDisruption(Schechter):
    description = "mass-independent disruption"

    def parameters(self) -> list[Parameter]:
        first, last = self.log_age
        margin = 0.05 * np.ptp(self.log_age)
        prior = Uniform(round(first + margin, 2), round(last - margin, 2))
        label = "log10 of the age of the break in years"
        return [*super().parameters(), Parameter("log_break", prior, label, is_multimodal=True)]

    def ages(self, values: Values, log_age: np.ndarray) -> np.ndarray:
        return log_age_density(log_age, 0.0, values["log_break"], values["age_slope"])


class MassDependentDisruption(Population):
    description = "mass-dependent disruption"

    def parameters(self) -> list[Parameter]:
        exponent = Parameter("disruption_exponent", Uniform(0.05, 1.0), "Exponent of the disruption")
        label = "log10 of the disruption time in years"
        time = Parameter("log_disruption_time", Uniform(4.0, 10.0), label, is_multimodal=True)
        return [MASS_SLOPE, CUTOFF, exponent, time]

    def log_density(self, values: Values, log_mass: np.ndarray, log_age: np.ndarray) -> np.ndarray:
        slope = values["mass_slope"]
        exponent = values["disruption_exponent"]
        lifetimes = 10 ** (log_age - values["log_disruption_time"])
        # ln of a cluster's mass at birth over its mass now.
        log_loss = np.log1p(exponent * 10 ** (exponent * (2 - log_mass)) * lifetimes) / exponent
        birth_over_cutoff = np.exp(np.minimum(log_loss + LN10 * (log_mass - values["log_cutoff"]), 30))
        return LN10 * ((1 + slope) * log_mass + log_age) + (1 + slope - exponent) * log_loss - birth_over_cutoff


class JoinedPowerLaws:
    """Power laws in the mass or the age that meet at some breaks. The first and the last go on beyond the limits."""

    def __init__(self, quantity: str, limits: Range, breaks: tuple[float, ...], prior: Normal) -> None:
        inner = [edge for edge in breaks if limits[0] < edge < limits[1]]
        self.reaches = list(pairwise([-np.inf, *inner, np.inf]))
        self.slopes = [
            Parameter(
                f"{quantity}_slope_{low:g}_to_{high:g}",
                prior,
                f"Slope of the {quantity} function from log {quantity} {low:g} to {high:g}",
            )
            for low, high in pairwise([limits[0], *inner, limits[1]])
        ]

    def log_density(self, values: Values, logarithm: np.ndarray) -> np.ndarray:
        pieces = zip(self.slopes, self.reaches, strict=True)
        return LN10 * np.sum([(1 + values[slope.name]) * np.clip(logarithm, *reach) for slope, reach in pieces], axis=0)


class FreeMass(Population):
    description = "a free-form mass function"

    @property
    def mass_function(self) -> JoinedPowerLaws:
        return JoinedPowerLaws("mass", self.log_mass, MASS_BREAKS, Normal(-2.0, 0.7))

    def parameters(self) -> list[Parameter]:
        return [*self.mass_function.slopes, AGE_SLOPE]

    def masses(self, values: Values, log_mass: np.ndarray) -> np.ndarray:
        return self.mass_function.log_density(values, log_mass)


class FreeAge(Population):
    description = "a free-form age function"
    has_one_mass_slope = True

    @property
    def age_function(self) -> JoinedPowerLaws:
        return JoinedPowerLaws("age", self.log_age, AGE_BREAKS, Normal(-0.7, 1.0))

    def parameters(self) -> list[Parameter]:
        return [MASS_SLOPE, *self.age_function.slopes]

    def ages(self, values: Values, log_age: np.ndarray) -> np.ndarray:
        return self.age_function.log_density(values, log_age)


class FreeMassAndAge(FreeMass, FreeAge):
    description = "free-form mass and age functions"
    has_one_mass_slope = False

    def parameters(self) -> list[Parameter]:
        return [*self.mass_function.slopes, *self.age_function.slopes]


POPULATIONS: dict[str, type[Population]] = {
    "power_laws": PowerLaws,
    "schechter": Schechter,
    "mid": MassIndependentDisruption,
    "mdd": MassDependentDisruption,
    "free_mass": FreeMass,
    "free_age": FreeAge,
    "free": FreeMassAndAge,
}
# Every fit is ranked against these.
RIVALS = ("power_laws", "schechter", "mid", "mdd")


class TurnedOver(Population):
    """Another population, with hardly any clusters under some mass."""

    def __init__(self, whole: Population) -> None:
        super().__init__(whole.log_mass, whole.log_age, whole.lightest)
        self.whole = whole

    def parameters(self) -> list[Parameter]:
        first, last = self.log_mass
        prior = Uniform(first - 0.3, min(first + 2, last))
        lowest = Parameter("log_lowest_mass", prior, "log10 of the lowest mass in M☉", is_multimodal=True)
        return [*self.whole.parameters(), lowest]

    def log_density(self, values: Values, log_mass: np.ndarray, log_age: np.ndarray) -> np.ndarray:
        return self.whole.log_density(values, log_mass, log_age) - 10 ** (3 * (values["log_lowest_mass"] - log_mass))
