"""How well the best fit describes a catalogue, judged against mock catalogues that are drawn from it (equation 32)."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from c4train.population.inference import tuning
from c4train.population.inference.basis import View
from c4train.population.inference.counts import Prediction, predict
from c4train.population.inference.covariance import noise_terms
from c4train.population.inference.histograms import Histogram, report_histograms
from c4train.population.inference.mocks import mock_counts
from c4train.population.inference.optimiser import with_steps
from c4train.population.inference.solution import Solution
from c4train.population.model.parameters import Parameter, Uniform

POOR_FIT = 0.01
# With fewer clusters, the fit could follow almost any catalogue.
TESTABLE = 50
# A fit that needs a parameter this many widths from its prior's middle is bending the wrong population to the data.
IN_TENSION = 4.0
ALL_TOGETHER = "all of the fit's histograms together"
OWN_BINS = "the fit's own bins of "
# So many failing histograms are kept for the report.
MOST_DRAWN = 3


class Compared(NamedTuple):
    """One view of one sample. ``mocks`` (function, mock) are the mocks' residuals, in units of the ``error``."""

    view: View
    sample_index: int
    sample: str
    observed: np.ndarray
    predicted: np.ndarray
    error: np.ndarray
    mocks: np.ndarray

    @property
    def name(self) -> str:
        prefix = "" if isinstance(self.view, Histogram) else OWN_BINS
        return prefix + " against ".join(self.view.axes[::-1]) + self.sample

    @property
    def residuals(self) -> np.ndarray:
        return (self.observed - self.predicted) / self.error


class Tested(NamedTuple):
    """The result's ``goodness`` and ``predictions``; the views that fail; and the fit's own that do not.

    The worst come first. If the fit fails only in all of them together, the worst one is taken to fail.
    """

    goodness: dict[str, Any]
    predictions: dict[str, Any]
    failing: list[Compared]
    passing: list[Compared]
    strained: list[Parameter]


class _Linear(NamedTuple):
    """One sample at the peak, in the fit's own functions, of which there are ``fitted``, and then in the report's bins.

    ``slopes`` (function, parameter) are with z and then δ. ``mocks`` (function, mock) are counts less their means.
    """

    views: list[View]
    fitted: int
    observed: np.ndarray
    predicted: np.ndarray
    error: np.ndarray
    slopes: np.ndarray
    mocks: np.ndarray


def goodness_of_fit(solution: Solution, random: np.random.Generator) -> Tested:
    samples = [_linear(solution, index, random) for index in range(len(solution.samples))]
    mock_chi2, mock_errors = _fit_mocks(solution, samples, random)
    compared = []
    for index, (observed, sample) in enumerate(zip(solution.samples, samples, strict=True)):
        label = f", in {observed.name}" if len(samples) > 1 else ""
        residuals = (sample.mocks + sample.slopes @ mock_errors) / sample.error[:, None]
        ends = np.cumsum([view.size for view in sample.views])[:-1]
        by_view = (np.split(each, ends) for each in (sample.observed, sample.predicted, sample.error, residuals))
        compared += [
            Compared(view, index, label, *arrays) for view, *arrays in zip(sample.views, *by_view, strict=True)
        ]

    names = [ALL_TOGETHER, *(each.name for each in compared)]
    ours = np.array([solution.peak.chi2, *((each.residuals**2).sum() for each in compared)])
    theirs = np.array([mock_chi2, *((each.mocks**2).sum(axis=0) for each in compared)])
    scores, p_values = _p_values(ours, theirs)
    tests = [
        {
            "name": each.name,
            "chi2": float(ours[index]),
            "bins": int(np.count_nonzero((each.predicted >= 1) | (each.observed > 0))),
            "expected_chi2": float(theirs[index].mean()),
            "p_value": float(p_values[index]),
        }
        for index, each in enumerate(compared, start=1)
    ]
    in_tension = _in_tension(solution)
    shown = [(each.view, each) for each in compared if isinstance(each.view, Histogram)]
    worst_first = np.argsort(-scores[1:])
    count = max(int(np.count_nonzero(p_values[1:] < POOR_FIT)), int(p_values[0] < POOR_FIT))
    failing = [compared[index] for index in worst_first[:count]]
    passing = [compared[index] for index in worst_first[count:] if not isinstance(compared[index].view, Histogram)]
    goodness = {
        "p_value": float(p_values.min()),
        "is_poor": bool(p_values.min() < POOR_FIT or in_tension),
        "is_testable": sum(each.size for each in solution.samples) >= TESTABLE,
        "strained": [parameter.name for parameter in in_tension],
        "failing": [names[index] for index in np.argsort(-scores) if p_values[index] < POOR_FIT],
        "chi2": solution.peak.chi2,
        "expected_chi2": float(mock_chi2.mean()),
        "cells": len(solution.likelihood.target),
        "worst_cells": _worst_cells(shown),
        "histograms": tests,
        "failing_histograms": [_bin_by_bin(each) for each in failing[:MOST_DRAWN]],
    }
    lines = [_record(histogram, each) for histogram, each in shown if len(histogram.axes) == 1]
    planes = [_record(histogram, each) for histogram, each in shown if len(histogram.axes) == 2]
    return Tested(goodness, {"lines": lines, "planes": planes}, failing, passing, in_tension)


