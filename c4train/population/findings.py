"""The fit in words, and every reason to doubt it. A fit that an earlier release stored lacks some of these keys."""

from collections.abc import Iterator
from typing import Any

from c4train.population.answers import answers_of, subject_of, verdict_of
from c4train.population.goodness import ALL_TOGETHER, OWN_BINS
from c4train.quoting import as_lines

Result = dict[str, Any]
COMPARED = {"mass_slope_1e4": "mass slope at 1e4 Msun", "age_slope": "age slope"}
FIXED = {"av": "extinction", "log_radius": "radius", "feh": "metallicity", "nebular": "nebular share"}
# Candidates that nobody inspected matter if they are more than this share of the clusters.
UNINSPECTED = 0.05
# So does a difference of this size between the shares of the catalogue and of the model that lack a band.
LACKING = 0.08
# With more than this share of contaminants, simulated fields' slopes came out wrong by about this much.
MANY_CONTAMINANTS, CONTAMINANT_BIAS = 0.15, 0.1
WIDTH = 28
UNSEEN_TURNOVER = 0.5  # magnitudes


def describe_inference(result: Result) -> str:
    lines = [f"{subject_of(result)}:", *as_lines(answers_of(result)), verdict_of(result), *inspections_of(result)]
    if "clusters_above" in result:
        above = result["clusters_above"]["log_mass"]
        ends = [row for row in result.get("variations", ()) if "reject" in row["name"]]
        lines += _side_by_side("At the inspection's two ends:", ends, above) + _side_by_side(
            "In each zone:", zones_in(result), above
        )
    return "\n".join(lines)


def zones_in(result: Result) -> list[Result]:
    return [zone | zone["parameters"] | zone["derived"] for zone in result.get("zones", ()) if zone["clusters_used"]]


def inspections_of(result: Result) -> list[str]:
    """What is assumed of the people who inspected each catalogue. Nobody inspected a simulated one, or our own."""
    samples = result.get("samples", ())
    return [
        _inspection(each, "globular" in result)
        for each in samples
        if each["rejects_from"] or not (each["catalogue_is_simulated"] or each.get("lists_all_of_ours"))
    ]


def _samples(result: Result) -> list[Result]:
    return result.get("samples") or [result]


def _value(found: Result, digits: int) -> str:
    return f"{found['value']:6.{digits}f} ± {found['error']:.{digits}f}"


def _inspection(sample: Result, is_globular: bool) -> str:
    name = sample["catalogue"]
    if sample["acceptance_learnt"]:
        return f"The inspection of {name} was learnt from {sample['rejects']:,} rejects: {sample['rejects_from']}."
    if sample["rejects_from"]:
        return f"The {sample['rejects']:,} rejects of {name} are taken to hold no true cluster, since inspection=none."
    return (
        f"There are no rejects to learn from in {name}. If people removed sources from it by eye, the clusters that "
        f"they removed are not counted{'' if is_globular else ', and the slopes can be wrong by 0.1 or more'}."
    )


def _side_by_side(heading: str, rows: list[Result], above: float) -> list[str]:
    names = "  ".join(f"{words:<13}" for words in COMPARED.values())
    lines = [f"{heading:<{WIDTH + 2}} clusters  {names}  above log mass {above:g}"]
    for row in rows:
        slopes = "  ".join(f"{_value(row[key], 2):<{max(len(words), 13)}}" for key, words in COMPARED.items())
        count = f"{row['clusters_above']['value']:,.0f} ± {row['clusters_above']['error']:,.0f}"
        note = "  (the data rule it out)" if row.get("is_ruled_out") else ""
        lines.append(f"  {row['name']:<{WIDTH}} {row['clusters_used']:>8,}  {slopes}  {count}{note}")
    return lines if rows else []


