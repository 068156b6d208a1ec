"""The Chabrier (2005) initial mass function.

dN/dlog m is lognormal below 1 Msun and falls as m^-1.35 above. The stellar table is built on it,
so a change here needs ``scripts/make_stellar_table.py`` to be run again.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

MIN_MASS = 0.08
MAX_MASS = 120.0
PEAK_MASS = 0.2
WIDTH = 0.55 * np.log(10)
SLOPE = -2.35


def _moment(mass: ArrayLike, order: int) -> np.ndarray:
    """The integral of m^order dN from the lowest mass up to ``mass``, unnormalised."""
    log_mass = np.log(np.clip(mass, MIN_MASS, MAX_MASS))
    centre = np.log(PEAK_MASS) + order * WIDTH**2
    area = np.sqrt(2 * np.pi) * WIDTH * PEAK_MASS**order * np.exp((order * WIDTH) ** 2 / 2)
    lognormal = ndtr((np.minimum(log_mass, 0) - centre) / WIDTH) - ndtr((np.log(MIN_MASS) - centre) / WIDTH)
    at_one_msun = np.exp(-(np.log(PEAK_MASS) ** 2) / (2 * WIDTH**2))
    power = SLOPE + 1 + order
    return area * lognormal + at_one_msun * np.expm1(power * np.maximum(log_mass, 0)) / power


def fraction_below(mass: ArrayLike) -> np.ndarray:
    """The share of stars lighter than ``mass`` (Msun)."""
    return _moment(mass, 0) / _moment(MAX_MASS, 0)


def mass_below(mass: ArrayLike) -> np.ndarray:
    """The mass in stars lighter than ``mass``, per star of the whole population."""
    return _moment(mass, 1) / _moment(MAX_MASS, 0)
