"""Writing a figure as a picture for the page and as a PDF for a paper."""

import base64
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fontTools import subset
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from c4dask.tables.files import atomic

DOTS_PER_INCH, CSS_PIXELS_PER_INCH = 150, 100
ENDINGS = ("png", "pdf")


def save_figure(figure: Figure, folder: Path, name: str) -> dict[str, Any]:
    """Returns what a page needs to show it."""
    # The layout is half of the drawing's time. It is done once, on the canvas that then draws the same text.
    FigureCanvasAgg(figure)
    figure.set_dpi(DOTS_PER_INCH)
    if layout := figure.get_layout_engine():
        layout.execute(figure)
    figure.set_layout_engine(None)
    for ending in ENDINGS:
        with atomic(folder / f"{name}.{ending}") as temporary, _lean_fonts():
            figure.savefig(temporary, dpi=DOTS_PER_INCH)
    png = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
    return {"name": name, "png": png, "width": round(figure.get_figwidth() * CSS_PIXELS_PER_INCH)}


@contextmanager
def _lean_fonts() -> Iterator[None]:
    """A PDF places each glyph itself, so it needs none of a font's tables for that. Pruning them is slow.

    matplotlib has no setting for this. Should fontTools drop the list, the saving is only slower.
    """
    dropped = getattr(subset.Options, "_drop_tables_default", [])
    usual = dropped[:]
    dropped += ["GSUB", "GPOS", "GDEF", "MATH", "kern"]
    try:
        yield
    finally:
        dropped[:] = usual