def doubts_of(result: Result, own_only: bool = False) -> list[str]:
    """``own_only`` leaves out those of the catalogues and their runs, which a zone shares with the whole."""
    is_globular = "globular" in result
    doubts = [*_of_the_fit(result), *(_of_globulars if is_globular else _of_masses_and_ages)(result)]
    if not own_only:
        doubts = [
            *_of_the_magnitudes(result),
            *doubts,
            *(doubt for each in _samples(result) for doubt in _of_a_sample(each)),
            *(doubt for each in _samples(result) for doubt in _of_young_sample(each) if not is_globular),
        ]
        if fixed := [FIXED[name] for name in result.get("fixed_by_library", ())]:
            doubts.append(
                f"the fit cannot vary the {' or the '.join(fixed)}, which the run's library fixes. Give the library a "
                "range of it, and inject again"
            )
    doubts += [f"in the zone {zone['name']}, {doubt}" for zone in result.get("zones", ()) for doubt in zone["doubts"]]
    return list(dict.fromkeys(doubts))


def magnitude_doubt(name: str, check: Result | None) -> str | None:
    if not (check and check["problem"]):
        return None
    offsets = ", ".join(f"{offset:+.2f} in {band}" for band, offset in check["offsets"].items())
    return (
        f"the magnitudes of {name} differ from ours for the same sources by {offsets}: {check['problem']}. "
        "Do not trust the fit until they agree"
    )


def _of_the_magnitudes(result: Result) -> Iterator[str]:
    return filter(
        None, (magnitude_doubt(each["catalogue"], each["magnitude_check"]) for each in result.get("samples", ()))
    )


def _of_the_fit(result: Result) -> Iterator[str]:
    fit, sampler = result["goodness_of_fit"], result["convergence"]
    if fit["is_poor"]:
        worst = "; ".join(
            f"{cell['observed']} sources for {cell['predicted']:.1f} predicted at {cell['where']}"
            for cell in fit["worst_cells"][:2]
        )
        failing = list(dict.fromkeys(name.removeprefix(OWN_BINS) for name in fit.get("failing", ())))
        causes = [f"{name} lies far outside its prior" for name in fit["strained"]]
        causes += [f"it fails in these histograms: {'; '.join(failing)}"] * bool(failing)
        of_sizes = {"CI" in name for name in failing if name != ALL_TOGETHER} == {True}
        first = "The concentration index (CI) is a size, so check the PSF first. Then check" if of_sizes else "Check"
        yield (
            f"this is a poor fit, since {', and '.join(causes) or 'its residuals are too large'}. The worst bins have "
            f"{worst}. {first} that the run's cuts are the survey's, and try another population"
        )
    if not fit["is_testable"]:
        yield "the goodness of fit cannot be tested with so few clusters. Look at the report's residuals"
    if not sampler["converged"]:
        yield (
            f"the sampler has not converged (R-hat {sampler['r_hat']:.2f}, {sampler['effective_draws']:.0f} draws), "
            "so the intervals are rough. Raise sampler.max_steps, or fit a simpler population"
        )


def _of_globulars(result: Result) -> Iterator[str]:
    found, limit = result["parameters"]["turnover"]["value"], result["limit"]
    if found > limit + UNSEEN_TURNOVER:
        yield (
            f"the turnover, at {found:.1f}, lies well past the 50% limit of {limit:.1f}, so it and the total number "
            "are extrapolations. Quote them with that caveat, or use deeper images"
        )
    if "distance" not in result["axes"]:
        yield (
            "the catalogue has no positions, so the clusters are taken to be spread like the injections, and are "
            "hard to tell from contaminants. Add x and y"
        )
    elif (
        "specific_frequency" in result["derived"]
        and result["parameters"]["half_number_radius"]["value"] > result["functions"]["distance"]["at"][-1] / 4
    ):
        yield (
            "much of the cluster system lies outside the field, and is not counted. Give the host_magnitude of the "
            "field alone, or quote the specific frequency as a lower limit"
        )


