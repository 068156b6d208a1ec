"""What the figures share. The colours are Okabe and Ito's, and no two lines differ by colour alone."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text

from c4dask.tables.parquet import weights_of

BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, YELLOW = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
GREY = "#666666"
COLOUR_MAP = "cividis"
ESTIMATORS: dict[str, dict[str, Any]] = {
    "physical": {"label": "physical network", "color": BLUE, "linestyle": "-"},
    "photometric": {"label": "photometric network", "color": ORANGE, "linestyle": "--"},
    "local": {"label": "network with size and background", "color": VERMILION, "linestyle": (0, (5, 1))},
    "grid": {"label": "binned grid", "color": GREEN, "linestyle": "-."},
    "logistic": {"label": "logistic curve", "color": PURPLE, "linestyle": ":"},
}
LABELS = {
    "log_mass": r"log$_{10}$ mass (M$_\odot$)",
    "log_age": r"log$_{10}$ age (yr)",
    "av": r"$A_V$ (mag)",
    "r_eff": r"$r_\mathrm{eff}$ (pc)",
    "mass_slope_1e4": r"slope of d$N$/d$M$ at $10^4$ M$_\odot$",
    "age_slope": "slope of d$N$/d$T$",
    "log_cutoff": r"log$_{10}$ cutoff mass (M$_\odot$)",
    "turnover": "turnover (mag)",
    "width": "width (mag)",
}
PARAMETERS: Any = {
    "font.size": 10,
    "axes.titlesize": 10,
    # Otherwise each drawing measures all of a panel's labels, to place its title.
    "axes.titley": 1.0,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "pdf.fonttype": 42,
}


def panels(title: str, rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.6, 3.8)) -> tuple[Figure, Any]:
    """A figure that carries its field's name, and its axes as a flat array. ``size`` is a panel's, in inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    figure.suptitle(title, fontsize=10)
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def legend_below(figure: Figure, columns: int) -> None:
    """One legend for all the panels, with each label once."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        handles |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    if handles:
        figure.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=columns)


def keep_as_text(figure: Figure, names: Iterable[str]) -> Figure:
    """Keep matplotlib from reading the user's ``names`` as formulas. So no label may hold both a name and a formula."""
    if marked := [name for name in names if "$" in name]:
        for text in figure.findobj(Text):
            if any(name in text.get_text() for name in marked):
                text.set_parse_math(False)
    return figure


def centres(edges: Any) -> np.ndarray:
    return (np.asarray(edges)[1:] + np.asarray(edges)[:-1]) / 2


def recovered_share(x: Any, y: Any, table: Any, bins: Any, fewest: int = 1) -> tuple[np.ndarray, ...]:
    """The x edges, the y edges and the table's share (y, x), ready for ``pcolormesh``."""
    count, x_edges, y_edges = np.histogram2d(x, y, bins)
    weights = weights_of(table)
    held, hits = (
        np.histogram2d(x, y, (x_edges, y_edges), weights=each)[0] for each in (weights, weights * table["recovered"])
    )
    return x_edges, y_edges, np.where(count >= fewest, hits / np.maximum(held, 1e-300), np.nan).T
