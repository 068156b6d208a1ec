"""DOLPHOT's photometry and its fake stars: columns of numbers, which a file beside them describes."""

import re
from pathlib import Path

import numpy as np
from astropy.table import Table

from c4dask.core.errors import C4Error
from c4dask.core.text import read_text

# Our names for what is measured of a whole star, and of a star in one filter.
OF_A_STAR = {
    "Object X position": "X",
    "Object Y position": "Y",
    "Chi for fit": "chi",
    "Signal-to-noise": "snr",
    "Object sharpness": "sharp",
    "Object roundness": "round",
    "Crowding": "crowd",
    "Object type": "type",
}
OF_A_FILTER = {
    "Instrumental VEGAMAG magnitude": "{}_VEGA",
    "Instrumental ABMAG magnitude": "{}_AB",
    "Instrumental magnitude": "mag_{}",
    "Magnitude uncertainty": "err_{}",
    "Chi": "chi_{}",
    "Signal-to-noise": "snr_{}",
    "Sharpness": "sharp_{}",
    "Roundness": "round_{}",
    "Crowding": "crowd_{}",
    "Photometry quality flag": "flag_{}",
}
# "ACS_F555W" for a filter's combined photometry, and "image (ACS_F555W, 500.0 sec)" for one image's.
FILTER = re.compile(r"(?:^|.*\(\s*)((?:\w+_)?(?:F\d{3,4}[A-Z]*2?|[A-Z]\d{3}|[A-Z]|VIS))\s*(?:$|[,)].*)")
# Before the usual columns, a fake star has its extension, chip, x and y; and then each image's counts and magnitude.
PLACE_COLUMNS = 4
FEWEST_COLUMNS = 12
NO_MAGNITUDE = 50.0


def description_of(path: Path, text: str, bands: int) -> Path | None:
    """The fake stars share that of the real photometry, whose name usually lacks only their ending."""
    first = text.lstrip().partition("\n")[0]
    if not re.fullmatch(r"[-+.\deEnaif\s]*", first):
        return None
    stems = (path, path.with_suffix(""), path.with_suffix(".phot"))
    candidates = (each for stem in stems for each in (Path(f"{stem}.columns"), stem.with_suffix(".columns")))
    if (found := next(filter(Path.is_file, candidates), None)) is None:
        return None
    # MATCH's fake stars often lie beside the photometry that they were made from.
    width = len(first.split())
    return found if width in (0, len(_described(found))) or width > max(FEWEST_COLUMNS, 2 * bands) else None


def read_dolphot(text: str, path: Path, description: Path) -> Table:
    described = _described(description)
    try:
        values = np.loadtxt(text.splitlines(), ndmin=2) if text.strip() else np.empty((0, len(described)))
    except ValueError as error:
        raise C4Error(f"{path} is cut short or damaged: {str(error).partition(';')[0]}.") from None
    filters = _filters(described)
    names = [_name(words, name) for words, name in zip(described, filters, strict=True)]
    images = [name for words, name in zip(described, filters, strict=True) if words.startswith("Measured counts")]
    inputs = PLACE_COLUMNS + 2 * len(images)
    if values.shape[1] == len(described):
        return Table(values, names=_distinct(names), meta={"first_pixel": 0.5})
    if not images or values.shape[1] != inputs + len(described):
        raise C4Error(
            f"{path} has {values.shape[1]} columns, but {description} lists {len(described)}. DOLPHOT's fake stars "
            f"would have {inputs + len(described)}: before those, 4, and 2 for each of its {len(images)} images."
        )
    given = [None, None, "x_in", "y_in", *(each for name in images for each in (None, name and f"{name}_in"))]
    found = [f"{name.lower()}_found" if name in ("X", "Y") else name for name in names]
    table = Table(values, names=_distinct([*given, *found]), meta={"fake_inputs": inputs})
    table["x_in"] -= 0.5
    table["y_in"] -= 0.5
    # A star has an input magnitude only in the images that it falls on.
    for name in set(filter(None, images)):
        for magnitudes in values[:, [index for index, each in enumerate(given) if each == f"{name}_in"]].T:
            column = table[f"{name}_in"]
            column[:] = np.where((column != 0) & (np.abs(column) < NO_MAGNITUDE), column, magnitudes)
    return table


def _described(description: Path) -> list[str]:
    return re.findall(r"(?m)^\s*\d+\.\s+(.*?)\s*$", read_text(description))


def _filters(described: list[str]) -> list[str | None]:
    """Each column's filter. It keeps its camera only if another camera has that filter too."""
    matches = (FILTER.fullmatch(words.partition(",")[2].strip()) for words in described)
    tags = [match[1] if match else None for match in matches]
    short = {tag: tag.rpartition("_")[2] for tag in tags if tag}
    with_camera = [name for tag, name in short.items() if tag != name]
    return [tag and (tag if with_camera.count(short[tag]) > 1 else short[tag]) for tag in tags]


def _name(words: str, filter_name: str | None) -> str | None:
    quantity, comma, _ = words.partition(",")
    if filter_name:
        return OF_A_FILTER.get(quantity, "").format(filter_name) or None
    names = (name for start, name in OF_A_STAR.items() if words.startswith(start))
    return None if comma and quantity in OF_A_FILTER else next(names, None)


def _distinct(names: list[str | None]) -> list[str]:
    """A filter's combined photometry comes before that of its single images, so the first of a name counts."""
    return [name if name and names.index(name) == index else f"column_{index + 1}" for index, name in enumerate(names)]
