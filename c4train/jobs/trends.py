"""From a survey's fits and a column of its table to a trend, and the file that keeps it."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from c4dask.core.errors import C4Error, suggest
from c4dask.tables.files import read_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_table
from c4dask.tables.user.galaxies import GalaxyTable
from c4train.jobs.roster import Roster
from c4train.population.results.stored import PRIOR_Z, found_nothing
from c4train.population.results.summary import COUNTS, interval
from c4train.trends.likelihood import without_prior
from c4train.trends.line import FEWEST_GALAXIES, fit_line
from c4train.trends.trend import Point, Trend

# A column, or its logarithm; and perhaps a number that is added.
FORMULA = re.compile(r"(?:log(?:10)?\((?P<logged>.+)\)|(?P<plain>.+?))(?:\s*(?P<sign>[-+])\s*(?P<term>\d+\.?\d*))?")
MAGNITUDES = ("turnover", "absolute_turnover", "width")
TOO_FEW, NONE_DETECTED = "it has fewer sources than min_sources", "no globular clusters were detected in it"
# A galaxy with more than this share of the column's variance sets the slope nearly alone.
MOST_LEVERAGE = 0.8


class Fitted(NamedTuple):
    """A galaxy's ``row`` in the table of galaxies, and the ``folder`` of its fit."""

    row: Mapping[str, Any]
    folder: RunFolder | None


class Unusable(Exception):
    """Why a galaxy is not part of a trend."""


def columns_for(roster: Roster) -> dict[str, np.ndarray]:
    """Each galaxy's value of what each trend is against. A bad column is refused before any galaxy is begun."""
    for number, column in roster.trends:
        if not (number and column):
            raise C4Error("a trend needs a fitted number and a column, as trends.width=M_B.")
    return {column: _values(roster.table, column) for _, column in roster.trends if roster.table}


def _values(table: GalaxyTable, formula: str) -> np.ndarray:
    """The name must be exact, since m_B is not M_B, and nor is -M_B."""
    parts = FORMULA.fullmatch(formula)
    if formula in table.columns or parts is None:
        values = table.numbers(table.column_named(formula, exactly=True))
    elif set(re.split(r"\s+[-+*/]\s+", formula)[1:]) & set(table.columns):
        raise C4Error(f"a trend takes one column, to which only a number can be added. Give {formula} its own column.")
    else:
        values = table.numbers(table.column_named((parts["logged"] or parts["plain"]).strip(), exactly=True))
        if parts["logged"]:
            values = np.log10(np.where(values > 0, values, np.nan))
        if parts["term"]:
            values = values + float(parts["sign"] + parts["term"])
    known = values[np.isfinite(values)]
    if len(known) < FEWEST_GALAXIES or np.ptp(known) == 0:
        raise C4Error(
            f"a trend needs {FEWEST_GALAXIES} galaxies with a number in {formula}, and not all the same one. "
            f"{table.path} has {len(known)}, with {len(np.unique(known))} different values."
        )
    return values


def fit_trends(
    asked: Sequence[tuple[str, str]], columns: Mapping[str, np.ndarray], galaxies: Sequence[Fitted]
) -> list[Trend]:
    results = [
        read_json(folder.inference) if asked and folder and "verdict" in row else None for row, folder in galaxies
    ]
    return [_trend(number, column, columns[column], galaxies, results) for number, column in asked]


def _trend(
    number: str, column: str, x: np.ndarray, galaxies: Sequence[Fitted], results: Sequence[dict[str, Any] | None]
) -> Trend:
    points, left_out, used, posteriors, likelihoods = [], {}, [], [], []
    for galaxy, result, place in zip(galaxies, results, x.tolist(), strict=True):
        name = galaxy.row["galaxy"]
        try:
            draws, prior, z = _posterior(galaxy, result, number)
            if np.isnan(place):
                raise Unusable(f"it has no number for {column}")
            assert result is not None
            points.append(Point(name, place, interval(draws), _lower_limit(result, number), galaxy.row["verdict"]))
            if galaxy.row["verdict"] == "poor":
                raise Unusable("its fit is poor")
        except Unusable as reason:
            left_out[name] = str(reason)
            continue
        used.append((place, result))
        posteriors.append(draws)
        likelihoods.append(without_prior(draws, prior, z))

    places = np.array([place for place, _ in used])
    if len(places) < FEWEST_GALAXIES or np.ptp(places) == 0:
        return Trend(number, column, points, left_out, None, [_why_none(number, len(places), left_out, results)])
    line = fit_line(places, likelihoods, posteriors)
    doubts = _doubts(number, points, left_out) + _unlike(number.removeprefix("log_"), [result for _, result in used])
    if not line.is_constrained:
        doubts.insert(0, "the galaxies do not constrain the line, which owes much to its priors. Do not quote it")
    return Trend(number, column, points, left_out, line, doubts)


