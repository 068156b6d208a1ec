"""DOLPHOT's output: columns of numbers, which a file beside it describes."""

import re
from pathlib import Path

import numpy as np
from astropy.table import Table

from c4dask.core.errors import C4Error
from c4dask.core.text import read_text

# A filter's combined photometry comes before that of its single images, so the first match counts.
DESCRIPTIONS = (
    (r"Object ([XY]) position", "{0}"),
    (r"Instrumental (VEGA|AB)MAG magnitude.*?(F\d{3,4}[A-Z]+2?)\b", "{1}_{0}"),
    (r"Magnitude uncertainty.*?(F\d{3,4}[A-Z]+2?)\b", "err_{0}"),
)


def description_of(path: Path) -> Path | None:
    return next((each for each in (Path(f"{path}.columns"), path.with_suffix(".columns")) if each.is_file()), None)


def read_dolphot(text: str, path: Path, description: Path) -> Table:
    names: list[str] = []
    for number, words in re.findall(r"(?m)^\s*(\d+)\.\s+(.*)", read_text(description)):
        matches = ((re.match(pattern, words), name) for pattern, name in DESCRIPTIONS)
        name = next((name.format(*match.groups()) for match, name in matches if match), None)
        names.append(name if name and name not in names else f"column_{number}")
    values = np.loadtxt(text.splitlines(), ndmin=2) if text.strip() else np.empty((0, len(names)))
    if values.shape[1] != len(names):
        raise C4Error(f"{path} has {values.shape[1]} columns, but {description} lists {len(names)}.")
    return Table(values, names=names, meta={"first_pixel": 0.5})
