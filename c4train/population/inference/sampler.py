"""The posterior, by emcee.

The sampler learns a map that makes each parameter's own distribution normal, and the covariance that is left. Steps
are Crank-Nicolson ones round a Student's t of that shape. They keep a random part of the present place: the long ones
suit a nearly normal posterior, and the short ones any other.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import emcee
import numpy as np
from scipy.special import ndtr

from c4dask.core.progress import progress

WALKERS, DEGREES_OF_FREEDOM, SHORTEST_STEP = 64, 20, 0.25
WARM_UP_STEPS, STEPS_AT_ONCE = (60, 100, 140, 200), 100
# The map is linear between the quantiles at these widths of a normal distribution, and beyond them.
LEVELS = np.array([-2.2, -1.5, -0.75, 0, 0.75, 1.5, 2.2])
# Converged: the walkers' halves agree to this R-hat, and hold this many independent draws.
MOST_R_HAT, FEWEST_DRAWS = 1.1, 600
# A parameter that is only integrated over need not be known as well, but its walkers must not be stuck apart.
MOST_INTERNAL_R_HAT = 1.3
KEPT = 4000
# From (parameter, trial) to each trial's.
LogPosterior = Callable[[np.ndarray], np.ndarray]


class Posterior(NamedTuple):
    """``z`` is (parameter, draw)."""

    z: np.ndarray
    convergence: dict[str, Any]


class Shape(NamedTuple):
    """Each parameter's ``quantiles`` (level, parameter), and the ``covariance`` once those are mapped to ``LEVELS``."""

    quantiles: np.ndarray
    covariance: np.ndarray

    def to_normal(self, z: np.ndarray) -> np.ndarray:
        return _piecewise(z, self.quantiles, np.broadcast_to(LEVELS[:, None], self.quantiles.shape))[0]

    def from_normal(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With ln of the Jacobian."""
        z, slopes = _piecewise(places, np.broadcast_to(LEVELS[:, None], self.quantiles.shape), self.quantiles)
        return z, np.log(slopes).sum(axis=-1)

    def updated(self, draws: np.ndarray) -> "Shape":
        """Few draws give a noisy shape, so some of the last one is kept."""
        found = np.quantile(draws, ndtr(LEVELS), axis=0)
        shape = self._replace(quantiles=(self.quantiles + 4 * found) / 5)
        return shape._replace(covariance=(self.covariance + np.cov(shape.to_normal(draws).T)) / 2)


def _piecewise(values: np.ndarray, knots: np.ndarray, images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    piece, column = (values[..., None, :] >= knots[1:-1]).sum(axis=-2), np.arange(knots.shape[1])
    slopes = (np.diff(images, axis=0) / np.diff(knots, axis=0))[piece, column]
    return images[piece, column] + slopes * (values - knots[piece, column]), slopes


def sample_posterior(
    log_posterior: LogPosterior,
    mean: np.ndarray,
    covariance: np.ndarray,
    most_steps: int,
    random: np.random.Generator,
    reported: np.ndarray | None = None,
) -> Posterior:
    """``mean`` and ``covariance`` are a first guess of the posterior's. ``reported`` marks the parameters that are."""
    widths = np.sqrt(covariance.diagonal())
    shape = Shape(mean + LEVELS[:, None] * widths, covariance / np.outer(widths, widths))
    walkers = random.multivariate_normal(mean, covariance / 3, WALKERS)
    with progress("sampling the posterior", None, "steps") as advance:
        for steps in WARM_UP_STEPS:
            chain = _walk(log_posterior, shape, walkers, min(steps, max(most_steps, 30)), random)
            walkers, shape = chain[-1], shape.updated(chain[len(chain) // 4 :].reshape(-1, len(mean)))
            advance(len(chain))
        chain = chain[:0]
        while True:
            steps = max(min(len(chain) // 6, most_steps - len(chain)), STEPS_AT_ONCE)
            chain = np.concatenate([chain, _walk(log_posterior, shape, walkers, steps, random)])
            advance(steps)
            convergence = check_convergence(chain, reported) | {"steps": len(chain), "walkers": WALKERS}
            draws = chain.reshape(-1, len(mean))
            if convergence["converged"] or len(chain) >= most_steps:
                return Posterior(draws[random.choice(len(draws), min(KEPT, len(draws)), replace=False)].T, convergence)
            # A tail that the warm-up missed is learnt too. The shape changes less and less as the chain grows.
            walkers, shape = chain[-1], shape.updated(chain[:: max(len(chain) // 300, 1)].reshape(-1, len(mean)))


def check_convergence(chain: np.ndarray, reported: np.ndarray | None = None) -> dict[str, Any]:
    """Of the worst reported parameter of a chain (step, walker, parameter): the split R-hat, and its draws."""
    half, chosen = len(chain) // 2, slice(None) if reported is None else reported
    halves = np.concatenate([chain[:half], chain[half : 2 * half]], axis=1)
    within, between = halves.var(axis=0, ddof=1).mean(axis=0), halves.mean(axis=0).var(axis=0, ddof=1)
    r_hats = np.sqrt((half - 1) / half + between / np.maximum(within, 1e-300))
    # The walkers' means scatter as those of so many independent draws would.
    draws = float((chain.shape[1] * chain.var(axis=(0, 1)) / chain.mean(axis=0).var(axis=0, ddof=1))[chosen].min())
    r_hat, of_all = float(r_hats[chosen].max()), float(r_hats.max())
    converged = r_hat < MOST_R_HAT and of_all < MOST_INTERNAL_R_HAT and draws >= FEWEST_DRAWS
    return {"converged": converged, "r_hat": r_hat, "internal_r_hat": of_all, "effective_draws": draws}


def _walk(
    log_posterior: LogPosterior, shape: Shape, walkers: np.ndarray, steps: int, random: np.random.Generator
) -> np.ndarray:
    """The chain (step, walker, parameter) that goes on from the walkers' places."""
    root = np.linalg.cholesky(shape.covariance)
    whiten, power = np.linalg.inv(root), (len(root) + DEGREES_OF_FREEDOM) / 2

    def spread(places: np.ndarray) -> np.ndarray:
        return DEGREES_OF_FREEDOM + ((places @ whiten.T) ** 2).sum(axis=1)

    def propose(places: np.ndarray, state: np.random.RandomState) -> tuple[np.ndarray, np.ndarray]:
        step = SHORTEST_STEP ** state.rand(len(places), 1)
        scale = state.gamma(power, 2 / spread(places))[:, None] ** -0.5
        trials = np.sqrt(1 - step**2) * places + step * scale * (state.randn(*places.shape) @ root.T)
        return trials, power * np.log(spread(trials) / spread(places))

    def log_density(places: np.ndarray) -> np.ndarray:
        z, log_jacobian = shape.from_normal(places)
        return log_posterior(np.ascontiguousarray(z.T)) + log_jacobian

    sampler = emcee.EnsembleSampler(WALKERS, len(root), log_density, moves=emcee.moves.MHMove(propose), vectorize=True)
    sampler.random_state = np.random.RandomState(random.integers(2**32)).get_state()
    sampler.run_mcmc(shape.to_normal(walkers), steps, skip_initial_state_check=True)
    return shape.from_normal(sampler.get_chain())[0]
