"""The shape that the sampler's proposal takes the posterior to have, and how the warm-up learns it (equation 30)."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr
from scipy.special import ndtr

# The map is linear between the quantiles at these widths of a normal distribution, and beyond them.
LEVELS = np.array([-2.2, -1.5, -0.75, 0, 0.75, 1.5, 2.2])
# Quantiles that lie within this many widths of a normal distribution's are taken for that, since the rest is noise.
NEARLY_NORMAL = 0.15
# One update changes no variance by more than this factor.
LARGEST_CHANGE = 3.0


class Shape(NamedTuple):
    """A map of each parameter that takes its ``quantiles`` (level, parameter) to ``LEVELS``.

    After the map, the posterior is about normal, with this ``mean`` and the covariance ``root`` times its transpose.
    """

    quantiles: np.ndarray
    mean: np.ndarray
    root: np.ndarray

    @classmethod
    def normal(cls, mean: np.ndarray, covariance: np.ndarray) -> "Shape":
        widths = np.sqrt(covariance.diagonal())
        root = np.linalg.cholesky(covariance / np.outer(widths, widths))
        return cls(mean + LEVELS[:, None] * widths, np.zeros(len(mean)), root)

    def to_unit(self, z: np.ndarray) -> np.ndarray:
        """From z (point, parameter) to coordinates x in which the posterior is about a unit normal."""
        mapped, _ = _piecewise(z, self.quantiles, self._levels)
        return np.linalg.solve(self.root, (mapped - self.mean).T).T

    def from_unit(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z, and ln of the Jacobian to within a constant."""
        z, slopes = _piecewise(self.mean + x @ self.root.T, self._levels, self.quantiles)
        return z, np.log(slopes).sum(axis=-1)

    def updated(self, draws: np.ndarray, tried: np.ndarray, log_posteriors: np.ndarray) -> "Shape":
        """The map is learnt from ``draws``, and the normal distribution from the posterior's values where it was tried.

        Those values have no noise. The draws' own covariance would be far too noisy in fifty dimensions.
        """
        quantiles = 0.2 * self.quantiles + 0.8 * np.quantile(draws, ndtr(LEVELS), axis=0)
        width, middle = np.polyfit(LEVELS, quantiles, 1)
        normal = middle + LEVELS[:, None] * width
        is_normal = np.abs(quantiles - normal).max(axis=0) < NEARLY_NORMAL * width
        mapped = Shape(np.where(is_normal, normal, quantiles), np.zeros(len(width)), self.root)

        x = mapped.to_unit(tried)
        _, log_jacobian = mapped.from_unit(x)
        gradient, hessian = _quadratic_fit(x, log_posteriors + log_jacobian + 0.5 * (x**2).sum(axis=1))
        precisions, directions = np.linalg.eigh(np.eye(len(gradient)) - hessian)
        precisions = np.clip(precisions, 1 / LARGEST_CHANGE, LARGEST_CHANGE)
        shift = directions @ np.clip(directions.T @ gradient / precisions, -1, 1)
        return Shape(mapped.quantiles, self.root @ shift, self.root @ directions / np.sqrt(precisions))

    @property
    def _levels(self) -> np.ndarray:
        return np.broadcast_to(LEVELS[:, None], self.quantiles.shape)


def _piecewise(values: np.ndarray, knots: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The map that takes each column's ``knots`` to its ``images``, at ``values`` (..., column); and its slopes."""
    piece = (values[..., None, :] >= knots[1:-1]).sum(axis=-2)
    column = np.arange(knots.shape[1])
    slopes = (np.diff(images, axis=0) / np.diff(knots, axis=0))[piece, column]
    return images[piece, column] + slopes * (values - knots[piece, column]), slopes


def _quadratic_fit(x: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient g and the Hessian H of the least-squares fit of g·x + xᵀHx/2 and a constant, at x (point, axis)."""
    points, axes = x.shape

    def predict(coefficients: np.ndarray) -> np.ndarray:
        gradient, hessian = np.split(coefficients, [axes])
        predicted = x @ gradient + 0.5 * np.einsum("pa,pa->p", x @ hessian.reshape(axes, axes), x)
        return predicted - predicted.mean()

    def transposed(residuals: np.ndarray) -> np.ndarray:
        weighted = x.T * (residuals - residuals.mean())
        return np.concatenate([weighted.sum(axis=1), 0.5 * (weighted @ x).ravel()])

    operator = LinearOperator((points, axes + axes**2), predict, transposed, dtype=float)
    # The damping keeps the terms that the points do not tell at zero.
    coefficients = lsqr(operator, values - values.mean(), damp=10.0, iter_lim=30)[0]
    return coefficients[:axes], coefficients[axes:].reshape(axes, axes)
