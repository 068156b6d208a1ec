"""The Milky Way extinction curve of Fitzpatrick (1999), R_V = 3.1."""

from functools import lru_cache

import astropy.units as u
import numpy as np
from dust_extinction.parameter_averages import F99

REDDEST = 33_000.0
INFRARED_SLOPE = -1.6
AV_GRID = np.linspace(0, 100, 2001)


def extinction_curve(wavelength: np.ndarray) -> np.ndarray:
    """A_λ / A_V at wavelengths in Angstrom, continued as a power law past the curve's red end."""
    return _curve(np.asarray(wavelength, float).tobytes()).copy()


@lru_cache(maxsize=100)
def _curve(packed: bytes) -> np.ndarray:
    wavelength = np.frombuffer(packed)
    return (
        F99(Rv=3.1)(np.clip(wavelength, 1001, REDDEST) * u.AA) * np.maximum(wavelength / REDDEST, 1) ** INFRARED_SLOPE
    )


def attenuated(wavelength: np.ndarray, light: np.ndarray, av: np.ndarray) -> np.ndarray:
    """The sum of ``light``, which is spread over ``wavelength``, behind each of the extinctions ``av``."""
    grid = AV_GRID[: np.searchsorted(AV_GRID, np.max(av, initial=0)) + 2]
    remaining = 10 ** (-0.4 * np.outer(grid, extinction_curve(wavelength))) @ light
    return np.exp(np.interp(av, grid, np.log(np.maximum(remaining, 1e-300))))
