"""From the samples to the best fit: draw a library, fit with it until nothing moves, and draw a better one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.core.progress import progress
from c4dask.photometry.measurements import Photometry
from c4train.population.data.catalogue import Observed
from c4train.population.inference import tuning
from c4train.population.inference.basis import Basis, bases_for
from c4train.population.inference.counts import Prediction, predict
from c4train.population.inference.covariance import ModelNoise, model_noise
from c4train.population.inference.library_noise import library_noise
from c4train.population.inference.likelihood import Likelihood, likelihood_of
from c4train.population.inference.optimiser import Peak, climb, search
from c4train.population.inference.parts import Library, Part, draw_library, measure_part
from c4train.population.model.component import Component
from c4train.population.model.parameters import Model, Trial
from c4train.population.model.systematics import ModelErrors, Systematics
from c4train.population.model.users_priors import with_users_prior
from c4train.settings import PopulationFitSettings


class Problem(NamedTuple):
    """What is to be fitted: a ``population``, and the ``components`` (sample, component) of some ``samples``.

    Each sample's first component is the population's own.
    """

    samples: Sequence[Observed]
    population: Any
    components: Sequence[Sequence[Component]]
    settings: PopulationFitSettings


class Stage(NamedTuple):
    """How the fit is made with one library.

    A stage that ``is_rough`` tries several starts. The rounds stop early if the library's efficiency falls below
    ``least_efficiency``, since it must then be drawn again.
    """

    extra_variance: float
    settled: float
    most_rounds: int
    is_rough: bool = False
    least_efficiency: float = 0.0


FINAL = Stage(tuning.EXTRA_VARIANCE, tuning.SETTLED, tuning.MOST_ROUNDS, least_efficiency=tuning.LEAST_EFFICIENCY)


@dataclass(frozen=True)
class Solution:
    """The ``peak`` of a ``likelihood``, and the ``libraries`` (sample, component) behind it.

    The likelihood's anchor has the offsets ``anchor_offsets``. It lies ``distance`` in chi² from the peak, after so
    many ``rounds``. ``efficiency`` is the library's effective size at the peak over that at the first anchor.
    """

    samples: Sequence[Observed]
    systematics: Systematics
    libraries: Sequence[Sequence[Library]]
    noises: Sequence[ModelNoise]
    likelihood: Likelihood
    peak: Peak
    anchor: Trial
    anchor_offsets: np.ndarray
    distance: float
    rounds: int
    efficiency: float

    @property
    def library_sizes(self) -> list[int]:
        return [own[0].size for own in self.libraries]

    @cached_property
    def surrogate(self) -> Likelihood:
        return self.likelihood.near(self.peak.trial)

    @property
    def offset_covariance(self) -> np.ndarray:
        """That of δ, with the other parameters integrated out."""
        slopes = self.peak.delta_slopes
        return self.likelihood.offset_covariance + slopes @ np.linalg.solve(self.peak.curvature, slopes.T)

    def widened(self) -> "Solution":
        """Equation 28: with errors that also count the misfit beyond two sigma of chi²."""
        expected = self.likelihood.expected_chi2
        chi2_scatter = np.sqrt(2 * expected)
        variance_factor = (self.peak.chi2 - 2 * chi2_scatter) / expected
        if variance_factor <= 1:
            return self
        likelihood = self.likelihood.widened(float(np.sqrt(variance_factor)))
        return replace(self, likelihood=likelihood, peak=climb(likelihood, self.peak.model, self.peak.z))


def model_of(problem: Problem) -> tuple[Model, Systematics]:
    """Every parameter that is sampled, and the offsets that are integrated out."""
    samples = problem.samples
    bands = list(dict.fromkeys(band for observed in samples for band in observed.space.bands))
    systematics = Systematics(bands, {observed.space.lead for observed in samples}, problem.settings.flaws)
    parameters = problem.population.parameters()
    for index, (observed, components) in enumerate(zip(samples, problem.components, strict=True)):
        for component in components:
            parameters += [*component.parameters, component.count(index, observed.size)]
        parameters += [parameter for factor in observed.selection_factors for parameter in factor.parameters]
    if any(component.has_stellar_models for components in problem.components for component in components):
        parameters += systematics.scatters.values()
    model = Model(problem.population, {}, partial(with_users_prior, problem.settings.parameters))
    return model.with_parameters(parameters), systematics


def solve(problem: Problem, random: np.random.Generator) -> Solution:
    """Three pilot libraries bring the fit near its peak, and the whole one finds it."""
    model, systematics = model_of(problem)
    count = len(model.parameters)
    offsets = len(systematics.offsets)
    # The first library is drawn for the priors, a little narrowed.
    peak = Peak(model, np.zeros(count), np.zeros(offsets), 0.0, 2 * np.eye(count), np.zeros((offsets, count)))
    sizes = [problem.settings.library_size or _usual_size(observed.size) for observed in problem.samples]
    with progress("finding the best fit", None, "steps") as advance:
        for most, extra_variance in tuning.PILOTS:
            stage = Stage(extra_variance, tuning.ROUGHLY_SETTLED, tuning.MOST_ROUGH_ROUNDS, is_rough=True)
            if (most, extra_variance) == tuning.PILOTS[-1]:
                stage = stage._replace(least_efficiency=tuning.LEAST_PILOT_EFFICIENCY)
            pilot = _with_library(
                problem, systematics, peak, [min(most, size) for size in sizes], stage, random, advance
            )
            peak = pilot.peak
        if problem.settings.library_size is None:
            sizes = _grown(sizes, pilot)
        del pilot
        return _with_library(problem, systematics, peak, sizes, FINAL, random, advance)


def _grown(sizes: Sequence[int], pilot: Solution) -> list[int]:
    """Sizes that should bring the library's noise down to ``NOISE_WANTED``.

    In units of the errors it falls only as about the cube root of the size, since a pilot's errors include its noise.
    """
    noise = max(library_noise(pilot.likelihood, pilot.peak).values(), default=0)
    growth = (noise / tuning.NOISE_WANTED) ** 3 * sum(pilot.library_sizes) / sum(sizes)
    most = min(tuning.MOST_GROWTH, tuning.LARGEST_LIBRARY / sum(sizes))
    return [round(size * max(min(growth, most), 1)) for size in sizes]


def _with_library(
    problem: Problem,
    systematics: Systematics,
    start: Peak,
    sizes: Sequence[int],
    stage: Stage,
    random: np.random.Generator,
    advance: Callable[[int], object],
) -> Solution:
    """The fit with libraries of these sizes, which are drawn again if the peak leaves them behind."""
    redraws = tuning.MOST_REDRAWS
    while True:
        attempt = stage if redraws else stage._replace(least_efficiency=0)
        libraries = _libraries(problem, systematics, start, sizes, random, advance)
        solution = settle(problem.samples, systematics, libraries, start, attempt, advance)
        if solution.efficiency >= attempt.least_efficiency:
            return solution
        start = solution.peak
        redraws -= 1
        # The next libraries need their memory.
        del solution, libraries


def settle(
    samples: Sequence[Observed],
    systematics: Systematics,
    libraries: Sequence[Sequence[Library]],
    start: Peak,
    stage: Stage,
    advance: Callable[[int], object] = lambda steps: None,
) -> Solution:
    """Equation 27: make the likelihood at an anchor, find its peak, and move the anchor there, until they agree.

    The basis functions and the model's own noise are those of the first round.
    """
    model = start.model
    z = start.z
    delta = start.delta
    bases: list[list[Basis]] = []
    noises: list[ModelNoise] = []
    distance = np.inf
    stride = 1.0
    rounds = 0
    while True:
        rounds += 1
        anchor = model.trial(z)
        errors = systematics.errors(delta, anchor.values)
        predictions = []
        for index, observed in enumerate(samples):
            parts = _parts(libraries[index], observed, index, anchor, errors)
            if rounds == 1:
                bases.append(_bases(parts, observed))
            predictions.append(predict(observed, parts, bases[index], anchor, errors))
            if rounds == 1:
                noises.append(model_noise(predictions[index], anchor))
            advance(1)
        likelihood = likelihood_of(predictions, noises, systematics, delta, stage.extra_variance)
        optimiser = search if stage.is_rough and rounds == 1 else climb
        peak = optimiser(likelihood, model, z, tuning.SMALLEST_GAIN * stage.settled / tuning.SETTLED)
        advance(1)

        last_distance = distance
        distance = _chi2_at_anchor(likelihood, anchor, z, delta) - peak.chi2
        efficiency = min(_effective_rows(each, peak.trial) / _effective_rows(each, start.trial) for each in predictions)
        solution = Solution(
            samples, systematics, libraries, noises, likelihood, peak, anchor, delta, distance, rounds, efficiency
        )
        if distance < stage.settled or rounds == stage.most_rounds or efficiency < stage.least_efficiency:
            return solution
        # When the model fits poorly, the peak and the covariance can swing round each other.
        if distance > 0.7 * last_distance:
            stride = 0.5
        z = z + stride * (peak.z - z)
        delta = delta + stride * (peak.delta - delta)
        del solution, likelihood, predictions, parts


def _chi2_at_anchor(likelihood: Likelihood, anchor: Trial, z: np.ndarray, delta: np.ndarray) -> float:
    counts = np.concatenate([prediction.counts for prediction in likelihood.predictions])
    misfit = likelihood.whiten(counts[:, None] - likelihood.expected(anchor))
    return float((misfit**2).sum() + z @ z + delta @ delta)


def _effective_rows(prediction: Prediction, trial: Trial) -> float:
    """The rows of equal weight that would be as noisy as the clusters' are."""
    weights = prediction.rows[0].weights(trial)
    return float(weights.sum() ** 2 / (weights @ weights))


