"""A fit of young clusters in words: its answers, its tables, and the reasons to doubt it."""

from collections.abc import Iterator
from typing import Any

from c4train.population.results.answers import estimates_of, labelled, zone_rows
from c4train.population.results.stored import FitResult, SampleRecord
from c4train.population.young.derived import EFFICIENCY_AGES
from c4train.population.young.populations import AGE_SLOPE, CUTOFF, LOWEST_CUTOFF, MASS_SLOPE, POPULATIONS
from c4train.population.young.variations import ENDS_OF_INSPECTION
from c4train.quoting import Answer

SLOPES = {"mass_slope_1e4": "mass slope at 1e4 Msun", "age_slope": "age slope"}
# With more than this share of contaminants, simulated fields' slopes came out wrong by about CONTAMINANT_BIAS.
MANY_CONTAMINANTS = 0.15
CONTAMINANT_BIAS = 0.1
NAME_WIDTH = 28


def answers(result: FitResult) -> list[Answer]:
    estimates = estimates_of(result)
    found = {
        name: labelled(label, estimates[name], result["truth"].get(name))
        for name, label in _labels(result).items()
        if name in estimates
    }
    cutoff = result["derived"].get(CUTOFF.name)
    if cutoff and not cutoff["is_measured"] and cutoff["value"] > LOWEST_CUTOFF + 0.5:
        limit = f"above {cutoff['lower_limit']:.1f}"
        found[CUTOFF.name] = Answer(CUTOFF.label, limit, note="a lower limit, at 95% confidence")
    above = result["clusters_above"]
    truth = result["truth"].get(f"clusters_above_{above['log_mass']:g}")
    return [*found.values(), labelled(f"Clusters above 10^{above['log_mass']:g} M☉, seen or not", above, truth)]


def _labels(result: FitResult) -> dict[str, str]:
    lightest, heaviest = result["log_mass_range"]
    youngest, oldest = result["log_age_range"]
    population = POPULATIONS[result["population"]]((lightest, heaviest), (youngest, oldest), lightest)
    labels = {MASS_SLOPE.name: MASS_SLOPE.label, CUTOFF.name: CUTOFF.label}
    if not population.has_one_mass_slope:
        labels["mass_slope_1e4"] = "Slope of dN/dM at 10^4 M☉"
    labels |= {parameter.name: parameter.label for parameter in (AGE_SLOPE, *population.parameters())}
    for name, (first, last) in EFFICIENCY_AGES.items():
        labels[name] = f"Cluster formation efficiency, {first} to {last} Myr"
    return labels


def tables(result: FitResult) -> list[str]:
    above = result["clusters_above"]["log_mass"]
    ends = [row for row in result["variations"] if row["name"] in ENDS_OF_INSPECTION]
    return [
        *_side_by_side("At the inspection's two ends:", ends, above),
        *_side_by_side("In each zone:", zone_rows(result), above),
    ]


def _side_by_side(heading: str, rows: list[dict[str, Any]], above: float) -> Iterator[str]:
    if rows:
        names = "  ".join(f"{words:<13}" for words in SLOPES.values())
        yield f"{heading:<{NAME_WIDTH + 2}} clusters  {names}  above log mass {above:g}"
    for row in rows:
        slopes = "  ".join(f"{_slope(row[key]):<{max(len(words), 13)}}" for key, words in SLOPES.items())
        count = f"{row['clusters_above']['value']:,.0f} ± {row['clusters_above']['error']:,.0f}"
        note = "  (the data rule it out)" if row.get("is_ruled_out") else ""
        yield f"  {row['name']:<{NAME_WIDTH}} {row['clusters_used']:>8,}  {slopes}  {count}{note}"


def _slope(estimate: dict[str, float]) -> str:
    return f"{estimate['value']:6.2f} ± {estimate['error']:.2f}"


def doubts(result: FitResult) -> Iterator[str]:
    lightest, heaviest = result["log_mass_range"]
    derived = result["derived"]
    if "turnover" in result and result["turnover"]["is_likely"]:
        best = result["turnover"]["best"]
        lowest = best["log_lowest_mass"]
        slope = f" The mass slope is then {best['mass_slope']:.2f}." if "mass_slope" in best else ""
        yield (
            f"the mass function seems to stop or turn over near log mass {lowest:.1f}. That is the likely cause of "
            f"any misfit, and makes the slope too shallow.{slope} A cut that the run lacks looks the same. If it does "
            f"stop, set population.log_mass=[{lowest:.1f},{heaviest:g}]"
        )
    for row in result["variations"]:
        if row["moved"] and not row["is_ruled_out"]:
            moves = " and ".join(f"the {SLOPES[key]} moves to {_slope(row[key]).strip()}" for key in row["moved"])
            yield f'with the variation "{row["name"]}", {moves}. That is more than the errors allow, so widen them'
    contaminants = result["parameters"].get("contaminant_share")
    share = contaminants["value"] if contaminants else 0
    if share > MANY_CONTAMINANTS and derived["mass_slope_1e4"]["error"] < 0.8 * CONTAMINANT_BIAS:
        yield (
            f"about {share:.0%} of the sources are stars and blends, and more will have passed for faint clusters. "
            f"Allow an error of {CONTAMINANT_BIAS:g} in each slope and of 50% in the number, or inspect the catalogue"
        )
    if "mass_slope_1e4" in derived and not lightest <= 4 <= heaviest:
        yield (
            "1e4 Msun lies outside population.log_mass, so the slope there is an extrapolation. Quote mass_slope "
            "instead"
        )
    efficiencies = [derived[name]["high"] for name in EFFICIENCY_AGES if name in derived]
    if efficiencies and (max(efficiencies) > 1 or lightest > 3):
        yield "the formation efficiency is extrapolated far down to 100 Msun, or may exceed 1. Check it and sfr"
    for name in result["at_library_edge"]:
        yield (
            f"the {name} lies at the edge of the library. That usually means that it stands in for something that "
            "the models lack, so do not quote it"
        )


def doubts_of_a_sample(sample: SampleRecord) -> Iterator[str]:
    name = sample["catalogue"]
    if not sample["has_classes"] and not sample["contaminants_modelled"]:
        yield (
            f"any stars and blends in {name} are counted as clusters, which steepens both slopes. To model them, the "
            "fit needs contaminants=auto, a CI, and the field's own stars from c4 catalogue"
        )
    if "CI" not in sample["axes"]:
        yield (
            f"{name} has no CI, so the radii, and with them the number of clusters, rest on their prior. Add a column "
            "ci"
        )
    if sample["colours"] < 2:
        yield (
            f"with under three bands, {name} cannot tell age from extinction: both rest on their priors. Add a blue "
            "band"
        )
    if sample["infrared"]:
        yield (
            f"masses and ages rest on stellar models with no PAH or hot dust, which young clusters show in "
            f"{', '.join(sample['infrared'])}. The completeness in magnitudes is not affected. Fit again without those "
            "columns, and compare"
        )
