"""The LEGUS cluster catalogues as released: columns of numbers, named only in a readme."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.core.text import read_text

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
)
# What the first sentence of a column's description says, if it is the class to use. The best kind comes first.
CLASS_KINDS = {
    "the final morphological flag": r"^final morphological flag",
    "the mode of the human classes": r"\bclass((?!\bmean\b).)*\bmode\b",
    "the team's visual classification": r"^visual classification",
    "the only class": r"\bclass(ification)?\b",
}
NOT_THE_CLASS = r"\b(mean|average|machine|ml|verified|reclassification|method|quality|h-?alpha)\b"
BY_EYE = r"how the source (has been|was) (selected|detected)|\bselection flag|^[^.]*flag.*\badded by eye"
FILTER_COUNTS = (0, 1, 2, 3, 4, 5, 200)
MISSING = 200
# LEGUS's filter in each role, the usual one first.
ROLE_FILTERS = (("F275W",), ("F336W",), ("F435W", "F438W"), ("F555W", "F606W"), ("F814W",))


def is_legus_catalogue(text: str) -> bool:
    """Whether a text table has no header, and as many numbers a row as LEGUS's have."""
    lines = [line.split() for line in text[:20_000].splitlines() if line.strip()]
    first = next((cells for cells in lines if not cells[0].startswith("#")), [])
    remarks = lines[: lines.index(first)] if first else []
    # A remark with a word for each column is a header.
    if any(len(cells) - len(first) in (0, 1) for cells in remarks):
        return False
    return len(first) >= FEWEST_COLUMNS and all(re.fullmatch(r"[-+.\deE]+|nan|inf", cell) for cell in first)


def read_legus_catalogue(text: str, path: Path, bands: Sequence[str] = ()) -> Table:
    """``bands`` are the field's, which name the B and V columns of a catalogue that has no readme."""
    try:
        values = np.loadtxt(text.splitlines(), ndmin=2)
    except ValueError as error:
        raise C4Error(f"{path} looks like a LEGUS catalogue, but {error}") from None
    meta: dict[str, Any] = {"first_pixel": 1, "magnitude_system": "vega"}
    if readme := _find_readme(path, values.shape[1]):
        names = column_names(read_text(readme))
        log.info(f"Columns of {path.name} from {readme.name}")
    else:
        names = _shared_names(values, path, bands)
        names += _extra_names(values, len(names), meta)
    table = Table(values, names=names, meta=meta)
    _mask_unfitted(table)
    for name in {"id", "n_filters", "class", "by_eye"} & set(names):
        if (np.asarray(table[name]) % 1 == 0).all():
            table[name] = table[name].astype(int)
    return table


def column_names(readme: str) -> list[str]:
    """Our names for the columns that a readme lists as ``1. source id`` and so on."""
    names: list[str] = []
    openings = {}
    for number, description in enumerate(_descriptions(readme), start=1):
        matches = ((re.search(pattern, description), name) for pattern, name in DESCRIPTIONS)
        name = next((name.format(*match.groups()) for match, name in matches if match), None)
        opening = description.partition(". ")[0]
        if name is None and re.search(BY_EYE, opening):
            name = "by_eye"
        elif name is None and re.search(r"\bclass((?!\bmode\b).)*\bmean\b", opening):
            name = "class_mean"
        elif name is None and not re.search(NOT_THE_CLASS, re.split(r"\bmode\b|morphological flag", opening)[0]):
            openings[number] = opening
        name = re.sub(r"f\d{3}[a-z]+$", lambda band: band[0].upper(), name or f"column_{number}")
        names.append(f"{name}_{number}" if name in names else name)
    for kind, pattern in CLASS_KINDS.items():
        if found := [number for number, opening in openings.items() if re.search(pattern, opening)]:
            log.info(f"The class is column {found[0]}, {kind}")
            names[found[0] - 1] = "class"
            break
    return names


def _descriptions(readme: str) -> list[str]:
    descriptions: list[str] = []
    for number, description in re.findall(
        r"^[ \t]*(\d{1,3})\.\s+(.*(?:\n(?!\s*\d+\.\s|#).+)*)", readme.lower(), re.MULTILINE
    ):
        if int(number) == len(descriptions) + 1:
            descriptions.append(" ".join(description.split()))
    return descriptions


