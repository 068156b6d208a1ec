"""Where a table's rows lie on the images, from pixel positions or from the sky's."""

import re
import warnings
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.coordinates import FK4, FK5, Angle, SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.tables.pixels import FEWEST_MATCHES, to_pixels
from c4dask.tables.user.columns import Columns, Undecided
from c4dask.tables.user.names import FIRST_PIXEL, bare, plain

SEXAGESIMAL = re.compile(r"[-+]?\d+(?:[:hd°]\s*|\s+)\d[\d.]*.*|[-+]?[\d.]+\s*(h|d|deg|°)")
# Machine-readable tables give each part a column.
PARTS = {"ra": ("RAh", "RAm", "RAs"), "dec": ("DEd", "DEm", "DEs")}
SAME_PLACE = 3.0  # pixels


class Places(NamedTuple):
    """Rows of (x, y) from 0, or NaN. Unless ``origin_known``, the table may count from 1."""

    xy: np.ndarray
    origin_known: bool


@lru_cache(maxsize=2)
def places_of(columns: Columns) -> Places:
    """Pixel positions come first, unless the sky's put more rows on the image, or show some to be of other images."""
    wcs = columns.field.get("wcs")
    try:
        by_pixel = _pixels(columns) if columns.choose("x") and columns.choose("y") else None
    except Undecided:
        if not wcs or sky_of(columns) is None:
            raise
        by_pixel = None
    try:
        sky = sky_of(columns) if wcs else None
    except C4Error:
        if by_pixel is None:
            raise
        sky = None
    if sky is None:
        if by_pixel is None:
            raise C4Error(f"{columns.path} needs columns x and y, or ra and dec for images with a WCS.")
        return by_pixel
    by_sky = Places(to_pixels(sky, WCS(fits.Header.fromstring(wcs))), True)
    if by_pixel is None:
        return by_sky
    apart = np.hypot(*(by_sky.xy - by_pixel.xy).T)
    if np.count_nonzero(apart <= SAME_PLACE) >= FEWEST_MATCHES:
        return by_pixel._replace(xy=np.where((apart > SAME_PLACE)[:, None], by_sky.xy, by_pixel.xy))
    if np.isfinite(apart).any() and (median := np.nanmedian(apart)) > SAME_PLACE:
        use_sky = on_image(by_sky.xy, columns).sum() > on_image(by_pixel.xy, columns).sum()
        warn(
            f"the pixel and sky positions of {columns.path.name} are {median:.0f} pixels apart on these images. "
            f"Its {'sky' if use_sky else 'pixel'} positions are used; take out those columns if they are wrong"
        )
        return by_sky if use_sky else by_pixel
    return by_pixel


def on_image(xy: np.ndarray, columns: Columns) -> np.ndarray:
    """With a pixel to spare, for a table that counts from 1."""
    return ((xy >= -0.5) & (xy < np.array(columns.field["shape"][::-1]) + 0.5)).all(axis=1)


def unplaced(places: Places, columns: Columns) -> dict[str, np.ndarray]:
    """The rows that have no place on the images, under each reason."""
    return {"no position": np.isnan(places.xy).any(axis=1), "off the image": ~on_image(places.xy, columns)}


def _pixels(columns: Columns) -> Places:
    name = plain(str(columns.find("x")))
    firsts = (first for pattern, first in FIRST_PIXEL.items() if re.fullmatch(pattern, name))
    first = columns.table.meta.get("first_pixel", next(firsts, None))
    return Places(np.column_stack([columns.numbers("x"), columns.numbers("y")]) - (first or 0), first is not None)


def sky_of(columns: Columns) -> SkyCoord | None:
    meta = columns.table.meta
    system, equinox = str(meta.get("RADESYS", meta.get("RADECSYS", ""))).upper(), meta.get("EQUINOX")
    if columns.choose("ra") and columns.choose("dec"):
        angles = _degrees(columns, "ra"), _degrees(columns, "dec")
        name = bare(str(columns.find("ra")))
        system, equinox = ("FK4", 1950) if "1950" in name else ("", None) if "2000" in name else (system, equinox)
    elif {*PARTS["ra"], *PARTS["dec"]} <= set(columns.table.colnames):
        angles = _from_parts(columns)
    elif columns.find("glon") and columns.find("glat"):
        angles, system = (_degrees(columns, "glon"), _degrees(columns, "glat")), "GALACTIC"
    else:
        return None
    year = equinox if isinstance(equinox, int | float) else None
    frame = "galactic" if system == "GALACTIC" else "icrs"
    if system.startswith("FK4") or (not system and year and year < 1984):
        frame = FK4(equinox=f"B{year or 1950}")
    elif system == "FK5" and year:
        frame = FK5(equinox=f"J{year}")
    return SkyCoord(angles[0], np.where(np.abs(angles[1]) <= 90, angles[1], np.nan), unit="deg", frame=frame)


def _degrees(columns: Columns, name: str) -> np.ndarray:
    column, unit = columns.table[columns.find(name)], columns.stated(name).unit
    cells = [] if column.dtype.kind in "fiu" else [str(cell).strip().replace("\u2212", "-") for cell in column]
    if not (written := [bool(SEXAGESIMAL.fullmatch(cell)) for cell in cells]) or not any(written):
        return columns.as_written(name) * columns.factor(name, unit, u.deg)
    values = columns.as_written(name) * columns.factor(name, unit, u.deg)
    in_hours = name == "ra" and not any(
        re.match(r"2[4-9]\D|[3-9]\d\D|\d{3}", cell) for cell, is_so in zip(cells, written, strict=True) if is_so
    )
    for row in np.flatnonzero(written):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                values[row] = Angle(cells[row].replace(",", "."), unit or (u.hourangle if in_hours else u.deg)).deg
        except (ValueError, u.UnitsError):
            values[row] = np.nan
    return values


def _from_parts(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    table = columns.table
    try:
        ra, dec = (
            sum(
                np.abs(np.ma.filled(np.ma.array(table[part], dtype=float), np.nan)) / 60**power
                for power, part in enumerate(parts)
            )
            for parts in PARTS.values()
        )
    except ValueError:
        raise C4Error(f"{columns.path} has parts of RA or Dec that are not numbers.") from None
    signs = table["DE-" if "DE-" in table.colnames else "DEd"]
    return 15 * np.asarray(ra), np.where(
        [str(sign).strip().startswith("-") and sign is not np.ma.masked for sign in signs], -1, 1
    ) * np.asarray(dec)
