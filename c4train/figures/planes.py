"""Completeness over the plane of mass and age."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from c4train.figures import style
from c4train.figures.run import Run

if TYPE_CHECKING:
    from c4train.networks.network import Network

POINTS = 90
AVERAGED_ROWS = 24
LOCUS_MAGNITUDE = -6.0
LOCUS_BINS = 40


def binned_and_learned(run: Run) -> Figure:
    network, table = run.physical, run.train
    figure, (binned, learned) = style.panels(run.title, 1, 2)
    bins = int(np.clip(np.sqrt(len(table) / 100), 4, 40))
    share = style.recovered_share(table["log_age"], table["log_mass"], table, bins)
    _plane(binned, *share).axes.set_title("training set, binned")
    # Spread evenly through the library's extinctions.
    rows = network.sample[np.argsort(network.sample[:, 2])][len(network.sample) // AVERAGED_ROWS // 2 :]
    image = _plane(learned, *_learned(network, rows[:: max(len(network.sample) // AVERAGED_ROWS, 1), 2:]))
    learned.set_title("physical network, averaged over $A_V$")
    figure.colorbar(image, ax=[binned, learned], label="completeness")
    return figure


def without_dust(run: Run) -> Figure:
    network = run.physical
    figure, (axes,) = style.panels(run.title, size=(6.2, 4.8))
    others, av = network.sample[: AVERAGED_ROWS if network.extra_inputs else 1, 2:].copy(), round(network.low[2], 1)
    others[:, 0] = av
    ages, masses, p = _learned(network, others)
    figure.colorbar(_plane(axes, ages, masses, p), label=f"completeness at $A_V$ = {av:g}")
    if p.min() < 0.5 < p.max():
        axes.contour(ages, masses, p, [0.5], colors="white", linewidths=1.2)
        axes.plot([], [], color="white", label="50% complete")
    label = f"M({run.reference}) = −{-LOCUS_MAGNITUDE:g}"
    axes.plot(*_locus(run, av), "--", color=style.VERMILION, linewidth=2, label=label)
    axes.set(xlim=(ages[0], ages[-1]), ylim=(masses[0], masses[-1]))
    axes.legend(loc="upper left", frameon=True, facecolor="#BBBBBB", framealpha=1)
    return figure


def _learned(network: "Network", others: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ages, masses, and completeness (mass, age) averaged over rows of the network's other inputs."""
    masses, ages = np.linspace(network.low[:2], network.high[:2], POINTS).T
    return ages, masses, network.predict(masses[:, None, None], ages[:, None], *others.T).mean(axis=-1)


def _plane(axes: Any, ages: np.ndarray, masses: np.ndarray, p: np.ndarray) -> Any:
    axes.set(xlabel=style.LABELS["log_age"], ylabel=style.LABELS["log_mass"])
    return axes.pcolormesh(ages, masses, p, vmin=0, vmax=1, cmap=style.COLOUR_MAP, rasterized=True)


def _locus(run: Run, av: float) -> tuple[np.ndarray, np.ndarray]:
    """The mass at which a well-sampled cluster has ``LOCUS_MAGNITUDE``, from the library's heavier half."""
    heavy = run.train[run.train["log_mass"] >= run.train["log_mass"].median()]
    absolute = heavy[f"mag_{run.reference}"] - run.about["field"]["distance_modulus"]
    heavy = heavy.assign(locus=heavy["log_mass"] + 0.4 * (absolute - LOCUS_MAGNITUDE))
    edges = np.histogram_bin_edges(heavy["log_age"], int(np.clip(len(heavy) / 100, 2, LOCUS_BINS)))
    ages, masses = [], []
    for _, group in heavy.groupby(np.digitize(heavy["log_age"], edges[1:-1])):
        design = np.column_stack([np.ones(len(group)), group["av"] - av])
        ages.append(group["log_age"].mean())
        masses.append(np.linalg.lstsq(design, group["locus"])[0][0])
    return np.array(ages), np.array(masses)
