"""Other models, fitted to the same counts and ranked by their evidence (equation 33)."""

from collections.abc import Mapping
from typing import Any

from c4train.population.inference.optimiser import Peak, climb, search
from c4train.population.inference.solution import Solution
from c4train.population.model.parameters import Model

# The gain of chi² at which a climb stops. A difference of ln evidence under 1 means nothing.
GAIN = 0.3


def peak_of(solution: Solution, model: Model) -> Peak:
    """Another model's best fit with a solution's likelihood. The surrogate finds it, and the library refines it."""
    rough = search(solution.surrogate, model, solution.peak.start_for(model), GAIN)
    return climb(solution.likelihood, model, rough.z, GAIN)


def peak_with(solution: Solution, population: Any) -> Peak:
    return peak_of(solution, solution.peak.model.with_population(population))


def ranking(peaks: Mapping[str, Peak]) -> dict[str, dict[str, Any]]:
    """Each population's best values, and ln of its evidence over the best one's."""
    highest = max(peak.log_evidence for peak in peaks.values())
    return {name: {"log_evidence": peak.log_evidence - highest, "best": best_of(peak)} for name, peak in peaks.items()}


def best_of(peak: Peak) -> dict[str, float]:
    """The values of the population's own parameters."""
    return {each.name: float(peak.trial.values[each.name][0]) for each in peak.model.population.parameters()}
