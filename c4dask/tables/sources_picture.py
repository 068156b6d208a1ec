"""The picture of C-4's own catalogue: its sources on the image, and their CI against magnitude with the cuts."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from c4dask.photometry.cuts import BrightCut, ConcentrationCut, Cuts, MagnitudeCut
from c4dask.tables.areas import Area
from c4dask.tables.files import atomic, check_version
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
BLUE, VERMILION, ORANGE, GREY = "#0072B2", "#D55E00", "#E69F00", "#666666"
# More than this many of a kind are thinned, since they would only hide one another.
MOST_POINTS = 5000


def write_backdrop(path: Path, image: np.ndarray, cell: int, mask: Area | None) -> None:
    """The detection ``image`` in squares of ``cell`` pixels, and which of those are masked."""
    y, x = np.indices(image.shape) * cell
    masked = mask.contains(x, y) if mask else np.zeros((0, 0), bool)
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, image=image, cell=cell, masked=masked)


def sources_figure(folder: RunFolder) -> "Figure":
    from matplotlib.figure import Figure

    sources, about = read_table(folder.sources)
    figure = Figure(figsize=(12.0, 6.3), layout="constrained")
    sky, plane = figure.subplots(1, 2, width_ratios=(1.15, 1))
    listed, false = int(sources["in_catalogue"].sum()), about.get("false_detections")
    title = f"{about['title']}: {listed:,} of {len(sources):,} sources pass the cuts"
    figure.suptitle(title + ("" if false is None else f", and {false:,} in the negated images"), parse_math=False)
    _draw_backdrop(sky, folder.backdrop, about)
    magnitude = f"mag_{about['reference_band']}"
    for label, rows, look in _kinds(sources):
        rows = rows[:: max(-(-len(rows) // MOST_POINTS), 1)]
        size = float(np.clip(20_000 / max(listed, 1), 4, 40))
        sky.scatter(rows["x"], rows["y"], s=size if label == "in the catalogue" else size / 4, **look)
        plane.scatter(rows[magnitude], rows["ci"], s=min(size, 12), label=label, **look)
    _draw_cuts(plane, sources, about)
    plane.plot([], [], "+", color="black", markersize=10, label="the centre")
    figure.legend(*plane.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    return figure


def _kinds(sources: pd.DataFrame) -> list[tuple[str, pd.DataFrame, dict[str, Any]]]:
    is_masked, is_listed = sources["lost_at"] == "no_coverage", sources["in_catalogue"]
    thin = {"linewidths": 0.6, "rasterized": True}
    kinds = [
        ("masked", sources[is_masked], thin | {"marker": "+", "color": ORANGE}),
        ("failing a cut", sources[~is_listed & ~is_masked], thin | {"marker": "x", "color": VERMILION}),
        ("in the catalogue", sources[is_listed], thin | {"marker": "o", "facecolors": "none", "edgecolors": BLUE}),
    ]
    return [kind for kind in kinds if len(kind[1])]


def _draw_backdrop(axes: Any, path: Path, about: dict[str, Any]) -> None:
    from matplotlib.colors import AsinhNorm, ListedColormap

    with np.load(path) as stored:
        check_version(int(stored["format_version"]), FORMAT_VERSION, path)
        image, cell, masked = stored["image"], int(stored["cell"]), stored["masked"]
    extent = -0.5, image.shape[1] * cell - 0.5, -0.5, image.shape[0] * cell - 0.5
    lit = image[image > 0]
    soft, top = np.percentile(lit, [70, 99.9]) if lit.size else (1, 1)
    axes.imshow(image, origin="lower", extent=extent, cmap="gray_r", norm=AsinhNorm(3 * soft, vmin=0, vmax=top))
    if masked.any():
        tint = ListedColormap([(0, 0, 0, 0), (ORANGE, 0.3)])
        axes.imshow(masked, origin="lower", extent=extent, cmap=tint, vmin=0, vmax=1, interpolation="nearest")
    axes.plot(*about["centre"], "+", color="black", markersize=14)
    height, width = about["field"]["shape"]
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)", xlim=(-0.5, width - 0.5), ylim=(-0.5, height - 0.5))
    axes.set_title("the detection image" + (", less the host" if about["host_subtracted"] else ""))


def _draw_cuts(axes: Any, sources: pd.DataFrame, about: dict[str, Any]) -> None:
    cuts, band = Cuts.from_record(about["cuts"]), about["reference_band"]
    sizes, faint = cuts.of_kind(ConcentrationCut), cuts.of_kind(MagnitudeCut).limit
    levels = [each for each in (sizes.min_ci, sizes.max_ci) if each is not None]
    shown = np.concatenate([sources["ci"].dropna().quantile([0.01, 0.99]).dropna(), levels, [about["star_ci"]]])
    span = np.array([shown.min() - 0.15, shown.max() + 0.15])
    line = {"color": "black", "linewidth": 1, "linestyle": "--"}
    drawn = [axes.axhline(level, **line) for level in levels]
    if (brightest := cuts.of_kind(BrightCut).brightest) is not None:
        drawn.append(axes.axvline(brightest, **line))
    if faint:
        drawn += axes.plot(faint.magnitude + faint.slope * (span - faint.ci), span, **line)
    for first in drawn[:1]:
        first.set_label("the cuts")
    axes.axhline(about["star_ci"], color=GREY, linewidth=1, linestyle=":", label="a star")
    system = {"ab": "AB", "vega": "Vega"}[about["magnitude_system"]]
    axes.set_xlabel(f"{band} ({system} mag)", parse_math=False)
    axes.set(ylabel="concentration index, CI (mag)", ylim=span)
    # Noise reaches absurdly faint magnitudes.
    if np.isfinite(faintest := sources[f"mag_{band}"].quantile(0.98)):
        axes.set_xlim(right=faintest + 0.5)
