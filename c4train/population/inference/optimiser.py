"""The peak of a posterior, by SciPy's trust-region method for least squares."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import least_squares

from c4train.population.inference import tuning
from c4train.population.inference.likelihood import Likelihood
from c4train.population.model.parameters import Model, Trial


class Peak(NamedTuple):
    """The best ``z`` of a model, and the best offsets ``delta`` there.

    ``curvature`` is that of -ln of the posterior in z, in Gauss and Newton's approximation. ``delta_slopes``
    (offset, parameter) says how the best offsets change with z.
    """

    model: Model
    z: np.ndarray
    delta: np.ndarray
    chi2: float
    curvature: np.ndarray
    delta_slopes: np.ndarray

    @property
    def trial(self) -> Trial:
        return self.model.trial(self.z)

    @property
    def log_evidence(self) -> float:
        """Equation 33: Laplace's approximation."""
        return -0.5 * (self.chi2 + float(np.linalg.slogdet(self.curvature)[1]))

    def start_for(self, model: Model) -> np.ndarray:
        """The same z for the parameters that another model shares, and the prior's middle for the rest."""
        known = dict(zip(self.model.parameters, self.z, strict=True))
        return np.array([known.get(name, 0.0) for name in model.parameters])

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        """(parameter, draw), in Laplace's approximation."""
        steps = solve_triangular(cholesky(self.curvature), random.standard_normal((len(self.z), count)))
        return self.z[:, None] + steps


def count_slopes(likelihood: Likelihood, model: Model, z: np.ndarray) -> np.ndarray:
    """(count, parameter): the slopes of the expected counts with z, by forward differences."""
    expected = likelihood.expected(model.trial(with_steps(z)))
    return (expected[:, 1:] - expected[:, :1]) / tuning.STEP


def with_steps(z: np.ndarray) -> np.ndarray:
    """(parameter, trial): ``z``, and then ``z`` with a ``STEP`` in each parameter."""
    return np.column_stack([z, z[:, None] + tuning.STEP * np.eye(len(z))])


def climb(likelihood: Likelihood, model: Model, start: np.ndarray, gain: float = tuning.SMALLEST_GAIN) -> Peak:
    """The nearest peak, to within about this ``gain`` in chi². The priors are further residuals, which equal z."""

    # The unknown is the step from the start, so that the first trust region is one width of the priors.
    def residuals(step: np.ndarray) -> np.ndarray:
        return np.concatenate([likelihood.residuals(model.trial(start + step))[:, 0], start + step])

    def jacobian(step: np.ndarray) -> np.ndarray:
        return np.vstack([likelihood.residuals_of(-count_slopes(likelihood, model, start + step)), np.eye(len(start))])

    tolerance = gain / (likelihood.expected_chi2 + len(start))
    with np.errstate(all="ignore"):
        found = least_squares(
            residuals, np.zeros(len(start)), jacobian, ftol=tolerance, max_nfev=tuning.MOST_EVALUATIONS
        )
    delta, delta_slopes = (likelihood.offsets_in(each[: -len(start)]) for each in (found.fun, found.jac))
    return Peak(model, start + found.x, delta, 2 * float(found.cost), found.jac.T @ found.jac, delta_slopes)


def search(likelihood: Likelihood, model: Model, start: np.ndarray, gain: float = tuning.SMALLEST_GAIN) -> Peak:
    """The highest of the peaks that are reached from several values of the parameters that may have several."""
    multimodal = np.array([parameter.is_multimodal for parameter in model.parameters.values()])
    starts = [np.where(multimodal, value, start) for value in tuning.STARTS] if multimodal.any() else [start]
    return min((climb(likelihood, model, each, gain) for each in starts), key=lambda peak: peak.chi2)
