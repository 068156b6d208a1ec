"""Mock catalogues that are drawn from a model's rows."""

import numpy as np

from c4dask.core.compiled import compiled
from c4train.population.inference.rows import Rows


def mock_counts(rows: list[Rows], weights: np.ndarray, mocks: int, random: np.random.Generator) -> np.ndarray:
    """(function, mock): the counts of catalogues in which each row appears a Poisson number of times.

    ``rows`` holds the same rows in several sets of views, and ``weights`` their mean numbers in one catalogue.
    """
    appearances = random.poisson(mocks * weights)
    in_mock = random.integers(mocks, size=appearances.sum(), dtype=np.int16)
    designs = (each.design for each in rows)
    counts = (
        _add(each.indptr, each.indices, each.data, each.shape[1], appearances, in_mock, mocks) for each in designs
    )
    return np.vstack([each.T[:-1] for each in counts])


@compiled
def _add(
    row_starts: np.ndarray,
    functions: np.ndarray,
    values: np.ndarray,
    size: int,
    appearances: np.ndarray,
    in_mock: np.ndarray,
    mocks: int,
) -> np.ndarray:
    counts = np.zeros((mocks, size), np.float32)
    done = 0
    for row in range(len(appearances)):
        for mock in in_mock[done : done + appearances[row]]:
            for entry in range(np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])):
                counts[np.uint64(mock), np.uint64(functions[entry])] += values[entry]
        done += appearances[row]
    return counts
