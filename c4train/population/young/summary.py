"""From the solution for young clusters to what ``inference.json`` says of it."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from c4dask.core.workers import Task
from c4train.population.data.catalogue import Observed
from c4train.population.inference.comparison import peak_with, ranking
from c4train.population.inference.posterior import Draws, laplace_draws
from c4train.population.inference.solution import Solution
from c4train.population.model.parameters import Derived, Needs, Parameter, Uniform
from c4train.population.results.kind import Sources
from c4train.population.results.summary import FOLLOWS, NARROWED, described, interval, prior_draws, priors_of
from c4train.population.young import variations
from c4train.population.young.census import Census
from c4train.population.young.clusters import against_the_catalogue
from c4train.population.young.components import METALLICITIES, DiscClusters
from c4train.population.young.derived import YOUNG, Consequences, Followers, efficiency_ages
from c4train.population.young.own import Own
from c4train.population.young.populations import POPULATIONS, RIVALS
from c4train.population.young.wording import definitions
from c4train.settings import PopulationFitSettings

TOTALS = ("total_clusters", "clusters_above")
HEADLINE_DRAWS = 1024
# A parameter with a uniform prior is not constrained if its 95% interval comes within this share of either end.
END = 0.03
# A log cutoff above this cannot be told from none, so a measured one must exclude it.
NO_CUTOFF = 7.0
# A fit is at the library's edge with a metallicity within this many dex of its end, or with this share of the
# clusters in its dustiest tenth.
EDGE_DEX = 0.15
EDGE_SHARE = 0.1


def other_fits(solution: Solution, settings: PopulationFitSettings, random: np.random.Generator) -> dict[Any, Task]:
    """Keyed by their key in the result, and their name there."""
    population = solution.peak.model.population
    rows = variations.variations_of(
        solution, _above(solution, settings), settings.variations, settings.parameters, random
    )
    tasks: dict[Any, Task] = {("variations", name): task for name, task in rows.items()}
    tasks["turnover", None] = partial(variations.turnover, solution)
    if isinstance(population, Own):
        # Its parameters may have the names of a rival's, and mean something else.
        model = solution.peak.model._replace(with_users_prior=lambda parameter: parameter)
        solution = replace(solution, peak=solution.peak._replace(model=model))
    for name in RIVALS if settings.compare_populations else ():
        if name != settings.population.name:
            rival = POPULATIONS[name](population.log_mass, population.log_age, population.lightest)
            tasks["populations", name] = partial(peak_with, solution, rival)
    return tasks


def summarise(
    solution: Solution,
    posterior: Draws,
    other_fits: dict[Any, Any],
    sources: Sources,
    settings: PopulationFitSettings,
    random: np.random.Generator,
) -> tuple[dict[str, Any], pd.DataFrame]:
    population = solution.peak.model.population
    above = _above(solution, settings)
    main = Consequences(solution, above, settings.sfr, random)
    draws = main.of(posterior)
    with np.errstate(all="ignore"):
        of_prior = main.of(prior_draws(solution, random)).table
    parameters = _parameters(solution, draws, of_prior)
    rows = [row for (key, _), row in other_fits.items() if key == "variations" and row]
    names = dict.fromkeys([*RIVALS, settings.population.name]) if settings.compare_populations else {}
    peaks = {name: other_fits.get(("populations", name), solution.peak) for name in names}
    census = Census(solution, main.clusters.mass_and_age, sources)
    for ages in efficiency_ages(population.log_age) if settings.sfr else ():
        draws.quoted.append(f"gamma_{ages.suffix}")
        draws.table[draws.quoted[-1]] = census.efficiency(ages, above, posterior, draws.table)
        # The same efficiency by the fitted function, which stands in for its prior.
        of_prior[draws.quoted[-1]] = of_prior[f"formation_efficiency_{ages.suffix}"]
    derived = _derived(draws, parameters, settings.parameters)
    if "young_clusters_above" in derived:
        derived["young_clusters_above"]["extrapolated"] = census.extrapolated(above, YOUNG)
    clusters_above = interval(draws.table["clusters_above"])
    result = {
        "parameters": parameters,
        "derived": derived,
        "priors": priors_of(solution.peak.model, of_prior.filter([*parameters, *derived, *TOTALS])),
        "definitions": definitions(derived, population, above),
        "clusters_above": clusters_above | {"log_mass": above, "extrapolated": census.extrapolated(above)},
        "total_clusters": {"extrapolated": census.extrapolated()},
        "age_window": list(population.log_age) if settings.age_window or census.other_ages_share else None,
        "other_ages_share": census.other_ages_share,
        "faint_limit": _faint_limit(solution.samples, rows, draws.table),
        "binned": census.binned(above, posterior, draws.table),
        "catalogue_comparison": against_the_catalogue(sources.table),
        "populations": ranking(peaks) if peaks else {},
        "turnover": other_fits["turnover", None],
        "variations": [row | {"moved": variations.moved(row, draws.table)} for row in rows],
        "at_library_edge": _at_edge(parameters, draws.functions),
        "fixed_by_library": _fixed(main.clusters, solution.samples[0]),
        "functions": draws.functions,
        "log_mass_range": list(population.log_mass),
        "log_age_range": list(population.log_age),
    }
    return result, draws.table


def headline(settings: PopulationFitSettings, random: np.random.Generator, solution: Solution) -> pd.DataFrame:
    draws = laplace_draws(solution.likelihood, solution.peak, HEADLINE_DRAWS, random)
    table = Consequences(solution, _above(solution, settings), None, random).of(draws).table
    own = [parameter.name for parameter in solution.peak.model.population.parameters()]
    counts = table.filter(["young_clusters_above", "clusters_above"])
    return table[list(dict.fromkeys([*own, *variations.SLOPES]))].join(np.log(counts))


def _faint_limit(samples: Sequence[Observed], rows: list[dict[str, Any]], draws: pd.DataFrame) -> dict[str, Any]:
    """The first sample's, and the results against it."""
    first = samples[0]
    ends = {name: limits[0] for name, limits in variations.other_limits(samples).items()}
    whole = variations.end_of(replace(first, faint_limit=None))
    scan = [row | {"magnitude": ends[row["name"]] or whole} for row in rows if row["name"] in ends]
    if scan:
        main = {key: interval(draws[key]) for key in variations.COMPARED}
        scan.append(main | {"magnitude": variations.end_of(first), "clusters_used": sum(each.size for each in samples)})
    keys = "magnitude", "clusters_used", *variations.COMPARED
    return {
        "band": first.space.lead,
        "magnitude": first.faint_limit,
        "reason": first.why_that_limit,
        "scan": [{key: row[key] for key in keys} for row in sorted(scan, key=lambda row: row["magnitude"])],
    }


