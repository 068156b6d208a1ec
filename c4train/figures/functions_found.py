"""The fit's main figure: the population that it finds, beside the catalogue and any known truth."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from c4train.figures import style
from c4train.figures.run import Run

TRUTH: dict[str, Any] = {"color": style.VERMILION, "linestyle": "--", "label": "truth of the simulation"}
BIN = 0.25


def true_functions(run: Run) -> Figure:
    result = run.inference
    clusters = run.clusters
    figure, panels = style.panels(
        run.fit_title, 1, len(result["functions"]), (3.7 if len(result["functions"]) > 1 else 6, 3.2)
    )
    panels = dict(zip(result["functions"], panels, strict=True))
    for name, function in result["functions"].items():
        panels[name].plot(function["at"], function["value"], color=style.BLUE, label="fit: all clusters, seen or not")
        panels[name].fill_between(
            function["at"], function["low"], function["high"], color=style.SKY, alpha=0.6, label="its 68% interval"
        )
    (_globular if "globular" in result else _young)(run, panels, clusters)
    figure.legend(
        *next(iter(panels.values())).get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4 if len(panels) > 1 else 2,
    )
    return figure


def _young(run: Run, panels: dict[str, Any], clusters: Any) -> None:
    result = run.inference
    above, truth = result["clusters_above"]["log_mass"], result.get("truth", {})
    if window := result.get("age_window"):
        clusters = clusters[clusters["log_age"].between(*window)]
        # The true count is that of all ages.
        truth = {}
    for name, slope in (("log_mass", "mass_slope"), ("log_age", "age_slope")):
        at, high = (np.array(result["functions"][name][key]) for key in ("at", "high"))
        listed = clusters[name][(clusters["log_mass"] >= above) | (name == "log_mass")].dropna()
        counts, edges = np.histogram(listed, np.arange(at[0], at[-1] + BIN, BIN))
        panels[name].stairs(counts / BIN, edges, color=style.GREY, label="the catalogue, with any contaminants")
        if count := truth.get(f"clusters_above_{above:g}"):
            curve = 10 ** ((1 + truth[slope]) * (at - at.mean()))
            counted = curve[at >= above] if name == "log_mass" else curve
            panels[name].plot(at, count * curve / (counted.sum() * (at[1] - at[0])), **TRUTH)
        panels[name].set(
            yscale="log",
            ylim=(1, 3 * max(*high, 1)),
            xlim=(at[0], at[high >= min(1, high.max())][-1] + 0.05),
            xlabel=style.LABELS[name],
        )
    panels["log_mass"].set(ylabel="clusters per dex", title="Mass function")
    panels["log_age"].set_title("Age function")
    panels["log_age"].set_ylabel(rf"clusters per dex, above $10^{{{above:.3g}}}$ M$_\odot$")
    panels["av"].set(xlabel=style.LABELS["av"], title="Extinction", ylabel="probability per mag", ylim=(0, None))


def _globular(run: Run, panels: dict[str, Any], sources: Any) -> None:
    result, axes = run.inference, panels["magnitude"]
    turnover, truth = result["parameters"]["turnover"]["value"], result.get("truth", {})
    edges = np.arange(turnover - 4.5, turnover + 4.6, 0.3)
    counts = np.histogram(sources["magnitude"], edges, weights=sources["membership"])[0]
    axes.stairs(counts / 0.3, edges, color=style.GREY, label="the catalogue, less contaminants")
    if "turnover" in truth:
        at = np.linspace(edges[0], edges[-1], 100)
        peak = truth["total_clusters"] / truth["width"] / np.sqrt(2 * np.pi)
        axes.plot(at, peak * np.exp(-0.5 * ((at - truth["turnover"]) / truth["width"]) ** 2), **TRUTH)
    axes.set(
        xlabel=run.magnitude_label(result["globular"]["band"]),
        ylabel="clusters per mag",
        title="Luminosity function",
        xlim=edges[[0, -1]],
        ylim=(0, None),
    )
    if "colour" in panels:
        at, high = (np.array(result["functions"]["colour"][key]) for key in ("at", "high"))
        shown = at[high > high.max() / 300]
        panels["colour"].set_xlabel(f"{result['globular']['colour']} (mag)")
        panels["colour"].set(
            title="Colours, as fitted",
            ylabel="clusters per mag of colour",
            xlim=(shown[0] - 0.1, shown[-1] + 0.1),
            ylim=(0, None),
        )
    if "distance" in panels:
        at = result["functions"]["distance"]["at"]
        panels["distance"].set(
            xscale="log",
            yscale="log",
            xlim=(at[-1] / 120, at[-1]),
            xlabel="distance from the centre (arcsec)",
            ylabel="surface density over its mean",
            title="Radial profile, as fitted",
        )
        panels["distance"].xaxis.set_minor_formatter(NullFormatter())
        panels["distance"].xaxis.set_major_formatter("{x:g}")
