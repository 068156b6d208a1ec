"""A completeness that a paper states against one magnitude m, with u = slope (m − m50):

logistic   f = plateau / (1 + exp u)
Pritchet   f = plateau [1 − u / sqrt(1 + u²)] / 2
a table    f is interpolated linearly. It is level above the first row, and goes on down to 0 below the last.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from c4dask.core.errors import C4Error
from c4dask.settings.stated import CompletenessSettings

# Magnitudes. A table that ends above 0 is taken to reach it within so many more, at the most.
LONGEST_TAIL = 1.0


class Curve(NamedTuple):
    """``form`` is ``logistic``, ``pritchet`` or ``table``. A table has ``points``, which are rows of (m, f)."""

    form: str
    m50: float
    slope: float | None = None
    plateau: float = 1.0
    points: list[list[float]] | None = None

    def __call__(self, magnitudes: np.ndarray) -> np.ndarray:
        if self.points is not None:
            return np.asarray(np.interp(magnitudes, *np.transpose(self.points)))
        assert self.slope is not None
        u = self.slope * (magnitudes - self.m50)
        return np.asarray(self.plateau * (expit(-u) if self.form == "logistic" else (1 - u / np.sqrt(1 + u**2)) / 2))

    def __str__(self) -> str:
        if self.points is not None:
            return f"a table that falls to half at {self.m50:.2f}"
        name = "a logistic curve" if self.form == "logistic" else "Pritchet's curve"
        plateau = "" if self.plateau == 1 else f" and a plateau of {self.plateau:g}"
        return f"{name} with m50 = {self.m50:g}, a slope of {self.slope:g}{plateau}"


def stated_curve(settings: CompletenessSettings) -> Curve:
    if settings.table is not None:
        return _tabulated(np.array(sorted(settings.table), float))
    assert settings.m50 is not None
    return Curve(settings.form, settings.m50, settings.slope, settings.plateau)


def _tabulated(points: np.ndarray) -> Curve:
    magnitudes, shares = points.T
    if shares.min() < 0 or shares.max() > 1 or len(np.unique(magnitudes)) < len(magnitudes):
        raise C4Error(
            "each row of galaxy.completeness.table should be [magnitude, completeness], with a magnitude of its own "
            "and a completeness from 0 to 1. Divide percentages by 100."
        )
    plateau, best = float(shares.max()), int(shares.argmax())
    if not shares[-1] < plateau / 2 + 1e-9 or not plateau:
        raise C4Error(
            f"galaxy.completeness.table ends at a completeness of {shares[-1]:g}, so it does not show the limit. "
            "Add fainter rows, down to half of the highest completeness at least."
        )
    if shares[-1] > 0:
        fall = (shares[-2] - shares[-1]) / (magnitudes[-1] - magnitudes[-2])
        tail = shares[-1] / max(fall, shares[-1] / LONGEST_TAIL)
        points = np.vstack([points, [magnitudes[-1] + tail, 0]])
    falling = np.minimum.accumulate(shares[best:])
    m50 = float(np.interp(-plateau / 2, -falling, magnitudes[best:]))
    return Curve("table", m50, plateau=plateau, points=points.tolist())
