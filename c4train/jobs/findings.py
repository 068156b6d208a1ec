"""The forward fit in words, and every reason to doubt it."""

from typing import Any

BAND_FLAWS = ("offset_", "scatter_")
FIXED = {"av": "extinction", "log_radius": "radius", "feh": "metallicity", "nebular": "nebular share"}


def describe_inference(result: dict[str, Any]) -> str:
    masses, ages = ("{:g} to {:g}".format(*result[f"{name}_range"]) for name in ("log_mass", "log_age"))
    fitted = f"{result['clusters_used']:,} clusters of {result['title']}"
    lines = [f"{fitted}, as {result['population']} over log mass {masses} and log age {ages}:"]
    parameters, above, fit = result["parameters"], result["clusters_above"], result["goodness_of_fit"]
    first = sorted(parameters, key=lambda name: name not in ("mass_slope", "age_slope"))
    for name in (name for name in first if not name.startswith(BAND_FLAWS)):
        note = "" if parameters[name]["constrained"] else "  (not constrained by the data)"
        lines.append(f"  {name:<22} {parameters[name]['value']:6.3f} ± {parameters[name]['error']:.3f}{note}")
    for kind in BAND_FLAWS:
        values = (
            f"{name.removeprefix(kind)} {each['value']:.3f}"
            for name, each in parameters.items()
            if name.startswith(kind)
        )
        lines.append(f"  {kind.strip('_') + ' (mag)':<22} {', '.join(values)}")
    for label, count in (
        ("clusters in all", result["total_clusters"]),
        (f"above log mass {above['log_mass']:g}", above),
    ):
        lines.append(f"  {label:<22} {count['value']:,.0f} ({count['low']:,.0f} to {count['high']:,.0f})")
    lines.append(
        f"  {'goodness of fit':<22} p = {fit['p_value']:.2g} "
        f"(chi² {fit['chi2']:.0f}, against {fit['expected_chi2']:.0f} expected)"
    )
    if rivals := result["populations"]:
        lines.append(
            f"  {'ln evidence':<22} " + ", ".join(f"{name} {each['log_evidence']:.1f}" for name, each in rivals.items())
        )
    return "\n".join(lines)


def doubts_of(result: dict[str, Any]) -> list[str]:
    doubts, fit, sampler = [], result["goodness_of_fit"], result["convergence"]
    if fit["is_poor"]:
        worst = "".join(
            f"\n  {cell['observed']} clusters for {cell['predicted']:.1f} predicted, at {cell['where']}"
            for cell in fit["worst_cells"]
        )
        strain = "".join(f", with {name} far outside its prior" for name in fit["strained"])
        doubts.append(
            f"this is a poor fit: the model does not describe the catalogue (p = {fit['p_value']:.2g}{strain}), so "
            f"do not trust its slopes or their errors. It fails most here:{worst}"
        )
    if not fit["is_testable"]:
        doubts.append(
            f"the goodness of fit cannot be tested: its {fit['cells']} cells are too few or too noisy for p to "
            "say much. Look at the report's residuals. It needs more clusters, or more injections"
        )
    if not sampler["converged"]:
        doubts.append(
            f"the sampler has not converged (R-hat {sampler['r_hat']:.2f}, {sampler['effective_draws']:.0f} draws), "
            "so the intervals are rough. Raise sampler.max_steps, or fit a simpler population"
        )
    if more := result["more_injections"]:
        doubts.append(
            f"the injections count for only {result['effective_injections']:,.0f} clusters of this population, and "
            f"their noise widens the errors. Make {more:,} more injections: "
            f"campaign.train_clusters={result['injections'] + more}, and for analyse as many max_injections"
        )
    if "CI" not in result["axes"]:
        doubts.append(
            "the catalogue has no CI, so the radii, and with them the number of clusters, rest on their prior"
        )
    if sum("−" in axis for axis in result["axes"]) < 2:
        doubts.append("with under three bands, the data cannot tell age from extinction: both rest on their priors")
    if fixed := [FIXED[name] for name in result["fixed_by_library"]]:
        doubts.append(
            f"the library has one {' and one '.join(fixed)}, which the fit cannot change. campaign=aimed varies them"
        )
    if result["simulated"] and not result["catalogue_is_simulated"]:
        doubts.append(f"the completeness is that of {result['title']}, not of real images")
    return doubts