def _posterior(galaxy: Fitted, result: dict[str, Any] | None, number: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The number's draws, and its prior's values at some quantiles z. ``log_`` before a name asks for its logarithm."""
    if galaxy.row.get("error") or galaxy.row.get("left_out"):
        raise Unusable("it failed" if galaxy.row.get("error") else TOO_FEW)
    if result is None or galaxy.folder is None:
        raise Unusable("this command fitted no catalogue of it")
    if found_nothing(result):
        raise Unusable(NONE_DETECTED)
    priors = result.get("priors", {})
    name = number if number in priors else number.removeprefix("log_")
    if name not in priors:
        raise Unusable(f"its fit has no {number}")
    try:
        draws, prior = read_table(galaxy.folder.posterior)[0][name].to_numpy(float), np.array(priors[name])
    except C4Error:
        raise Unusable(f"its posterior cannot be read. Delete {galaxy.folder.inference} to fit it again") from None
    if name != number:
        draws, prior = (np.log10(np.where(each > 0, each, np.nan)) for each in (draws, prior))
    if not np.isfinite(draws).all():
        raise Unusable(f"its posterior of {number} is not always a number")
    if np.ptp(np.quantile(draws, [0.01, 0.99])) == 0:
        raise Unusable(f"its {number} was held fixed")
    known = np.isfinite(prior)
    return draws, prior[known], PRIOR_Z[known]


def _lower_limit(result: Mapping[str, Any], number: str) -> float | None:
    estimate = result["derived"].get(number, {})
    return None if estimate.get("is_measured", True) else float(estimate["lower_limit"])


def _why_none(number: str, count: int, left_out: Mapping[str, str], results: Sequence[dict[str, Any] | None]) -> str:
    names = list(dict.fromkeys(name for result in results if result for name in result.get("priors", ())))
    if names and not {number, number.removeprefix("log_")} & set(names):
        hint = suggest(number, names)
        return f"no fit has {number}.{hint} They have {', '.join(names)}"
    examples = {reason: name for name, reason in left_out.items()}
    reasons = "; ".join(f"{name}: {reason}" for reason, name in examples.items())
    words = f"it needs {FEWEST_GALAXIES} galaxies that differ in the column, and only {count} can be used"
    return f"{words} ({reasons})" if reasons else words


def _doubts(number: str, points: Sequence[Point], left_out: Mapping[str, str]) -> list[str]:
    """About which galaxies the line rests on."""
    doubts = []
    if poor := sum(point.verdict == "poor" for point in points):
        doubts.append(
            f"{poor} of the {len(points)} galaxies are left out for a poor fit. If those differ from the rest, the "
            "trend does not hold for them"
        )
    if COUNTS.search(number) and (lost := sum(reason in (TOO_FEW, NONE_DETECTED) for reason in left_out.values())):
        doubts.append(f"{lost} galaxies are left out for having few clusters, so a trend of a count comes out too flat")
    used = [point for point in points if point.galaxy not in left_out]
    squares = (np.array([point.x for point in used]) - np.mean([point.x for point in used])) ** 2
    if squares.max() > MOST_LEVERAGE * squares.sum():
        far = used[int(squares.argmax())]
        doubts.append(f"the slope rests on {far.galaxy}, whose {far.x:g} lies far from the others. Check that value")
    return doubts


def _unlike(number: str, results: Sequence[dict[str, Any]]) -> list[str]:
    """About the fits: above all, the ways in which they do not measure the same number."""
    traits: dict[str, Callable[[dict[str, Any]], object]] = {"populations": lambda each: each["population"]}
    if "globular" not in results[0]:
        traits["ranges of age"] = lambda each: each.get("log_age_range")
    if number in MAGNITUDES:
        traits["bands"] = lambda each: f"{each.get('globular', {}).get('band')} ({each['magnitude_system']})"
    if number == "turnover":
        traits["distance moduli"] = _distance_modulus
    if COUNTS.search(number):
        traits["ranges of mass"] = lambda each: each.get("log_mass_range")
        traits["values of above_log_mass"] = lambda each: each.get("clusters_above", {}).get("log_mass")
    doubts = [
        f"the fits have different {name}, so their numbers may not be comparable: {', '.join(sorted(values)[:6])}"
        for name, trait in traits.items()
        if len(values := {str(trait(result)) for result in results}) > 1
    ]
    if unconverged := sum(not result["convergence"]["converged"] for result in results):
        doubts.append(f"the sampler did not converge for {unconverged} of the galaxies. Raise sampler.max_steps")
    return doubts


def _distance_modulus(result: dict[str, Any]) -> float:
    return round(result["parameters"]["turnover"]["value"] - result["derived"]["absolute_turnover"]["value"], 2)
