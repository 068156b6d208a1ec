"""The few numbers that a fit is for, in words. The terminal, the report and the LaTeX table all show these."""

import re
from typing import Any

from c4train.population.populations import CUTOFF
from c4train.quoting import Answer, answer

Result = dict[str, Any]
YOUNG = {
    "mass_slope": "Slope of the mass function, dN/dM",
    "log_cutoff": "log10 of the cutoff mass in M☉",
    "mass_slope_1e4": "Slope of dN/dM at 10^4 M☉",
    "age_slope": "Slope of the age function, dN/dT",
    "log_break": "log10 of the age of the break in years",
    "disruption_exponent": "Exponent of the disruption",
    "log_disruption_time": "log10 of the disruption time in years",
}
GLOBULAR = {
    "turnover": "Turnover magnitude in {band} ({system})",
    "width": "Width of the luminosity function (mag)",
    "total_clusters": "Globular clusters in the field, seen or not",
    "specific_frequency": "Specific frequency of those clusters",
    "colour": "Peak in {colour} ({system})",
    "blue_colour": "Blue peak in {colour} ({system})",
    "red_colour": "Red peak in {colour} ({system})",
    "half_number_radius": "Radius that holds half of the system (arcsec)",
}
FORMS = {
    "power_laws": "power laws in mass and age",
    "schechter": "a Schechter mass function and a power law in age",
    "mid": "mass-independent disruption",
    "mdd": "mass-dependent disruption",
    "free_mass": "a free-form mass function",
    "free_age": "a free-form age function",
    "free": "free-form mass and age functions",
    "globular": "a Gaussian luminosity function",
    "evolved_schechter": "an evolved Schechter function",
}


def answers_of(result: Result) -> list[Answer]:
    found = result.get("derived", {}) | result["parameters"] | {"total_clusters": result["total_clusters"]}
    if "globular" in result:
        system = "AB" if result["magnitude_system"] == "ab" else "Vega"
        labels = {name: label.format(system=system, **result["globular"]) for name, label in GLOBULAR.items()}
    else:
        above = result["clusters_above"]
        found[name := f"clusters_above_{above['log_mass']:g}"] = above
        labels = _young_labels(result) | {name: f"Clusters above 10^{above['log_mass']:g} M☉, seen or not"}
    answers = []
    for name, label in labels.items():
        if name in found:
            note = "" if found[name].get("constrained", True) else "not constrained by the data"
            answers.append(
                answer(label, found[name]["value"], found[name]["error"], note, result.get("truth", {}).get(name))
            )
        cutoff = result.get("derived", {}).get(name) if name == "log_cutoff" else None
        if cutoff and not cutoff["is_measured"] and cutoff["value"] > CUTOFF.first + 0.5:
            answers[-1] = Answer(label, f"above {cutoff['lower_limit']:.1f}", note="a lower limit, at 95% confidence")
    return answers


def _young_labels(result: Result) -> dict[str, str]:
    labels = dict(YOUNG)
    if result["population"] in ("power_laws", "free_age"):
        del labels["mass_slope_1e4"]
    for name in [*result["parameters"], *result.get("derived", {})]:
        if part := re.fullmatch(r"(mass|age)_slope_(.+)_to_(.+)", name):
            labels[name] = f"Slope of the {part[1]} function from log {part[1]} {part[2]} to {part[3]}"
        elif ages := re.fullmatch(r"formation_efficiency_(\d+)_(\d+)", name):
            labels[name] = f"Cluster formation efficiency, {ages[1]} to {ages[2]} Myr"
    return labels


def subject_of(result: Result) -> str:
    titles = " and ".join(dict.fromkeys(each["title"] for each in result.get("samples") or [result]))
    form = FORMS.get(result["population"], result["population"])
    return f"{result['clusters_used']:,} sources of {titles}, fitted with {form}"


def verdict_of(result: Result) -> str:
    fit = result["goodness_of_fit"]
    if fit["is_poor"]:
        return f"The model does not describe the catalogue (p = {fit['p_value']:.2g}), so do not quote the population."
    if not fit["is_testable"]:
        return "The catalogue is too small to test whether the model describes it."
    return f"The model describes the catalogue (p = {fit['p_value']:.2g}; a fit is poor below 0.01)."
