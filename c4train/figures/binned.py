"""The mass function in bins of age and the age function in bins of mass, as corrected points under the fit."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from c4train.figures import style
from c4train.figures.run import NotApplicable, Run

# Under this completeness, a point is more correction than catalogue.
HALF = 0.5
RANGES = {"log_mass": "log age {:.3g} to {:.3g}", "log_age": "log mass {:.3g} to {:.3g}"}


def binned_functions(run: Run) -> Figure:
    binned = run.of_the_fit("binned")
    rows = {name: binned[name] for name in RANGES if binned.get(name)}
    if not rows:
        raise NotApplicable("No bin of mass and age is complete enough to correct.")
    columns = max(map(len, rows.values()))
    figure, panels = style.panels(run.fit_title, len(rows), columns, (max(3.4, 7 / columns), 2.9))
    for row, (name, bins) in zip(panels.reshape(len(rows), -1), rows.items(), strict=True):
        for axes, panel in zip(row, bins, strict=False):
            _panel(axes, panel)
            axes.set(xlabel=style.LABELS[name], title=RANGES[name].format(*panel["range"]))
        row[0].set_ylabel("clusters per dex")
        for axes in row[len(bins) :]:
            axes.remove()
    style.legend_below(figure, 5 if columns > 2 else 3)
    return figure


def _panel(axes: Any, panel: dict[str, Any]) -> None:
    curve = {key: np.array(values, float) for key, values in panel["curve"].items()}
    axes.plot(curve["at"], curve["value"], color=style.BLUE, label="fit")
    axes.fill_between(curve["at"], curve["low"], curve["high"], color=style.SKY, alpha=0.6, label="its 68% interval")
    middles = style.centres(panel["edges"])
    value, error, completeness = (np.array(panel[key], float) for key in ("value", "error", "completeness"))
    for chosen, face, label in (
        (completeness >= HALF, "black", "corrected catalogue"),
        (completeness < HALF, "white", "under 50% complete"),
    ):
        shown = chosen & (value > 0)
        if shown.any():
            look = {"fmt": "o", "color": "black", "markerfacecolor": face, "markersize": 4, "linewidth": 1}
            axes.errorbar(middles[shown], value[shown], error[shown], label=label, **look)
    # A log axis cannot show a bin with no clusters, but leaving it out would hide a deficit.
    empty = value <= 0
    floor = 0.3 / np.diff(panel["edges"]).max()
    if not empty.any():
        floor = max(floor, np.nanmin([*curve["low"], *value]) / 4)
    else:
        axes.plot(
            middles[empty], np.full(empty.sum(), 1.25 * floor), "v", color=style.GREY, markersize=4, label="no clusters"
        )
    top = np.nanmax([10 * floor, *curve["high"], *(value + error)])
    axes.set(yscale="log", ylim=(floor, 2 * top))
    axes.yaxis.set_minor_locator(NullLocator())
    reached = [*curve["at"][curve["high"] > floor], *middles[value > 0]]
    if len(reached) > 1:
        axes.set_xlim(min(reached) - 0.15, max(reached) + 0.15)
