"""The LEGUS cluster catalogues as released: columns of numbers, named only in a readme."""

import logging
import re
from pathlib import Path

import numpy as np
from astropy.table import Table

from c4dask.errors import C4Error
from c4dask.tables.text import read_text

log = logging.getLogger(__name__)

FEWEST_COLUMNS = 25
# What a readme calls a column, and our name for it. The first match counts.
DESCRIPTIONS = (
    (r"source id", "id"),
    (r"^(x|y|ra|dec) coord", "{0}"),
    (r"photometric error.*?(f\d{3}[a-z]+)", "err_{0}"),
    (r"total mag.*?(f\d{3}[a-z]+)", "mag_{0}"),
    (r"^ci\b", "ci"),
    (r"^best age", "age_yr"),
    (r"^best mass", "mass"),
    (r"^best e\(b-v\)", "ebv"),
    (r"^(max|min) (age|mass)", "{1}_{0}"),
    (r"^(max|min) e\(b-v\)", "ebv_{0}"),
    (r"residual.*?(f\d{3}[a-z]+)", "residual_{0}"),
    (r"^reduced chi2", "reduced_chi2"),
    (r"^q prob", "q_probability"),
    (r"^number of filter", "n_filters"),
    (r"^[^.]*class[^.]*\bmean\b", "class_mean"),
    (r"^[^.]*\bclass", "class"),
)
USUAL_BANDS = ("F275W", "F336W", "F435W", "F555W", "F814W")
USUAL_COLUMNS = (
    *("id", "x", "y", "ra", "dec"),
    *(f"{kind}_{band}" for band in USUAL_BANDS for kind in ("mag", "err")),
    *("ci", "age_yr", "age_max", "age_min", "mass", "mass_max", "mass_min", "ebv", "ebv_max", "ebv_min"),
    *(f"residual_{band}" for band in USUAL_BANDS),
    *("reduced_chi2", "q_probability", "n_filters", "class", "class_mean"),
)


def is_legus_catalogue(text: str) -> bool:
    """Whether a text table has no header, and as many numbers a row as LEGUS's have."""
    first = text.lstrip()[:4000].partition("\n")[0].split()
    return len(first) >= FEWEST_COLUMNS and all(re.fullmatch(r"[-+.\deE]+|nan|inf", cell) for cell in first)


def read_legus_catalogue(text: str, path: Path) -> Table:
    try:
        values = np.loadtxt(text.splitlines(), ndmin=2)
    except ValueError as error:
        raise C4Error(f"{path} looks like a LEGUS catalogue, but {error}") from None
    names = list(USUAL_COLUMNS)
    if readme := _find_readme(path):
        names = column_names(read_text(readme))
        log.info(f"Columns of {path.name} from {readme.name}")
    elif len(names) == values.shape[1]:
        log.warning(f"no readme lies beside {path.name}: taking NGC 628c's columns, with {', '.join(USUAL_BANDS)}")
    if len(names) != values.shape[1]:
        raise C4Error(
            f"{path} has {values.shape[1]} columns and no header, but {readme or 'the usual LEGUS layout'} has "
            f"{len(names)}. Put the catalogue's own readme beside it, as {path.with_suffix('.readme').name}."
        )
    table = Table(values, names=names, meta={"first_pixel": 1, "magnitude_system": "vega"})
    for name in {"id", "n_filters", "class"} & set(names):
        if (table[name] % 1 == 0).all():
            table[name] = table[name].astype(int)
    return table


def column_names(readme: str) -> list[str]:
    """Our names for the columns that a readme lists as ``1. source id`` and so on."""
    names: list[str] = []
    for number, description in re.findall(r"^\s*(\d+)\.\s+(.*)$", readme.lower(), re.MULTILINE):
        if int(number) == len(names) + 1:
            matches = ((re.search(pattern, description), name) for pattern, name in DESCRIPTIONS)
            name = next((name.format(*match.groups()) for match, name in matches if match), f"column_{number}")
            name = re.sub(r"f\d{3}[a-z]+$", lambda band: band[0].upper(), name)
            names.append(f"{name}_{number}" if name in names else name)
    return names


def _find_readme(path: Path) -> Path | None:
    if (own := path.with_suffix(".readme")).exists():
        return own
    others = sorted(path.parent.glob("automatic_catalog*.readme"))
    same_field = [other for other in others if f"_{other.stem.rpartition('_')[2]}_" in f"_{path.stem}_"]
    if not same_field and len(others) == 1 and not path.name.startswith("hlsp_"):
        return others[0]
    return same_field[0] if same_field else None
