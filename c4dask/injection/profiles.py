"""The surface brightness profiles of clusters. Radii are in any one unit."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from c4dask.settings.groups import InjectionSettings


class Profile:
    """A round profile that falls outwards."""

    def enclosed(self, radius: np.ndarray, r_eff: float) -> np.ndarray:
        """The share of the light within ``radius``, for a half-light radius of ``r_eff``."""
        raise NotImplementedError


@dataclass(frozen=True)
class Eff(Profile):
    """Elson, Fall & Freeman (1987): (1 + r²/a²)^-eta."""

    eta: float

    def enclosed(self, radius: np.ndarray, r_eff: float) -> np.ndarray:
        return 1 - (1 + (radius / self.scale_radius(r_eff)) ** 2) ** (1 - self.eta)

    def scale_radius(self, r_eff: float) -> float:
        return r_eff / math.sqrt(2 ** (1 / (self.eta - 1)) - 1)


@dataclass(frozen=True)
class King(Profile):
    """King (1962): [(1 + r²/rc²)^-½ - (1 + rt²/rc²)^-½]² inside rt, with a ``concentration`` of log10(rt/rc)."""

    concentration: float

    def enclosed(self, radius: np.ndarray, r_eff: float) -> np.ndarray:
        return self._within(radius / r_eff * self.half_light_radius) / self._within(np.inf)

    @cached_property
    def half_light_radius(self) -> float:
        """In core radii."""
        return float(brentq(lambda r: self._within(r) - self._within(np.inf) / 2, 0, 10**self.concentration))

    def _within(self, core_radii: np.ndarray | float) -> np.ndarray:
        tidal = 10 ** (2 * self.concentration)
        x = np.minimum(np.square(core_radii), tidal)
        return np.log1p(x) - 4 * (np.sqrt(1 + x) - 1) / math.sqrt(1 + tidal) + x / (1 + tidal)


@dataclass(frozen=True)
class PointSource(Profile):
    """A star, whatever its radius."""

    def enclosed(self, radius: np.ndarray, r_eff: float) -> np.ndarray:
        return np.ones(np.shape(radius))


def profile_of(settings: InjectionSettings) -> Profile:
    profiles = {"eff": Eff(settings.eta), "king": King(settings.concentration), "point": PointSource()}
    return profiles[settings.profile]
