"""Sums over a library's rows, each weighted for any trial of the parameters (equation 20)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from c4dask.core.compiled import compiled
from c4dask.core.threads import in_threads
from c4train.population.model.factors import Factor
from c4train.population.model.parameters import Trial

# So many trials are summed at once. The compiler knows the number, and keeps a row's weights in vector registers.
LANES = 64
# Sums are in single precision over so few rows that they lose nothing, and in double precision beyond.
SHORT_SUM = 4096
# Rows for one thread. The pieces do not depend on the number of cores, so neither do the sums.
PIECE = 16 * SHORT_SUM


def cells_of(factors: Sequence[Factor], columns: Mapping[str, Any], count: int) -> np.ndarray:
    """(row, factor): the place of each of ``count`` rows in each factor's flattened table."""
    cells = np.empty((count, len(factors)), np.int32)
    for index, factor in enumerate(factors):
        cells[:, index] = factor.cells(columns)
    return cells


@dataclass(frozen=True)
class Rows:
    """Rows of a library, with their ``cells`` in the ``factors`` and the ``design`` (row, function) to be summed."""

    factors: Sequence[Factor]
    cells: np.ndarray
    unit: np.ndarray
    design: sparse.csr_array

    def weights(self, trial: Trial) -> np.ndarray:
        return shares_of(self.factors, self.cells, self.unit, trial)

    def sums(self, weights: np.ndarray) -> np.ndarray:
        """Each function's sum over the rows, with these weights. SciPy's product would first copy the design."""
        design = self.design
        return _sums(design.indptr, design.indices, design.data, weights, design.shape[1])

    def totals(self, trial: Trial) -> np.ndarray:
        """(function, trial): each function's sum over the rows, with their weights."""
        if trial.size == 1:
            return self.sums(self.weights(trial))[:, None]
        tables = [factor.table(trial).reshape(-1, trial.size) for factor in self.factors]
        firsts = np.cumsum([0, *map(len, tables)])
        totals = []
        for start in range(0, trial.size, LANES):
            lanes = min(trial.size - start, LANES)
            joined = np.zeros((firsts[-1], LANES), np.float32)
            for first, table in zip(firsts, tables, strict=False):
                joined[first : first + len(table), :lanes] = table[:, start : start + lanes]
            totals.append(self._add_up(joined, firsts)[:, :lanes])
        return np.hstack(totals)

    def _add_up(self, tables: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        design = self.design
        arrays = tables, firsts, self.cells, self.unit, design.indptr, design.indices, design.data

        def piece(start: int) -> np.ndarray:
            return _weighted_sums(*arrays, design.shape[1], start, min(start + PIECE, len(self.unit)))

        if len(self.unit) <= PIECE:
            return piece(0)
        return np.sum(list(in_threads(piece, range(0, len(self.unit), PIECE))), axis=0)


def shares_of(factors: Sequence[Factor], cells: np.ndarray, unit: np.ndarray, trial: Trial) -> np.ndarray:
    """Equation 20: each row's share of its component, in the first trial."""
    shares = unit.copy()
    for index, factor in enumerate(factors):
        shares *= factor.table(trial)[..., 0].ravel().take(cells[:, index])
    return shares


@compiled
def _sums(
    row_starts: np.ndarray, functions: np.ndarray, values: np.ndarray, weights: np.ndarray, size: int
) -> np.ndarray:
    sums = np.zeros(size)
    for row in range(len(weights)):
        for entry in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
            sums[np.uint64(functions[entry])] += weights[row] * values[entry]
    return sums


@compiled
def _weighted_sums(
    tables: np.ndarray,
    firsts: np.ndarray,
    cells: np.ndarray,
    unit: np.ndarray,
    row_starts: np.ndarray,
    functions: np.ndarray,
    values: np.ndarray,
    size: int,
    start: int,
    stop: int,
) -> np.ndarray:
    totals = np.zeros((size, LANES))
    short = np.zeros((size, LANES), np.float32)
    weight = np.empty(LANES, np.float32)
    for row in range(start, stop):
        for lane in range(LANES):
            weight[lane] = unit[row]
        for factor in range(cells.shape[1]):
            cell = np.uint64(firsts[factor] + cells[row, factor])
            for lane in range(LANES):
                weight[lane] *= tables[cell, lane]
        for entry in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
            function = np.uint64(functions[entry])
            value = values[entry]
            for lane in range(LANES):
                short[function, lane] += value * weight[lane]
        if (row + 1) % SHORT_SUM == 0 or row + 1 == stop:
            for index in range(size):
                for lane in range(LANES):
                    totals[index, lane] += short[index, lane]
                    short[index, lane] = 0
    return totals
