"""The rendered images that clusters are drawn from. Apart from GalSim, so that workers need not import it."""

from typing import NamedTuple

import numpy as np

PHASES = 8
CORE_HALF = 15
PROFILE_STEPS = 6


class Stamps(NamedTuple):
    """Images of unit flux for each radius and band, from which any sub-pixel position is interpolated.

    - ``cores[radius, band, j, i]``: the inner pixels for a centre ``(i, j) / PHASES`` past a pixel's.
    - ``wings[radius, band]``: the whole image for a centre on a pixel. It is smooth outside the core.
    - ``profile[radius, band, i]``: the mean of the pixels at about ``i / PROFILE_STEPS`` from the centre.
    """

    cores: np.ndarray
    wings: np.ndarray
    profile: np.ndarray
