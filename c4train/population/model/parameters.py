"""Parameters and their priors. The fit works in coordinates ``z`` in which each prior is a unit normal."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

# Each parameter's value in a batch of trials.
Values = Mapping[str, np.ndarray]


class Prior(Protocol):
    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value that it allows."""

    def value(self, z: np.ndarray) -> np.ndarray:
        """Equation 1: the value at the same quantile of this prior as ``z`` is of a unit normal."""


@dataclass(frozen=True)
class Uniform:
    low: float
    high: float

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def value(self, z: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * ndtr(z)

    def __str__(self) -> str:
        return f"uniform from {self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class Normal:
    mean: float
    width: float
    support = (-np.inf, np.inf)

    def value(self, z: np.ndarray) -> np.ndarray:
        return self.mean + self.width * z

    def __str__(self) -> str:
        return f"normal, {self.mean:g} ± {self.width:g}"


@dataclass(frozen=True)
class LogNormal:
    """``width`` is that of the natural logarithm."""

    median: float
    width: float
    support = (1e-9, np.inf)

    def value(self, z: np.ndarray) -> np.ndarray:
        return self.median * np.exp(self.width * z)

    def __str__(self) -> str:
        return f"lognormal, {self.median:g} times e^±{self.width:g}"


@dataclass(frozen=True)
class Fixed:
    at: float

    @property
    def support(self) -> tuple[float, float]:
        return self.at, self.at

    def value(self, z: np.ndarray) -> np.ndarray:
        return np.full_like(z, self.at)

    def __str__(self) -> str:
        return f"fixed at {self.at:g}"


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
    band : str or None
        The one band whose stellar models it corrects.
    """

    name: str
    prior: Prior
    label: str
    needs: Needs = Needs.MAGNITUDES
    is_reported: bool = True
    is_multimodal: bool = False
    band: str | None = None

    def fixed_at(self, value: float) -> "Parameter":
        return replace(self, prior=Fixed(value), is_multimodal=False)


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
    """A population and all the parameters, in the order of the rows of ``z``.

    ``with_users_prior`` is applied to each parameter that joins the model.
    """

    population: Any
    parameters: dict[str, Parameter]
    with_users_prior: Callable[[Parameter], Parameter] = lambda parameter: parameter

    def trial(self, z: np.ndarray) -> Trial:
        """``z`` is (parameter, trial), or one vector."""
        rows = zip(self.parameters.values(), z.reshape(len(z), -1), strict=True)
        return Trial(self.population, {parameter.name: parameter.prior.value(row) for parameter, row in rows})

    def with_population(self, population: Any) -> "Model":
        former = by_name(self.population.parameters())
        others = [parameter for name, parameter in self.parameters.items() if name not in former]
        own = map(self.with_users_prior, population.parameters())
        return self._replace(population=population, parameters=by_name([*own, *others]))

    def with_parameters(self, parameters: Iterable[Parameter]) -> "Model":
        return self._replace(parameters=self.parameters | by_name(map(self.with_users_prior, parameters)))
