"""A sample's model catalogue: the library through the response, and its counts in bins for any trial population.

The models' flaws move sources from bin to bin. They enter to first order, round where the catalogue was last made.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from c4dask.core.compiled import compiled
from c4dask.photometry.measurements import Photometry
from c4train.population.data.catalogue import Observed
from c4train.population.inference.histograms import View, bins_of
from c4train.population.model.component import Component
from c4train.population.model.factors import Factor, linear_basis
from c4train.population.model.library import systematic_sample
from c4train.population.model.parameters import Trial
from c4train.population.model.systematics import KNOT_AGES, ModelErrors

# Magnitudes: about as far as the posterior reaches, and far enough that many sources cross each bin's walls.
SHIFT = 0.05


@dataclass(frozen=True)
class Rows:
    """Rows of a library in ``size`` bins. ``cells`` (row, factor) are their places in the factors' joined tables."""

    factors: Sequence[Factor]
    cells: np.ndarray
    unit: np.ndarray
    bins: np.ndarray
    size: int

    @classmethod
    def of(cls, factors: Sequence[Factor], table: pd.DataFrame, bins: np.ndarray, size: int) -> "Rows":
        cells, start = np.empty((len(table), len(factors)), np.int32), 0
        for index, factor in enumerate(factors):
            cells[:, index], start = factor.cells(table) + start, start + math.prod(factor.shape)
        return cls(factors, cells, table["unit"].to_numpy(float), bins, size)

    def totals(self, trial: Trial, precision: type = np.float64) -> np.ndarray:
        """(bin, trial): the share of the population that each bin holds."""
        return _add_up(self._tables(trial, precision), self.cells, self.unit.astype(precision), self.bins, self.size)

    def weights(self, trial: Trial) -> np.ndarray:
        """Each row's share of the first trial's population."""
        return self.unit * self._tables(trial, np.float64)[self.cells, 0].prod(axis=1)

    def thinned(self, trial: Trial, count: int, random: np.random.Generator) -> "Rows":
        """About so many rows that stand for all of them, in populations near this one."""
        weights = self.weights(trial)
        chance = np.clip(count * weights / weights.sum(), 0.05, 1)
        kept = np.unique(systematic_sample(chance, int(np.ceil(chance.sum())), random))
        return replace(self, cells=self.cells[kept], unit=(self.unit / chance)[kept], bins=self.bins[kept])

    def _tables(self, trial: Trial, precision: type) -> np.ndarray:
        count = len(next(iter(trial.values.values())))
        tables = [factor.table(trial, precision).reshape(-1, count) for factor in self.factors]
        return np.concatenate([*tables, np.ones((1, count))], dtype=precision)


@compiled
def _add_up(tables: np.ndarray, cells: np.ndarray, unit: np.ndarray, bins: np.ndarray, size: int) -> np.ndarray:
    totals, weight = np.zeros((size, tables.shape[1]), tables.dtype), np.empty(tables.shape[1], tables.dtype)
    for row in range(len(unit)):
        for trial in range(len(weight)):
            weight[trial] = unit[row]
        for factor in range(cells.shape[1]):
            cell = cells[row, factor]
            for trial in range(len(weight)):
                weight[trial] *= tables[cell, trial]
        for view in range(bins.shape[1]):
            place = bins[row, view]
            if place >= 0:
                for trial in range(len(weight)):
                    totals[place, trial] += weight[trial]
    return totals


def _spread(columns: np.ndarray, bins: np.ndarray, size: int) -> np.ndarray:
    """(bin, column): the sums of each row's ``columns``."""
    own = np.arange(len(bins), dtype=np.int32)[:, None]
    return _add_up(np.ascontiguousarray(columns), own, np.ones(len(bins)), bins, size)


class Drawn(NamedTuple):
    """A component's library for one sample. Each row has an ``injection``, a ``second``, and its own ``noise``."""

    component: Component
    table: pd.DataFrame
    noise: np.ndarray


def draw(
    component: Component, observed: Observed, trials: Trial, flaws: ModelErrors, count: int, random: np.random.Generator
) -> Drawn:
    run = observed.run
    table = component.draw(trials, round(component.effort * count), random)
    table = table[table[f"mag_{run.bands[run.response.lead]}"] < run.response.faintest].reset_index(drop=True)
    magnitudes = _true_magnitudes(component, table, observed, flaws)
    table["injection"], table["second"] = run.response.choose(magnitudes, table["log_radius"].to_numpy(), random).T
    return Drawn(component, table, random.standard_normal((len(table), len(run.bands) + 1)))


