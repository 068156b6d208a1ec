"""The corrected mass and age functions."""

import numpy as np
from matplotlib.figure import Figure

from c4train.figures import style
from c4train.figures.run import Run


def mass_function(run: Run) -> Figure:
    return _function(run, "log_mass", "log_age")


def age_function(run: Run) -> Figure:
    return _function(run, "log_age", "log_mass")


def _function(run: Run, variable: str, other: str) -> Figure:
    table = run.function(variable)
    config, (low, high) = table.meta["config"], table.meta[f"{other}_range"]
    figure = Figure(figsize=(6.2, 6.0), layout="constrained")
    figure.suptitle(table.meta["title"], parse_math=False, fontsize=10)
    counts, completeness = figure.subplots(2, sharex=True, height_ratios=(3, 1))

    filled = table[table["n_raw"] > 0]
    column = {name: np.asarray(filled[name], float) for name in table.colnames}
    x, width = (column["bin_low"] + column["bin_high"]) / 2, config["bins"]["width"]
    for kind, marker, colour in (("raw", "s", style.GREY), ("corrected", "o", style.BLUE)):
        values, errors = column[f"n_{kind}"] / width, column[f"n_{kind}_error"] / width
        # A bin of one cluster would reach zero, which a log axis cannot show.
        reach = [np.minimum(errors, 0.8 * values), errors]
        counts.errorbar(x, values, reach, fmt=marker, color=colour, markersize=4, label=f"{kind}, Poisson errors")
    bottom, top = column["n_corrected_low"] / width, column["n_corrected_high"] / width
    counts.bar(x, top - bottom, width, bottom, color=style.SKY, alpha=0.5, label="16th to 84th percentile of $p$")
    if (clipped := filled["clipped"] & ~filled["masked"]).any():
        limits = column["n_corrected"][clipped] / width
        counts.plot(x[clipped], limits, "^", color=style.VERMILION, markersize=8, label="lower limit: $p$ is clipped")
    if fit := run.population_fit:
        at, share = (np.array(fit["shares"][variable][key]) for key in ("at", "share"))
        density = fit["total_clusters"] * share / (at[1] - at[0])
        label = "likelihood fit, {} {:.1f} to {:.1f}".format(other.replace("_", " "), *fit[f"{other}_range"])
        shown = density > 0.1 / width
        counts.plot(at[shown], density[shown], "--", color=style.ORANGE, label=label)
    counts.set(yscale="log", ylabel="clusters per dex")
    priors = f"priors {config['priors']['name']}, {other.replace('_', ' ')} {low:.1f} to {high:.1f}"
    counts.set_title(priors, parse_math=False)
    completeness.plot(x, column["completeness"], ".-", color=style.BLUE)
    completeness.set(yscale="log", xlabel=style.LABELS[variable], ylabel=r"mean $p_\mathrm{corr}$")
    completeness.set_ylim(min(column["completeness"].min() / 2, 0.08), 1.5)
    for axes in (counts, completeness):
        axes.tick_params(axis="y", which="minor", labelleft=False)
    figure.legend(loc="outside lower center", ncols=2)
    return figure
