"""The mass and age functions that can be fitted.

A new one needs a class here, a line in ``POPULATIONS``, and a file of its name in ``conf/population``.
"""

from itertools import pairwise

import numpy as np

from c4dask.core.errors import C4Error, suggest
from c4train.demographics.shapes import LN10, log_age_density, log_mass_density
from c4train.population.luminosities import LUMINOSITY_FUNCTIONS
from c4train.population.priors import Prior, Values

Range = tuple[float, float]
MASS_SLOPE, AGE_SLOPE, CUTOFF = Prior("uniform", -3.5, -0.5), Prior("uniform", -3.0, 1.0), Prior("uniform", 3.5, 8.0)
# A library that starts at this log age holds only globular clusters.
OLD = 9.5
# The logarithms at which a free-form function may change its slope.
MASS_BREAKS, AGE_BREAKS = (3.5, 4.0, 4.5, 5.0), (7.0, 7.5, 8.0, 8.5, 9.0)


class Population:
    """How many clusters there are at each mass and age, within these ranges of their logarithms.

    It may go on down to the log mass ``lightest``. Those lighter clusters have a number of their own, and do not count.
    """

    def __init__(self, log_mass: Range, log_age: Range, lightest: float) -> None:
        self.log_mass, self.log_age, self.lightest = log_mass, log_age, lightest

    def priors(self) -> dict[str, Prior]:
        raise NotImplementedError

    def log_density(self, values: Values, log_mass: np.ndarray, log_age: np.ndarray) -> np.ndarray:
        """ln of dN / dlog M dlog T, to within a constant. The arguments broadcast, with the trials on the last axis."""
        return self.masses(values, log_mass) + self.ages(values, log_age)

    def masses(self, values: Values, log_mass: np.ndarray) -> np.ndarray:
        return log_mass_density(log_mass, values["mass_slope"])

    def ages(self, values: Values, log_age: np.ndarray) -> np.ndarray:
        return log_age_density(log_age, values["age_slope"])


class PowerLaws(Population):
    def priors(self) -> dict[str, Prior]:
        return {"mass_slope": MASS_SLOPE, "age_slope": AGE_SLOPE}


class Schechter(PowerLaws):
    def priors(self) -> dict[str, Prior]:
        return super().priors() | {"log_cutoff": CUTOFF}

    def masses(self, values: Values, log_mass: np.ndarray) -> np.ndarray:
        return log_mass_density(log_mass, values["mass_slope"], values["log_cutoff"])


class MassIndependentDisruption(Schechter):
    def priors(self) -> dict[str, Prior]:
        (first, last), margin = self.log_age, 0.05 * np.ptp(self.log_age)
        breaks = Prior("uniform", round(first + margin, 2), round(last - margin, 2), rough=True)
        return super().priors() | {"log_break": breaks}

    def ages(self, values: Values, log_age: np.ndarray) -> np.ndarray:
        return log_age_density(log_age, 0.0, values["log_break"], values["age_slope"])


class MassDependentDisruption(Population):
    def priors(self) -> dict[str, Prior]:
        return {
            "mass_slope": MASS_SLOPE,
            "log_cutoff": CUTOFF,
            "disruption_exponent": Prior("uniform", 0.05, 1.0),
            "log_disruption_time": Prior("uniform", 4.0, 10.0, rough=True),
        }

    def log_density(self, values: Values, log_mass: np.ndarray, log_age: np.ndarray) -> np.ndarray:
        slope, g, life = values["mass_slope"], values["disruption_exponent"], values["log_disruption_time"]
        # e is a cluster's mass at birth over its mass now.
        log_e = np.log1p(g * 10 ** (g * (2 - log_mass)) * 10 ** (log_age - life)) / g
        born = np.exp(np.minimum(log_e + LN10 * (log_mass - values["log_cutoff"]), 30))
        return LN10 * ((1 + slope) * log_mass + log_age) + (1 + slope - g) * log_e - born


class FreeMass(Population):
    def priors(self) -> dict[str, Prior]:
        slopes = dict.fromkeys(_bins("mass_slope", self.log_mass, MASS_BREAKS), Prior("normal", -2.0, 0.7))
        return slopes | {"age_slope": AGE_SLOPE}

    def masses(self, values: Values, log_mass: np.ndarray) -> np.ndarray:
        return _joined(values, _bins("mass_slope", self.log_mass, MASS_BREAKS), log_mass)


class FreeAge(Population):
    def priors(self) -> dict[str, Prior]:
        slopes = dict.fromkeys(_bins("age_slope", self.log_age, AGE_BREAKS), Prior("normal", -0.7, 1.0))
        return {"mass_slope": MASS_SLOPE} | slopes

    def ages(self, values: Values, log_age: np.ndarray) -> np.ndarray:
        return _joined(values, _bins("age_slope", self.log_age, AGE_BREAKS), log_age)


class FreeMassAndAge(FreeMass, FreeAge):
    def priors(self) -> dict[str, Prior]:
        both = FreeMass.priors(self) | FreeAge.priors(self)
        return {name: prior for name, prior in both.items() if name not in ("mass_slope", "age_slope")}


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

    def priors(self) -> dict[str, Prior]:
        first, last = self.log_mass
        return self.whole.priors() | {
            "log_lowest_mass": Prior("uniform", first - 0.3, min(first + 2, last), rough=True)
        }

    def log_density(self, values: Values, log_mass: np.ndarray, log_age: np.ndarray) -> np.ndarray:
        return self.whole.log_density(values, log_mass, log_age) - 10 ** (3 * (values["log_lowest_mass"] - log_mass))


def check_population(name: str) -> None:
    if name not in (known := [*POPULATIONS, *LUMINOSITY_FUNCTIONS]):
        raise C4Error(
            f"there is no population named {name!r}.{suggest(str(name), known)} Choose from {', '.join(known)}."
        )


def _bins(prefix: str, limits: Range, breaks: tuple[float, ...]) -> dict[str, Range]:
    edges = [limits[0], *(edge for edge in breaks if limits[0] < edge < limits[1]), limits[1]]
    return {f"{prefix}_{low:g}_to_{high:g}": (low, high) for low, high in pairwise(edges)}


def _joined(values: Values, bins: dict[str, Range], logarithm: np.ndarray) -> np.ndarray:
    """Power laws that meet at the bins' edges. The first and the last go on beyond them."""
    edges = [-np.inf, *(low for low, _ in list(bins.values())[1:]), np.inf]
    pieces = zip(bins, pairwise(edges), strict=True)
    return LN10 * np.sum([(1 + values[name]) * np.clip(logarithm, *ends) for name, ends in pieces], axis=0)