def _true_magnitudes(component: Component, table: pd.DataFrame, observed: Observed, flaws: ModelErrors) -> np.ndarray:
    magnitudes = table[[f"mag_{band}" for band in observed.run.bands]].to_numpy(float, copy=True)
    if component.has_stellar_models:
        offsets = np.column_stack([flaws.offsets[band] for band in observed.space.bands])
        magnitudes[:, list(observed.space.bands.values())] += (
            linear_basis(table["log_age"].to_numpy(), KNOT_AGES) @ offsets
        )
    return magnitudes


class Part:
    """One component in a model catalogue. ``table`` and ``sources`` also hold the rows that just fail the cuts."""

    def __init__(
        self, drawn: Drawn, observed: Observed, index: int, trial: Trial, flaws: ModelErrors, through: str = "injection"
    ) -> None:
        self.component, self.size = drawn.component, drawn.component.count_name(index)
        (_, table, noise), response = drawn, observed.run.response
        colours, ci = self.component.colour_blur, self.component.ci_blur
        magnitudes = _true_magnitudes(self.component, table, observed, flaws)
        sources = response.measure(magnitudes, table["log_radius"].to_numpy(), table[through].to_numpy())
        for band, column in observed.space.bands.items():
            scatter = flaws.scatters[band] * self.component.has_stellar_models + colours * (band != observed.space.lead)
            sources.magnitudes[:, column] += scatter * noise[:, column]
        sources.ci[:] += ci * noise[:, -1]
        near = observed.passes(sources) | observed.passes(_shifted(sources, response.lead, -SHIFT))
        self.table, self.sources, self.factors = table[near], sources.where(near), list(self.component.factors)
        if self.component.by_place:
            self.table = self.table.assign(distance=observed.space.distances(self.sources.places))
            self.factors.append(self.component.by_place)
        if self.component.are_clusters:
            self.table = self.table.assign(**observed.selection_columns(self.sources))
            self.factors += sorted(observed.selection_factors, key=lambda factor: "log_accepted" not in factor.over)
        self.passes = observed.passes(self.sources)
        shares = Rows.of(self.factors, self.table, np.empty((0, 0), np.int32), 0).weights(trial)
        # The number of the catalogue's sources that each row stands for, if it passes.
        self.weights = shares * trial.values[self.size][0] / max(shares[self.passes].sum(), 1e-300)
        # The same clusters in their second injections' places.
        self.twin = Part(drawn, observed, index, trial, flaws, "second") if through == "injection" else self

    def listed(self, name: str) -> np.ndarray:
        return self.table[name].to_numpy()[self.passes]


def _shifted(sources: Photometry, column: int, step: float) -> Photometry:
    magnitudes = sources.magnitudes.copy()
    magnitudes[:, column] += step
    return sources._replace(magnitudes=magnitudes)


def _weights(parts: list[Part]) -> np.ndarray:
    return np.concatenate([part.weights[part.passes] for part in parts])


