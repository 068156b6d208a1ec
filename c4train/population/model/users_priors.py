"""What the user knows of a parameter, in place of its usual prior."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from c4dask.core.errors import C4Error, suggest
from c4train.population.model.parameters import Parameter

# The z at which a prior's quantiles are tabulated, since scipy's are too slow for every step.
NODES = np.linspace(-6, 6, 2401)
# A prior is refused if less than this share of it lies where the parameter can be.
LEAST_INSIDE = 0.3


class Tabulated:
    """A distribution of scipy.stats, cut to the ``support`` of the parameter."""

    def __init__(self, distribution: Any, support: tuple[float, float], words: str) -> None:
        below, up_to = distribution.cdf(support)
        self.inside = float(up_to - below)
        self.support = support
        self._values = np.clip(distribution.ppf(below + self.inside * ndtr(NODES)), *support)
        self._words = words if self.inside > 0.99 else "{}, within {:.3g} to {:.3g}".format(words, *support)

    def value(self, z: np.ndarray) -> np.ndarray:
        return np.interp(z, NODES, self._values).astype(z.dtype)

    def __str__(self) -> str:
        return self._words


def with_users_prior(given: Mapping[str, Any], parameter: Parameter) -> Parameter:
    """``given`` is the setting ``parameters``."""
    if parameter.name not in given:
        return parameter
    wanted = given[parameter.name]
    low, high = parameter.prior.support
    allowed = "must be positive" if low > 0 and np.isinf(high) else f"can only be from {low:g} to {high:g}"
    refusal = C4Error(f"parameters.{parameter.name} is {in_words(wanted)}, but that parameter {allowed}.")
    if isinstance(wanted, int | float):
        if not low <= wanted <= high:
            raise refusal
        return replace(parameter.fixed_at(wanted), is_reported=True)
    prior = Tabulated(_distribution(wanted), (low, high), in_words(wanted))
    if not prior.inside >= LEAST_INSIDE:
        raise refusal
    return replace(parameter, prior=prior, is_reported=True)


def check_names(given: Collection[str], fitted: Collection[str], offsets: Collection[str]) -> None:
    for name in given:
        if name in offsets:
            raise C4Error(
                f"parameters.{name} cannot be set, since the offsets are integrated out. Set their widths with "
                "flaws.offset and flaws.by_age, or correct that band in the catalogue."
            )
        if name not in fitted:
            raise C4Error(
                f"parameters.{name} is not a parameter of this fit.{suggest(name, fitted)} It has {', '.join(fitted)}."
            )


def in_words(wanted: Any) -> str:
    if isinstance(wanted, int | float):
        return f"{wanted:g}"
    if isinstance(wanted, list | tuple):
        return "normal, {:g} ± {:g}".format(*wanted)
    name = getattr(getattr(wanted, "dist", wanted), "name", type(wanted).__name__)
    low, median, high = wanted.ppf([0.1587, 0.5, 0.8413])
    return f"scipy's {name}, with a median of {median:.3g} and 68% from {low:.3g} to {high:.3g}"


def _distribution(wanted: Any) -> Any:
    # It takes half a second to import, and few fits need it.
    from scipy.stats import norm

    return norm(*wanted) if isinstance(wanted, list | tuple) else wanted
