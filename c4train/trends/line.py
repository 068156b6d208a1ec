"""The line through many galaxies' likelihoods. Each true value lies off it by a normal, intrinsic scatter."""

from collections.abc import Sequence
from typing import NamedTuple

import emcee
import numpy as np
from scipy.special import ndtr

from c4train.population.results.summary import NARROWED
from c4train.trends.likelihood import Likelihood

# The line has three parameters.
FEWEST_GALAXIES = 4
WALKERS, WARM_UP, STEPS, THINNING = 32, 250, 750, 6
# The priors' widths, in units of the spread of the galaxies' values: the line's height at the pivot, its rise over one
# standard deviation of x, and the scatter. They are normal, and wide enough to matter only if the data say little.
PRIOR_WIDTHS = np.array([5.0, 5.0, 3.0])


class Line(NamedTuple):
    """Draws of the ``value`` at x = ``pivot``, of the ``slope`` and of the ``scatter``."""

    pivot: float
    value: np.ndarray
    slope: np.ndarray
    scatter: np.ndarray
    is_constrained: bool

    @property
    def scatter_limit(self) -> float:
        """The upper one, at 95%."""
        return float(np.quantile(self.scatter, 0.95))

    def at(self, x: np.ndarray) -> np.ndarray:
        """(x, draw)."""
        return self.value + self.slope * (x[:, None] - self.pivot)


def fit_line(x: np.ndarray, likelihoods: Sequence[Likelihood], draws: Sequence[np.ndarray]) -> Line:
    """Each galaxy's posterior ``draws`` only set the scale of the priors, and where the walkers start."""
    medians = np.array([np.median(each) for each in draws])
    errors = np.array([np.ptp(np.quantile(each, [0.16, 0.84])) / 2 for each in draws])
    middle, spread = np.median(medians), np.hypot(medians.std(), np.median(errors))
    pivot = _round_pivot(x)
    steps = (x - pivot) / x.std()
    edges = (np.array([each.edges for each in likelihoods]) - middle) / spread
    heights = np.array([each.heights for each in likelihoods])
    falls = heights[:, :-1] - heights[:, 1:]

    def log_posterior(trials: np.ndarray) -> np.ndarray:
        value, rise, scatter = trials.T[..., None]
        means = value + rise * steps
        # The scatter's sign means nothing, so a walker can pass through zero.
        below = ndtr((edges - means[..., None]) / np.maximum(np.abs(scatter[..., None]), 1e-9))
        # Equation 43: each galaxy's likelihood, averaged over the scatter.
        averaged = heights[:, -1] + (falls * below).sum(axis=-1)
        return np.log(np.maximum(averaged, 1e-300)).sum(axis=-1) - 0.5 * ((trials / PRIOR_WIDTHS) ** 2).sum(axis=-1)

    random = np.random.default_rng(0)
    sampler = emcee.EnsembleSampler(WALKERS, 3, log_posterior, vectorize=True)
    sampler.random_state = np.random.RandomState(random.integers(2**32)).get_state()
    sampler.run_mcmc(random.normal([0, 0, 1], 0.2, (WALKERS, 3)), WARM_UP + STEPS)
    value, rise, scatter = sampler.get_chain(discard=WARM_UP, thin=THINNING, flat=True).T
    is_constrained = bool(np.all([value.std(), rise.std()] < NARROWED * PRIOR_WIDTHS[:2]))
    return Line(pivot, middle + spread * value, spread * rise / x.std(), spread * np.abs(scatter), is_constrained)


def _round_pivot(x: np.ndarray) -> float:
    """A round number near the middle, where the line's height hardly depends on its slope."""
    return round(float(x.mean()), -int(np.floor(np.log10(x.std())))) + 0.0
