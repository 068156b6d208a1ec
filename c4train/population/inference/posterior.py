"""Draws of every parameter of a solution: from the sampler, or in Laplace's approximation."""

import math
from typing import Any, NamedTuple

import numpy as np

from c4train.population.inference import tuning
from c4train.population.inference.library_noise import library_noise
from c4train.population.inference.likelihood import Likelihood
from c4train.population.inference.optimiser import Peak
from c4train.population.inference.rows import LANES
from c4train.population.inference.sampler import sample_posterior
from c4train.population.inference.solution import Solution

# So many draws' tables fit in the processor's cache.
BATCH = 4 * LANES


class Draws(NamedTuple):
    """``z`` (parameter, draw), and the offsets ``delta`` (offset, draw) that go with it."""

    z: np.ndarray
    delta: np.ndarray

    def widened(self, factor: float) -> "Draws":
        """So many times as far from their medians."""
        middle = self.median()
        return Draws(*(centre + factor * (each - centre) for each, centre in zip(self, middle, strict=True)))

    def median(self) -> "Draws":
        return Draws(*(np.median(each, axis=1, keepdims=True) for each in self))

    def batches(self) -> list["Draws"]:
        starts = range(0, self.z.shape[1], BATCH)
        return [Draws(self.z[:, start : start + BATCH], self.delta[:, start : start + BATCH]) for start in starts]


def sampled_draws(solution: Solution, most_steps: int, random: np.random.Generator) -> tuple[Draws, dict[str, Any]]:
    """The posterior's draws, and the tests of every numerical step that led to them."""
    peak = solution.peak
    surrogate = solution.surrogate
    reported = np.array([parameter.is_reported for parameter in peak.model.parameters.values()])
    own = [list(peak.model.parameters).index(parameter.name) for parameter in peak.model.population.parameters()]
    covariance = np.linalg.inv(peak.curvature)

    def log_posterior(z: np.ndarray) -> np.ndarray:
        # Single precision is exact enough for a step, and the tables take half the time in it.
        return surrogate.log_posterior(peak.model, z.astype(np.float32))

    z, convergence = sample_posterior(log_posterior, peak.z, covariance, reported, own, most_steps, random)
    batches = np.array_split(z.astype(np.float32), math.ceil(z.shape[1] / BATCH), axis=1)
    best = np.hstack([surrogate.offsets_in(surrogate.residuals(peak.model.trial(batch))) for batch in batches])
    delta = best + surrogate.offset_noise(z.shape[1], random)

    some = z[:, :LANES]
    difference = solution.likelihood.log_posterior(peak.model, some) - log_posterior(some)
    convergence |= {
        "surrogate_scatter": float(difference.std()),
        "library_noise": library_noise(solution.likelihood, peak),
        "library_sizes": solution.library_sizes,
        "is_settled": bool(solution.distance < tuning.SETTLED),
        "anchor_distance": solution.distance,
        "rounds": solution.rounds,
    }
    return Draws(z, delta), convergence


def laplace_draws(likelihood: Likelihood, peak: Peak, count: int, random: np.random.Generator) -> Draws:
    z = peak.draws(count, random)
    best = peak.delta[:, None] + peak.delta_slopes @ (z - peak.z[:, None])
    return Draws(z, best + likelihood.offset_noise(count, random))
