"""Our catalogue against a published one."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from astropy.io import fits
from astropy.wcs import WCS

from c4dask.core.errors import C4Error
from c4dask.field.model import Field
from c4dask.measurement.matching import nearest
from c4dask.tables.user.columns import Columns

log = logging.getLogger(__name__)

MATCH_RADIUS = 2.0  # pixels


def published_sources(path: str, field: Field) -> pd.DataFrame:
    """``x`` and ``y``, from RA and Dec if there are no pixel positions; and ``ci`` and magnitudes, if given."""
    columns = Columns(path, field.band_names)
    if columns.find("x") and columns.find("y"):
        x, y = columns.positions().T
    elif columns.find("ra") and columns.find("dec") and field.wcs:
        x, y = WCS(fits.Header.fromstring(field.wcs)).wcs_world2pix(columns.numbers("ra"), columns.numbers("dec"), 0)
    else:
        raise C4Error(f"{path} needs columns x and y, or ra and dec (degrees) for images with a WCS.")
    names = [name for name in ("ci", *(f"mag_{band}" for band in field.band_names)) if columns.find(name)]
    table = pd.DataFrame({"x": x, "y": y} | {name: columns.numbers(name) for name in names})
    if columns.find("by_eye") and (by_eye := columns.numbers("by_eye") > 0).any():
        log.info(f"{by_eye.sum():,} published sources were added by eye, and are left out")
        table = table[~by_eye]
    return table.dropna(subset=["x", "y"])


def compare_catalogues(sources: pd.DataFrame, published: pd.DataFrame, bands: list[str]) -> dict[str, Any]:
    """Counts both ways, and the median and scatter of ours minus theirs."""
    ours, theirs = sources[["x", "y"]].to_numpy(), published[["x", "y"]].to_numpy()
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
