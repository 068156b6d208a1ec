"""The posterior, by emcee.

Steps are Crank-Nicolson ones round a Student's t, which starts as Laplace's approximation and learns from the warm-up.
They keep a random part of the present place: the long ones suit a nearly normal posterior, the short ones any other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import emcee
import numpy as np

# From (parameter, trial) to each trial's.
LogPosterior = Callable[[np.ndarray], np.ndarray]
WALKERS, DEGREES_OF_FREEDOM, SHORTEST_STEP = 128, 12, 0.25
WARM_UPS, WARM_UP_STEPS, STEPS_AT_ONCE = 4, 60, 100
# Converged: the walkers' halves agree to this R-hat, and hold this many independent draws.
MOST_R_HAT, FEWEST_DRAWS = 1.1, 1000
KEPT = 4000


class Posterior(NamedTuple):
    """``z`` is (parameter, draw)."""

    z: np.ndarray
    convergence: dict[str, Any]


def sample_posterior(
    log_posterior: LogPosterior, mean: np.ndarray, covariance: np.ndarray, most_steps: int, random: np.random.Generator
) -> Posterior:
    """``mean`` and ``covariance`` are a first guess of the posterior's."""
    walkers = random.multivariate_normal(mean, covariance / 2, max(WALKERS, 3 * len(mean)))
    for _ in range(WARM_UPS):
        sampler = _sampler(log_posterior, len(walkers), mean, covariance, random)
        walkers = sampler.run_mcmc(walkers, WARM_UP_STEPS, skip_initial_state_check=True).coords
        draws = sampler.get_chain(flat=True, discard=WARM_UP_STEPS // 3)
        # Few draws give a noisy covariance, so some of the last one is kept.
        mean, covariance = draws.mean(axis=0), (covariance + 2 * np.cov(draws.T)) / 3

    sampler = _sampler(log_posterior, len(walkers), mean, covariance, random)
    while True:
        walkers = sampler.run_mcmc(walkers, STEPS_AT_ONCE, skip_initial_state_check=True)
        chain = sampler.get_chain(discard=sampler.iteration // 5)
        convergence = check_convergence(chain) | {"steps": sampler.iteration, "walkers": chain.shape[1]}
        if convergence["converged"] or sampler.iteration >= most_steps:
            draws = chain.reshape(-1, len(mean))
            return Posterior(draws[random.choice(len(draws), min(KEPT, len(draws)), replace=False)].T, convergence)


def check_convergence(chain: np.ndarray) -> dict[str, Any]:
    """Of the worst parameter of a chain (step, walker, parameter): Gelman and Rubin's split R-hat, and its draws."""
    half = len(chain) // 2
    halves = np.concatenate([chain[:half], chain[half : 2 * half]], axis=1)
    within, between = halves.var(axis=0, ddof=1).mean(axis=0), halves.mean(axis=0).var(axis=0, ddof=1)
    r_hat = float(np.sqrt((half - 1) / half + between / np.maximum(within, 1e-300)).max())
    # The walkers' means scatter as those of so many independent draws would.
    draws = float((chain.shape[1] * chain.var(axis=(0, 1)) / chain.mean(axis=0).var(axis=0, ddof=1)).min())
    return {"converged": r_hat < MOST_R_HAT and draws >= FEWEST_DRAWS, "r_hat": r_hat, "effective_draws": draws}


def _sampler(
    log_posterior: LogPosterior, walkers: int, mean: np.ndarray, covariance: np.ndarray, random: np.random.Generator
) -> emcee.EnsembleSampler:
    root = np.linalg.cholesky(covariance)
    whiten, shape = np.linalg.inv(root), (len(mean) + DEGREES_OF_FREEDOM) / 2

    def spread(places: np.ndarray) -> np.ndarray:
        return DEGREES_OF_FREEDOM + (((places - mean) @ whiten.T) ** 2).sum(axis=1)

    def propose(places: np.ndarray, state: np.random.RandomState) -> tuple[np.ndarray, np.ndarray]:
        step = SHORTEST_STEP ** state.rand(len(places), 1)
        scale = state.gamma(shape, 2 / spread(places))[:, None] ** -0.5
        trials = mean + np.sqrt(1 - step**2) * (places - mean) + step * scale * (state.randn(*places.shape) @ root.T)
        return trials, shape * np.log(spread(trials) / spread(places))

    moves = emcee.moves.MHMove(propose)
    sampler = emcee.EnsembleSampler(
        walkers, len(mean), lambda places: log_posterior(np.ascontiguousarray(places.T)), moves=moves, vectorize=True
    )
    sampler.random_state = np.random.RandomState(random.integers(2**32)).get_state()
    return sampler
