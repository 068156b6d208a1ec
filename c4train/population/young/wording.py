"""A fit of young clusters in words: its answers, its tables, and the reasons to doubt it."""

from collections.abc import Collection, Iterator
from typing import Any

from c4train.population.results.answers import estimates_of, labelled, zone_rows
from c4train.population.results.stored import FitResult, SampleRecord
from c4train.population.results.summary import SEEN
from c4train.population.young.derived import EFFICIENCY_AGES
from c4train.population.young.populations import AGE_SLOPE, CUTOFF, LOWEST_CUTOFF, MASS_SLOPE, POPULATIONS, Population
from c4train.population.young.variations import ENDS_OF_INSPECTION, NO_LIMIT
from c4train.quoting import Answer

SLOPES = {"mass_slope_1e4": "mass slope at 1e4 Msun", "age_slope": "age slope"}
# With more than this share of contaminants, simulated fields' slopes came out wrong by about CONTAMINANT_BIAS.
MANY_CONTAMINANTS = 0.05
CONTAMINANT_BIAS = 0.1
NAME_WIDTH = 28
EFFICIENCIES = [f"{kind}_{ages.suffix}" for ages in EFFICIENCY_AGES for kind in ("gamma", "formation_efficiency")]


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
    heavy = f"Clusters above 10^{above['log_mass']:g} M☉"
    if window := result.get("age_window"):
        return [
            *found.values(),
            labelled("{} at log ages {:g} to {:g}, seen or not".format(heavy, *window), above, None),
        ]
    young = result["derived"].get("young_clusters_above")
    first = [labelled(f"{heavy} and under 200 Myr, seen or not", young, None)] if young else []
    truth = result["truth"].get(f"clusters_above_{above['log_mass']:g}")
    return [*first, *found.values(), labelled(f"{heavy}, seen or not", above, truth)]


def _labels(result: FitResult) -> dict[str, str]:
    lightest, heaviest = result["log_mass_range"]
    youngest, oldest = result["log_age_range"]
    labels = {MASS_SLOPE.name: MASS_SLOPE.label, CUTOFF.name: CUTOFF.label}
    form = POPULATIONS.get(result["population"])
    if not (form and form.has_one_mass_slope):
        labels["mass_slope_1e4"] = "Slope of dN/dM at 10^4 M☉"
    labels[AGE_SLOPE.name] = AGE_SLOPE.label
    if form:
        labels |= {
            each.name: each.label for each in form((lightest, heaviest), (youngest, oldest), lightest).parameters()
        }
    else:
        labels |= {name: labels.get(name, name) for name in result["population_parameters"]}
    for ages in EFFICIENCY_AGES:
        span = f"{ages.first} to {ages.last} Myr"
        labels[f"gamma_{ages.suffix}"] = f"Formation efficiency from the clusters' own masses, {span}"
        labels[f"formation_efficiency_{ages.suffix}"] = f"Formation efficiency from the fitted function, {span}"
    return labels


def definitions(derived: Collection[str], population: Population, above: float) -> dict[str, str]:
    """A sentence for each of the ``derived`` numbers."""
    lightest, heaviest = population.log_mass
    masses = f"10^{lightest:g} to 10^{heaviest:g} M☉"
    sentences = {
        "young_clusters_above": f"A count is an extrapolation at the masses and ages where under {SEEN:.0%} of the "
        "clusters would be among the fitted sources.",
        "mass_slope_1e4": "The slope at 10^4 M☉ is that of dN/dM there, over all the ages that are counted.",
        "log_largest_mass": "The largest mass is that above which the fitted population has one cluster.",
        "log_total_mass": f"The total mass is that of the fitted population, from {masses}.",
        "luminosity_slope": "The luminosity slope is that of dN/dL above the 50% limit, corrected for completeness.",
    }
    for ages in EFFICIENCY_AGES:
        rest = "divided by the span of age and by the star formation rate."
        sentences[f"gamma_{ages.suffix}"] = (
            f"The efficiency from the clusters' own masses is the sum of those above 10^{above:g} M☉, corrected for "
            f"completeness, plus the fitted function's mass from there down to 10^{population.lightest:g} M☉, {rest}"
        )
        sentences[f"formation_efficiency_{ages.suffix}"] = (
            f"The efficiency from the fitted function is that function's mass from 10^2 to 10^{heaviest:g} M☉, {rest}"
        )
    return {name: sentences[name] for name in derived if name in sentences}


def remarks(result: FitResult) -> Iterator[str]:
    if share := result.get("other_ages_share"):
        yield (
            "The results are for log ages of {:g} to {:g}. About {:.0%} of the fitted clusters have other ages, and a "
            "population of their own.".format(*result["log_age_range"], share)
        )
    for name, found in result.get("catalogue_comparison", {}).items():
        what = "masses" if name == "log_mass" else "ages"
        yield (
            f"Our {what} differ from the catalogue's own by {found['median']:+.2f} "
            f"dex in the median, with a scatter of {found['scatter']:.2f}."
        )


def tables(result: FitResult) -> list[str]:
    above = result["clusters_above"]["log_mass"]
    ends = [row for row in result["variations"] if row["name"] in ENDS_OF_INSPECTION]
    defined = result.get("definitions", {})
    return [
        *dict.fromkeys(defined[name] for name in _labels(result) if name in EFFICIENCIES and name in defined),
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
        is_free = "mass_slope" in best and not result["parameters"]["mass_slope"].get("is_fixed")
        slope = f" It makes the slope too shallow, which would be {best['mass_slope']:.2f}." if is_free else ""
        yield (
            f"the mass function seems to stop or turn over near log mass {lowest:.1f}. That is the likely cause of "
            f"any misfit.{slope} A cut that the run lacks looks the same. If it does "
            f"stop, set population.log_mass=[{lowest:.1f},{heaviest:g}]"
        )
    for row in result["variations"]:
        # The faint limit is there because the sources past it are not to be trusted.
        if row["moved"] and not row["is_ruled_out"] and row["name"] != NO_LIMIT:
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
    efficiencies = [derived[name]["high"] for name in EFFICIENCIES if name in derived]
    if efficiencies and (max(efficiencies) > 1 or lightest > 3):
        yield "the formation efficiency is extrapolated far down to 100 Msun, or may exceed 1. Check it and sfr"
    for name in result["at_library_edge"]:
        yield (
            f"the {name} lies at the edge of the library. That usually means that it stands in for something that "
            "the models lack, so do not quote it"
        )


def doubts_of_a_sample(sample: SampleRecord) -> Iterator[str]:
    name = sample["catalogue"]
    if sample["stated"]:
        yield (
            f"with no images, the magnitudes of {name} are taken to be total. If they have one aperture correction for "
            "all sizes, the mass slope comes out too steep by about 0.1, which its error does not include"
        )
    if sample["stated"] and not sample["has_classes"]:
        yield f"with no images, every source in {name} is counted as a cluster"
    elif not sample["has_classes"] and not sample["contaminants_modelled"]:
        yield (
            f"any stars and blends in {name} are counted as clusters, which steepens both slopes. To model them, the "
            "fit needs contaminants=auto, a CI, and the field's own stars from c4 catalogue"
        )
    if "CI" not in sample["axes"] and not sample["stated"]:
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
