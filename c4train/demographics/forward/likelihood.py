"""The likelihood of a catalogue's counts in cells, and its maximum.

A cell's expected count is a sum over a finite number of injections, k in effect. Its count is then negative binomial,
with a variance of mu + mu²/k. Offsets and floors of scatter enter to first order round where the model was last put.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from c4train.demographics.forward.cells import Cells, Space
from c4train.demographics.forward.injections import Injections, Photometry
from c4train.demographics.forward.priors import Prior

# Magnitudes: about as far as the posterior reaches, and far enough that many injections cross each cell's walls.
SHIFT = 0.05
STEP, MOST_ROUNDS, SETTLED = 1e-4, 80, 2e-3


class Model:
    """A population ``name``, with the imperfections of its photometry. ``z`` is (parameter, trial)."""

    def __init__(
        self, injections: Injections, space: Space, bands: list[str], name: str, priors: dict[str, Prior]
    ) -> None:
        self.injections, self.space, self.name, self.priors = injections, space, name, priors
        self.bands = [bands[index] for index in space.used]
        self._noise = np.random.default_rng(0).standard_normal((len(injections.rows), len(self.bands)))

    def values(self, z: np.ndarray) -> dict[str, np.ndarray]:
        rows = z.reshape(len(z), -1)
        return {name: prior.value(row) for (name, prior), row in zip(self.priors.items(), rows, strict=True)}

    def flaws(self, z: np.ndarray) -> np.ndarray:
        """Each band's offset, and then the square of each one's scatter."""
        values = self.values(z)
        return np.array(
            [
                values[f"{kind}_{band}"] ** power
                for kind, power in (("offset", 1), ("scatter", 2))
                for band in self.bands
            ]
        )

    def observed(self, flaws: np.ndarray) -> tuple[Photometry, np.ndarray]:
        """The injections as a catalogue with these flaws would list them, and which of them would pass its cuts."""
        offsets, variances = flaws.reshape(2, -1)
        magnitudes, errors, ci = self.injections.photometry
        magnitudes = magnitudes.copy()
        magnitudes[:, self.space.used] += offsets + np.sqrt(variances) * self._noise
        return Photometry(magnitudes, errors, ci), self.injections.cuts.passes(ci, magnitudes, errors)

    def weights(self, z: np.ndarray) -> np.ndarray:
        return self.injections.weights(self.name, self.values(z))


class Binned(NamedTuple):
    """The model in cells: each injection's cell or -1, and each cell's ``effective`` number of them.

    ``response`` (cell, flaw) is how the logarithm of a cell's count changes from that at ``flaws``.
    """

    cells: Cells
    cell: np.ndarray
    effective: np.ndarray
    flaws: np.ndarray
    response: np.ndarray


def bin_model(model: Model, z: np.ndarray, cells: Cells) -> Binned:
    weights, flaws = model.weights(z), model.flaws(z)[:, 0]

    def count(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sources, passed = model.observed(flaws + change)
        cell = np.where(passed, cells.find(model.space.points(sources)), -1)
        return cell, np.bincount(cell + 1, weights, len(cells) + 1)[1:] + 1e-9 * weights.mean()

    cell, middle = count(np.zeros(len(flaws)))
    up, down = (
        np.array([count(sign * SHIFT * step)[1] for step in np.eye(len(flaws))[: len(model.bands)]]) for sign in (1, -1)
    )
    # Scatter diffuses the counts: d mu / d s² is half of the second derivative in the offset.
    response = np.vstack([(up - down) / (2 * SHIFT), (up + down - 2 * middle) / (2 * SHIFT**2)]) / (
        (up + down + middle) / 3
    ).mean(axis=0)
    squares = np.bincount(cell + 1, weights**2, len(cells) + 1)[1:]
    return Binned(
        cells,
        cell,
        np.maximum(middle**2 / np.maximum(squares, middle**2 * 1e-12), 1) * (squares > 0) + (squares == 0),
        flaws,
        response.T,
    )


class Best(NamedTuple):
    """The posterior's peak; its ``curvature`` there; and ``slopes`` (cell, parameter) of the counts' logarithms."""

    z: np.ndarray
    log_posterior: float
    curvature: np.ndarray
    slopes: np.ndarray

    @property
    def log_evidence(self) -> float:
        """Laplace's approximation."""
        return self.log_posterior - float(np.linalg.slogdet(self.curvature)[1]) / 2


class Likelihood:
    def __init__(self, model: Model, binned: Binned, catalogue: Photometry) -> None:
        self.model, self.binned = model, binned
        self.counts = np.bincount(binned.cells.find(model.space.points(catalogue)), minlength=len(binned.cells))

    def seen(self, z: np.ndarray) -> np.ndarray:
        """(cell, trial): the share of the whole population that the catalogue lists there."""
        model, binned = self.model, self.binned
        shares = model.injections.shares(model.name, model.values(z), binned.cell, len(binned.cells))
        change = np.clip(binned.response @ (model.flaws(z) - binned.flaws[:, None]), -3, 3)
        return (shares + 1e-9 * shares.mean(axis=0) + 1e-300) * np.exp(change)

    def expected(self, z: np.ndarray) -> np.ndarray:
        """The catalogue's size is the parameter, since the population's would be bound tightly to every other."""
        seen = self.seen(z)
        return seen * self.model.values(z)["catalogue_size"] / seen.sum(axis=0)

    def variance(self, expected: np.ndarray) -> np.ndarray:
        return expected * (1 + expected / self.binned.effective)

    def log_posterior(self, z: np.ndarray) -> np.ndarray:
        mu, n, k = self.expected(z), self.counts[:, None], self.binned.effective[:, None]
        terms = gammaln(n + k) - gammaln(k) - gammaln(n + 1) - k * np.log1p(mu / k) + n * np.log(mu / (k + mu))
        return terms.sum(axis=0) - (z.reshape(len(z), -1) ** 2).sum(axis=0) / 2

    def maximise(self, z: np.ndarray) -> Best:
        """Fisher scoring, which tries several dampings of each step at once."""
        identity, value = np.eye(len(z)), float(self.log_posterior(z)[0])
        for _ in range(MOST_ROUNDS):
            mu = self.expected(np.column_stack([z, z[:, None] + STEP * identity]))
            slopes, mu = np.log(mu[:, 1:] / mu[:, :1]) / STEP, mu[:, 0]
            scale = mu / self.variance(mu)
            gradient, curvature = (
                slopes.T @ ((self.counts - mu) * scale) - z,
                (slopes.T * mu * scale) @ slopes + identity,
            )
            steps = [np.linalg.solve(curvature + damping * identity, gradient) for damping in (0, 1, 5, 30, 300, 1e4)]
            trials = z[:, None] + np.clip(np.column_stack([*steps, steps[0] / 2, steps[0] / 5]), -1.5, 1.5)
            values = np.nan_to_num(self.log_posterior(trials), nan=-np.inf)
            if values.max() < value + SETTLED:
                break
            z, value = trials[:, values.argmax()], float(values.max())
        return Best(z, value, curvature, slopes)
