"""The numbers that a figure shows, as one long table. They are read back from the figure, so they cannot differ."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PathCollection, PolyCollection, QuadMesh
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

COLUMNS = ("panel", "x_label", "y_label", "series", "x", "y", "y_low", "y_high", "value")
# A larger image is a picture of the field, which white.fits holds.
MOST_PIXELS = 2500


def numbers_of(figure: Figure) -> pd.DataFrame:
    """A row for each point, bin or cell. A map's colour is its ``value``."""
    parts = [
        pd.DataFrame(columns).assign(
            panel=number, x_label=axes.get_xlabel(), y_label=axes.get_ylabel(), series=_name(artist)
        )
        for number, axes in enumerate((each for each in figure.axes if each.get_label() != "<colorbar>"), start=1)
        for artist, columns in _series(axes)
    ]
    return pd.concat([part for part in parts if len(part)] or [pd.DataFrame()], ignore_index=True).reindex(
        columns=COLUMNS
    )


def _name(artist: Any) -> str:
    label = str(artist.get_label() or "")
    return "" if label.startswith("_") else label


def _series(axes: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    of_bars = set()
    for group in axes.containers:
        if isinstance(group, ErrorbarContainer) and group.lines[0] is not None:
            of_bars.add(points := group.lines[0])
            ends = np.reshape(
                [each[:, 1] if len(each) else [np.nan] * 2 for each in group.lines[2][-1].get_segments()], (-1, 2)
            )
            x, y = np.asarray(points.get_xydata()).T
            yield group, {"x": x, "y": y, "y_low": ends[:, 0], "y_high": ends[:, 1]}
        elif isinstance(group, BarContainer):
            x, low, high = np.reshape(
                [(bar.get_center()[0], bar.get_y(), bar.get_y() + bar.get_height()) for bar in group], (-1, 3)
            ).T
            yield group, {"x": x, "y_low": low, "y_high": high}
    for line in axes.lines:
        if line not in of_bars and line.get_transform() == axes.transData:
            yield line, dict(zip("xy", line.get_xydata().T, strict=True))
    for steps in (each for each in axes.patches if isinstance(each, StepPatch)):
        heights, edges, baseline = steps.get_data()
        yield steps, {"x": (edges[1:] + edges[:-1]) / 2, "y": heights - (0 if baseline is None else baseline)}
    for artist in axes.collections:
        values = None if artist.get_array() is None else np.ma.filled(artist.get_array().astype(float), np.nan).ravel()
        if isinstance(artist, QuadMesh):
            corners = np.asarray(artist.get_coordinates())
            x, y = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2).T
            yield artist, {"x": x, "y": y, "value": values}
        elif isinstance(artist, PathCollection) or (isinstance(artist, PolyCollection) and values is not None):
            yield (
                artist,
                dict(zip("xy", np.asarray(artist.get_offsets()).T, strict=True))
                | {"value": np.nan if values is None else values},
            )
        elif isinstance(artist, PolyCollection) and artist.get_paths():
            band = pd.DataFrame(np.vstack([path.vertices for path in artist.get_paths()]), columns=["x", "y"]).groupby(
                "x"
            )["y"]
            yield artist, {"x": band.min().index, "y_low": band.min().to_numpy(), "y_high": band.max().to_numpy()}
    for image in (each for each in axes.images if each.get_array().size <= MOST_PIXELS):
        y, x = np.indices(image.get_array().shape).reshape(2, -1)
        yield image, {"x": x, "y": y, "value": np.ma.filled(image.get_array().astype(float), np.nan).ravel()}
