"""Mass and age functions, as natural logarithms of the unnormalised number per unit log."""

import numpy as np

Number = float | np.ndarray
LN10 = np.log(10)


def log_mass_density(log_mass: np.ndarray, slope: Number, log_cutoff: Number | None = None) -> np.ndarray:
    """dN/dM ∝ M^slope exp(-M / 10^log_cutoff)."""
    return (1 + slope) * LN10 * log_mass - (0 if log_cutoff is None else 10 ** (log_mass - log_cutoff))


def log_age_density(
    log_age: np.ndarray, slope: Number, log_break: Number | None = None, slope_after: Number | None = None
) -> np.ndarray:
    """dN/dT ∝ T^slope, continuing as T^slope_after past 10^log_break."""
    if log_break is None or slope_after is None:
        return (1 + slope) * LN10 * log_age
    return LN10 * ((1 + slope) * log_age + (slope_after - slope) * np.maximum(log_age - log_break, 0))


def midpoints(low: float, high: float, count: int) -> np.ndarray:
    return low + (np.arange(count) + 0.5) * (high - low) / count


def normalised(log_density: np.ndarray) -> np.ndarray:
    """Weights that sum to 1."""
    weights = np.exp(log_density - log_density.max())
    return weights / weights.sum()
