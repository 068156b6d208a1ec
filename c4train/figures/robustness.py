"""Figures of how firm the results are: in each zone, against the faint limit, and where the model fails."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from c4train.figures import style
from c4train.figures.run import NotApplicable, Run
from c4train.population.results.stored import grade_of
from c4train.population.wording import zones_in
from c4train.population.young.populations import LOWEST_CUTOFF

MOST_BIN_LABELS = 14
OF_ZONES = ("mass_slope_1e4", "age_slope", "log_cutoff", "turnover", "width")


def is_lower_limit(estimate: Mapping[str, Any]) -> bool:
    """Whether a cutoff is only bounded. Near the low end of its prior, that bound would be the prior's own."""
    return not estimate.get("is_measured", True) and estimate["value"] > LOWEST_CUTOFF + 0.5


def zone_name(zone: Mapping[str, Any]) -> str:
    grade = grade_of(zone)
    return zone["name"] if grade == "good" else f"{zone['name']} (a {grade} fit)"


def zones(run: Run) -> Figure:
    rows = zones_in(run.inference)
    if not rows:
        raise NotApplicable("The fit has no zones.")
    names = [name for name in OF_ZONES if name in rows[0]]
    figure, panels = style.panels(run.fit_title, 1, len(names), (3.7, 1.8 + 0.4 * len(rows)))
    differences = run.inference.get("zone_differences", ())
    for axes, name in zip(panels, names, strict=True):
        for place, row in enumerate(rows):
            found = row[name]
            if not is_lower_limit(found):
                reach = [[found["value"] - found["low"]], [found["high"] - found["value"]]]
                axes.errorbar(found["value"], place, xerr=reach, fmt="o", color=style.BLUE, label="68% interval")
            else:
                axes.plot(found["lower_limit"], place, ">", color=style.VERMILION, label="95% lower limit")
        labels = [textwrap.fill(zone_name(row), 24) if axes is panels[0] else "" for row in rows]
        axes.set_yticks(range(len(rows)), labels, parse_math=False)
        axes.set(xlabel=style.LABELS[name], ylim=(len(rows) - 0.5, -0.5))
        if sigmas := [abs(each["sigmas"]) for each in differences if each["name"] == name]:
            axes.set_title(f"zones differ by {'up to ' if len(sigmas) > 1 else ''}{max(sigmas):.1f}σ")
    style.legend_below(figure, 2)
    return figure


def faint_limit(run: Run) -> Figure:
    limit = run.of_the_fit("faint_limit")
    scan = limit["scan"]
    if not scan:
        raise NotApplicable("The fit was not repeated at other limits.")
    above = run.inference["clusters_above"]["log_mass"]
    labels = {name: style.LABELS[name] for name in ("mass_slope_1e4", "age_slope")}
    labels["clusters_above"] = rf"clusters above $10^{{{above:.3g}}}$ M$_\odot$"
    figure, panels = style.panels(run.fit_title, 1, len(labels), (3.7, 3.3))
    magnitudes = [row["magnitude"] for row in scan]
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        values, errors = ([row[name][key] for row in scan] for key in ("value", "error"))
        axes.errorbar(magnitudes, values, errors, fmt="o", color=style.BLUE, label="the fit down to each limit")
        if limit["magnitude"] is not None:
            axes.axvline(limit["magnitude"], color=style.VERMILION, linestyle="--", label="the limit that was taken")
        axes.set(xlabel=f"faint limit in {run.magnitude_label(limit['band'])}", ylabel=label)
    style.legend_below(figure, 2)
    return figure


def failing_histograms(run: Run) -> Figure:
    histograms = run.inference["goodness_of_fit"].get("failing_histograms")
    if not histograms:
        raise NotApplicable("The fit records no histogram that fails.")
    figure = Figure(figsize=(10, 4.4 * len(histograms) + 0.6), layout="constrained")
    figure.suptitle(run.fit_title, fontsize=10)
    panels = figure.subplots(2 * len(histograms), height_ratios=[2, 1] * len(histograms)).reshape(-1, 2)
    for (counts, residuals), histogram in zip(panels, histograms, strict=True):
        observed, predicted, error = (np.array(histogram[key], float) for key in ("observed", "predicted", "error"))
        places = np.arange(len(observed))
        edges = np.arange(len(observed) + 1) - 0.5
        counts.stairs(predicted, edges, color=style.BLUE, label="predicted")
        counts.errorbar(places, observed, error, fmt=".", color="black", linewidth=0.8, label="observed")
        counts.set(title=histogram["name"], ylabel="sources", xlim=edges[[0, -1]], ylim=(0, None), xticks=[])
        sigmas = (observed - predicted) / error
        residuals.axhspan(-2, 2, color=style.GREY, alpha=0.15)
        residuals.plot(places, sigmas, ".", color="black")
        residuals.set(ylabel="residual (σ)", xlim=edges[[0, -1]])
        residuals.yaxis.set_major_locator(MaxNLocator(4))
        shown = _worst_apart(sigmas)
        labels = [textwrap.fill(histogram["labels"][place], 30) for place in shown]
        residuals.set_xticks(
            shown, labels, rotation=35, ha="right", rotation_mode="anchor", fontsize=7, parse_math=False
        )
    style.legend_below(figure, 2)
    return figure


def _worst_apart(sigmas: np.ndarray) -> list[int]:
    """The bins to label: the worst first, as long as their labels have room."""
    chosen: list[int] = []
    for place in np.argsort(-np.abs(sigmas)).tolist():
        if all(abs(place - other) >= len(sigmas) / MOST_BIN_LABELS for other in chosen):
            chosen.append(place)
    return sorted(chosen)
