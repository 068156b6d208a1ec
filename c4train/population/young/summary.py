"""From the solution for young clusters to what ``inference.json`` says of it."""

from typing import Any

import numpy as np
import pandas as pd

from c4train.population.inference.comparison import compare_populations
from c4train.population.inference.solution import Solution
from c4train.population.model.parameters import Derived, Needs, Parameter, Uniform
from c4train.population.results.summary import FOLLOWS, NARROWED, interval, posterior_of
from c4train.population.young import variations
from c4train.population.young.components import METALLICITIES, DiscClusters
from c4train.population.young.derived import Consequences, Draws
from c4train.population.young.populations import POPULATIONS, RIVALS
from c4train.settings import PopulationFitSettings

PRIOR_DRAWS = 250
# A parameter with a uniform prior is not constrained if its 95% interval comes within this share of either end.
END = 0.03
# A fit is at the library's edge with a metallicity within this many dex of its end, or with this share of the
# clusters in its dustiest tenth.
EDGE_DEX = 0.15
EDGE_SHARE = 0.1


def summarise(
    solution: Solution, settings: PopulationFitSettings, random: np.random.Generator
) -> tuple[dict[str, Any], pd.DataFrame]:
    population = solution.peak.model.population
    lightest, heaviest = population.log_mass
    above = float(np.clip(settings.above_log_mass, lightest, heaviest - 0.05))
    main = Consequences(solution, above, settings.sfr, random)
    posterior = posterior_of(solution, main.likelihood, settings, random)
    draws = main.of(posterior.z)
    parameters = _parameters(main, draws, random)
    found = {name: interval(draws.table[name]) for name in variations.COMPARED}
    varied = list(variations.ends_of_inspection(solution))
    if settings.variations:
        varied += variations.other_variations(solution)
    name = settings.population.name
    ranges = population.log_mass, population.log_age, population.lightest
    rivals = {rival: POPULATIONS[rival](*ranges) for rival in (*RIVALS, name)}
    result = {
        "parameters": parameters,
        "derived": _derived(draws, parameters),
        "clusters_above": found["clusters_above"] | {"log_mass": above},
        "convergence": posterior.convergence,
        "populations": compare_populations(solution, name, rivals) if settings.compare_populations else {},
        "turnover": variations.turnover(solution),
        "variations": [variations.describe(label, each, main, found, random) for label, each in varied],
        "at_library_edge": _at_edge(parameters, draws.functions),
        "fixed_by_library": _fixed(main.clusters),
        "functions": draws.functions,
        "log_mass_range": list(population.log_mass),
        "log_age_range": list(population.log_age),
    }
    return result, draws.table


def _parameters(main: Consequences, draws: Draws, random: np.random.Generator) -> dict[str, dict[str, Any]]:
    solution = main.solution
    with np.errstate(all="ignore"):
        of_prior = main.of(random.standard_normal((len(solution.peak.z), PRIOR_DRAWS))).table
    spaces = [each.space for each in solution.samples]
    has = {
        Needs.MAGNITUDES: True,
        Needs.COLOURS: any(len(space.colours) >= 2 for space in spaces),
        Needs.SIZES: any(space.has_ci for space in spaces),
        Needs.CALIBRATION: False,
    }
    fitted = [*solution.peak.model.parameters.values(), *solution.offsets.offsets]
    quantities: list[Parameter | Derived] = [*(each for each in fitted if each.is_reported), *draws.described]
    described = {}
    for quantity in quantities:
        values = draws.table[quantity.name]
        prior = quantity.prior if isinstance(quantity, Parameter) else None
        estimate = interval(values)
        constrained = has[quantity.needs] and estimate["error"] < NARROWED * interval(of_prior[quantity.name])["error"]
        if isinstance(prior, Uniform):
            low, high = (np.percentile(values, [2.5, 97.5]) - prior.low) / (prior.high - prior.low)
            constrained &= bool(low > END and high < 1 - END)
        described[quantity.name] = estimate | {"constrained": constrained, "prior": str(prior or FOLLOWS)}
    return described


def _derived(draws: Draws, parameters: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    derived = {name: interval(draws.table[name]) for name in draws.quoted}
    if "log_cutoff" in parameters:
        cutoffs = draws.table["log_cutoff"]
        limit = {"lower_limit": float(cutoffs.quantile(0.05)), "is_measured": parameters["log_cutoff"]["constrained"]}
        derived["log_cutoff"] = interval(cutoffs) | limit
    return derived


def _at_edge(parameters: dict[str, dict[str, Any]], functions: dict[str, Any]) -> list[str]:
    feh = parameters["metallicity"]["value"] if "metallicity" in parameters else 0
    dust = np.array(functions["av"]["value"])
    at_edge = {
        "metallicity": not METALLICITIES[0] + EDGE_DEX < feh < METALLICITIES[1] - EDGE_DEX,
        "extinction": len(dust) >= 10 and dust[-(len(dust) // 10) :].sum() > EDGE_SHARE * dust.sum(),
    }
    return [name for name, is_so in at_edge.items() if is_so]


def _fixed(clusters: DiscClusters) -> list[str]:
    varying = {name for factor in clusters.factors if factor.varies for name in factor.over}
    return [name for name in ("av", "log_radius", "feh", "nebular") if name not in varying]
