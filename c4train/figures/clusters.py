"""Figures with a point for each source of a fit of young clusters."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from c4train.figures import style
from c4train.figures.run import NotApplicable, Run
from c4train.figures.tracks import LITTLE_DUST, colour_track, half_complete_masses

# A source is drawn as one of these if it is more likely that than not.
OTHER_KINDS: dict[str, dict[str, Any]] = {
    "p_globular": {"label": "likely globular cluster", "marker": "s", "facecolors": "none", "edgecolors": style.GREEN},
    "p_contaminant": {"label": "likely contaminant", "marker": "x", "color": style.PURPLE},
}
# The wavelengths of U, B, V and I in Angstrom.
UBVI = (3500, 4400, 5500, 8000)
MARKED_AGES = {6.5: "3 Myr", 7.0: "10 Myr", 8.0: "100 Myr", 9.0: "1 Gyr", 10.0: "10 Gyr"}


def cluster_properties(run: Run) -> Figure:
    table = _young(run).dropna(subset="log_mass")
    figure, (axes,) = style.panels(run.fit_title, size=(6.6, 5.2))
    clusters = _draw_other_kinds(axes, table, table["log_age"], table["log_mass"])
    some = clusters[:: max(len(clusters) // 60, 1)]
    reach = [[some[name] - some[f"{name}_low"], some[f"{name}_high"] - some[name]] for name in ("log_mass", "log_age")]
    axes.errorbar(some["log_age"], some["log_mass"], *reach, fmt="none", color=style.GREY, linewidth=0.5)
    points = axes.scatter(
        clusters["log_age"], clusters["log_mass"], 9, clusters["av"], cmap=style.COLOUR_MAP, rasterized=True, zorder=3
    )
    figure.colorbar(points, label=style.LABELS["av"])
    axes.set(xlabel=style.LABELS["log_age"], ylabel=style.LABELS["log_mass"], xlim=axes.get_xlim())
    _draw_limits(axes, run)
    if window := run.inference.get("age_window"):
        axes.axvspan(*window, color=style.SKY, alpha=0.15, linewidth=0, label="the age window")
    style.legend_below(figure, 3)
    return figure


def _draw_limits(axes: Any, run: Run) -> None:
    tests = run.usable
    look = {"color": style.VERMILION, "zorder": 5}
    label = f"50% limit, $A_V$ < {tests['av'].min() + LITTLE_DUST:.1f}"
    axes.plot(*half_complete_masses(tests, tests["recovered"]), label=label, **look)
    limit = run.inference.get("faint_limit") or {}
    if limit.get("magnitude") is not None:
        is_fitted = tests["recovered"] & (tests[f"measured_mag_{limit['band']}"] <= limit["magnitude"])
        axes.plot(*half_complete_masses(tests, is_fitted), "--", label="the same, within the fit's limit", **look)


def colour_colour(run: Run) -> Figure:
    table = _young(run)
    u, b, v, i = _nearest_to_ubvi(run, table)
    x = table[f"mag_{v}"] - table[f"mag_{i}"]
    y = table[f"mag_{u}"] - table[f"mag_{b}"]
    table = table[x.notna() & y.notna()]
    figure, (axes,) = style.panels(run.fit_title, size=(6.2, 5.8))
    rows = _draw_other_kinds(axes, table, x, y).index
    axes.scatter(x[rows], y[rows], 6, style.BLUE, alpha=0.5, linewidths=0, rasterized=True, label="cluster")

    track = colour_track(run.train, (v, i), (u, b))
    axes.plot(*track.colours.T, color="black", linewidth=1.2, zorder=5, label="models, without dust")
    for log_age, label in MARKED_AGES.items():
        if len(track.log_age) and track.log_age[0] <= log_age <= track.log_age[-1]:
            place = [np.interp(log_age, track.log_age, colour) for colour in track.colours.T]
            axes.plot(*place, "o", color=style.ORANGE, markeredgecolor="black", zorder=6)
            box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
            axes.annotate(
                label, place, (-8, -3), textcoords="offset points", ha="right", fontsize=8, bbox=box, zorder=7
            )

    # A few wild colours must not shrink the rest.
    ends = np.vstack(
        [np.percentile(np.column_stack([x, y])[x.notna() & y.notna()], [0.5, 99.5], axis=0), track.colours]
    )
    left, top = ends.min(axis=0) - (0.45, 0.2)
    right, bottom = ends.max(axis=0) + 0.2
    if np.isfinite(track.reddening).all():
        tail = np.array([right - 0.15 - track.reddening[0], top + 0.2])
        axes.annotate("", tail + track.reddening, tail, arrowprops={"arrowstyle": "->"})
        axes.annotate("$A_V$ = 1", tail, (0, 4), textcoords="offset points", fontsize=9)
    axes.set(xlabel=run.magnitude_label(f"{v} − {i}"), ylabel=run.magnitude_label(f"{u} − {b}"))
    axes.set(xlim=(left, right), ylim=(bottom, top))
    style.legend_below(figure, 2)
    return figure


def _nearest_to_ubvi(run: Run, table: pd.DataFrame) -> tuple[str, ...]:
    """Two colours that some sources have. With three bands, the middle one serves as both B and V."""
    pivots = {band["name"]: band["pivot_wavelength"] for band in run.about["field"]["bands"]}
    listed = sorted((band for band in run.bands if f"mag_{band}" in table), key=pivots.__getitem__)
    choices = [
        (u, b, v, i)
        for u, b, v, i in combinations_with_replacement(listed, 4)
        if u != b and v != i and table[[f"mag_{band}" for band in (u, b, v, i)]].notna().all(axis=1).any()
    ]
    if not choices:
        raise NotApplicable("This figure needs the sources' magnitudes in three bands, which the fit has not kept.")
    return min(choices, key=lambda bands: np.abs(np.log([pivots[band] for band in bands]) - np.log(UBVI)).sum())


def catalogue_comparison(run: Run) -> Figure:
    compared = run.of_the_fit("catalogue_comparison")
    table = _young(run)
    figure, panels = style.panels(run.fit_title, 1, len(compared), (4.8, 4.7))
    for axes, (name, difference) in zip(panels, compared.items(), strict=True):
        rows = table.dropna(subset=[name, f"catalogue_{name}"])
        theirs = rows[f"catalogue_{name}"]
        clusters = _draw_other_kinds(axes, rows, theirs, rows[name]).index
        look = {"alpha": 0.5, "linewidths": 0, "rasterized": True, "label": "cluster"}
        axes.scatter(theirs[clusters], rows[name][clusters], 7, style.BLUE, **look)
        ends = np.percentile([theirs, rows[name]], [0.1, 99.9]) + np.array([-0.2, 0.2])
        axes.plot(ends, ends, color="black", linewidth=0.8, label="equal")
        title = "C-4 − catalogue: {median:+.2f} dex, with a scatter of {scatter:.2f}".format(**difference)
        axes.set(xlim=ends, ylim=ends, title=title.replace(": -", ": −"))
        axes.set(xlabel=f"the catalogue's {style.LABELS[name]}", ylabel=f"C-4's {style.LABELS[name]}")
    style.legend_below(figure, 2 * len(compared))
    return figure


def _young(run: Run) -> pd.DataFrame:
    if "globular" in run.inference:
        raise NotApplicable("A fit of globular clusters gives no masses or ages.")
    return run.clusters


def _draw_other_kinds(axes: Any, table: pd.DataFrame, x: pd.Series, y: pd.Series) -> pd.DataFrame:
    """Returns the remaining rows: the clusters of the disc."""
    for column, look in OTHER_KINDS.items():
        if column in table and len(rows := table.index[table[column] > 0.5]):
            axes.scatter(x[rows], y[rows], 16, linewidths=0.8, rasterized=True, zorder=4, **look)
            table = table.drop(rows)
    return table
