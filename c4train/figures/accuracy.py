"""Figures of the networks against the test set."""

import math

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from c4dask.tables.parquet import weights_of
from c4train.figures import style
from c4train.figures.run import Run
from c4train.validation.scores import binomial_errors

EDGE = 0.002  # probabilities are kept this far from 0 and 1, where atanh has no value
TICKS = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
LEAST_ERROR = 1e-4


def binned_validation(run: Run) -> Figure:
    labels = {name: style.LABELS[name] for name in ("log_age", "log_mass", "av") if name in run.validation["binned"]}
    labels |= {f"mag_{band}": run.magnitude_label(band) for band in run.bands}
    columns = min(len(labels), 4)
    figure, panels = style.panels(run.title, math.ceil(len(labels) / columns), columns, (max(2.9, 7 / columns), 2.8))
    for axes in panels[len(labels) :]:
        axes.remove()
    for axes, (name, label) in zip(panels, labels.items(), strict=False):
        binned = run.validation["binned"][name]
        x = style.centres(binned["edges"])
        axes.plot(x, np.array(binned["p_true"], float), "o", color="black", markersize=3.5, label="test set")
        for network in run.validation["models"]:
            axes.plot(x, np.array(binned[network], float), **style.ESTIMATORS[network])
        axes.set(xlabel=label, ylim=(-0.04, 1.04))
    for axes in panels[::columns]:
        axes.set_ylabel("mean completeness")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def one_to_one(run: Run) -> Figure:
    networks = list(run.validation["models"])
    figure, panels = style.panels(run.title, 1, len(networks), (5.0, 4.2))
    end = float(_stretched(np.array(1.0))) + 0.15
    for axes, name in zip(panels, networks, strict=True):
        x, y = (_stretched(run.predictions[column].to_numpy()) for column in ("p_true", name))
        cells = axes.hexbin(x, y, gridsize=36, extent=(-end, end) * 2, mincnt=1, cmap=style.COLOUR_MAP, linewidths=0)
        cells.set_norm(LogNorm(1, max(cells.get_array().max(), 10)))
        axes.plot([-end, end], [-end, end], color=style.VERMILION, linewidth=1)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks(_stretched(TICKS), [f"{tick:g}" for tick in TICKS])
        axes.set(xlim=(-end, end), ylim=(-end, end), aspect="equal", title=f"{name} network")
        axes.set(xlabel="measured $p$, on a scale of atanh(2$p$ − 1)", ylabel="predicted $p$, on the same scale")
        figure.colorbar(cells, ax=axes, label="test clusters")
    return figure


def error_cdf(run: Run) -> Figure:
    figure, panels = style.panels(run.title, 1, 2)
    table, limits = run.predictions, run.validation["young_low_mass"]
    young = (table["log_age"] < 6 + np.log10(limits["max_myr"])) & (table["log_mass"] < limits["max_log_mass"])
    titles = "all test clusters", rf"under {limits['max_myr']:g} Myr and $10^{{{limits['max_log_mass']:g}}}$ M$_\odot$"
    grid = np.geomspace(LEAST_ERROR, 1, 200)
    for axes, rows, title in zip(panels, (table, table[young]), titles, strict=True):
        errors = {name: (rows[name] - rows["p_true"]).abs().to_numpy() for name in run.validation["estimators"]}
        errors["floor"] = binomial_errors(rows["p_true"].to_numpy(), rows["repeats"].to_numpy()).ravel()
        for name, values in errors.items() if len(rows) else ():
            look = style.ESTIMATORS.get(name, {"label": "binomial floor", "color": style.GREY, "linewidth": 0.8})
            weights = np.resize(weights_of(rows), len(values))
            axes.plot(grid, np.histogram(values, [-1, *grid], weights=weights)[0].cumsum() / weights.sum(), **look)
        axes.set(xscale="log", xlim=(LEAST_ERROR, 1), ylim=(0, 1.02), title=f"{title} ({len(rows):,})")
        axes.set(xlabel=r"$|p - p_\mathrm{true}|$", ylabel="share of clusters with a smaller error")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def calibration(run: Run) -> Figure:
    figure, (axes,) = style.panels(run.title, size=(5.2, 4.2))
    axes.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8)
    for name, scores in run.validation["estimators"].items():
        x, y = (np.array(scores["calibration"][key], float) for key in ("predicted", "measured"))
        axes.plot(x[np.isfinite(x)], y[np.isfinite(x)], marker=".", **style.ESTIMATORS[name])
    axes.set(xlabel="predicted completeness", ylabel="recovered share of the test injections")
    axes.legend(loc="upper left")
    return figure


def _stretched(p: np.ndarray) -> np.ndarray:
    return np.arctanh(2 * np.clip(p, EDGE, 1 - EDGE) - 1)
