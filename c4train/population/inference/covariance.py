"""The covariance of a sample's counts (equation 24)."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from c4dask.core.compiled import compiled
from c4dask.core.threads import in_threads
from c4train.population.inference.counts import Prediction, design_of
from c4train.population.inference.parts import measure_part
from c4train.population.inference.rows import PIECE
from c4train.population.model.parameters import Trial


class ModelNoise(NamedTuple):
    """The noise of the predicted counts themselves.

    ``covariance`` is that of reusing injections and of a finite library, together. ``effective_injections`` is the size
    of a catalogue whose own noise is as large as the injections', and ``effective_library`` the same for the library.
    """

    covariance: np.ndarray
    effective_injections: float
    effective_library: float


def poisson_covariance(prediction: Prediction) -> np.ndarray:
    """That of a catalogue drawn from the model at its anchor. Each source counts in several functions at once."""
    pairs = zip(prediction.rows, prediction.parts, strict=True)
    return np.sum([_outer_products(rows.design, part.weights) for rows, part in pairs], axis=0)[:-1, :-1]


def model_noise(prediction: Prediction, anchor: Trial) -> ModelNoise:
    by_injection, by_origin = noise_terms(prediction, anchor)
    injections, library = (_outer_products(terms, np.ones(terms.shape[0])) for terms in (by_injection, by_origin))
    # The last function counts every source.
    square = sum(part.weights.sum() for part in prediction.parts) ** 2
    effective_injections = min(square / max(injections[-1, -1], 1e-9), len(prediction.observed.run.injections))
    return ModelNoise((injections + library)[:-1, :-1], float(effective_injections), float(square / library[-1, -1]))


def noise_terms(prediction: Prediction, anchor: Trial) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Independent terms (term, function) of the predicted counts' noise.

    The first has a row for each injection: how the counts would change if others had taken its clusters. The second
    has one for each draw of stars: what it adds to the counts.
    """
    observed = prediction.observed
    injections = len(observed.run.response.found)
    by_injection = sparse.csr_array((injections, prediction.size + 1), dtype=np.float32)
    by_origin = []
    for part, rows in zip(prediction.parts, prediction.rows, strict=True):
        library = part.library
        twin = measure_part(library.in_second_places(), observed, part.count_name, anchor, prediction.errors)
        twin_design = design_of(twin, observed, prediction.views)
        by_injection += _grouped(library.injection[part.rows], part.weights, injections) @ rows.design
        by_injection -= _grouped(library.injection[twin.rows], twin.weights, injections) @ twin_design
        origins, origin = np.unique(part.column("origin"), return_inverse=True)
        by_origin.append(_grouped(origin, part.weights, len(origins)) @ rows.design)
    return by_injection, sparse.vstack(by_origin, format="csr")


def _grouped(groups: np.ndarray, weights: np.ndarray, count: int) -> sparse.csr_array:
    """(group, row): the matrix that adds up each group's rows with their weights."""
    places = groups.astype(np.int32), np.arange(len(groups), dtype=np.int32)
    return sparse.csr_array((weights.astype(np.float32), places), shape=(count, len(groups)))


def _outer_products(design: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """The sum over the rows a of weight × a aᵀ."""

    def piece(start: int) -> np.ndarray:
        row_starts = design.indptr[start : start + PIECE + 1]
        return _each_pair_once(row_starts, design.indices, design.data, weights[start : start + PIECE], design.shape[1])

    half = np.sum(list(in_threads(piece, range(0, len(weights), PIECE))), axis=0)
    return half + half.T - np.diag(half.diagonal())


@compiled
def _each_pair_once(
    row_starts: np.ndarray, functions: np.ndarray, values: np.ndarray, weights: np.ndarray, size: int
) -> np.ndarray:
    sums = np.zeros((size, size))
    for row in range(len(weights)):
        stop = np.uint64(row_starts[row + 1])
        for first in range(np.uint64(row_starts[row]), stop):
            function = np.uint64(functions[first])
            value = weights[row] * values[first]
            for second in range(np.uint64(first), stop):
                sums[function, np.uint64(functions[second])] += value * values[second]
    return sums
