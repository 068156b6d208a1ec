"""Figures of how deep the catalogue is."""

import numpy as np
import pandas as pd
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure

from c4dask.photometry.cuts import STEP_WORDS
from c4train.figures import style
from c4train.figures.run import NotApplicable, Run
from c4train.networks.formulas import FORMULAS
from c4train.networks.limits import magnitude_curve

FEWEST_IN_BIN = 10
LOCAL_LABELS = {"r_eff": (r"$r_\mathrm{eff}$", "pc"), "surface_brightness": ("surface brightness", "mag/arcsec²")}
LOOKS = ((style.BLUE, "-", "o"), (style.ORANGE, "--", "s"), (style.GREEN, "-.", "^"))


def completeness_curve(run: Run) -> Figure:
    figure, (axes,) = style.panels(run.title, size=(6.4, 4.0))
    edges = run.magnitude_edges(3.5, 2.0, 0.2)
    axes.errorbar(
        *_binned(run.usable, run.reference, edges), fmt="o", color="black", markersize=3, label="artificial sources"
    )
    if network := run.trained.get("photometric"):
        share, (grid, curve) = run.depth.usable_share, magnitude_curve(network, run.reference)
        axes.plot(grid, curve / share, color=style.BLUE, label="photometric network")
        for (name, fit), (colour, line, _) in zip(run.depth.formulas.items(), LOOKS[1:], strict=False):
            values = fit["plateau"] * FORMULAS[name](fit["a"] * (grid - fit["m50"]))
            axes.plot(grid, values, line, color=colour, linewidth=1, label=f"{name.capitalize()} formula")
    axes.hlines([0.5, 0.9], *edges[[0, -1]], color=style.GREY, linewidth=0.5, linestyle=":")
    axes.set(
        xlabel=f"true {run.magnitude_label(run.reference)}", ylabel="completeness", xlim=edges[[0, -1]], ylim=(0, 1.03)
    )
    axes.legend(loc="lower left")
    return figure


def local_completeness(run: Run) -> Figure:
    is_point = run.about["config"].get("injection", {}).get("profile") == "point"
    names = [
        name
        for name in LOCAL_LABELS
        if name in run.train and run.train[name].nunique() > 2 and not (is_point and name == "r_eff")
    ]
    if not names:
        raise NotApplicable("These sources have no sizes or surface brightnesses.")
    figure, panels = style.panels(run.title, 1, len(names), (5.2, 4.0))
    table, edges = run.usable, run.magnitude_edges(4.0, 2.0, 0.4)
    for axes, name in zip(panels, names, strict=True):
        # The extremes show the most: the largest clusters, and the brightest background.
        levels = (0, 0.3, 0.9, 1) if name == "r_eff" else (0, 0.05, 0.4, 1)
        bounds = np.unique(np.quantile(table[name], levels, weights=table["weight"], method="inverted_cdf"))
        network = next((each for key, each in run.trained.items() if key != "physical" and name in each.inputs), None)
        for low, high, (colour, line, marker) in zip(bounds, bounds[1:], LOOKS, strict=False):
            rows, (symbol, unit) = table[table[name].between(low, high)], LOCAL_LABELS[name]
            look = {"fmt": marker + ("" if network else line), "color": colour, "markersize": 3, "linewidth": 1}
            axes.errorbar(*_binned(rows, run.reference, edges), label=f"{low:.3g} to {high:.3g} {unit}", **look)
            if network:
                typical = np.quantile(
                    rows[name], [0.1, 0.3, 0.5, 0.7, 0.9], weights=rows["weight"], method="inverted_cdf"
                )
                grids, curves = zip(
                    *(magnitude_curve(network, run.reference, {name: each}) for each in typical), strict=True
                )
                axes.plot(grids[0], np.mean(curves, axis=0) / run.depth.usable_share, line, color=colour)
        axes.set(
            xlabel=f"true {run.magnitude_label(run.reference)}",
            ylabel="completeness",
            xlim=edges[[0, -1]],
            ylim=(0, 1.03),
        )
        axes.legend(title=symbol, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize=8)
    return figure


def cutouts(run: Run) -> Figure:
    preview = run.preview
    if not len(preview.examples):
        raise run.missing_injections("This run is from before cut-outs were kept.")
    rows = run.train.iloc[preview.examples]
    columns = max(int(rows["recovered"].value_counts().max()), 3)
    figure, panels = style.panels(run.title, 2, columns, (1.65, 2.15))
    soft, top = np.percentile(preview.cutouts - np.median(preview.cutouts, axis=(1, 2), keepdims=True), [84, 99.8])
    unused = set(panels)
    for line, outcome in zip(panels.reshape(2, -1), (True, False), strict=True):
        chosen = np.flatnonzero(rows["recovered"] == outcome)
        for axes, image, (_, row) in zip(line, preview.cutouts[chosen], rows.iloc[chosen].iterrows(), strict=False):
            norm = AsinhNorm(max(2 * soft, 1e-9), vmin=-soft, vmax=max(top, 1e-9))
            axes.imshow(image - np.median(image), origin="lower", cmap="gray_r", norm=norm)
            label = f"{row[f'mag_{run.reference}']:.1f} mag, {row['r_eff']:.1f} pc"
            axes.set(xticks=[], yticks=[], xlabel=label)
            axes.set_title(
                STEP_WORDS[row["lost_at"]] if outcome else f"lost: {STEP_WORDS[row['lost_at']]}",
                fontsize=8,
                color=style.BLUE if outcome else style.VERMILION,
            )
            unused.discard(axes)
    for axes in unused:
        axes.remove()
    return figure


def _binned(table: pd.DataFrame, band: str, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each well-filled bin's middle, recovered share and binomial error."""
    weights = table["weight"]
    count, held, squares, hits = (
        np.histogram(table[f"mag_{band}"], edges, weights=each)[0]
        for each in (None, weights, weights**2, weights * table["recovered"])
    )
    filled = (count >= FEWEST_IN_BIN) & (squares > 0)
    share, effective = np.clip(hits[filled] / held[filled], 0, 1), held[filled] ** 2 / squares[filled]
    return style.centres(edges)[filled], share, np.sqrt(share * (1 - share) / effective)
