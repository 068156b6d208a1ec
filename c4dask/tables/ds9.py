"""DS9's region files, as shapes in a field's pixels. No shape is ever skipped: one that cannot be read is an error."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.coordinates import Angle, BarycentricMeanEcliptic, SkyCoord
from astropy.time import Time
from astropy.wcs import WCS
from regions import EllipsePixelRegion, PixCoord, PolygonPixelRegion, RectanglePixelRegion

from c4dask.core.doubts import warn
from c4dask.tables.pixels import to_pixels

SKY_SYSTEMS = {"icrs": "icrs", "fk5": "fk5", "j2000": "fk5", "fk4": "fk4", "b1950": "fk4", "galactic": "galactic"}
SYSTEMS = (*SKY_SYSTEMS, "ecliptic", "image", "physical", "wcs")
# The older format of SAOtng gives its system in a comment.
OLDER_FORMAT = re.compile(r"#\s*format\s*:\s*(degrees|hms|pixels)\s*(?:\(\s*(\w+)\s*\))?\s*")
SMALLEST_SIZE = 0.1  # pixels
WITHOUT_AREA = {"point", "line", "vector", "text", "ruler", "compass", "projection", "segment", "composite"}
ANGLES = {'"': u.arcsec, "'": u.arcmin, "d": u.deg, "r": u.rad, "": u.deg}
NUMBER = re.compile(r"""([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(["'drpi]?)""")
STATEMENT = re.compile(r"([-+!]?)\s*(?:(?:circle|box|diamond|cross|x|arrow|boxcircle)\s+(?=point))?([a-z]\w*)(.*)")
# Text in the properties may hold anything. A quotation mark after a number is a unit.
QUOTED = re.compile(r"""\{[^}]*\}|(?<==)\s*"[^"]*"|(?<==)\s*'[^']*'""")


class Shape(NamedTuple):
    """A region of the ``regions`` package, less any ``hole``. One that lies beyond the images' projection has none."""

    is_included: bool
    region: Any
    hole: Any = None


class Frame(NamedTuple):
    """``physical`` is IRAF's (LTM1_1, LTM1_2, LTM2_1, LTM2_2, LTV1, LTV2), which take such pixels to the image's.

    In the older format, sizes and angles are on the image, whatever the system of the positions.
    """

    system: str
    wcs: WCS | None
    physical: Sequence[float]
    is_older: bool = False

    def place(self, first: str, second: str) -> np.ndarray:
        """In pixels from 0. It is infinite beyond the images' projection."""
        numbers = [NUMBER.fullmatch(word) for word in (first, second)]
        mark = numbers[0][2] if numbers[0] else "d"
        if (kind := {"i": "image", "p": "physical"}.get(mark, "sky" if mark else self.system)) in ("image", "physical"):
            xy = np.array([_number(word)[0] for word in (first, second)])
            return (xy if kind == "image" else self._matrix @ xy + self.physical[4:]) - 1
        in_hours = self.system not in ("galactic", "ecliptic")
        angles = [
            float(number[1]) * ANGLES[number[2]] if number else Angle(word, u.hourangle if is_hours else u.deg)
            for word, number, is_hours in zip(
                (first, second), numbers, (in_hours and "d" not in first, False), strict=True
            )
        ]
        sky = SkyCoord(*(Angle(angle)[None] for angle in angles), frame=self._sky_frame)
        return to_pixels(sky, self._wcs)[0]

    def length(self, word: str, centre: np.ndarray) -> float:
        value, mark = _number(word)
        if self.is_older and not mark:
            if 0 < value < SMALLEST_SIZE:
                raise ValueError("after a line '# format:', sizes are in pixels. For degrees, write d after each.")
            return value
        if (kind := {"i": "image", "p": "physical"}.get(mark, "sky" if mark else self.system)) in ("image", "physical"):
            return value if kind == "image" else value * float(np.sqrt(abs(np.linalg.det(self._matrix))))
        return float((value * ANGLES[mark]).to_value(u.arcsec) * np.hypot(*self._step(centre, 0 * u.deg)))

    def angle(self, word: str, centre: np.ndarray) -> u.Quantity:
        """From the x axis. On the sky, DS9 counts from west through north."""
        value, mark = _number(word)
        angle = value * (u.rad if mark == "r" else u.deg)
        if self.system == "image" or self.is_older:
            return angle
        along = np.array([np.cos(angle).value, np.sin(angle).value])
        x, y = self._matrix @ along if self.system == "physical" else self._step(centre, angle - 90 * u.deg)
        return np.arctan2(y, x) * u.rad

    def _step(self, centre: np.ndarray, position_angle: u.Quantity) -> np.ndarray:
        """One arcsecond in that direction, in pixels."""
        sky = self._wcs.pixel_to_world(*centre).transform_to(self._sky_frame)
        return np.array(self._wcs.world_to_pixel(sky.directional_offset_by(position_angle, 1 * u.arcsec))) - centre

    @property
    def _matrix(self) -> np.ndarray:
        return np.reshape(self.physical[:4], (2, 2))

    @property
    def _wcs(self) -> WCS:
        if self.wcs is None:
            raise ValueError("it is in sky coordinates, and the images have no WCS.")
        return self.wcs

    @property
    def _sky_frame(self) -> Any:
        if self.system == "ecliptic":
            return BarycentricMeanEcliptic(equinox=_date_of(self._wcs) or "J2000")
        return SKY_SYSTEMS.get(self.system) or self._wcs.pixel_to_world(0, 0).frame.replicate_without_data()


def read_shapes(text: str, wcs: WCS | None, physical: Sequence[float] | None) -> list[Shape]:
    frame, shapes, by_default = Frame("physical", wcs, physical or (1, 0, 0, 1, 0, 0)), [], True
    for statement, properties in _statements(text):
        include = re.search(r"\binclude\s*=\s*([01])", statement + " " + properties)
        if not (parts := STATEMENT.fullmatch(statement)):
            raise ValueError(f"{statement[:60]!r} cannot be read.")
        sign, name, words = parts[1], parts[2], re.findall(r"[^\s,()|]+", parts[3])
        if name == "global":
            by_default = include[1] == "1" if include else by_default
        elif not words and name in SYSTEMS:
            frame = frame._replace(system=name, is_older=bool(OLDER_FORMAT.fullmatch(properties)))
            if name == "ecliptic" and wcs and (date := _date_of(wcs)):
                warn(
                    "DS9 counts ecliptic coordinates from the equinox of its image's date, and C-4 takes that to be "
                    f"{date.jyear:.2f}. Regions that were drawn on an image of another date are 50 arcsec off for each "
                    "year, so save them in icrs"
                )
        elif name not in WITHOUT_AREA:
            is_included = sign not in ("-", "!") and (include[1] == "1" if include else by_default or sign == "+")
            try:
                shapes.append(Shape(is_included, *_regions(name, words, frame)))
            except (ValueError, KeyError, u.UnitsError) as error:
                raise ValueError(f"{statement[:60]!r} cannot be read: {error}") from None
    return shapes


def _statements(text: str) -> Iterator[tuple[str, str]]:
    """Each with the properties that follow its #."""
    for line in text.lower().splitlines():
        if older := OLDER_FORMAT.fullmatch(line.strip()):
            yield "image" if older[1] == "pixels" else older[2] or "fk5", line.strip()
        # A line that starts with # is a comment to its end, semicolons and all.
        for part in () if line.lstrip().startswith("#") else QUOTED.sub("", line).split(";"):
            statement, _, properties = part.partition("#")
            if statement.strip():
                yield statement.strip(), properties


def _date_of(wcs: WCS) -> Time | None:
    days = [each for each in (wcs.wcs.mjdavg, wcs.wcs.mjdobs) if np.isfinite(each)]
    return Time(days[0], format="mjd", scale="tt") if days else None


def _number(word: str) -> tuple[float, str]:
    if not (match := NUMBER.fullmatch(word)):
        raise ValueError(f"{word} is not a number.")
    return float(match[1]), match[2]


def _regions(name: str, words: list[str], frame: Frame) -> tuple[Any, Any]:
    """The outline and its hole. Of several rings, the outermost and the innermost count."""
    if name not in ("circle", "annulus", "ellipse", "box", "rotbox", "polygon"):
        raise ValueError(
            "C-4 knows circles, annuli, ellipses, boxes and polygons, in image, physical or sky coordinates."
        )
    fewest = {"circle": 3, "polygon": 6}.get(name, 4)
    if len(words) < fewest or (name == "circle" and len(words) > 3) or (name == "polygon" and len(words) % 2):
        raise ValueError(f"it has {len(words)} numbers.")
    if name == "polygon":
        corners = np.array([frame.place(*words[index : index + 2]) for index in range(0, len(words), 2)])
        return PolygonPixelRegion(PixCoord(*corners.T)) if np.isfinite(corners).all() else None, None
    if not np.isfinite(centre := frame.place(*words[:2])).all():
        return None, None
    sizes, angle = words[2:], 0 * u.deg
    if name in ("circle", "annulus"):
        sizes = [size for size in sizes for _ in "xy"]
    else:
        angle = frame.angle(sizes.pop() if len(sizes) % 2 else "0", centre)
    kind, scale = (RectanglePixelRegion, 1) if "box" in name else (EllipsePixelRegion, 2)
    lengths = scale * np.reshape([frame.length(size, centre) for size in sizes], (-1, 2))
    if (lengths < 0).any() or not (lengths[-1] > 0).all():
        raise ValueError("its size is not positive.")
    hole = kind(PixCoord(*centre), *lengths[0], angle) if len(lengths) > 1 and (lengths[0] > 0).all() else None
    return kind(PixCoord(*centre), *lengths[-1], angle), hole