def _grouped(groups: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((weights, (groups, np.arange(len(groups)))))


class Prediction:
    """The counts that one sample should have in these ``views``.

    ``by_offset[band]`` (bin, knot) and ``by_variance[band]`` are their slopes with the flaws, for a catalogue of the
    same size. ``seen_by_offset[band]`` is that of ln of the share of the population that is listed.
    """

    def __init__(
        self, parts: list[Part], observed: Observed, views: list[View], trial: Trial, flaws: ModelErrors
    ) -> None:
        self.parts, self.observed, self.views, self.flaws = parts, observed, views, flaws
        self.size = sum(view.size for view in views)
        found = bins_of(views, observed.space.coordinates(observed.sources))
        self.counts = np.bincount(found[found >= 0], minlength=self.size)
        self.by_offset = {band: np.zeros((self.size, len(KNOT_AGES))) for band in observed.space.bands}
        self.by_variance = {band: np.zeros(self.size) for band in observed.space.bands}
        self.seen_by_offset: dict[str, np.ndarray] = {}
        self.rows, self.correction = [], np.zeros((self.size, 1))
        for part in parts:
            bins = self._bins(part.sources)
            self.rows.append(Rows.of(part.factors, part.table[part.passes], bins[part.passes], self.size))
            if part.component.has_stellar_models:
                self._add_slopes(part, bins, trial)

    def expected(self, trial: Trial, precision: type = np.float64) -> np.ndarray:
        """(bin, trial), with the offsets of ``flaws``."""
        expected = self.correction + np.column_stack(list(self.by_variance.values())) @ np.array(
            [trial.values[f"scatter_{band}"] ** 2 - self.flaws.scatters[band] ** 2 for band in self.by_variance]
        )
        for part, rows in zip(self.parts, self.rows, strict=True):
            totals = rows.totals(trial, precision)
            expected += totals * (trial.values[part.size] / (self.all_of(totals).astype(float) + 1e-300))
        return expected

    def all_of(self, totals: np.ndarray) -> np.ndarray:
        return totals[: self.views[0].size].sum(axis=0)

    @cached_property
    def membership(self) -> tuple[sparse.csr_array, np.ndarray]:
        """(row, bin): where the rows of all parts lie; and the number of sources that each stands for."""
        return self._member(np.vstack([rows.bins for rows in self.rows])), _weights(self.parts)

    @cached_property
    def injection_noise(self) -> sparse.csr_array:
        """(injection, bin): how the counts would change if others had taken each injection's clusters."""
        twins, space = [part.twin for part in self.parts], self.observed.space
        bins = np.vstack([bins_of(self.views, space.coordinates(twin.sources.where(twin.passes))) for twin in twins])
        groups = [np.concatenate([part.listed("injection") for part in parts]) for parts in (self.parts, twins)]
        signed = np.concatenate([_weights(self.parts), -_weights(twins)])
        return _grouped(np.concatenate(groups), signed) @ sparse.vstack([self.membership[0], self._member(bins)])

    @cached_property
    def library_noise(self) -> sparse.csr_array:
        """(draw of stars, bin): what each adds to the counts."""
        origins = [part.listed("origin") * len(self.parts) + index for index, part in enumerate(self.parts)]
        return _grouped(np.concatenate(origins), self.membership[1]) @ self.membership[0]

    @property
    def effective_injections(self) -> float:
        """The size of a catalogue whose own noise is as large as that of the injections."""
        changes = self.injection_noise[:, : self.views[0].size].sum(axis=1)
        return float(
            min(self.membership[1].sum() ** 2 / max(changes @ changes, 1e-9), len(self.observed.run.injections))
        )

    def _member(self, bins: np.ndarray) -> sparse.csr_array:
        row, view = np.nonzero(bins >= 0)
        return sparse.csr_array((np.ones(len(row)), (row, bins[row, view])), shape=(len(bins), self.size))

    def _bins(self, sources: Photometry) -> np.ndarray:
        bins = bins_of(self.views, self.observed.space.coordinates(sources))
        bins[~self.observed.passes(sources)] = -1
        return bins

    def _add_slopes(self, part: Part, bins: np.ndarray, trial: Trial) -> None:
        space, by_knot = (
            self.observed.space,
            linear_basis(part.table["log_age"].to_numpy(), KNOT_AGES) * part.weights[:, None],
        )
        counts, slopes = _spread(by_knot, bins, self.size).sum(axis=1), {}
        for band, column in space.bands.items():
            low, high = (
                _spread(by_knot, self._bins(_shifted(part.sources, column, step)), self.size)
                for step in (-SHIFT, SHIFT)
            )
            slopes[band] = (high - low) / (2 * SHIFT)
            bend = ((high + low).sum(axis=1) - 2 * counts) / (2 * SHIFT**2)
            self.by_variance[band] += bend - counts * self.all_of(bend) / max(self.all_of(counts), 1e-300)
        grey = _spread(by_knot * part.component.growth_with_offset(trial, part.table)[:, None], bins, self.size)
        slopes[space.lead] = grey - sum(slope for band, slope in slopes.items() if band != space.lead)
        for band, slope in slopes.items():
            seen = self.all_of(slope) / max(self.all_of(counts), 1e-300)
            self.by_offset[band] += slope - counts[:, None] * seen
            if part is self.parts[0]:
                self.seen_by_offset[band] = seen