def _linear(solution: Solution, index: int, random: np.random.Generator) -> _Linear:
    observed = solution.samples[index]
    peak = solution.peak
    fitted = solution.likelihood.predictions[index]
    histograms = report_histograms(observed.space, observed.space.coordinates(observed.sources))
    shown = predict(observed, fitted.parts, histograms, solution.anchor, fitted.errors)

    expected = np.vstack([each.expected(peak.model.trial(with_steps(peak.z))) for each in (fitted, shown)])
    offset_slopes = np.vstack([solution.systematics.slopes(each.by_offset) for each in (fitted, shown)])
    predicted = expected[:, 0] + offset_slopes @ (peak.delta - solution.anchor_offsets)
    slopes = np.hstack([(expected[:, 1:] - expected[:, :1]) / tuning.STEP, offset_slopes])

    mocks = np.zeros((len(predicted), tuning.MOCKS))
    for part, *rows in zip(fitted.parts, fitted.rows, shown.rows, strict=True):
        means = np.concatenate([each.sums(part.weights)[:-1] for each in rows])
        mocks += mock_counts(rows, part.weights, tuning.MOCKS, random) - means[:, None]
    poisson = np.concatenate([_poisson_variances(each) for each in (fitted, shown)])
    of_histograms = np.sum([_sums_of_squares(terms) for terms in noise_terms(shown, solution.anchor)], axis=0)
    noise = np.concatenate([solution.noises[index].covariance.diagonal(), of_histograms])
    # The mocks share the model's own noise with the prediction, and the real catalogue does not.
    mocks *= np.sqrt(1 + noise / np.maximum(poisson, 1e-9))[:, None]
    counts = np.concatenate([fitted.counts, shown.counts])
    error = np.sqrt(np.maximum(poisson + noise, 1))
    return _Linear([*fitted.views, *histograms], fitted.size, counts, np.maximum(predicted, 0), error, slopes, mocks)


def _poisson_variances(prediction: Prediction) -> np.ndarray:
    pairs = zip(prediction.rows, prediction.parts, strict=True)
    return np.sum([_sums_of_squares(rows.design, part.weights) for rows, part in pairs], axis=0)


def _sums_of_squares(design: sparse.csr_array, weights: np.ndarray | None = None) -> np.ndarray:
    """For each function but the last, which counts every row."""
    squares = sparse.csr_array((design.data**2, design.indices, design.indptr), shape=design.shape)
    return np.asarray(squares.T @ (np.ones(design.shape[0]) if weights is None else weights))[:-1]


def _fit_mocks(
    solution: Solution, samples: list[_Linear], random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Give each mock a truth from the priors, and fit it to first order.

    Returns each one's chi², and its truth less its fit (parameter, mock).
    """
    whiten = solution.likelihood.whiten
    slopes = whiten(np.vstack([each.slopes[: each.fitted] for each in samples]))
    truths = random.standard_normal((slopes.shape[1], tuning.MOCKS))
    departures = whiten(np.vstack([each.mocks[: each.fitted] for each in samples])) + slopes @ truths
    found = np.linalg.solve(slopes.T @ slopes + np.eye(len(truths)), slopes.T @ departures)
    chi2 = ((departures - slopes @ found) ** 2).sum(axis=0) + (found**2).sum(axis=0)
    return chi2, truths - found


def _p_values(ours: np.ndarray, theirs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equation 32: the score of each of our chi², and the share of the mocks (test, mock) whose worst is as bad."""
    # The cube root of a chi² is nearly normal, which puts all of them on one scale.
    roots = np.cbrt(theirs)
    middle = roots.mean(axis=1)
    width = np.maximum(roots.std(axis=1), 1e-9)
    worst = ((roots.T - middle) / width).max(axis=1)
    scores = (np.cbrt(ours) - middle) / width
    return scores, (1 + np.count_nonzero(worst >= scores[:, None], axis=1)) / (len(worst) + 1)


def _in_tension(solution: Solution) -> list[Parameter]:
    """The parameters that lie far outside their priors. One with a uniform prior cannot."""
    peak = solution.peak
    parameters = [*peak.model.parameters.values(), *solution.systematics.offsets]
    places = zip(parameters, [*peak.z, *peak.delta], strict=True)
    return [each for each, z in places if abs(z) > IN_TENSION and not isinstance(each.prior, Uniform)]


def _worst_cells(shown: list[tuple[Histogram, Compared]]) -> list[dict[str, Any]]:
    cells = [(abs(residual), pair, index) for pair in shown for index, residual in enumerate(pair[1].residuals)]
    return [
        {
            "where": histogram.describe_bin(index) + each.sample,
            "observed": round(each.observed[index]),
            "predicted": float(each.predicted[index]),
        }
        for _, (histogram, each), index in sorted(cells, key=lambda cell: -cell[0])[:3]
    ]


def _bin_by_bin(compared: Compared) -> dict[str, Any]:
    filled = np.flatnonzero((compared.predicted >= 0.5) | (compared.observed > 0))
    counts = {"observed": compared.observed, "predicted": compared.predicted, "error": compared.error}
    return {
        "name": compared.name,
        "labels": [compared.view.describe_bin(index) for index in filled.tolist()],
        **{key: values[filled].round(3).tolist() for key, values in counts.items()},
    }


def _record(histogram: Histogram, compared: Compared) -> dict[str, Any]:
    counts = {"observed": compared.observed, "predicted": compared.predicted, "error": compared.error}
    return {
        "axes": list(histogram.axes),
        "edges": [edges.tolist() for edges in histogram.edges],
        "sample": compared.sample,
        **{key: values.reshape(histogram.shape).round(3).tolist() for key, values in counts.items()},
    }