def _find_readme(path: Path, columns: int) -> Path | None:
    stem = path.name.removesuffix(".gz").rpartition(".")[0] or path.name
    if (own := path.with_name(f"{stem}.readme")).exists():
        if (listed := len(_descriptions(read_text(own)))) != columns:
            raise C4Error(f"{path} has {columns} columns, but {own} lists {listed}. Put its own readme there.")
        return own
    # A field's variants share one readme. That of its automatic catalogue lists other columns.
    others = sorted(path.parent.glob("*.readme"))
    same_field = [other for other in others if _field(other.stem) == _field(stem)]
    if not same_field and not path.name.startswith("hlsp_") and len(others) == 1:
        same_field = others
    return next((other for other in same_field if len(_descriptions(read_text(other))) == columns), None)


def _field(stem: str) -> str:
    named = re.search(r"hst_[^_]+_(.+?)_multiband|automatic_catalog.*_([^_]+)$", stem)
    return named[1] or named[2] if named else stem


def _shared_names(values: np.ndarray, path: Path, bands: Sequence[str]) -> list[str]:
    """The columns that all released catalogues start with. NGC 1313's have a second x and y."""
    # A catalogue whose name has no ACS in it is all WFC3's, whose B is F438W.
    known = {*bands} if bands or "_hst_wfc3_" not in path.name else {"F438W"}
    filters = [next((name for name in names if name in known), names[0]) for names in ROLE_FILTERS]
    for mosaic in ([], ["x_mosaic", "y_mosaic"]):
        names = [
            *("id", "x", "y", *mosaic, "ra", "dec"),
            *(f"{kind}_{band}" for band in filters for kind in ("mag", "err")),
            *("ci", "age_yr", "age_max", "age_min", "mass", "mass_max", "mass_min", "ebv", "ebv_max", "ebv_min"),
            *(f"residual_{band}" for band in filters),
            *("reduced_chi2", "q_probability", "n_filters"),
        ]
        if len(names) <= values.shape[1]:
            ra, dec, count = (values[:, names.index(name)] for name in ("ra", "dec", "n_filters"))
            on_sky = (ra <= 360).all() and (np.abs(dec) <= 90).all() and np.ptp(dec) < 2
            if on_sky and np.isin(count, FILTER_COUNTS).all():
                warn(f"no readme lies beside {path.name}: taking LEGUS's usual columns, in {', '.join(filters)}")
                return names
    raise C4Error(
        f"{path} has {values.shape[1]} columns and no header, and they are not LEGUS's usual ones. "
        f"Put the catalogue's own readme beside it, as {path.with_suffix('.readme').name}."
    )


def _extra_names(values: np.ndarray, shared: int, meta: dict[str, Any]) -> list[str]:
    """The class is the one column whose whole numbers can be classes. ``meta`` gets what is left in doubt."""
    extras = dict(enumerate(values.T[shared:], start=shared + 1))
    names = {number: f"column_{number}" for number in extras}
    whole = {number: each for number, each in extras.items() if np.isin(each, range(-1, 7)).all() and each.any()}
    candidates = [number for number, each in whole.items() if each.max() >= 2] or list(whole) or list(extras)[:1]
    # A few sources' mean classes may all be whole, and the same as their modes.
    candidates = candidates[:1] + [n for n in candidates[1:] if (extras[n] != extras[candidates[0]]).any()]
    if len(candidates) == 1:
        number = candidates[0]
        names[number] = "class"
        log.info(f"The class is column {number}, the only one that can be")
        if (
            number + 1 in extras
            and ((extras[number + 1] > 0) == (extras[number] > 0)).all()
            and number + 1 not in whole
        ):
            names[number + 1] = "class_mean"
    elif candidates:
        listing = ", ".join(map(str, candidates))
        meta["doubts"] = {"class": f"has no readme, and any of its columns {listing} could be the class."}
    if flags := [number for number, each in whole.items() if each.max() <= 2 and names[number] != "class"]:
        meta["unnamed_flags"] = flags
    return list(names.values())


def _mask_unfitted(table: Table) -> None:
    """200 marks a missing residual or filter count; a source with no fit has it for its age (Myr) and mass too."""
    unfitted = np.asarray(table["ebv"] == MISSING) if "ebv" in table.colnames else np.zeros(len(table), bool)
    for name in table.colnames:
        if name.startswith(("residual_", "n_filters", "reduced_chi2", "q_probability")):
            missing = np.asarray(table[name] == MISSING)
        else:
            missing = unfitted & name.startswith(("age_", "mass", "ebv"))
        if missing.any():
            table[name] = MaskedColumn(table[name], mask=missing)
