"""Draws from a posterior, by emcee's Metropolis-Hastings move with a proposal of our own (equation 30).

The warm-up learns coordinates in which the posterior is about a unit normal. A step is a Crank-Nicolson one round a
Student's t in those. It keeps a random part of the present place: long steps suit a nearly normal posterior, and short
ones any other. emcee's own moves take steps that shrink with the number of parameters, and these do not.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import emcee
import numpy as np

from c4dask.core.progress import progress
from c4train.population.inference import tuning
from c4train.population.inference.convergence import check_convergence, may_have_converged
from c4train.population.inference.proposal import Shape

# No stretch of the warm-up is shorter, however few steps are allowed.
SHORTEST_WARM_UP = 30
# From (parameter, trial) to each trial's.
LogPosterior = Callable[[np.ndarray], np.ndarray]


class Posterior(NamedTuple):
    """``z`` is (parameter, draw)."""

    z: np.ndarray
    convergence: dict[str, Any]


class Walk(NamedTuple):
    """A ``chain`` (step, walker, parameter), and every z that was ``tried`` on the way, with its ``log_posterior``."""

    chain: np.ndarray
    tried: np.ndarray
    log_posterior: np.ndarray


def sample_posterior(
    log_posterior: LogPosterior,
    mean: np.ndarray,
    covariance: np.ndarray,
    reported: np.ndarray,
    scouted: Sequence[int],
    most_steps: int,
    random: np.random.Generator,
) -> Posterior:
    """Warm up, and then walk with a fixed proposal until the walkers have mixed or ``most_steps`` are made.

    ``mean`` and ``covariance`` are a first guess of the posterior's. ``reported`` marks the parameters that are.
    The walkers start farthest apart in the ``scouted`` ones, where a second peak would matter most.
    """
    shape = Shape.normal(mean, covariance)
    walkers = random.multivariate_normal(mean, _wide_start(covariance, scouted), tuning.WALKERS)
    with progress("sampling the posterior", None, "steps") as advance:
        for steps in tuning.WARM_UP_STEPS:
            walk = _walk(log_posterior, shape, walkers, min(steps, max(most_steps, SHORTEST_WARM_UP)), random)
            walkers = walk.chain[-1]
            shape = _learnt(shape, walk)
            advance(len(walk.chain))

        chain = np.empty((0, *walkers.shape))
        while True:
            for _ in range(max(min(len(chain) // 8, most_steps - len(chain)) // tuning.STEPS_AT_ONCE, 1)):
                walk = _walk(log_posterior, shape, walkers, tuning.STEPS_AT_ONCE, random)
                walkers = walk.chain[-1]
                chain = np.concatenate([chain, walk.chain])
                advance(tuning.STEPS_AT_ONCE)
            is_last = len(chain) >= most_steps
            if is_last or may_have_converged(chain, reported):
                convergence = check_convergence(chain, reported) | {"steps": len(chain), "walkers": tuning.WALKERS}
                if is_last or convergence["converged"]:
                    break
    draws = chain.reshape(-1, len(mean))
    return Posterior(draws[random.choice(len(draws), min(tuning.KEPT_DRAWS, len(draws)), replace=False)].T, convergence)


def _wide_start(covariance: np.ndarray, scouted: Sequence[int]) -> np.ndarray:
    """The covariance of the walkers' first places. The other parameters follow a scouted one as the guess has it."""
    start = tuning.START_WIDTH**2 * covariance
    for index in scouted:
        variance = covariance[index, index]
        extra = min(tuning.SCOUTING_WIDTH**2 * variance, 1)
        start = start + extra * np.outer(covariance[index], covariance[index]) / variance**2
    return start


def _learnt(shape: Shape, walk: Walk) -> Shape:
    """From the end of a stretch of the warm-up. Trials far below the rest say nothing of the posterior's bulk."""
    draws = walk.chain[len(walk.chain) // 3 :].reshape(-1, walk.chain.shape[-1])
    late = walk.log_posterior[len(walk.tried) // 2 :]
    lowest = np.median(late) - 3 * np.sqrt(draws.shape[1] / 2)
    plausible = walk.log_posterior > lowest
    return shape.updated(draws, walk.tried[plausible], walk.log_posterior[plausible])


def _walk(
    log_posterior: LogPosterior, shape: Shape, walkers: np.ndarray, steps: int, random: np.random.Generator
) -> Walk:
    """So many steps on from the walkers' places."""
    count, size = walkers.shape
    power = (size + tuning.DEGREES_OF_FREEDOM) / 2
    tried = []
    values = []

    def spread(x: np.ndarray) -> np.ndarray:
        return tuning.DEGREES_OF_FREEDOM + (x**2).sum(axis=1)

    def propose(x: np.ndarray, state: np.random.RandomState) -> tuple[np.ndarray, np.ndarray]:
        """Equation 30: the trials, and ln of the proposal's ratio."""
        step = tuning.SHORTEST_STEP ** state.rand(count, 1)
        scale = state.gamma(power, 2 / spread(x))[:, None] ** -0.5
        trials = np.sqrt(1 - step**2) * x + step * scale * state.randn(count, size)
        return trials, power * np.log(spread(trials) / spread(x))

    def log_density(x: np.ndarray) -> np.ndarray:
        z, log_jacobian = shape.from_unit(x)
        tried.append(z)
        values.append(log_posterior(np.ascontiguousarray(z.T)))
        return values[-1] + log_jacobian

    sampler = emcee.EnsembleSampler(count, size, log_density, moves=emcee.moves.MHMove(propose), vectorize=True)
    sampler.random_state = np.random.RandomState(random.integers(2**32)).get_state()
    sampler.run_mcmc(shape.to_unit(walkers), steps, skip_initial_state_check=True)
    chain, _ = shape.from_unit(sampler.get_chain())
    return Walk(chain, np.concatenate(tried), np.concatenate(values))
