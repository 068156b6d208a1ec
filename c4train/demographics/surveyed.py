"""Which rows of a catalogue lie where the injections do, and what it lists of them."""

import operator
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error, suggest
from c4dask.photometry.expression import Expression
from c4dask.photometry.measurements import Photometry
from c4dask.tables.areas import Zone, stored_area
from c4dask.tables.folder import RunFolder
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.positions import on_image, places_of, unplaced
from c4dask.tables.user.sources import photometry_of

SAME_PLACE, MOST_REPEATED = 0.5, 0.8  # pixels; and a share of the rows
# In the images' sides, from their middle. A row so far off is of another galaxy.
FAR = 10
COMPARISONS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
COMPARISON = re.compile(r"\s*([<>]=?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*")


def listed_photometry(columns: Columns, about: Mapping[str, Any], with_places: bool = False) -> Photometry:
    places, errors = None, about.get("correction_errors") or [0] * len(about["bands"])
    if with_places or about["config"]["selection"].get("where"):
        with suppress(C4Error):
            places = places_of(columns).xy
    return photometry_of(columns, about["bands"], about["magnitude_system"], errors, places, about.get("extras", ()))


class NoSuchRows(C4Error):
    """The setting ``rows`` picks none."""


def not_from_pipeline(
    columns: Columns, classes: Sequence[int] | None, keep_by_eye: bool, rows: Mapping[str, str]
) -> dict[str, np.ndarray]:
    """The rows to leave out of a catalogue of clusters, under each reason. ``rows`` gives the values to pick."""
    reasons, others = {"a row of sums": columns.sums}, columns.sums.copy()
    for key, value in rows.items():
        others |= (unlike := ~_has_value(columns, key, value))
        reasons[f"{key} is not {value}"] = unlike
    if (name := columns.find("galaxy")) and len(galaxies := np.unique(_cells(columns, name)[~others])) > 1:
        if name.upper() == "PHANGS_GALAXY" and name.lower() not in map(str.lower, rows):
            raise C4Error(f"{columns.path} holds {len(galaxies)} galaxies. Pick one, as rows.{name}={galaxies[0]}.")
        warn(f"the column {name} of {columns.path.name} has several values. To pick one, set rows.{name}")
    if not keep_by_eye and columns.find("by_eye"):
        reasons["added by eye"] = columns.numbers("by_eye") > 0
    elif not keep_by_eye and (flags := columns.table.meta.get("unnamed_flags")):
        warn(
            f"without its readme, sources that were added by eye to {columns.path.name} cannot be told. If one of "
            f"the columns {', '.join(map(str, flags))} flags them, set {columns.setting}.by_eye to its number"
        )
    with suppress(C4Error):
        reasons |= _repeated_or_far(columns, others)
    return of_other_classes(columns, classes) | reasons


def of_other_classes(columns: Columns, classes: Sequence[int] | None) -> dict[str, np.ndarray]:
    if classes is None or not columns.find("class"):
        return {}
    return {f"not of class {', '.join(map(str, classes))}": ~np.isin(columns.numbers("class"), classes) & ~columns.sums}


def _cells(columns: Columns, name: str) -> np.ndarray:
    return np.char.lower(np.char.strip(np.asarray(columns.table[name]).astype(str)))


def _has_value(columns: Columns, name: str, value: str) -> np.ndarray:
    names = columns.table.colnames
    if (found := next((each for each in names if each.lower() == name.lower()), None)) is None:
        raise C4Error(f"{columns.path} has no column {name!r} (rows.{name}).{suggest(name, names)}")
    cells = _cells(columns, found)
    if value.lstrip().startswith(("<", ">")):
        return _in_range(pd.to_numeric(cells, errors="coerce"), name, value)
    if not (chosen := np.isin(cells, [value.strip().lower(), f"{value}.0"])).any():
        raise NoSuchRows(f"no row of {columns.path} has {found} = {value}. It has {_some(np.unique(cells))}.")
    return chosen


def _some(values: np.ndarray) -> str:
    return ", ".join(values[:40]) + (f", and {len(values) - 40:,} more" if len(values) > 40 else "")


def _in_range(numbers: np.ndarray, name: str, text: str) -> np.ndarray:
    """``text`` is one comparison such as >15, or several with commas between them."""
    chosen = np.ones(len(numbers), bool)
    for part in text.split(","):
        if not (comparison := COMPARISON.fullmatch(part)):
            raise C4Error(f"rows.{name} is {text!r}. Write a range as >15, or as >15,<60.")
        chosen &= COMPARISONS[comparison[1]](numbers, float(comparison[2]))
    if not chosen.any():
        raise NoSuchRows(f"no row has a number in {name} that is {text} (rows.{name}).")
    return chosen


def _has_pixels(columns: Columns) -> bool:
    return any(columns.field.get("shape", ()))


def _repeated_or_far(columns: Columns, others: np.ndarray) -> dict[str, np.ndarray]:
    if not _has_pixels(columns):
        return {}
    xy, side = places_of(columns).xy, max(columns.field["shape"])
    placed, repeated = np.flatnonzero(np.isfinite(xy).all(axis=1) & ~others), np.zeros(len(xy), bool)
    repeated[placed[KDTree(xy[placed]).query_pairs(SAME_PLACE, output_type="ndarray")[:, 1]]] = True
    # Positions that are mostly the same are placeholders.
    repeated &= repeated.sum() <= MOST_REPEATED * len(placed)
    far = (np.abs(xy - side / 2) > FAR * side).any(axis=1) & on_image(xy, columns).any()
    return {"a repeat of an earlier row, at the same place": repeated, "far from the images": far}


def misplaced(columns: Columns, folder: RunFolder, region: Zone | None) -> dict[str, np.ndarray]:
    """The rows outside the region or under the run's mask, under each reason."""
    if region is None and (columns.field.get("simulated") or not _has_pixels(columns)) and not folder.mask.exists():
        return {}
    try:
        places = places_of(columns)
    except C4Error as error:
        if region:
            raise C4Error(f"region needs the clusters' positions: {error}") from None
        if folder.mask.exists():
            warn(f"{columns.path.name} has no positions, so it is taken to have no cluster under galaxy.mask")
        return {}
    reasons = unplaced(places, columns)
    if region is None:
        # The catalogue's pixels may be those of another grid, so only the user can say that these do not belong.
        if off := np.count_nonzero(reasons["off the image"] & ~reasons["no position"]):
            warn(
                f"{off:,} of the {len(columns):,} rows of {columns.path.name} lie off the images, and are kept. If "
                "the catalogue covers more than the images, set region="
            )
        reasons = {}
    if folder.mask.exists():
        reasons["under galaxy.mask"] = stored_area(folder.mask).contains(*places.xy.T)
    if region:
        reasons[f"outside {region.name}"] = ~region.contains(*places.xy.T)
    return reasons


def failing_where(columns: Columns, about: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """For a table of masses and ages, which need not list any photometry."""
    if not (text := about["config"] and about["config"]["selection"].get("where")):
        return {}
    sources = listed_photometry(columns, about)
    where = Expression(text, about["bands"], about["correction_errors"], tuple(about.get("extras", ())))
    if lacking := where.unmeasured(sources):
        warn(f"{columns.path.name} has no {lacking[0]}, so it is taken to have passed selection.where")
        return {}
    return {"fail selection.where": ~where.holds(sources)}
