"""The chance that a cluster survives inspection, learnt from the candidates that were turned down.

Of the candidates like it, a share f was accepted. The rejects may have been stars and galaxies, whose loss costs
nothing, or true clusters. So a cluster's chance is f^g, where g is 0 if no reject was a cluster and 1 if all were.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from c4dask.photometry.measurements import Photometry
from c4train.population.factors import Axis, Tilt
from c4train.population.priors import Prior
from c4train.population.views import Space

FEWEST_REJECTS = 10
STRICTNESS = "inspection_loss"
# The width of each coefficient's prior, for features of unit scatter.
COEFFICIENT_WIDTH = 1.5


class Acceptance:
    """A logistic regression on the magnitude, CI and the reddest colour, with curvature in the first two.

    It is not fitted with the population, since a free acceptance could stand in for any mass function.
    """

    def __init__(self, accepted: Photometry, rejected: Photometry, space: Space) -> None:
        self.space, self.curved = space, [space.lead, *["CI"] * space.has_ci]
        self.names = self.curved + space.colours[-1:]
        coordinates = space.coordinates(Photometry.join([accepted, rejected]))
        values = np.column_stack([coordinates[name] for name in self.names])
        self._ends = np.nanpercentile(values, [1, 99], axis=0)
        values = np.clip(values, *self._ends)
        self._middle, self._width = np.nanmean(values, axis=0), np.maximum(np.nanstd(values, axis=0), 1e-6)
        features = np.vstack([self._features(accepted), -self._features(rejected)])

        def cost(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
            odds, pull = features @ coefficients, coefficients / COEFFICIENT_WIDTH**2
            return pull @ coefficients / 2 - log_expit(odds).sum(), pull - expit(-odds) @ features

        self._coefficients = minimize(cost, np.zeros(features.shape[1]), jac=True).x
        self.factor = Tilt("log_accepted", Axis.even((-4, 0), 0.04), **{STRICTNESS: Prior("uniform", 0, 1)})

    def log_share(self, sources: Photometry) -> np.ndarray:
        """ln f."""
        return np.asarray(log_expit(self._features(sources) @ self._coefficients))

    def _features(self, sources: Photometry) -> np.ndarray:
        coordinates = self.space.coordinates(sources)
        values = np.clip(np.column_stack([coordinates[name] for name in self.names]), *self._ends)
        scaled = np.nan_to_num((values - self._middle) / self._width)
        return np.column_stack([np.ones(len(scaled)), scaled, scaled[:, : len(self.curved)] ** 2 - 1])
