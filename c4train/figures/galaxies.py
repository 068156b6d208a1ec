"""The figures that compare a survey's galaxies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from c4train.figures import style
from c4train.trends.trend import Trend

# Each column of the table of galaxies that the figure shows, with its label.
COMPARED = {
    "limit": "50% limit (mag)",
    "mass_slope_1e4": style.LABELS["mass_slope_1e4"],
    "age_slope": style.LABELS["age_slope"],
    "absolute_turnover": "turnover (absolute mag)",
    "width": style.LABELS["width"],
}


def side_by_side(rows: Sequence[Mapping[str, Any]], shown: Sequence[str]) -> Figure:
    height = 1.2 + (0.3 if len(rows) < 20 else 0.2) * len(rows)
    figure, panels = style.panels("Open symbols mark poor fits", 1, len(shown), (3.4, height))
    for axes, name in zip(panels, shown, strict=True):
        for place, row in enumerate(rows):
            face = "white" if row.get("verdict") == "poor" and name != "limit" else style.BLUE
            value, error = row.get(name, np.nan), row.get(f"{name}_error", np.nan)
            axes.errorbar(value, place, xerr=error, fmt="o", color=style.BLUE, markerfacecolor=face)
        labels = [_label(row) if axes is panels[0] else "" for row in rows]
        axes.set_yticks(range(len(rows)), labels, parse_math=False)
        axes.set(xlabel=COMPARED[name], ylim=(len(rows) - 0.5, -0.5))
    return figure


def _label(row: Mapping[str, Any]) -> str:
    system = "AB" if row.get("magnitude_system") == "ab" else "Vega"
    return f"{row['galaxy']} (failed)" if row["error"] else f"{row['galaxy']} ({row.get('band')}, {system})"


def trend_figure(trend: Trend) -> Figure:
    assert trend.line is not None
    figure, (axes,) = style.panels(trend.subject, size=(6.8, 4.6))
    x = np.array([point.x for point in trend.points])
    span = np.linspace(x.min(), x.max(), 60)
    low, middle, high = np.percentile(trend.line.at(span), [16, 50, 84], axis=1)
    scatter = np.median(trend.line.scatter)
    axes.plot(span, middle, color=style.VERMILION, label="the line")
    axes.fill_between(span, low, high, color=style.VERMILION, alpha=0.2, linewidth=0, label="its 68% interval")
    for side in (-1, 1) if trend.has_scatter else ():
        axes.plot(span, middle + side * scatter, color=style.VERMILION, linestyle=":", label="± the intrinsic scatter")

    for point in trend.points:
        is_used, is_limit = point.galaxy not in trend.left_out, point.lower_limit is not None
        colour = style.BLUE if is_used else style.GREY
        # The line feels a limit's whole posterior too, and that often has a peak.
        axes.vlines(
            point.x, point.estimate["low"], point.estimate["high"], colour, lw=0.9, alpha=0.3 if is_limit else 1
        )
        label = ("a lower limit, at 95%" if is_limit else "a galaxy's fit") + ("" if is_used else ", left out")
        look = {"color": colour, "markerfacecolor": colour if is_used else "white", "markersize": 5, "label": label}
        axes.plot(point.x, point.lower_limit if is_limit else point.estimate["value"], "^" if is_limit else "o", **look)
    axes.set_xlabel(trend.column, parse_math=False)
    labels = style.LABELS | COMPARED
    axes.set_ylabel(labels.get(trend.number, trend.number), parse_math=trend.number in labels)
    style.legend_below(figure, 3)
    return figure