def _above(solution: Solution, settings: PopulationFitSettings) -> float:
    lightest, heaviest = solution.peak.model.population.log_mass
    return float(np.clip(settings.above_log_mass, lightest, heaviest - 0.05))


def _parameters(solution: Solution, draws: Followers, of_prior: pd.DataFrame) -> dict[str, dict[str, Any]]:
    spaces = [each.space for each in solution.samples]
    has = {
        Needs.MAGNITUDES: True,
        Needs.COLOURS: any(len(space.colours) >= 2 for space in spaces),
        Needs.SIZES: any(space.has_ci for space in spaces),
        Needs.CALIBRATION: False,
    }
    fitted = [*solution.peak.model.parameters.values(), *solution.systematics.offsets]
    quantities: list[Parameter | Derived] = [*(each for each in fitted if each.is_reported), *draws.described]
    found = {}
    for quantity in quantities:
        values = draws.table[quantity.name]
        prior = quantity.prior if isinstance(quantity, Parameter) else None
        estimate = interval(values)
        constrained = has[quantity.needs] and estimate["error"] < NARROWED * interval(of_prior[quantity.name])["error"]
        if isinstance(prior, Uniform):
            low, high = (np.percentile(values, [2.5, 97.5]) - prior.low) / (prior.high - prior.low)
            constrained &= bool(low > END and high < 1 - END)
        if isinstance(quantity, Parameter):
            found[quantity.name] = described(quantity, values, constrained)
        else:
            found[quantity.name] = estimate | {"constrained": constrained, "prior": FOLLOWS}
    return found


def _derived(
    draws: Followers, parameters: dict[str, dict[str, Any]], given: Collection[str]
) -> dict[str, dict[str, Any]]:
    derived = {name: interval(draws.table[name]) for name in draws.quoted}
    if "log_cutoff" in parameters and "log_cutoff" not in given:
        cutoffs = draws.table["log_cutoff"]
        is_measured = parameters["log_cutoff"]["constrained"] and bool(cutoffs.quantile(0.975) < NO_CUTOFF)
        limit = {"lower_limit": float(cutoffs.quantile(0.05)), "is_measured": is_measured}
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


def _fixed(clusters: DiscClusters, observed: Observed) -> list[str]:
    varying = {name for factor in clusters.factors if factor.varies for name in factor.over}
    if observed.run.record.stated:
        # With no images, nothing depends on the radius.
        varying.add("log_radius")
    return [name for name in ("av", "log_radius", "feh", "nebular") if name not in varying]
