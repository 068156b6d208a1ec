"""Figures of the forward fit: where it meets the catalogue, its posterior."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from c4dask.tables.parquet import read_table
from c4train.figures import style
from c4train.figures.run import NotApplicable, Run

CORNER = {
    "mass_slope": "mass slope",
    "age_slope": "age slope",
    "log_cutoff": r"log $M_\mathrm{cutoff}$",
    "log_break": r"log $T_\mathrm{break}$",
    "log_disruption_time": "log $T_0$",
    "mean_av": "mean $A_V$",
    "turnover": "turnover",
    "width": "width",
    "contaminant_share": "contaminants",
}
MOST_SIGMAS, COUNT_TICKS = 4, (0, 1, 3, 10, 30, 100, 300, 1000)


def luminosity_functions(run: Run) -> Figure:
    return _lines(run, [line for line in run.inference["predictions"]["lines"] if _is_band(line)], "log")


def colours_and_ci(run: Run) -> Figure:
    return _lines(run, [line for line in run.inference["predictions"]["lines"] if not _is_band(line)], "linear")


def _is_band(line: dict[str, Any]) -> bool:
    return line["axes"][0] not in ("CI", "distance") and " − " not in line["axes"][0]


def _misfit(counts: dict[str, Any]) -> str:
    observed, predicted, error = _arrays(counts)
    chi2, bins = (((observed - predicted) / error) ** 2).sum(), np.count_nonzero((predicted >= 1) | (observed > 0))
    return f"χ² = {chi2:.0f} for {bins} bins{textwrap.fill(counts.get('sample', ''), 40, max_lines=2)}"


def _lines(run: Run, lines: list[dict[str, Any]], scale: str) -> Figure:
    _need(lines)
    columns = min(len(lines), 3)
    rows = math.ceil(len(lines) / columns)
    figure = Figure(figsize=(max(3.5 * columns, 6), 3.5 * rows + 0.8), layout="constrained")
    figure.suptitle(run.fit_title, fontsize=10)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    for number, line in enumerate(lines):
        row, column = divmod(number, columns)
        counts = figure.add_subplot(grid[2 * row, column], yscale=scale, ylabel="sources")
        residuals = figure.add_subplot(grid[2 * row + 1, column], sharex=counts, ylabel="residual (σ)")
        edges, (observed, predicted, error) = line["edges"][0], _arrays(line)
        counts.stairs(predicted, edges, color=style.BLUE, label="predicted")
        counts.errorbar(style.centres(edges), observed, np.sqrt(observed), fmt=".", color="black", label="observed")
        counts.set_ylim(bottom=0.3 if scale == "log" else 0)
        counts.set_title(_misfit(line), parse_math=False, fontsize=9)
        counts.tick_params(labelbottom=False)
        counts.yaxis.set_minor_locator(NullLocator())
        residuals.axhspan(-2, 2, color=style.GREY, alpha=0.15)
        residuals.plot(style.centres(edges), (observed - predicted) / error, ".", color="black")
        residuals.set_xlabel(
            "distance from the centre (arcsec)" if line["axes"] == ["distance"] else f"{line['axes'][0]} (mag)"
        )
    figure.legend(*counts.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def colour_planes(run: Run) -> Figure:
    planes = _need(run.inference["predictions"]["planes"])
    figure, panels = style.panels(run.fit_title, len(planes), 3, (3.7, 3.1))
    for plane, row in zip(planes, panels.reshape(-1, 3), strict=True):
        observed, predicted, error = _arrays(plane)
        counts = {"cmap": style.COLOUR_MAP, "norm": "asinh", "vmin": 0, "vmax": max(observed.max(), predicted.max())}
        for axes, values, label, look in (
            (row[0], observed, "observed sources", counts),
            (row[1], predicted, "predicted sources", counts),
            (
                row[2],
                (observed - predicted) / error,
                "residual (σ)",
                {"cmap": "PuOr_r", "vmin": -MOST_SIGMAS, "vmax": MOST_SIGMAS},
            ),
        ):
            mesh = axes.pcolormesh(*plane["edges"], values.T, rasterized=True, **look)
            figure.colorbar(mesh, label=label, format="%g", ticks=COUNT_TICKS if look is counts else None)
            axes.set(xlabel=f"{plane['axes'][0]} (mag)", ylabel=f"{plane['axes'][1]} (mag)")
        row[2].set_title(_misfit(plane), parse_math=False, fontsize=9)
    return figure


def corner(run: Run) -> Figure:
    title, draws = run.fit_title, read_table(run.folder.posterior)[0]
    shown = {label: draws[name] for name, label in CORNER.items() if name in draws and draws[name].std() > 1e-6}
    shown["log clusters"] = np.log10(draws["total_clusters"])
    side = 1.45 * len(shown) + 0.8
    figure = Figure(figsize=(side, side))
    figure.suptitle(title, fontsize=10)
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


def _arrays(counts: dict[str, Any]) -> list[np.ndarray]:
    return [np.array(counts[key]) for key in ("observed", "predicted", "error")]


def _need(panels: list[dict[str, Any]]) -> list[dict[str, Any]]:
    if not panels:
        raise NotApplicable("The catalogue has only one band.")
    return panels
