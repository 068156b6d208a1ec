"""Effective radii of library clusters."""

import math

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.core.settings import RadiusSettings


def draw_radii(settings: RadiusSettings, log_mass: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Radii in pc. ``flat`` gives equal odds; ``k19`` is log r = slope log M + N(0, scatter), clipped."""
    low, high = settings.range
    if not settings.continuous:
        low, high = math.ceil(low), math.floor(high)
        if low > high:
            raise C4Error("library.radii.range holds no whole number of pc. Set library.radii.continuous=true.")
    if settings.law == "k19":
        radii = 10 ** (settings.slope * log_mass + random.normal(0, settings.scatter, len(log_mass)))
        return np.clip(radii if settings.continuous else radii.round(), low, high)
    if settings.continuous:
        return random.uniform(low, high, len(log_mass))
    return random.integers(int(low), int(high), len(log_mass), endpoint=True).astype(float)
