"""How well the best fit describes every histogram, judged against mock catalogues that are drawn from it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from c4train.population.inference.counts import Prediction
from c4train.population.inference.histograms import View, report_views
from c4train.population.inference.likelihood import STEP
from c4train.population.inference.solution import Solution
from c4train.population.model.parameters import Uniform

MOCKS, MOCKS_AT_ONCE, POOR_FIT = 2000, 250, 0.01
# With fewer clusters, the fit could follow almost any catalogue.
TESTABLE = 50
# A fit that needs a parameter this many widths from its prior's middle is bending the wrong population to the data.
STRAINED = 4.0
ALL_TOGETHER, OWN_BINS = "all of the fit's histograms together", "the fit's own bins of "


class Histogram(NamedTuple):
    """``mocks`` (bin, mock) are residuals. Only those ``in_report`` have regular bins."""

    view: View
    sample: str
    in_report: bool
    observed: np.ndarray
    predicted: np.ndarray
    error: np.ndarray
    mocks: np.ndarray

    @property
    def name(self) -> str:
        return ("" if self.in_report else OWN_BINS) + self.view.name + self.sample

    @property
    def residuals(self) -> np.ndarray:
        return (self.observed - self.predicted) / self.error

    def as_record(self) -> dict[str, Any]:
        edges = [self.view.edges, self.view.rungs[0]][: len(self.view.axes)]
        counts = {"observed": self.observed, "predicted": self.predicted, "error": self.error}
        shape = [len(each) - 1 for each in edges]
        record = {"axes": list(self.view.axes), "edges": [each.tolist() for each in edges], "sample": self.sample}
        return record | {key: value.astype(float).reshape(shape).round(3).tolist() for key, value in counts.items()}

    def cell(self, index: int) -> dict[str, Any]:
        column, rung = divmod(index, int(self.view.starts[1]))
        spans = self.view.edges[column : column + 2], self.view.rungs[0, rung : rung + 2]
        where = ", ".join(
            f"{axis} {span[0]:.2f} to {span[1]:.2f}" for axis, span in zip(self.view.axes, spans, strict=False)
        )
        return {
            "where": where + self.sample,
            "observed": int(self.observed[index]),
            "predicted": float(self.predicted[index]),
        }


class _Linear(NamedTuple):
    """One sample at the peak, in the fit's views and then the report's. ``slopes`` are with z and then the offsets."""

    prediction: Prediction
    fitted: int
    predicted: np.ndarray
    noise: np.ndarray
    slopes: np.ndarray
    mocks: np.ndarray


def goodness_of_fit(solution: Solution, random: np.random.Generator) -> tuple[dict[str, Any], dict[str, Any]]:
    """The verdict, and the report's histograms. Each mock has a truth from the prior, and is fitted to first order."""
    likelihood, samples = solution.likelihood, [_linear(solution, i, random) for i in range(len(solution.samples))]
    truths = random.standard_normal((samples[0].slopes.shape[1], MOCKS))
    design = likelihood.whiten([each.slopes[: each.fitted] for each in samples])
    departures = likelihood.whiten([each.mocks[: each.fitted] for each in samples]) + design @ truths
    found = np.linalg.solve(design.T @ design + np.eye(len(truths)), design.T @ departures)
    histograms = []
    for index, each in enumerate(samples):
        label = f", in {solution.samples[index].columns.path.name}" if len(samples) > 1 else ""
        arrays = each.prediction.counts, each.predicted, np.sqrt(np.maximum(each.predicted + each.noise, 1))
        mocks, start = (each.mocks + each.slopes @ (truths - found)) / arrays[2][:, None], 0
        for view in each.prediction.views:
            own, start = slice(start, start + view.size), start + view.size
            histograms.append(Histogram(view, label, own.start >= each.fitted, *(a[own] for a in (*arrays, mocks))))

    ours = np.array([-2 * solution.peak.log_posterior, *((each.residuals**2).sum() for each in histograms)])
    together = ((departures - design @ found) ** 2).sum(axis=0) + (found**2).sum(axis=0)
    theirs = np.array([together, *((each.mocks**2).sum(axis=0) for each in histograms)])
    # The cube root of a chi² is nearly normal, which puts all of them on one scale.
    middle, width = np.cbrt(theirs).mean(axis=1), np.cbrt(theirs).std(axis=1)
    worst = ((np.cbrt(theirs).T - middle) / width).max(axis=1)
    p_values = (1 + (worst >= ((np.cbrt(ours) - middle) / width)[:, None]).sum(axis=1)) / (MOCKS + 1)

    names, shown = [ALL_TOGETHER, *(each.name for each in histograms)], [each for each in histograms if each.in_report]
    bins = [len(design), *(int(((each.predicted >= 1) | (each.observed > 0)).sum()) for each in histograms)]
    tests = [
        {"name": name, "chi2": chi2, "bins": count, "expected_chi2": expected, "p_value": p}
        for name, chi2, count, expected, p in zip(
            names, ours.tolist(), bins, theirs.mean(axis=1).tolist(), p_values.tolist(), strict=True
        )
    ]
    cells = [(abs(residual), each, index) for each in shown for index, residual in enumerate(each.residuals)]
    strained = _strained(solution)
    verdict = {
        "p_value": float(p_values.min()),
        "is_poor": bool(p_values.min() < POOR_FIT or strained),
        "is_testable": sum(len(each.rows) for each in solution.samples) >= TESTABLE,
        "strained": strained,
        "failing": [
            names[index] for index in np.argsort((middle - np.cbrt(ours)) / width) if p_values[index] < POOR_FIT
        ],
        "chi2": tests[0]["chi2"],
        "expected_chi2": tests[0]["expected_chi2"],
        "cells": len(design),
        "worst_cells": [each.cell(index) for _, each, index in sorted(cells, key=lambda cell: -cell[0])[:3]],
        "histograms": tests[1:],
    }
    kinds = {"lines": 1, "planes": 2}
    return verdict, {
        kind: [each.as_record() for each in shown if len(each.view.axes) == n] for kind, n in kinds.items()
    }


