"""From the number of clusters that a sample lists to the number that its field holds (equation 34)."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from c4train.population.inference.solution import Solution
from c4train.population.inference.surrogate import Surrogate
from c4train.population.model.parameters import Trial


class Totals:
    """The clusters of each sample's first component, seen or not."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self._listed = []
        for prediction in solution.likelihood.predictions:
            rows = prediction.rows[0]
            ones = sparse.csr_array(np.ones((len(rows.unit), 1), np.float32))
            self._listed.append(Surrogate(replace(rows, design=ones), solution.peak.trial))

    def of(self, trial: Trial, delta: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """(sample, trial), for the offsets ``delta`` (offset, trial)."""
        solution = self.solution
        totals = []
        for prediction, noise, listed in zip(
            solution.likelihood.predictions, solution.noises, self._listed, strict=True
        ):
            slopes = solution.systematics.slopes(prediction.seen_by_offset)
            by_offsets = slopes @ (delta - solution.anchor_offsets[:, None])
            by_injections = random.normal(0, noise.effective_injections**-0.5, trial.size)
            listed_share = listed.totals(trial)[0] * np.exp(by_offsets + by_injections)
            totals.append(trial.values[prediction.parts[0].count_name] / listed_share)
        return np.array(totals)
