"""Effective radii of library clusters."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from c4dask.core.errors import C4Error
from c4dask.settings.groups import RadiusSettings


def masses_of(clusters: pd.DataFrame) -> np.ndarray:
    """The log masses that radii depend on. A library of magnitudes alone takes the radii of 1e4 Msun."""
    return clusters["log_mass"].to_numpy() if "log_mass" in clusters else np.full(len(clusters), 4.0)


def draw_radii(settings: RadiusSettings, log_mass: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Radii in pc. ``flat`` gives equal odds; the others are normal in log r round ``_median``.

    ``k19`` is clipped to the range, as in the paper, and ``bg21`` is drawn within it.
    """
    low, high = settings.range
    if not settings.continuous:
        low, high = math.ceil(low), math.floor(high)
        if low > high:
            raise C4Error("library.radii.range holds no whole number of pc. Set library.radii.continuous=true.")
    if settings.law != "flat":
        median = _median(settings, log_mass)
        if settings.law == "k19" or settings.scatter == 0:
            radii = 10 ** (median + random.normal(0, settings.scatter, len(log_mass)))
        else:
            ends = (ndtr((np.log10(end) - median) / settings.scatter) for end in settings.range)
            radii = 10 ** (median + settings.scatter * ndtri(random.uniform(*ends)))
        return np.clip(radii if settings.continuous else radii.round(), low, high)
    if settings.continuous:
        return random.uniform(low, high, len(log_mass))
    return random.integers(int(low), int(high), len(log_mass), endpoint=True).astype(float)


def radius_density(settings: RadiusSettings, log_mass: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The law's probability for each dex of radius; infinite where clipping has piled radii on one value.

    A whole number of pc stands for the half parsec on either side.
    """
    (low, high), median = settings.range, _median(settings, log_mass)
    if low == high or (settings.law != "flat" and settings.scatter == 0):
        return np.ones(len(radii))

    def below(radius: np.ndarray | float) -> np.ndarray:
        return ndtr((np.log10(radius) - median) / settings.scatter)

    if not settings.continuous:
        low, high = math.ceil(low), math.floor(high)
        odds = np.full(len(radii), 1 / (high - low + 1))
        if settings.law != "flat":
            floor, ceiling = (0, 1) if settings.law == "k19" else map(below, settings.range)
            odds = np.where(radii < high, below(radii + 0.5), ceiling) - np.where(
                radii > low, below(radii - 0.5), floor
            )
            odds /= ceiling - floor
        return odds / np.log10((radii + 0.5) / (radii - 0.5))
    if settings.law == "flat":
        return radii * math.log(10) / (high - low)
    # Never 0, so that a weight and a density that both hold it keep their ratio.
    normal = np.exp(-0.5 * np.minimum(((np.log10(radii) - median) / settings.scatter) ** 2, 130)) / (
        settings.scatter * math.sqrt(2 * math.pi)
    )
    if settings.law == "k19":
        return np.where((radii > low) & (radii < high), normal, np.inf)
    return normal / (below(high) - below(low))


def _median(settings: RadiusSettings, log_mass: np.ndarray) -> np.ndarray:
    """log r = slope log M for ``k19``; r = radius (M / 1e4 Msun)^slope for ``bg21`` (Brown & Gnedin 2021)."""
    return settings.slope * log_mass + (math.log10(settings.radius) - 4 * settings.slope) * (settings.law == "bg21")
