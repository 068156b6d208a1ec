"""A band's filter curve, where its name does not give the right one."""

from pathlib import Path

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.core.text import read_text
from c4dask.field.calibration.header import Witnesses, ratio
from c4dask.photometry.passbands import (
    SAME_FILTER,
    Curve,
    known_curve,
    known_pivot,
    rectangle,
    shipped_curve,
    top_hat,
)

# A curve of more points is resampled, since every table's metadata holds it.
MOST_POINTS = 200
# A file's wavelengths may be in Angstrom, nanometres or microns. Its pivot must then be this near the image's.
UNITS, SAME_PIVOT = (1, 10, 1e4), 1.1


def curve_of(source: Witnesses, camera: str | None, name: str, pivot: float) -> Curve | None:
    """That of the filter ``name``."""
    if source.given.curve:
        source.notes.append(f"filter curve from {Path(source.given.curve).name}")
        return read_curve(Path(source.given.curve), source.name, pivot)
    if narrow := source.narrow_band(camera, name):
        centre, width = narrow
        source.notes.append(f"a top hat of the filter's own width, {width:g} Angstrom")
        return rectangle(centre, width)
    is_that_filter = ratio(known_pivot(name, camera) or pivot, pivot) < 1 + SAME_FILTER
    if is_that_filter and not source.as_begun and (curve := known_curve(name, camera)):
        source.notes.append(f"the filter curve of {camera} {name}")
        return curve
    if (curve := shipped_curve(name, pivot)) is None:
        curve = top_hat(name, pivot)
        stand_in = f"a top hat {curve[0][1] - curve[0][0]:.0f} Angstrom wide stands in for the curve of {name}"
        if name.startswith("F") and name.endswith(("W", "LP", "X", "W2")):
            source.notes.append(stand_in)
        else:
            source.warn(
                "curve", f"has no known filter curve, so {stand_in}. If it is narrow, young clusters will be wrong"
            )
    return None if name == source.name else curve


def read_curve(path: Path, band: str, pivot: float) -> Curve:
    try:
        rows = [
            line.replace(",", " ").split()[:2] for line in read_text(path).splitlines() if line.strip()[:1].isdigit()
        ]
        wavelength, throughput = np.array(sorted(tuple(map(float, row)) for row in rows)).T
        if not (np.isfinite(throughput).all() and throughput.max() > 0 and np.ptp(wavelength) > 0):
            raise ValueError
    except (OSError, ValueError):
        raise C4Error(
            f"{path} (galaxy.bands.{band}.curve) should hold two columns: wavelength and throughput."
        ) from None
    own = np.sqrt(np.trapezoid(throughput * wavelength, wavelength) / np.trapezoid(throughput / wavelength, wavelength))
    unit = min(UNITS, key=lambda unit: ratio(own * unit, pivot))
    if ratio(own * unit, pivot) > SAME_PIVOT:
        raise C4Error(f"the curve {path} has its pivot at {own:g}, but {band} is at {pivot:.0f} Angstrom.")
    first, *_, last = np.flatnonzero(throughput > 0.002 * throughput.max()).repeat(2)
    grid = wavelength[max(first - 1, 0) : last + 2]
    grid = grid if len(grid) <= MOST_POINTS else np.linspace(grid[0], grid[-1], MOST_POINTS)
    return tuple((grid * unit).tolist()), tuple(np.interp(grid, wavelength, throughput.clip(0)).tolist())
