"""Figures of the field and of what happened to the injected clusters."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from c4dask.photometry.cuts import STEP_WORDS, STEPS
from c4dask.tables.sources_picture import sources_figure
from c4train.figures import style
from c4train.figures.run import Missing, NotApplicable, Run
from c4train.validation.scores import percentile

# From the bottom of the stack: the recovered, those with no data, the cuts in their order, and the undetected.
STACK = ("none", "no_coverage", *STEPS[2:-1], "detection")
LOOKS = {"none": (style.BLUE, ""), "no_coverage": ("#BBBBBB", ""), "detection": (style.VERMILION, "")}
CUT_LOOKS = (
    (style.ORANGE, "//"),
    (style.PURPLE, "xx"),
    (style.GREEN, ".."),
    ("#555555", "--"),
    (style.YELLOW, "\\\\"),
    (style.SKY, "||"),
    ("black", "oo"),
)
LOOKS |= dict(zip(STEPS[2:-1], cycle(CUT_LOOKS)))
# Wide enough to hold the whole fall of any completeness curve.
MAGNITUDE_REACH = 5.0
MAP_DEPTH = 2.0
CLUSTERS_PER_CELL = 40


def field(run: Run) -> Figure:
    figure, (whole, zoom) = style.panels(run.title, 1, 2, (5.0, 5.1))
    preview, first = run.preview, run.train[run.train["frame"] == 0]
    (height, width), left, bottom = preview.zoom.shape, preview.zoom_left - 0.5, preview.zoom_bottom - 0.5
    _show(whole, preview.white, _extent(run))
    _show(zoom, preview.zoom, (left, left + width, bottom, bottom + height))
    whole.add_patch(Rectangle((left, bottom), width, height, fill=False, edgecolor="black"))
    for outcome, label, marker, colour in ((True, "recovered", "o", style.BLUE), (False, "lost", "s", style.VERMILION)):
        x, y = first.loc[first["recovered"] == outcome, ["x", "y"]].to_numpy().T
        look = {"marker": marker, "facecolors": "none", "edgecolors": colour}
        whole.scatter(x, y, s=14, linewidths=0.7, **look)
        zoom.scatter(x, y, s=170, label=label, **look)
    whole.set_title("the detection image, and one batch of positions")
    zoom.set_title("the box, with those clusters added")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def sources(run: Run) -> Figure:
    if run.folder.about_sources() is None or not run.folder.backdrop.exists():
        if run.about["config"]["engine"]["name"] == "external":
            raise NotApplicable("The sources are those of your own pipeline.")
        raise Missing(
            "C-4 has not listed the sources with these cuts.", f"{run.command('catalogue')} <the run's settings>"
        )
    return sources_figure(run.folder)


def losses(run: Run) -> Figure:
    figure, (axes,) = style.panels(run.title, size=(7.5, 4.0))
    magnitude, weights = run.train[f"mag_{run.reference}"], run.train["weight"]
    edges = run.magnitude_edges(MAGNITUDE_REACH, 3.0)
    total, below = np.maximum(np.histogram(magnitude, edges, weights=weights)[0], 1e-300), np.zeros(len(edges) - 1)
    for step in STACK:
        (colour, hatch), label = LOOKS[step], STEP_WORDS[step]
        share = np.histogram(magnitude, edges, weights=weights * (run.train["lost_at"] == step))[0] / total
        if share.any():
            look = {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
            axes.stairs(below + share, edges, baseline=below, fill=True, label=label, **look)
            below = below + share
    axes.set(xlabel=f"true {run.magnitude_label(run.reference)}", ylabel="share of the injected clusters")
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1))
    figure.legend(loc="outside right center", reverse=True)
    return figure


def completeness_map(run: Run) -> Figure:
    figure, (axes,) = style.panels(run.title, size=(6.2, 5.2))
    magnitude, middle = run.train[f"mag_{run.reference}"], run.middle
    near = run.train[(magnitude > middle - MAP_DEPTH) & (magnitude <= middle)]
    count, extent = int(np.clip(np.sqrt(len(near) / CLUSTERS_PER_CELL), 2, 60)), _extent(run)
    bins = [np.linspace(*extent[:2], count + 1), np.linspace(*extent[2:], count + 1)]
    share = style.recovered_share(near["x"], near["y"], near, bins, fewest=5)
    image = axes.pcolormesh(*share, vmin=0, vmax=1, cmap=style.COLOUR_MAP, rasterized=True)
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)", aspect="equal")
    axes.set_title(f"clusters of {middle - MAP_DEPTH:.1f} to {middle:.1f} in {run.magnitude_label(run.reference)}")
    figure.colorbar(image, label="recovered share")
    return figure


def magnitude_offsets(run: Run) -> Figure:
    figure, (axes,) = style.panels(run.title, size=(7.5, 4.0))
    if f"measured_mag_{run.reference}" not in run.train:
        raise NotApplicable("These tests have no recovered magnitudes.")
    edges, found = run.magnitude_edges(MAGNITUDE_REACH, 1.0), run.train[run.train["recovered"]]
    true = found[f"mag_{run.reference}"]
    offset, place = found[f"measured_mag_{run.reference}"] - true, np.digitize(true, edges) - 1
    # The mean aperture correction suits one radius only.
    thirds = [
        percentile(run.train["r_eff"].to_numpy(), level, run.train["weight"].to_numpy()) for level in (33.3, 66.7)
    ]
    third = np.digitize(found["r_eff"], thirds, right=True)
    for group, (colour, line) in enumerate(((style.BLUE, "-"), (style.ORANGE, "--"), (style.GREEN, "-."))):
        bins = offset[third == group].groupby(place[third == group])
        filled = [number for number, size in bins.count().items() if size >= 5 and 0 <= number < len(edges) - 1]
        if filled:
            parts = [(part.to_numpy(), found["weight"][part.index].to_numpy()) for part in map(bins.get_group, filled)]
            low, median, high = ([percentile(part, level, held) for part, held in parts] for level in (16, 50, 84))
            radii, x = found["r_eff"][third == group], style.centres(edges)[filled]
            axes.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
            label = rf"$r_\mathrm{{eff}}$ {radii.min():.2g} to {radii.max():.2g} pc"
            axes.plot(x, median, line, color=colour, label=label)
    axes.axhline(0, color=style.GREY, linewidth=0.8, label="no offset")
    axes.set(xlabel=f"true {run.magnitude_label(run.reference)}", ylabel="measured − true (mag)")
    figure.legend(loc="outside right center")
    return figure


def radius_laws(run: Run) -> Figure:
    if run.other is None:
        law = "flat" if _law(run) == "k19" else "k19"
        command = (
            f"c4 run <the run's settings> library.radii.law={law} out=OTHER; {run.command('report', 'compare=OTHER')}"
        )
        raise Missing("This needs a second run, with the other radius law.", command)
    if run.other.bands != run.bands:
        raise Missing("The second run has other bands.", run.command("report", "compare=OTHER"))
    figure, axes = style.panels(run.title, 1, 3, (3.9, 3.7))
    (x, x_label), (y, y_label) = _colours(run)
    bins = [np.histogram_bin_edges(values.clip(*np.percentile(values, [0.5, 99.5])), 20) for values in (x, y)]
    shares = []
    for each, panel in zip((run, run.other), axes, strict=False):
        (x, _), (y, _) = _colours(each)
        shares.append(style.recovered_share(x, y, each.train, bins, fewest=10)[2])
        image = panel.pcolormesh(*bins, shares[-1], vmin=0, vmax=1, cmap=style.COLOUR_MAP, rasterized=True)
        panel.set_title(f"{_law(each)} radii")
    figure.colorbar(image, ax=axes[:2], label="recovered share")
    image = axes[2].pcolormesh(*bins, shares[1] - shares[0], vmin=-0.3, vmax=0.3, cmap="PuOr", rasterized=True)
    axes[2].set(title=f"{_law(run.other)} − {_law(run)}", facecolor="#DDDDDD")
    figure.colorbar(image, ax=axes[2], label="difference", extend="both")
    for panel in axes:
        panel.set(xlabel=x_label, ylabel=y_label)
    return figure


def _law(run: Run) -> str:
    return str(run.about["config"]["library"]["radii"]["law"])


def _colours(run: Run) -> list[tuple[np.ndarray, str]]:
    """The reddest colour and a bluer one; with few bands, a magnitude or the age stands in."""
    bands, table = run.bands, run.train
    colours = [
        ((table[f"mag_{blue}"] - table[f"mag_{red}"]).to_numpy(), f"{blue} − {red} (mag)")
        for blue, red in ([bands[-2:]] if len(bands) > 1 else []) + ([bands[-4:][:2]] if len(bands) > 2 else [])
    ]
    colours.append((table[f"mag_{run.reference}"].to_numpy(), run.magnitude_label(run.reference)))
    colours.append((table["log_age"].to_numpy(), style.LABELS["log_age"]))
    return colours[:2]


def _extent(run: Run) -> tuple[float, float, float, float]:
    if not run.about["field"]:
        return run.train["x"].min(), run.train["x"].max() + 1, run.train["y"].min(), run.train["y"].max() + 1
    height, width = run.about["field"]["shape"]
    return -0.5, width - 0.5, -0.5, height - 0.5


def _show(axes: Any, image: np.ndarray, extent: tuple[float, float, float, float]) -> None:
    lit = image[image > 0]
    soft, top = np.percentile(lit, [60, 99.9]) if lit.size else (1, 1)
    axes.imshow(image, origin="lower", extent=extent, cmap="gray_r", norm=AsinhNorm(2 * soft, vmin=0, vmax=top))
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)", xlim=extent[:2], ylim=extent[2:])
