"""From the samples to the best fit: draw a library, fit with it, and draw a better one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.core.progress import progress
from c4train.population.data.catalogue import Observed
from c4train.population.data.coordinates import Coordinates
from c4train.population.inference.counts import Drawn, Part, Prediction, draw
from c4train.population.inference.histograms import fitted_views
from c4train.population.inference.likelihood import Likelihood, Peak
from c4train.population.model.component import Component
from c4train.population.model.parameters import Model, by_name
from c4train.population.model.systematics import Systematics
from c4train.settings import PopulationFitSettings

# The library's size, for the first guesses and in the end. The second is interpolated at the catalogue's size.
PILOT, SIZES = 50_000, {250: 100_000, 1000: 400_000, 3000: 500_000, 10_000: 1_500_000}
# The slack of each round with a pilot, and then with the whole library. While the model is far off, a generous one
# keeps it from chasing the histograms' finest differences.
PILOT_SLACKS, SLACKS = ((3.0,), (1.0, 1.0), (0.5, 0.5)), (0.2, 0.2, 0.2)
# A library serves this many trials from round the peak, and some from nearer the priors' middles.
TRIALS, CAUTIOUS_TRIALS = 40, 10
FEWEST_ROWS = 30


@dataclass(frozen=True)
class Solution:
    """A ``peak`` of a ``likelihood``, the offsets ``u`` there, and the libraries (sample, component) behind it."""

    samples: Sequence[Observed]
    offsets: Systematics
    peak: Peak
    u: np.ndarray
    libraries: Sequence[Sequence[Drawn]] = ()
    made_with: Likelihood | None = None

    @property
    def likelihood(self) -> Likelihood:
        assert self.made_with
        return self.made_with

    def parts(self, index: int) -> list[Part]:
        """One sample's model catalogue at the peak."""
        trial, observed = self.peak.trial, self.samples[index]
        flaws = self.offsets.errors(self.u, trial.values)
        parts = [Part(drawn, observed, index, trial, flaws) for drawn in self.libraries[index]]
        if parts[0].passes.sum() < FEWEST_ROWS:
            raise C4Error(
                f"hardly any cluster of this population would be listed in {observed.run.record.title}. Check the "
                "distance, population.log_mass and population.log_age."
            )
        return [part for part in parts if part.passes.sum() >= FEWEST_ROWS]

    def refined(self, slacks: Sequence[float], is_rough: bool = False) -> "Solution":
        """After a round for each slack: the covariance from the present model, and the peak with that.

        When the model fits poorly, peak and covariance can swing round each other. So each round starts half way
        between the last one's start and its peak, and keeps the first one's bins.
        """
        start, found, views = self, self, []
        for number, slack in enumerate(slacks):
            if number:
                start = replace(
                    found, peak=found.peak._replace(z=(start.peak.z + found.peak.z) / 2), u=(start.u + found.u) / 2
                )
            trial, predictions = start.peak.trial, []
            for index, observed in enumerate(self.samples):
                parts = start.parts(index)
                if not number:
                    views.append(fitted_views(observed.space, *_model_catalogue(parts, observed)))
                predictions.append(
                    Prediction(parts, observed, views[index], trial, self.offsets.errors(start.u, trial.values))
                )
            likelihood = Likelihood(predictions, self.offsets, start.u, slack)
            peak = (likelihood.search if is_rough else likelihood.climb)(self.peak.model, start.peak.z)
            found = replace(self, peak=peak, u=likelihood.best_offsets(peak.trial)[:, 0], made_with=likelihood)
        return found

    def widened(self) -> "Solution":
        """With errors that also count a misfit, where there is one beyond doubt."""
        expected = self.likelihood.expected_chi2
        if (factor := (-2 * self.peak.log_posterior - 2 * np.sqrt(2 * expected)) / expected) <= 1:
            return self
        likelihood = self.likelihood.widened(float(np.sqrt(factor)))
        return replace(self, peak=likelihood.climb(self.peak.model, self.peak.z), made_with=likelihood)

    def redrawn(
        self, components: Sequence[Sequence[Component]], sizes: Sequence[int], random: np.random.Generator
    ) -> "Solution":
        peak = self.peak
        cautious = peak.draws(CAUTIOUS_TRIALS, random) * random.random(CAUTIOUS_TRIALS)
        trials = peak.model.trial(np.hstack([peak.draws(TRIALS, random), cautious]))
        flaws = self.offsets.errors(self.u, peak.trial.values)
        libraries = [
            [draw(component, observed, trials, flaws, size, random) for component in own]
            for observed, own, size in zip(self.samples, components, sizes, strict=True)
        ]
        return replace(self, libraries=libraries)


def solve(
    samples: Sequence[Observed],
    population: Any,
    components: Sequence[Sequence[Component]],
    settings: PopulationFitSettings,
    random: np.random.Generator,
) -> Solution:
    """Each sample has its own ``components``."""
    bands = list(dict.fromkeys(band for observed in samples for band in observed.space.bands))
    offsets = Systematics(bands, {observed.space.lead for observed in samples}, settings.flaws)
    parameters = population.parameters()
    for index, (observed, own) in enumerate(zip(samples, components, strict=True)):
        for component in own:
            parameters += [*component.parameters, component.count(index, observed.size)]
        parameters += [parameter for factor in observed.selection_factors for parameter in factor.parameters]
    has_models = any(component.has_stellar_models for own in components for component in own)
    parameters += [scatter if has_models else scatter.fixed_at(0) for scatter in offsets.scatters.values()]
    priors = by_name(parameters)
    guess = Peak(Model(population, priors), np.zeros(len(priors)), 0.0, 2 * np.eye(len(priors)))
    solution = Solution(samples, offsets, guess, np.zeros(len(offsets.offsets)))
    usual = np.interp([len(observed.rows) for observed in samples], list(SIZES), list(SIZES.values()))
    sizes = [settings.library_size or round(size) for size in usual]
    with progress("finding the best fit", len(PILOT_SLACKS) + 1, "rounds") as advance:
        for slacks in PILOT_SLACKS:
            solution = solution.redrawn(components, [min(PILOT, size // 2) for size in sizes], random)
            solution = solution.refined(slacks, is_rough=True)
            advance(1)
        return solution.redrawn(components, sizes, random).refined(SLACKS)


def _model_catalogue(parts: list[Part], observed: Observed) -> tuple[Coordinates, np.ndarray]:
    sources = type(observed.sources).join([part.sources.where(part.passes) for part in parts])
    weights = np.concatenate([part.weights[part.passes] for part in parts])
    return observed.space.coordinates(sources), weights * len(observed.rows) / weights.sum()
