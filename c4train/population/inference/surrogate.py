"""A quick stand-in for the sums over a library, near one trial (equation 29). The sampler calls it.

It is exact when any one factor changes, however much, and to first order when several do. It takes the changes of
different factors to be independent among the rows of one function.
"""

import math

import numpy as np

from c4dask.core.compiled import compiled
from c4dask.core.threads import in_threads
from c4train.population.inference.rows import Rows
from c4train.population.model.factors import Factor
from c4train.population.model.parameters import Trial


class Surrogate:
    """Its ``totals`` are those of some ``rows``, near the trial ``centre``."""

    def __init__(self, rows: Rows, centre: Trial) -> None:
        weights = rows.weights(centre)
        design = rows.design
        self._at_centre = rows.sums(weights)

        def response(index: int) -> tuple[Factor, np.ndarray, np.ndarray]:
            """A factor, its cells that hold rows, and the matrix that takes its table there to each total's growth."""
            factor = rows.factors[index]
            cells = np.ascontiguousarray(rows.cells[:, index])
            shape = math.prod(factor.shape), design.shape[1]
            sums = _sums_by_cell(design.indptr, design.indices, design.data, weights, cells, shape)
            used = np.flatnonzero(sums.any(axis=1))
            shares = sums[used].T / np.maximum(self._at_centre, 1e-300)[:, None]
            return factor, used, np.ascontiguousarray(shares / factor.table(centre).ravel()[used], np.float32)

        self._responses = list(in_threads(response, range(len(rows.factors))))

    def totals(self, trial: Trial) -> np.ndarray:
        """Equation 29: (function, trial)."""
        totals = np.repeat(self._at_centre[:, None], trial.size, axis=1)
        for factor, used, matrix in self._responses:
            table = factor.table(trial).reshape(-1, trial.size)
            totals *= matrix @ table[used].astype(np.float32, copy=False)
        return totals


@compiled
def _sums_by_cell(
    row_starts: np.ndarray,
    functions: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    cells: np.ndarray,
    shape: tuple[int, int],
) -> np.ndarray:
    sums = np.zeros(shape)
    for row in range(len(weights)):
        cell = np.uint64(cells[row])
        for entry in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
            sums[cell, np.uint64(functions[entry])] += weights[row] * values[entry]
    return sums