def _of_masses_and_ages(result: Result) -> Iterator[str]:
    turnover = result.get("turnover", {})
    if turnover.get("is_likely"):
        lowest = turnover["best"]["log_lowest_mass"]
        slope = (
            f" The mass slope is then {turnover['best']['mass_slope']:.2f}." if "mass_slope" in turnover["best"] else ""
        )
        yield (
            f"the mass function seems to stop or turn over near log mass {lowest:.1f}. That is the likely cause of "
            f"any misfit, and makes the slope too shallow.{slope} A cut that the run lacks looks the same. If it does "
            f"stop, set population.log_mass=[{lowest:.1f},{result['log_mass_range'][1]:g}]"
        )
    for row in result.get("variations", ()):
        if row["moved"] and not row["is_ruled_out"]:
            moves = " and ".join(f"the {COMPARED[key]} moves to {_value(row[key], 2).strip()}" for key in row["moved"])
            yield f'with the variation "{row["name"]}", {moves}. That is more than the errors allow, so widen them'
    derived = result.get("derived", {})
    shares = (each["value"] for name, each in result["parameters"].items() if name.startswith("contaminant_share"))
    share = max(shares, default=0)
    if share > MANY_CONTAMINANTS and derived["mass_slope_1e4"]["error"] < 0.8 * CONTAMINANT_BIAS:
        yield (
            f"about {share:.0%} of the sources are stars and blends, and more will have passed for faint clusters. "
            f"Allow an error of {CONTAMINANT_BIAS:g} in each slope and of 50% in the number, or inspect the catalogue"
        )
    lightest, heaviest = result["log_mass_range"]
    if "derived" in result and not lightest <= 4 <= heaviest:
        yield (
            "1e4 Msun lies outside population.log_mass, so the slope there is an extrapolation. Quote mass_slope "
            "instead"
        )
    efficiencies = [each["high"] for name, each in derived.items() if name.startswith("formation")]
    if efficiencies and (max(efficiencies) > 1 or lightest > 3):
        yield "the formation efficiency is extrapolated far down to 100 Msun, or may exceed 1. Check it and sfr"
    for name in result.get("at_library_edge", ()):
        yield (
            f"the {name} lies at the edge of the library. That usually means that it stands in for something that "
            "the models lack, so do not quote it"
        )


def _of_a_sample(sample: Result) -> Iterator[str]:
    name = sample.get("catalogue", "the catalogue")
    if more := sample["more_injections"]:
        yield (
            f"the injections of {sample['title']} are as noisy as a catalogue of {sample['effective_injections']:,.0f} "
            f"clusters, which widens the errors. Make {more:,} more, with campaign.train_clusters="
            f"{sample['injections'] + more}. With c4 analyse, raise max_injections to that too"
        )
    if sample.get("uninspected", 0) > UNINSPECTED * sample["clusters_used"]:
        yield (
            f"{sample['uninspected']:,} rows of {name} pass the cuts but were never inspected, so the clusters among "
            "them are missing. Set where= to the part that was inspected"
        )
    for band, share in sample.get("lacking", {}).items():
        if abs(share["observed"] - share["predicted"]) > LACKING:
            yield (
                f"{share['observed']:.0%} of {name} has no {band}, but {share['predicted']:.0%} of the injections, "
                "which can make the fit look poor. If the images' coverage is not the catalogue's, leave that band out"
            )
    if sample["simulated"] and not (sample["catalogue_is_simulated"] or sample.get("magnitude_check")):
        yield (
            f"the completeness is that of {sample['title']}, not of real images. For a measurement, run C-4 on the "
            "catalogue's own images"
        )


def _of_young_sample(sample: Result) -> Iterator[str]:
    name = sample.get("catalogue", "the catalogue")
    if not sample.get("has_classes", True) and not sample["contaminants_modelled"]:
        yield (
            f"any stars and blends in {name} are counted as clusters, which steepens both slopes. To model them, the "
            "fit needs contaminants=auto, a CI, and the field's own stars from c4 catalogue"
        )
    if "CI" not in sample["axes"]:
        yield (
            f"{name} has no CI, so the radii, and with them the number of clusters, rest on their prior. Add a column "
            "ci"
        )
    if sum("−" in axis for axis in sample["axes"]) < 2:
        yield (
            f"with under three bands, {name} cannot tell age from extinction: both rest on their priors. Add a blue "
            "band"
        )
    if infrared := sample.get("infrared"):
        yield (
            f"masses and ages rest on stellar models with no PAH or hot dust, which young clusters show in "
            f"{', '.join(infrared)}. The completeness in magnitudes is not affected. Fit again without those columns, "
            "and compare"
        )
