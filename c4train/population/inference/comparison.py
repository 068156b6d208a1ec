"""Other populations, fitted to the same histograms and ranked by their evidence (equation 33)."""

from collections.abc import Mapping
from typing import Any

from c4train.population.inference.likelihood import Peak
from c4train.population.inference.solution import Solution


def peak_with(solution: Solution, population: Any) -> Peak:
    """The best fit with another population."""
    model = solution.peak.model.with_population(population)
    return solution.likelihood.search(model, solution.peak.start_for(model))


def compare_populations(solution: Solution, name: str, rivals: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each rival's best fit, with ln of its evidence over the best one's. ``name`` is that of the solution's own."""
    peaks = {rival: solution.peak if rival == name else peak_with(solution, each) for rival, each in rivals.items()}
    highest = max(peak.log_evidence for peak in peaks.values())
    return {
        rival: {"log_evidence": peak.log_evidence - highest, "best": best_of(peak)} for rival, peak in peaks.items()
    }


def best_of(peak: Peak) -> dict[str, float]:
    """The values of the population's own parameters."""
    return {each.name: float(peak.trial.values[each.name][0]) for each in peak.model.population.parameters()}
