"""From the solution for young clusters to what ``inference.json`` says of it."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from c4train.population.inference.comparison import peak_with, ranking
from c4train.population.inference.posterior import Draws
from c4train.population.inference.solution import Solution
from c4train.population.inference.tasks import Task
from c4train.population.model.parameters import Derived, Needs, Parameter, Uniform
from c4train.population.results.summary import FOLLOWS, NARROWED, interval
from c4train.population.young import variations
from c4train.population.young.components import METALLICITIES, DiscClusters
from c4train.population.young.derived import Consequences, Followers
from c4train.population.young.populations import POPULATIONS, RIVALS
from c4train.settings import PopulationFitSettings

PRIOR_DRAWS = 250
# A parameter with a uniform prior is not constrained if its 95% interval comes within this share of either end.
END = 0.03
# A fit is at the library's edge with a metallicity within this many dex of its end, or with this share of the
# clusters in its dustiest tenth.
EDGE_DEX = 0.15
EDGE_SHARE = 0.1


def other_fits(solution: Solution, settings: PopulationFitSettings, random: np.random.Generator) -> dict[Any, Task]:
    """Keyed by their key in the result, and their name there."""
    population = solution.peak.model.population
    rows = variations.variations_of(solution, _above(solution, settings), settings.variations, random)
    tasks: dict[Any, Task] = {("variations", name): task for name, task in rows.items()}
    tasks["turnover", None] = partial(variations.turnover, solution)
    for name in RIVALS if settings.compare_populations else ():
        if name != settings.population.name:
            rival = POPULATIONS[name](population.log_mass, population.log_age, population.lightest)
            tasks["populations", name] = partial(peak_with, solution, rival)
    return tasks


def summarise(
    solution: Solution,
    posterior: Draws,
    other_fits: dict[Any, Any],
    settings: PopulationFitSettings,
    random: np.random.Generator,
) -> tuple[dict[str, Any], pd.DataFrame]:
    population = solution.peak.model.population
    above = _above(solution, settings)
    main = Consequences(solution, above, settings.sfr, random)
    draws = main.of(posterior)
    parameters = _parameters(main, draws, random)
    rows = [row for (key, _), row in other_fits.items() if key == "variations" and row]
    names = dict.fromkeys([*RIVALS, settings.population.name]) if settings.compare_populations else {}
    peaks = {name: other_fits.get(("populations", name), solution.peak) for name in names}
    result = {
        "parameters": parameters,
        "derived": _derived(draws, parameters),
        "clusters_above": interval(draws.table["clusters_above"]) | {"log_mass": above},
        "populations": ranking(peaks) if peaks else {},
        "turnover": other_fits["turnover", None],
        "variations": [row | {"moved": variations.moved(row, draws.table)} for row in rows],
        "at_library_edge": _at_edge(parameters, draws.functions),
        "fixed_by_library": _fixed(main.clusters),
        "functions": draws.functions,
        "log_mass_range": list(population.log_mass),
        "log_age_range": list(population.log_age),
    }
    return result, draws.table


def _above(solution: Solution, settings: PopulationFitSettings) -> float:
    lightest, heaviest = solution.peak.model.population.log_mass
    return float(np.clip(settings.above_log_mass, lightest, heaviest - 0.05))


def _parameters(main: Consequences, draws: Followers, random: np.random.Generator) -> dict[str, dict[str, Any]]:
    solution = main.solution
    priors = Draws(
        *(random.standard_normal((len(each), PRIOR_DRAWS)) for each in (solution.peak.z, solution.peak.delta))
    )
    with np.errstate(all="ignore"):
        of_prior = main.of(priors).table
    spaces = [each.space for each in solution.samples]
    has = {
        Needs.MAGNITUDES: True,
        Needs.COLOURS: any(len(space.colours) >= 2 for space in spaces),
        Needs.SIZES: any(space.has_ci for space in spaces),
        Needs.CALIBRATION: False,
    }
    fitted = [*solution.peak.model.parameters.values(), *solution.systematics.offsets]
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


def _derived(draws: Followers, parameters: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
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
