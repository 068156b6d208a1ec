"""The likelihood of the samples' counts (equations 25 and 26).

It is normal, with the covariance that the model gives at one point, the anchor. The offsets δ are integrated out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from c4train.population.inference.counts import Prediction
from c4train.population.inference.covariance import ModelNoise, poisson_covariance
from c4train.population.model.parameters import Model, Trial
from c4train.population.model.systematics import Systematics


@dataclass(frozen=True)
class Likelihood:
    """Vectors of counts hold each sample's in turn.

    Attributes
    ----------
    whiteners : list of ndarray
        For each sample, the matrix that makes its counts independent and of unit variance.
    offset_slopes : ndarray
        J (count, offset): the slopes of the counts with δ.
    target : ndarray
        The counts, plus J δ₀. A prediction is made with the anchor's offsets δ₀, and this takes them out again.
    expected_chi2 : float
        The mean chi² of catalogues from the model. The extra variance keeps it below the number of counts.
    widening : float
        The factor by which every error has been widened for a misfit.
    """

    predictions: Sequence[Prediction]
    whiteners: Sequence[np.ndarray]
    offset_slopes: np.ndarray
    target: np.ndarray
    expected_chi2: float
    widening: float = 1.0

    def expected(self, trial: Trial) -> np.ndarray:
        """(count, trial), with the anchor's offsets."""
        return np.vstack([prediction.expected(trial) for prediction in self.predictions])

    def whiten(self, counts: np.ndarray) -> np.ndarray:
        """L⁻¹ times (count, column), where L Lᵀ is the covariance of equation 24."""
        return np.vstack(
            [whitener @ own for whitener, own in zip(self.whiteners, self._by_sample(counts), strict=True)]
        )

    def residuals_of(self, misfit: np.ndarray) -> np.ndarray:
        """From ``target`` less a prediction, to rows whose squares add up to the chi² of equation 25.

        They are the whitened misfit that the best offsets leave, and then those offsets, since they have priors.
        """
        whitened = self.whiten(misfit)
        delta = self.offset_covariance @ (self._whitened_slopes.T @ whitened)
        return np.vstack([whitened - self._whitened_slopes @ delta, delta])

    def inverse_covariance_times(self, counts: np.ndarray) -> list[np.ndarray]:
        """Each sample's part of (C + J Jᵀ)⁻¹ times (count, column). That covariance allows for the offsets."""
        whitened = self._by_sample(self.residuals_of(counts)[: len(self.target)])
        return [whitener.T @ own for whitener, own in zip(self.whiteners, whitened, strict=True)]

    def residuals(self, trial: Trial) -> np.ndarray:
        return self.residuals_of(self.target[:, None] - self.expected(trial))

    def log_posterior(self, model: Model, z: np.ndarray) -> np.ndarray:
        """Equation 25, for ``z`` (parameter, trial). A trial that overflows is impossible."""
        with np.errstate(all="ignore"):
            chi2 = (self.residuals(model.trial(z)) ** 2).sum(axis=0) + (z**2).sum(axis=0)
        return np.where(np.isfinite(chi2), -chi2 / 2, -1e300)

    @cached_property
    def offset_covariance(self) -> np.ndarray:
        """Equation 26: that of δ, given the other parameters."""
        slopes = self._whitened_slopes
        return np.linalg.inv(np.eye(slopes.shape[1]) + slopes.T @ slopes)

    def offsets_in(self, residuals: np.ndarray) -> np.ndarray:
        """Equation 26: the best δ, which is the last rows of some residuals."""
        return residuals[len(self.target) :]

    def offset_noise(self, count: int, random: np.random.Generator) -> np.ndarray:
        """(offset, draw): draws of δ less its best value."""
        root = cholesky(self.offset_covariance, lower=True)
        return root @ random.standard_normal((len(root), count))

    def widened(self, factor: float) -> "Likelihood":
        return replace(self, whiteners=[whitener / factor for whitener in self.whiteners], widening=factor)

    def only(self, kept: Sequence[np.ndarray]) -> "Likelihood":
        """The likelihood of the counts that each sample's mask marks. The others get no weight."""
        whiteners = []
        for whitener, mask in zip(self.whiteners, kept, strict=True):
            block = np.ix_(mask, mask)
            root = cholesky(np.linalg.inv(whitener.T @ whitener)[block], lower=True)
            whiteners.append(np.zeros_like(whitener))
            whiteners[-1][block] = solve_triangular(root, np.eye(len(root)), lower=True)
        return replace(self, whiteners=whiteners, expected_chi2=self.expected_chi2 * np.concatenate(kept).mean())

    def near(self, centre: Trial) -> "Likelihood":
        """Equation 29: a far quicker one that serves near this trial."""
        return replace(self, predictions=[prediction.near(centre) for prediction in self.predictions])

    def _by_sample(self, counts: np.ndarray) -> list[np.ndarray]:
        return np.split(counts, np.cumsum([each.size for each in self.predictions])[:-1])

    @cached_property
    def _whitened_slopes(self) -> np.ndarray:
        return self.whiten(self.offset_slopes)


def likelihood_of(
    predictions: Sequence[Prediction],
    noises: Sequence[ModelNoise],
    systematics: Systematics,
    anchor_offsets: np.ndarray,
    extra_variance: float,
) -> Likelihood:
    """Equation 24 for each sample, and the likelihood with those covariances."""
    whiteners = []
    expected_chi2 = 0.0
    for prediction, noise in zip(predictions, noises, strict=True):
        poisson = poisson_covariance(prediction)
        extra = extra_variance * np.maximum(poisson.diagonal(), 1)
        root = cholesky(poisson + noise.covariance + np.diag(extra), lower=True)
        whitener = solve_triangular(root, np.eye(len(root)), lower=True)
        whiteners.append(whitener)
        expected_chi2 += len(extra) - float((whitener**2).sum(axis=0) @ extra)
    slopes = np.vstack([systematics.slopes(prediction.by_offset) for prediction in predictions])
    counts = np.concatenate([prediction.counts for prediction in predictions])
    return Likelihood(predictions, whiteners, slopes, counts + slopes @ anchor_offsets, expected_chi2)
