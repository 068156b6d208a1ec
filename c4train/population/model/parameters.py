"""Parameters and their priors. The fit works in coordinates ``z`` in which each prior is a unit normal."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

# Each parameter's value in a batch of trials.
Values = Mapping[str, np.ndarray]


class Prior(Protocol):
    def value(self, z: np.ndarray) -> np.ndarray:
        """Equation 1: the value at the same quantile of this prior as ``z`` is of a unit normal."""


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    def value(self, z: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * ndtr(z)

    def __str__(self) -> str:
        return f"uniform from {self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class Normal:
    mean: float
    width: float

    def value(self, z: np.ndarray) -> np.ndarray:
        return self.mean + self.width * z

    def __str__(self) -> str:
        return f"normal, {self.mean:g} ± {self.width:g}"


@dataclass(frozen=True)
class LogNormal:
    """``width`` is that of the natural logarithm."""

    median: float
    width: float

    def value(self, z: np.ndarray) -> np.ndarray:
        return self.median * np.exp(self.width * z)

    def __str__(self) -> str:
        return f"lognormal, {self.median:g} times e^±{self.width:g}"


class Needs(Enum):
    """What a catalogue must have to tell a quantity. Without it, only the library's own noise could seem to."""

    MAGNITUDES = "magnitudes"
    COLOURS = "three bands"
    SIZES = "a concentration index"
    # The data tell the differences of the bands' offsets, but their common part narrows only as a mean of priors does.
    CALIBRATION = "an outside calibration"


class Derived(NamedTuple):
    """A quantity that follows from the parameters, and is reported among them."""

    name: str
    needs: Needs = Needs.MAGNITUDES


@dataclass(frozen=True)
class Parameter:
    """One number that the fit varies.

    Attributes
    ----------
    label : str
        Its meaning, with its unit. The summary and the manual's table of priors show it.
    is_reported : bool
        False if it means little by itself. It is then kept only in the posterior's table.
    is_multimodal : bool
        Whether the posterior can have several peaks in it, so that the search must start from several places.
    """

    name: str
    prior: Prior
    label: str
    needs: Needs = Needs.MAGNITUDES
    is_reported: bool = True
    is_multimodal: bool = False

    def fixed_at(self, value: float) -> "Parameter":
        return replace(self, prior=Normal(value, 0), is_reported=False, is_multimodal=False)


def nuisance(name: str, prior: Prior, label: str) -> Parameter:
    """A parameter that is only integrated over."""
    return Parameter(name, prior, label, is_reported=False)


def by_name(parameters: Iterable[Parameter]) -> dict[str, Parameter]:
    """Parameters of one name are one parameter. The last of them holds, in the place of the first."""
    return {parameter.name: parameter for parameter in parameters}


class Trial(NamedTuple):
    """A batch of values of all the parameters. The ``population`` is the function of them that is being fitted."""

    population: Any
    values: Values

    @property
    def precision(self) -> np.dtype:
        return next(iter(self.values.values())).dtype

    @property
    def size(self) -> int:
        return len(next(iter(self.values.values())))


class Model(NamedTuple):
    """A population and all the parameters, in the order of the rows of ``z``."""

    population: Any
    parameters: dict[str, Parameter]

    def trial(self, z: np.ndarray) -> Trial:
        """``z`` is (parameter, trial), or one vector."""
        rows = zip(self.parameters.values(), z.reshape(len(z), -1), strict=True)
        return Trial(self.population, {parameter.name: parameter.prior.value(row) for parameter, row in rows})

    def with_population(self, population: Any) -> "Model":
        former = by_name(self.population.parameters())
        others = [parameter for name, parameter in self.parameters.items() if name not in former]
        return Model(population, by_name([*population.parameters(), *others]))

    def with_parameters(self, parameters: Iterable[Parameter]) -> "Model":
        return Model(self.population, self.parameters | by_name(parameters))
