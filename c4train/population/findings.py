"""The fit in words, and every reason to doubt it. A fit that an earlier release stored lacks some of these keys."""

from collections.abc import Iterator
from typing import Any

from c4train.population.populations import CUTOFF

Result = dict[str, Any]
# The parameters of the mass and age functions, and the components' shares. The others stay in the files.
SHOWN = ("mass_slope", "age_slope", "log_cutoff", "log_break", "disruption", "log_disruption", "mean_av", "log_radius")
SHARES = ("contaminant_share", "globular_share", "inspection_loss")
COMPARED = {"mass_slope_1e4": "mass slope at 1e4 Msun", "age_slope": "age slope"}
FIXED = {"av": "extinction", "log_radius": "radius", "feh": "metallicity", "nebular": "nebular share"}
# Candidates that nobody inspected matter if they are more than this share of the clusters.
UNINSPECTED = 0.05
# So does a difference of this size between the shares of the catalogue and of the model that lack a band.
LACKING = 0.08
WIDTH = 28


def describe_inference(result: Result) -> str:
    masses, ages = ("{:g} to {:g}".format(*result[f"{name}_range"]) for name in ("log_mass", "log_age"))
    titles = " and ".join(dict.fromkeys(each["title"] for each in _samples(result)))
    lines = [
        f"{result['clusters_used']:,} clusters of {titles}, as {result['population']} "
        f"over log mass {masses} and log age {ages}:"
    ]
    parameters, above, fit = result["parameters"], result["clusters_above"], result["goodness_of_fit"]
    own = result.get("population_parameters", ())
    entries = {}
    for name in sorted(parameters, key=lambda name: name not in ("mass_slope", "age_slope")):
        if name.startswith(SHOWN + SHARES) or name in own:
            entries[name] = _value(parameters[name], 3) + (
                "" if parameters[name]["constrained"] else "  (not constrained by the data)"
            )
    for name, found in result.get("derived", {}).items():
        if name != "log_cutoff":
            entries[name] = _value(found, 3)
        elif not found["is_measured"] and found["value"] > CUTOFF.first + 0.5:
            entries[name] = f"above {found['lower_limit']:.2f}, at 95% confidence"
    for label, count in (
        ("clusters in all", result["total_clusters"]),
        (f"above log mass {above['log_mass']:g}", above),
    ):
        entries[label] = f"{count['value']:,.0f} ({count['low']:,.0f} to {count['high']:,.0f})"
    entries["goodness of fit"] = (
        f"p = {fit['p_value']:.2g} for the worst histogram; "
        f"chi² {fit['chi2']:.0f} in all, against {fit['expected_chi2']:.0f} expected"
    )
    if rivals := result["populations"]:
        entries["ln evidence"] = ", ".join(f"{name} {each['log_evidence']:.1f}" for name, each in rivals.items())
    lines += [f"  {label:<{WIDTH}} {text}" for label, text in entries.items()]
    lines += filter(None, map(_inspection, result.get("samples", ())))
    lines += _side_by_side("With other assumptions:", result.get("variations", []), above["log_mass"])
    zones = [zone | zone["parameters"] | zone["derived"] for zone in result.get("zones", ()) if zone["clusters_used"]]
    return "\n".join(lines + _side_by_side("In each zone:", zones, above["log_mass"]))


def _samples(result: Result) -> list[Result]:
    return result.get("samples") or [result]


def _value(found: Result, digits: int) -> str:
    return f"{found['value']:6.{digits}f} ± {found['error']:.{digits}f}"


def _inspection(sample: Result) -> str | None:
    name = sample["catalogue"]
    if sample["acceptance_learnt"]:
        return f"The inspection of {name} was learnt from {sample['rejects']:,} rejects: {sample['rejects_from']}."
    if sample["rejects_from"]:
        return f"The {sample['rejects']:,} rejects of {name} are taken to hold no true cluster, since inspection=none."
    return (
        f"There are no rejects to learn from in {name}. If people removed sources from it by eye, the clusters that "
        "they removed are not counted, and the slopes can be wrong by 0.1 or more."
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
    doubts = [*_of_the_fit(result)]
    if not own_only:
        doubts = [
            *_of_the_magnitudes(result),
            *doubts,
            *(doubt for each in _samples(result) for doubt in _of_a_sample(each)),
        ]
        if fixed := [FIXED[name] for name in result["fixed_by_library"]]:
            doubts.append(f"the fit cannot vary the {' or the '.join(fixed)}, which the run's library fixes")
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
    fit, sampler, turnover = result["goodness_of_fit"], result["convergence"], result.get("turnover", {})
    if fit["is_poor"]:
        worst = "".join(
            f"\n  {cell['observed']} clusters for {cell['predicted']:.1f} predicted, at {cell['where']}"
            for cell in fit["worst_cells"]
        )
        strain = "".join(f", with {name} far outside its prior" for name in fit["strained"])
        failing = f" These histograms fail: {'; '.join(fit['failing'])}." if fit.get("failing") else ""
        yield (
            f"this is a poor fit: the model does not describe the catalogue (p = {fit['p_value']:.2g}{strain}), so "
            f"do not trust its slopes or their errors.{failing} It fails most here:{worst}"
        )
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
    if not fit["is_testable"]:
        yield "the goodness of fit cannot be tested with so few clusters. Look at the report's residuals"
    if not sampler["converged"]:
        yield (
            f"the sampler has not converged (R-hat {sampler['r_hat']:.2f}, {sampler['effective_draws']:.0f} draws), "
            "so the intervals are rough. Raise sampler.max_steps, or fit a simpler population"
        )
    for row in result.get("variations", ()):
        if row["moved"] and not row["is_ruled_out"]:
            moves = " and ".join(f"the {COMPARED[key]} moves to {_value(row[key], 2).strip()}" for key in row["moved"])
            yield f'with the variation "{row["name"]}", {moves}. That is more than the errors allow, so widen them'
    lightest, heaviest = result["log_mass_range"]
    if "derived" in result and not lightest <= 4 <= heaviest:
        yield "1e4 Msun lies outside population.log_mass, so the slope there is an extrapolation"
    efficiencies = [each["high"] for name, each in result.get("derived", {}).items() if name.startswith("formation")]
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
    if not sample.get("has_classes", True) and not sample["contaminants_modelled"]:
        yield (
            f"any stars and blends in {name} are counted as clusters, which steepens both slopes. To model them, the "
            "fit needs contaminants=auto, a CI, and the field's own stars from c4 catalogue"
        )
    for band, share in sample.get("lacking", {}).items():
        if abs(share["observed"] - share["predicted"]) > LACKING:
            yield (
                f"{share['observed']:.0%} of {name} has no {band}, but {share['predicted']:.0%} of the injections, "
                "which can make the fit look poor. If the images' coverage is not the catalogue's, leave that band out"
            )
    if "CI" not in sample["axes"]:
        yield f"{name} has no CI, so the radii, and with them the number of clusters, rest on their prior"
    if sum("−" in axis for axis in sample["axes"]) < 2:
        yield f"with under three bands, {name} cannot tell age from extinction: both rest on their priors"
    if sample["simulated"] and not sample["catalogue_is_simulated"]:
        yield f"the completeness is that of {sample['title']}, not of real images"
