"""Figures of the forward fit: where it meets the catalogue, its posterior, and the population that it finds."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from c4dask.tables.parquet import read_table
from c4train.figures import style
from c4train.figures.run import Missing, Run

CORNER = ("mass_slope", "age_slope", "log_cutoff", "log_break", "log_disruption_time", "mean_av", "log_radius")
MOST_SIGMAS = 4


def luminosity_functions(run: Run) -> Figure:
    return _lines(run, [line for line in run.inference["predictions"]["lines"] if _is_band(line)], "log")


def colours_and_ci(run: Run) -> Figure:
    return _lines(run, [line for line in run.inference["predictions"]["lines"] if not _is_band(line)], "linear")


def _is_band(line: dict[str, Any]) -> bool:
    return line["axes"][0] != "CI" and " − " not in line["axes"][0]


def _misfit(counts: dict[str, Any]) -> str:
    observed, predicted, error = _arrays(counts)
    chi2, bins = (((observed - predicted) / error) ** 2).sum(), np.count_nonzero((predicted >= 1) | (observed > 0))
    return f"χ² = {chi2:.0f} for {bins} bins{textwrap.fill(counts.get('sample', ''), 40, max_lines=2)}"


def _lines(run: Run, lines: list[dict[str, Any]], scale: str) -> Figure:
    _need(lines, run)
    columns = min(len(lines), 3)
    rows = math.ceil(len(lines) / columns)
    figure = Figure(figsize=(max(3.5 * columns, 6), 3.5 * rows + 0.8), layout="constrained")
    figure.suptitle(_title(run), parse_math=False, fontsize=10)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    for number, line in enumerate(lines):
        row, column = divmod(number, columns)
        counts = figure.add_subplot(grid[2 * row, column], yscale=scale, ylabel="clusters")
        residuals = figure.add_subplot(grid[2 * row + 1, column], sharex=counts, ylabel="residual (σ)")
        edges, (observed, predicted, error) = line["edges"][0], _arrays(line)
        counts.stairs(predicted, edges, color=style.BLUE, label="predicted")
        counts.errorbar(style.centres(edges), observed, np.sqrt(observed), fmt=".", color="black", label="observed")
        counts.set_ylim(bottom=0.3 if scale == "log" else 0)
        counts.set_title(_misfit(line), parse_math=False, fontsize=9)
        counts.tick_params(labelbottom=False)
        residuals.axhspan(-2, 2, color=style.GREY, alpha=0.15)
        residuals.plot(style.centres(edges), (observed - predicted) / error, ".", color="black")
        residuals.set_xlabel(f"{line['axes'][0]} (mag)")
    figure.legend(*counts.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def colour_planes(run: Run) -> Figure:
    planes = _need(run.inference["predictions"]["planes"], run)
    figure, panels = style.panels(_title(run), len(planes), 3, (3.7, 3.1))
    for plane, row in zip(planes, panels.reshape(-1, 3), strict=True):
        observed, predicted, error = _arrays(plane)
        counts = {"cmap": style.COLOUR_MAP, "norm": "asinh", "vmin": 0, "vmax": max(observed.max(), predicted.max())}
        for axes, values, label, look in (
            (row[0], observed, "observed clusters", counts),
            (row[1], predicted, "predicted clusters", counts),
            (
                row[2],
                (observed - predicted) / error,
                "residual (σ)",
                {"cmap": "PuOr_r", "vmin": -MOST_SIGMAS, "vmax": MOST_SIGMAS},
            ),
        ):
            figure.colorbar(
                axes.pcolormesh(*plane["edges"], values.T, rasterized=True, **look), label=label, format="%g"
            )
            axes.set(xlabel=f"{plane['axes'][0]} (mag)", ylabel=f"{plane['axes'][1]} (mag)")
        row[2].set_title(_misfit(plane), parse_math=False, fontsize=9)
    return figure


def corner(run: Run) -> Figure:
    title, draws = _title(run), read_table(run.folder.posterior)[0]
    shown = {name.replace("_", " "): draws[name] for name in CORNER if name in draws}
    shown["log clusters"] = np.log10(draws["total_clusters"])
    side = 1.45 * len(shown) + 0.8
    figure = Figure(figsize=(side, side))
    figure.suptitle(title, parse_math=False, fontsize=10)
    # A fixed grid, since a constrained layout of so many panels takes seconds.
    grid = figure.add_gridspec(
        len(shown), len(shown), left=0.8 / side, bottom=0.7 / side, right=0.98, top=1 - 0.75 / side
    )
    edges = {
        name: np.linspace(np.percentile(values, 0.2), np.percentile(values, 99.8), 26) for name, values in shown.items()
    }
    for row, (y_name, y) in enumerate(shown.items()):
        for column, (x_name, x) in enumerate(list(shown.items())[: row + 1]):
            axes = figure.add_subplot(grid[row, column], xlabel=x_name, ylabel=y_name, xlim=edges[x_name][[0, -1]])
            if row == column:
                axes.stairs(np.histogram(x, edges[x_name])[0], edges[x_name], color=style.BLUE)
            else:
                counts = np.histogram2d(y, x, (edges[y_name], edges[x_name]))[0]
                axes.pcolormesh(edges[x_name], edges[y_name], counts, cmap="Blues", rasterized=True)
            for axis, outer in ((axes.xaxis, row == len(shown) - 1), (axes.yaxis, column == 0 < row)):
                axis.set_major_locator(MaxNLocator(2))
                axis.set_visible(outer)
    return figure


def true_functions(run: Run) -> Figure:
    result, title = run.inference, _title(run)
    clusters = read_table(run.folder.inferred_clusters)[0]
    figure, panels = style.panels(title, 1, 3, (3.7, 3.9))
    above = result["clusters_above"]["log_mass"]
    for axes, (name, function) in zip(panels, result["functions"].items(), strict=True):
        axes.fill_between(function["at"], function["low"], function["high"], color=style.SKY, alpha=0.6, label="68%")
        axes.plot(function["at"], function["value"], color=style.BLUE, label="all clusters, seen or not")
        axes.set(xlabel=style.LABELS[name], ylabel="probability per mag" if name == "av" else "clusters per dex")
        if name != "av":
            listed = clusters[name][(clusters["log_mass"] >= above) | (name == "log_mass")].dropna()
            counts, edges = np.histogram(listed, np.arange(function["at"][0], function["at"][-1] + 0.25, 0.25))
            axes.stairs(counts / 0.25, edges, color=style.GREY, label="the catalogue's, at their median values")
            axes.set(yscale="log", ylim=(1, 3 * max(*function["high"], 1)))
    panels[1].set_title(rf"above $10^{{{above:.3g}}}$ M$_\odot$")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def cluster_properties(run: Run) -> Figure:
    figure, (axes,) = style.panels(_title(run), size=(6.4, 4.8))
    table = read_table(run.folder.inferred_clusters)[0].dropna(subset="log_mass")
    some = table[:: max(len(table) // 60, 1)]
    reach = [[some[name] - some[f"{name}_low"], some[f"{name}_high"] - some[name]] for name in ("log_mass", "log_age")]
    axes.errorbar(some["log_age"], some["log_mass"], *reach, fmt="none", color=style.GREY, linewidth=0.5)
    points = axes.scatter(
        table["log_age"], table["log_mass"], 9, table["av"], cmap=style.COLOUR_MAP, rasterized=True, zorder=3
    )
    figure.colorbar(points, label=style.LABELS["av"])
    axes.set(xlabel=style.LABELS["log_age"], ylabel=style.LABELS["log_mass"])
    return figure


def _title(run: Run) -> str:
    result = run.inference
    name, fit = textwrap.shorten(Path(result["config"]["catalogue"]).name[:70], 72), result["goodness_of_fit"]
    verdict = f"{'A POOR FIT, ' * fit['is_poor']}p = {fit['p_value']:.2g}"
    return f"{name}\n{result['population']} on {result['title']}: {verdict}"


def _arrays(counts: dict[str, Any]) -> list[np.ndarray]:
    return [np.array(counts[key]) for key in ("observed", "predicted", "error")]


def _need(panels: list[dict[str, Any]], run: Run) -> list[dict[str, Any]]:
    if not panels:
        raise Missing("The catalogue has only one band.", run.command("c4train.infer", "catalogue=FILE"))
    return panels
