"""The likelihood of the samples' histograms, and its peak.

It is normal, with the covariance that the model catalogue itself gives. That counts the part that each cluster has in
several histograms, and the noise of a finite library and of reusing injections.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from c4train.population.inference.counts import Prediction
from c4train.population.model.parameters import Model, Trial
from c4train.population.model.systematics import Systematics

STEP, MOST_STEPS, SETTLED = 1e-4, 60, 0.01
# The sampler looks in the directions in which a prior's width moves the counts by this many errors, and in those in
# which they bend away over this many draws from the posterior.
SMALLEST_MOVE, BENDS = 0.25, 40
STARTS = (-0.8, 0.0, 0.6)
# The sampler's thinned library has this many rows for each cluster, and at least so many in all.
THIN_ROWS, FEWEST_THIN_ROWS = 10, 10_000


class Peak(NamedTuple):
    """Of a model's posterior, with the ``curvature`` there."""

    model: Model
    z: np.ndarray
    log_posterior: float
    curvature: np.ndarray

    @property
    def trial(self) -> Trial:
        return self.model.trial(self.z)

    @property
    def log_evidence(self) -> float:
        """Laplace's approximation."""
        return self.log_posterior - float(np.linalg.slogdet(self.curvature)[1]) / 2

    def start_for(self, model: Model) -> np.ndarray:
        known = dict(zip(self.model.parameters, self.z, strict=True))
        return np.array([known.get(name, 0.0) for name in model.parameters])

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        """(parameter, draw), in Laplace's approximation."""
        spread = solve_triangular(cholesky(self.curvature), random.standard_normal((len(self.z), count)))
        return self.z[:, None] + spread