def _usual_size(sources: float) -> int:
    return round(np.interp(sources, list(tuning.LIBRARY_SIZES), list(tuning.LIBRARY_SIZES.values())))


def most_rows(sources: int | None, samples: int) -> float:
    """What the libraries can grow to, if the first sample has at most so many ``sources``."""
    usual = _usual_size(sources or np.inf) + (samples - 1) * _usual_size(np.inf)
    return max(usual, min(tuning.MOST_GROWTH * usual, tuning.LARGEST_LIBRARY))


def _libraries(
    problem: Problem,
    systematics: Systematics,
    peak: Peak,
    sizes: Sequence[int],
    random: np.random.Generator,
    advance: Callable[[int], object],
) -> list[list[Library]]:
    """(sample, component), for the populations round a peak."""
    priors = np.eye(len(peak.z))
    wide = peak._replace(curvature=priors + tuning.WIDE_DATA_WEIGHT * (peak.curvature - priors))
    trials = peak.model.trial(np.hstack([peak.draws(tuning.TRIALS, random), wide.draws(tuning.WIDE_TRIALS, random)]))
    errors = systematics.errors(peak.delta, peak.trial.values)
    libraries = []
    for observed, components, size in zip(problem.samples, problem.components, sizes, strict=True):
        libraries.append([draw_library(each, observed, trials, errors, size, random) for each in components])
        advance(1)
    return libraries


def _parts(
    libraries: Sequence[Library], observed: Observed, index: int, anchor: Trial, errors: ModelErrors
) -> list[Part]:
    """One sample's model catalogue."""
    parts = [measure_part(each, observed, each.component.count_name(index), anchor, errors) for each in libraries]
    if len(parts[0].rows) < tuning.FEWEST_ROWS:
        raise C4Error(
            f"hardly any cluster of this population would be listed in {observed.run.record.title}. Check the "
            "distance, population.log_mass and population.log_age."
        )
    return [part for part in parts if len(part.rows) >= tuning.FEWEST_ROWS]


def _bases(parts: Sequence[Part], observed: Observed) -> list[Basis]:
    """From the model catalogue, scaled to the real one's size. Some of its rows are enough to place the knots."""
    weights = np.concatenate([part.weights for part in parts])
    some = np.arange(0, len(weights), max(len(weights) // tuning.BLOCK, 1))
    sources = Photometry.join([part.sources for part in parts]).where(some)
    coordinates = observed.space.coordinates(sources)
    return bases_for(observed.space, coordinates, weights[some] * observed.size / weights[some].sum())
