"""The likelihood of a catalogue's counts in cells, and its maximum.

A cell's expected count is a sum over a finite number of injections, k in effect. Its count is then negative binomial,
with a variance of mu + mu²/k. Offsets and floors of scatter enter to first order round where the model was last put.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from c4dask.core.photometry import Photometry
from c4train.demographics.forward.cells import Cells, Space
from c4train.demographics.forward.injections import Injections
from c4train.demographics.forward.priors import Prior

# Magnitudes: about as far as the posterior reaches, and far enough that many injections cross each cell's walls.
SHIFT = 0.04
# Scatter is averaged over this many copies of the injections, shared out by weight. With one copy each, the fit would
# keep raising the scatter, to smooth a noise that every new draw brings back.
COPIES = 160_000
# Of the weight that a usual catalogued cluster's injection has. Lighter ones are thinned out for the sampler.
LIGHT = 0.3
STEP, MOST_ROUNDS, SETTLED = 1e-4, 80, 2e-3


class Model:
    """A population ``name``, with the imperfections of its photometry. ``z`` is (parameter, trial)."""

    def __init__(
        self, injections: Injections, space: Space, bands: list[str], name: str, priors: dict[str, Prior]
    ) -> None:
        self.injections, self.space, self.name, self.priors = injections, space, name, priors
        self.bands = [bands[index] for index in space.used]
        self._noise = np.random.default_rng(0).standard_normal((max(len(injections.rows), COPIES), len(self.bands)))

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

    def observed(self, flaws: np.ndarray, sources: Photometry | None = None) -> tuple[Photometry, np.ndarray]:
        """The injections as a catalogue with these flaws would list them, and which of them would pass its cuts."""
        offsets, variances = flaws.reshape(2, -1)
        sources = sources or self.injections.photometry
        magnitudes = sources.magnitudes.copy(order="F")
        for index, band in enumerate(self.space.used):
            magnitudes[:, band] += offsets[index] + np.sqrt(variances[index]) * self._noise[: len(magnitudes), index]
        sources = sources._replace(magnitudes=magnitudes)
        return sources, self.injections.cuts.passes(sources)

    def weights(self, z: np.ndarray) -> np.ndarray:
        return self.injections.weights(self.name, self.values(z))


class Binned(NamedTuple):
    """The model in cells: each injection's cell or -1, and each cell's ``effective`` number of them.

    ``smoothing`` takes a cell's count to its mean over the scatter.
    ``response`` (cell, flaw) is how the logarithm of a cell's count changes from that at ``flaws``.
    """

    cells: Cells
    cell: np.ndarray
    effective: np.ndarray
    smoothing: np.ndarray
    flaws: np.ndarray
    response: np.ndarray
    boost: np.ndarray | float = 1.0


def bin_model(model: Model, z: np.ndarray, cells: Cells) -> Binned:
    weights, flaws = model.weights(z), model.flaws(z)[:, 0]

    rows = np.searchsorted(np.cumsum(weights), (np.arange(COPIES) + 0.5) / COPIES * weights.sum())
    copies = model.injections.photometry.where(rows)

    def cell_of(trial: np.ndarray, sources: Photometry | None = copies) -> np.ndarray:
        sources, passed = model.observed(trial, sources)
        return np.where(passed, cells.find(model.space.points(sources)), -1)

    def count(cell: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(cell + 1, weights, len(cells) + 1)[1:]

    slopes = []
    for index, flaw in enumerate(flaws):
        ends = np.array([flaw - SHIFT, flaw + SHIFT])
        if index >= len(model.bands):
            ends = np.maximum(np.sqrt(flaw) + np.array([-SHIFT, SHIFT]), 0) ** 2
        low, high = (count(cell_of(np.where(np.arange(len(flaws)) == index, end, flaws))) + 1 for end in ends)
        slopes.append(np.log(high / low) / (ends[1] - ends[0]))

    cell, of_copies = cell_of(flaws, None), cell_of(flaws)
    pairs, shared = np.unique(rows * (len(cells) + 1) + of_copies + 1, return_counts=True)
    smooth, single = count(of_copies), count(cell, weights) * COPIES / weights.sum()
    effective = np.maximum(smooth**2 / np.maximum(count(pairs % (len(cells) + 1) - 1, shared**2.0), 1), 1)
    return Binned(cells, cell, effective, (smooth + 0.5) / (single + 0.5), flaws, np.transpose(slopes))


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

    def thinned(self, z: np.ndarray, random: np.random.Generator) -> "Likelihood":
        """A quicker one with the same counts at ``z``: some light injections, each with a ``boost``, stand for all."""
        weights = self.model.weights(z) * (self.binned.cell >= 0)
        chance = np.clip(weights / (LIGHT * (weights @ weights) / weights.sum()), 0.02, 1)
        thin, kept = copy.copy(self), random.random(len(chance)) < chance
        thin.binned = self.binned._replace(cell=np.where(kept, self.binned.cell, -1), boost=1 / chance)
        thin.binned = thin.binned._replace(smoothing=self.binned.smoothing * (self.seen(z) / thin.seen(z))[:, 0])
        return thin

    def seen(self, z: np.ndarray) -> np.ndarray:
        """(cell, trial): the share of the whole population that the catalogue lists there."""
        model, binned = self.model, self.binned
        shares = model.injections.shares(model.name, model.values(z), binned.cell, len(binned.cells), binned.boost)
        change = np.clip(binned.response @ (model.flaws(z) - binned.flaws[:, None]), -3, 3)
        return (shares + 1e-9 * shares.mean(axis=0) + 1e-300) * np.exp(change) * binned.smoothing[:, None]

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
