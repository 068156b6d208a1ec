"""A catalogue of the run's own pixels, against what our pipeline measures on them."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple, TypedDict

import numpy as np
from scipy.spatial import KDTree

from c4dask.core.errors import C4Error
from c4dask.photometry.measurements import Photometry
from c4dask.tables.pixels import first_pixel
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.positions import places_of
from c4train.survey.record import RunRecord
from c4train.survey.run import SurveyRun

MATCH_RADIUS = 2.0  # pixels
# A catalogue is of these pixels if this share of its clusters lies on our sources. By chance, a few in 100 do.
MATCHED_SHARE = 0.5
# Magnitudes. The fit's own offsets take up a smaller difference.
TOLERANCE = 0.08


class MagnitudeCheck(TypedDict):
    """A table's magnitudes less ours in each band, and the likely cause of any difference."""

    offsets: dict[str, float]
    problem: str | None


class Match(NamedTuple):
    """``unlisted`` holds our sources that the table has no row for."""

    unlisted: Photometry
    check: MagnitudeCheck


def match_to_sources(run: SurveyRun, columns: Columns, listed: Photometry, kept: np.ndarray) -> Match | None:
    """None unless the catalogue is of the run's own pixels."""
    ours = run.sources
    if ours is None or not len(ours.ci):
        return None
    try:
        places = places_of(columns)
    except C4Error:
        return None
    theirs = np.nan_to_num(places.xy, nan=-1e9, posinf=-1e9)
    if not places.origin_known:
        theirs = theirs - first_pixel(theirs, ours.places)
    distance, nearest = KDTree(ours.places).query(theirs)
    found = kept & (distance < MATCH_RADIUS)
    if found.sum() < MATCHED_SHARE * kept.sum():
        return None
    differences = (listed.magnitudes[found] - ours.magnitudes[nearest[found]]).T
    offsets = {
        band: float(np.nanmedian(column))
        for band, column in zip(run.bands, differences, strict=True)
        if np.isfinite(column).any()
    }
    unlisted = ours.where(KDTree(theirs).query(ours.places)[0] >= MATCH_RADIUS)
    return Match(unlisted, {"offsets": offsets, "problem": _explanation(offsets, run.record)})


def _explanation(offsets: Mapping[str, float], record: RunRecord) -> str | None:
    """The fewest of the usual slips that account for the differences."""
    found = np.array(list(offsets.values()))
    if np.abs(found).max(initial=0) < TOLERANCE:
        return None
    bands = [band for band in record.field.bands if band.name in offsets]
    to_ab = np.array([band.to_ab("vega") for band in bands])
    other, step = ("vega", -to_ab) if record.field.magnitude_system == "ab" else ("ab", to_ab)
    slips = {
        "they lack the aperture correction": [-record.aperture_corrections[band.name] for band in bands],
        "they still hold the foreground extinction": [band.foreground_extinction for band in bands],
        f"they are in the other magnitude system, so set magnitude_system={other}": step,
    }
    sizes = np.array(list(slips.values()))
    misses = {made: np.abs(found - np.array(made) @ sizes).max() for made in product((0, 1), repeat=len(slips))}
    made = min(misses, key=lambda made: misses[made] + 0.01 * sum(made))
    if misses[made] > TOLERANCE:
        return "no usual slip accounts for that, so compare the zero points and the aperture corrections"
    return "it seems that " + ", and that ".join(slip for slip, is_made in zip(slips, made, strict=True) if is_made)