class Likelihood:
    """``u`` holds the offsets that the predictions were made with.

    Histograms that share an axis have sums that must agree, so their covariance is singular. Each bin gets a ``slack``
    of extra variance, as a share of its count.
    """

    def __init__(self, predictions: list[Prediction], offsets: Systematics, u: np.ndarray, slack: float) -> None:
        self.predictions, self.offsets, self.u = predictions, offsets, u
        self.precision: type = np.float64
        whiteners, expected = zip(*(_whitener(prediction, slack) for prediction in predictions), strict=True)
        self.expected_chi2, self.widening = sum(expected), 1.0
        self._use(list(whiteners))

    def _use(self, whiteners: list[np.ndarray]) -> None:
        self.whiteners = whiteners
        self._slopes = self.whiten([self.offsets.slopes(prediction.by_offset) for prediction in self.predictions])
        self._spread = np.linalg.inv(np.eye(len(self.u)) + self._slopes.T @ self._slopes)

    def widened(self, factor: float) -> "Likelihood":
        wide = copy.copy(self)
        wide.widening = factor
        wide._use([whitener / factor for whitener in self.whiteners])
        return wide

    def whiten(self, by_sample: list[np.ndarray]) -> np.ndarray:
        """From (bin, ...) for each sample, to rows that are independent and have unit variance."""
        pairs = zip(self.whiteners, by_sample, strict=True)
        return np.concatenate([whitener @ each.astype(whitener.dtype) for whitener, each in pairs], dtype=float)

    def residuals(self, trial: Trial) -> np.ndarray:
        """(residual, trial), with the best offsets for each trial. Those are its last rows, since they have priors."""
        misfit = [each.counts[:, None] - each.expected(trial, self.precision) for each in self.predictions]
        whitened = self.whiten(misfit) + (self._slopes @ self.u)[:, None]
        u = self._spread @ (self._slopes.T @ whitened)
        return np.vstack([whitened - self._slopes @ u, u])

    def best_offsets(self, trial: Trial) -> np.ndarray:
        return self.residuals(trial)[-len(self.u) :]

    def draw_offsets(self, trial: Trial, random: np.random.Generator) -> np.ndarray:
        best = self.best_offsets(trial)
        return best + cholesky(self._spread, lower=True) @ random.standard_normal(best.shape)

    def log_posterior(self, model: Model, z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            chi2 = (self.residuals(model.trial(z)) ** 2).sum(axis=0) + (z.reshape(len(z), -1) ** 2).sum(axis=0)
        return np.nan_to_num(-chi2 / 2, nan=-1e300, neginf=-1e300)

    def search(self, model: Model, z: np.ndarray) -> Peak:
        rough = np.array([each.is_multimodal for each in model.parameters.values()])
        starts = [np.where(rough, start, z) for start in STARTS] if rough.any() else [z]
        return max((self.climb(model, start) for start in starts), key=lambda peak: peak.log_posterior)

    def climb(self, model: Model, z: np.ndarray) -> Peak:
        """Gauss and Newton's method, which tries several dampings of each step at once."""
        identity, value = np.eye(len(z)), float(self.log_posterior(model, z)[0])
        for _ in range(MOST_STEPS):
            residuals = self.residuals(model.trial(np.column_stack([z, z[:, None] + STEP * identity])))
            slopes = (residuals[:, :1] - residuals[:, 1:]) / STEP
            gradient, curvature = slopes.T @ residuals[:, 0] - z, slopes.T @ slopes + identity
            steps = [np.linalg.solve(curvature + damping * identity, gradient) for damping in (0, 1, 5, 30, 300, 1e4)]
            trials = z[:, None] + np.clip(np.column_stack([*steps, steps[0] / 2, steps[0] / 5]), -1.5, 1.5)
            values = self.log_posterior(model, trials)
            if values.max() < value + SETTLED:
                break
            z, value = trials[:, values.argmax()], float(values.max())
        return Peak(model, z, value, curvature)

    def quickened(self, peak: Peak, random: np.random.Generator) -> "Likelihood":
        """One for populations near a peak, with a thinned library and in single precision.

        It looks only in the directions in which the parameters move the counts. In the many others, the thinning's
        noise would pass for knowledge.
        """
        quick, quick.predictions = copy.copy(self), list(map(copy.copy, self.predictions))
        quick.precision, quick.whiteners = np.float32, []
        steps = peak.draws(BENDS, random) - peak.z[:, None]
        trials = peak.model.trial(peak.z[:, None] + np.column_stack([0 * peak.z, steps, STEP * np.eye(len(peak.z))]))
        for whole, thin, whitener in zip(self.predictions, quick.predictions, self.whiteners, strict=True):
            count, expected = max(THIN_ROWS * len(whole.observed.rows), FEWEST_THIN_ROWS), whole.expected(trials)
            pairs = zip(whole.parts, whole.rows, strict=True)
            thin.rows = [
                rows.thinned(peak.trial, round(count * max(part.component.effort, 0.05)), random)
                for part, rows in pairs
            ]
            thin.correction = expected[:, :1] - thin.expected(peak.trial)
            far, near = np.hsplit(whitener @ (expected[:, 1:] - expected[:, :1]), [BENDS])
            # One wild draw must not fill the directions with its noise.
            bends = far - near @ steps / STEP
            bends /= np.maximum(np.linalg.norm(bends, axis=0), 3)
            moves = np.hstack([near / STEP, bends / 2, whitener @ self.offsets.slopes(whole.by_offset)])
            directions, sizes, _ = np.linalg.svd(moves, full_matrices=False)
            quick.whiteners.append((directions[:, sizes > SMALLEST_MOVE].T @ whitener).astype(np.float32))
        quick._use(quick.whiteners)
        return quick


def _whitener(prediction: Prediction, slack: float) -> tuple[np.ndarray, float]:
    """With the chi² that a catalogue from the model would have."""
    member, weights = prediction.membership
    covariance = (member.T @ (member * weights[:, None])).toarray()
    extra = slack * np.maximum(covariance.diagonal(), 1)
    for shared in (prediction.injection_noise, prediction.library_noise):
        covariance += (shared.T @ shared).toarray()
    whitener = solve_triangular(cholesky(covariance + np.diag(extra), lower=True), np.eye(len(extra)), lower=True)
    return whitener, float(len(extra) - (whitener**2).sum(axis=0) @ extra)
