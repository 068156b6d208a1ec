"""A population that the user has written as a function."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from c4dask.core.errors import C4Error
from c4train.population.model.parameters import Normal, Parameter, Values
from c4train.population.young.populations import Population
from c4train.survey.record import Range

OWN = "own"


class Own(Population):
    """``function`` gives dN / dlog M dlog T. Those of its arguments that have ``priors`` are the parameters."""

    description = "a population of your own"

    def __init__(
        self, log_mass: Range, log_age: Range, lightest: float, function: Callable[..., Any], priors: Collection[str]
    ) -> None:
        super().__init__(log_mass, log_age, lightest)
        self.function = function
        arguments = list(inspect.signature(function).parameters.values())
        if len(arguments) < 2:
            raise C4Error(f"{name_of(function)} should take log_mass, log_age, and then the population's parameters.")
        for argument in arguments[2:]:
            if argument.name not in priors and argument.default is argument.empty:
                raise C4Error(
                    f"{argument.name}, of {name_of(function)}, has no prior. Give one, such as "
                    f'parameters={{"{argument.name}": [mean, width]}}.'
                )
        self.names = [argument.name for argument in arguments[2:] if argument.name in priors]

    def parameters(self) -> list[Parameter]:
        # The user's priors take the place of these.
        return [Parameter(name, Normal(0, 1), name) for name in self.names]

    def log_density(self, values: Values, log_mass: np.ndarray, log_age: np.ndarray) -> np.ndarray:
        own = {name: values[name].astype(float) for name in self.names}
        shape = np.broadcast_shapes(log_mass.shape, log_age.shape, next(iter(values.values())).shape)
        try:
            with np.errstate(over="ignore", under="ignore"):
                density = np.broadcast_to(self.function(log_mass.astype(float), log_age.astype(float), **own), shape)
        except (TypeError, ValueError) as error:
            raise C4Error(f"{name_of(self.function)} must work on arrays that broadcast together: {error}") from error
        if not (density >= 0).all():
            raise C4Error(
                f"{name_of(self.function)} gave a negative number or NaN. It should return dN / dlog M dlog T, and not "
                "its logarithm, for all values that the priors allow."
            )
        return np.log(np.clip(density, 1e-300, 1e300))


def name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", type(function).__name__)
