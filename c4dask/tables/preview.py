"""The pictures of a field that the report draws on, kept apart from the store so that it can be deleted."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from c4dask.tables.files import atomic, check_version

FORMAT_VERSION = 1


class Preview(NamedTuple):
    """The untouched ``white`` light in squares of ``cell`` pixels, and a part of the first frame with its clusters.

    ``cutouts`` show the ``examples``, which are rows of the training table. Released folders have none.
    """

    white: np.ndarray
    cell: int
    zoom: np.ndarray
    zoom_left: int
    zoom_bottom: int
    examples: np.ndarray
    cutouts: np.ndarray


def write_preview(path: Path, preview: Preview) -> None:
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **preview._asdict())


def read_preview(path: Path) -> Preview:
    with np.load(path) as stored:
        check_version(int(stored["format_version"]), FORMAT_VERSION, path)
        return Preview(
            stored["white"],
            int(stored["cell"]),
            stored["zoom"],
            int(stored["zoom_left"]),
            int(stored["zoom_bottom"]),
            *(stored.get(name, np.empty(0, int)) for name in ("examples", "cutouts")),
        )
