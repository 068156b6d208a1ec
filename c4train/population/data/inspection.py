"""The chance that a cluster survives inspection, learnt from the candidates that were turned down.

Of the candidates like it, a share f was accepted. The rejects may have been stars and galaxies, whose loss costs
nothing, or true clusters. So a cluster's chance is f^g, where g is 0 if no reject was a cluster and 1 if all were.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from c4dask.photometry.cuts import Cuts
from c4dask.photometry.measurements import Photometry
from c4dask.tables.user.columns import Columns
from c4train.population.data.coordinates import Space
from c4train.population.data.own_pixels import Match
from c4train.population.model.factors import Axis, Tilt
from c4train.population.model.parameters import Parameter, Uniform
from c4train.settings import CatalogueSettings

INSPECTION_LOSS = Parameter("inspection_loss", Uniform(0, 1), "g: 0 if no reject was a cluster, and 1 if all were")
FEWEST_REJECTS = 10
# Our own sources that a catalogue leaves out were rejected by someone, if they are at least this share of its size.
LEFT_OUT = 0.05
# The width of each coefficient's prior, for features of unit scatter.
COEFFICIENT_WIDTH = 1.5


class Inspection(NamedTuple):
    """What a table shows of how it was inspected.

    ``rejects`` passed the cuts and were turned down. ``origin`` says where they were found, and is None if there are
    too few to learn from. ``uninspected`` is the number of candidates that nobody looked at.
    """

    has_classes: bool
    rejects: Photometry
    origin: str | None
    uninspected: int
    lists_all_of_ours: bool


def inspection_of(
    columns: Columns,
    settings: CatalogueSettings,
    sources: Photometry,
    kept: np.ndarray,
    candidates: np.ndarray,
    match: Match | None,
    cuts: Cuts,
) -> Inspection:
    """``candidates`` marks the rows that pass the cuts, and ``kept`` those of them that are of the fitted classes."""
    has_classes = settings.classes is not None and bool(columns.find("class"))
    uninspected = np.zeros(len(kept), bool)
    if has_classes:
        classes = columns.numbers("class")
        uninspected = candidates & ~kept & (np.isnan(classes) | np.isin(classes, settings.uninspected))
    rejects = sources.where(candidates & ~kept & ~uninspected)
    origin = "rows of other classes" if len(rejects.ci) >= FEWEST_REJECTS else None

    lists_all_of_ours = False
    if origin is None and match:
        ours = match.unlisted.where(cuts.passes(match.unlisted))
        lists_all_of_ours = len(ours.ci) == 0 and len(rejects.ci) == 0
        if len(ours.ci) >= max(FEWEST_REJECTS, LEFT_OUT * kept.sum()):
            rejects = ours
            origin = "our pipeline's sources that the catalogue does not list"
    return Inspection(has_classes, rejects, origin, int(uninspected.sum()), lists_all_of_ours)


class Acceptance:
    """Equation 18: a logistic regression on the magnitude, CI and the reddest colour, with curvature in the first two.

    It is not fitted with the population, since a free acceptance could stand in for any mass function.
    """

    def __init__(self, accepted: Photometry, rejected: Photometry, space: Space) -> None:
        self.space = space
        self.factor = Tilt("log_accepted", Axis.even((-4, 0), 0.04), INSPECTION_LOSS)
        self._curved = [space.lead, *space.sizes]
        values = self._values(Photometry.join([accepted, rejected]))
        self._ends = np.nanpercentile(values, [1, 99], axis=0)
        values = np.clip(values, *self._ends)
        self._middle = np.nanmean(values, axis=0)
        self._width = np.maximum(np.nanstd(values, axis=0), 1e-6)
        signed = np.vstack([self._features(accepted), -self._features(rejected)])

        def cost_and_gradient(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
            log_odds = signed @ coefficients
            pull = coefficients / COEFFICIENT_WIDTH**2
            return pull @ coefficients / 2 - log_expit(log_odds).sum(), pull - expit(-log_odds) @ signed

        self._coefficients = minimize(cost_and_gradient, np.zeros(signed.shape[1]), jac=True).x

    def log_share(self, sources: Photometry) -> np.ndarray:
        """ln f."""
        return np.asarray(log_expit(self._features(sources) @ self._coefficients))

    def _values(self, sources: Photometry) -> np.ndarray:
        coordinates = self.space.coordinates(sources)
        return np.column_stack([coordinates[name] for name in self._curved + self.space.colours[-1:]])

    def _features(self, sources: Photometry) -> np.ndarray:
        values = np.clip(self._values(sources), *self._ends)
        scaled = np.nan_to_num((values - self._middle) / self._width)
        return np.column_stack([np.ones(len(scaled)), scaled, scaled[:, : len(self._curved)] ** 2 - 1])