def _linear(solution: Solution, index: int, random: np.random.Generator) -> _Linear:
    observed, peak, fitted = solution.samples[index], solution.peak, solution.likelihood.predictions[index]
    views = fitted.views + report_views(observed.space, observed.space.coordinates(observed.sources))
    flaws = solution.offsets.errors(solution.u, peak.trial.values)
    prediction = Prediction(solution.parts(index), observed, views, peak.trial, flaws)
    expected = prediction.expected(
        peak.model.trial(np.column_stack([peak.z, peak.z[:, None] + STEP * np.eye(len(peak.z))]))
    )
    slopes = np.hstack([(expected[:, 1:] - expected[:, :1]) / STEP, solution.offsets.slopes(prediction.by_offset)])
    (member, weights), predicted = prediction.membership, expected[:, 0]
    noise = (prediction.injection_noise**2).sum(axis=0) + (prediction.library_noise**2).sum(axis=0)
    mocks, cumulative = [], np.cumsum(weights)
    for _ in range(MOCKS // MOCKS_AT_ONCE):
        # In order, since that makes the search many times quicker.
        rows = np.searchsorted(
            cumulative, np.sort(random.uniform(0, cumulative[-1], random.poisson(MOCKS_AT_ONCE * cumulative[-1])))
        )
        places = random.integers(MOCKS_AT_ONCE, size=len(rows)), rows
        catalogues = sparse.csr_array((np.ones(len(rows)), places), shape=(MOCKS_AT_ONCE, len(weights)))
        mocks.append((catalogues @ member).toarray() - predicted)
    widened = np.vstack(mocks) * np.sqrt(1 + noise / np.maximum(predicted, 1e-9))
    return _Linear(prediction, fitted.size, predicted, noise, slopes, widened.T)


def _strained(solution: Solution) -> list[str]:
    parameters = [*solution.peak.model.parameters.values(), *solution.offsets.offsets]
    places = zip(parameters, [*solution.peak.z, *solution.u], strict=True)
    return [each.name for each, z in places if abs(z) > STRAINED and not isinstance(each.prior, Uniform)]
