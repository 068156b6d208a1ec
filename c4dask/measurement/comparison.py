"""Our catalogue against a published one."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from c4dask.field.model import Field
from c4dask.measurement.matching import nearest
from c4dask.tables.areas import Area
from c4dask.tables.pixels import first_pixel
from c4dask.tables.user.columns import Columns, account_for
from c4dask.tables.user.positions import places_of, unplaced

log = logging.getLogger(__name__)

MATCH_RADIUS = 2.0  # pixels


def published_sources(path: str, field: Field, mask: Area | None = None) -> pd.DataFrame:
    """``x`` and ``y`` of those on the images; and ``ci`` and magnitudes, if given."""
    columns = Columns(path, field.band_names, field=field.as_record())
    places = places_of(columns)
    table = pd.DataFrame(places.xy, columns=["x", "y"])
    for name in filter(columns.choose, ("ci", *(f"mag_{band}" for band in field.band_names))):
        table[name] = columns.numbers(name) if name == "ci" else columns.magnitudes(name, field.magnitude_system)
    reasons = {"a row of sums": columns.sums}
    if columns.find("by_eye"):
        reasons["added by eye"] = columns.numbers("by_eye") > 0
    if mask:
        reasons["under galaxy.mask"] = mask.contains(*places.xy.T)
    kept, dropped = account_for(reasons | unplaced(places, columns), len(columns))
    if not kept.any() and "off the image" in dropped:
        log.warning(f"none of the rows of {path} has a position on the images. Check its columns and their units")
        kept, dropped = account_for(reasons | {"no position": ~np.isfinite(places.xy).all(axis=1)}, len(columns))
    for reason, count in dropped.items():
        log.warning(f"{count:,} of the {len(columns):,} published sources are left out: {reason}")
    table = table[kept]
    table.attrs = {"dropped": dropped, "origin_known": places.origin_known}
    return table


def compare_catalogues(sources: pd.DataFrame, published: pd.DataFrame, bands: list[str]) -> dict[str, Any]:
    """Counts both ways, and the median and scatter of ours minus theirs."""
    ours, notes = sources[["x", "y"]].to_numpy(), {"dropped": published.attrs.get("dropped", {})}
    if not published.attrs.get("origin_known", True):
        notes["first_pixel"] = first = first_pixel(published[["x", "y"]].to_numpy(), ours)
        log.info(f"By the match with our sources, the published pixels count from {first}")
        published = published.assign(x=published["x"] - first, y=published["y"] - first)
    theirs = published[["x", "y"]].to_numpy()
    match, listed = nearest(theirs, ours, MATCH_RADIUS), sources["in_catalogue"].to_numpy()
    found = match >= 0
    offsets = {}
    for name in [name for name in ("x", "y", "ci", *(f"mag_{band}" for band in bands)) if name in published]:
        difference = sources[name].to_numpy()[match[found]] - published[name].to_numpy()[found]
        if np.isfinite(difference).any():
            low, median, high = np.nanpercentile(difference, [16, 50, 84])
            offsets[name] = {"median": float(median), "scatter": float(high - low) / 2}
    return {
        "published": len(published),
        "published_detected": int(found.sum()),
        "published_in_our_catalogue": int(listed[match[found]].sum()),
        "ours": int(listed.sum()),
        "ours_published": int((nearest(ours[listed], theirs, MATCH_RADIUS) >= 0).sum()),
        "offsets": offsets,
        **notes,
    }


def summary(comparison: dict[str, Any]) -> str:
    lines = [
        "Of the {published:,} published sources we detect {published_detected:,}, and "
        "{published_in_our_catalogue:,} pass our cuts.\nOf our catalogue's {ours:,}, it has {ours_published:,}.".format(
            **comparison
        )
    ]
    lines += [
        f"  {name}, ours minus theirs: {offset['median']:+.3f}, scatter {offset['scatter']:.3f}"
        for name, offset in comparison["offsets"].items()
    ]
    return "\n".join(lines)
