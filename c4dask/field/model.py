"""What C-4 knows about a field, apart from its pixels."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from dataclasses import field as attribute
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import pixel_to_pixel

from c4dask.core.errors import C4Error, suggest
from c4dask.photometry.passbands import Curve, system_offset
from c4dask.settings.groups import MAX_BANDS
from c4dask.settings.inputs import BandSettings
from c4dask.tables.areas import Area

# The version of the methods that no setting chooses. A run folder keeps the one that it was begun with.
# 2 draws clusters by Fourier transform. 3 takes a PSF's wings from its stars, and the centre from the smooth light.
RENDERING = 3
RARE = ("curve", "physical", "grid")
# The filters that LEGUS used in each role.
ROLES = {
    "UV": ("F275W",),
    "U": ("F336W",),
    "B": ("F435W", "F438W"),
    "V": ("F555W", "F606W"),
    "I": ("F814W",),
}


class Grid(NamedTuple):
    pixel_scale: float
    shape: tuple[int, int]
    wcs: str


@dataclass(frozen=True)
class Band:
    """One filter's calibration. Pixels are in electrons per second, and the zero point is for those.

    It has a ``grid`` only if its pixels are not those of the reference band.
    """

    name: str
    camera: str | None
    pivot_wavelength: float
    zeropoint: float
    exposure_time: float
    foreground_extinction: float
    saturation: float | None = None
    curve: Curve | None = None
    grid: Grid | None = None

    def to_ab(self, system: str) -> float:
        """An AB magnitude less the same source's magnitude in ``system``."""
        return system_offset(self.name, self.pivot_wavelength, system, self.curve)

    def rate(self, magnitude: np.ndarray) -> np.ndarray:
        """Electrons per second from a source whose magnitude is free of foreground extinction."""
        return 10 ** (-0.4 * (magnitude + self.foreground_extinction - self.zeropoint))


@dataclass(frozen=True)
class Field:
    """Bands run from blue to red, whatever order the user listed them in."""

    name: str
    distance_modulus: float
    magnitude_system: str
    pixel_scale: float
    shape: tuple[int, int]
    bands: tuple[Band, ...]
    wcs: str
    simulated: bool
    # IRAF's LTM1_1, LTM1_2, LTM2_1, LTM2_2, LTV1 and LTV2, if the images were cut out or binned.
    physical: tuple[float, ...] | None = None

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Field":
        curves = (each.get("curve") and tuple(map(tuple, each["curve"])) for each in record["bands"])
        grids = ((grid := each.get("grid")) and Grid(grid[0], tuple(grid[1]), grid[2]) for each in record["bands"])
        parts = zip(record["bands"], curves, grids, strict=True)
        bands = (Band(**each | {"curve": curve, "grid": grid}) for each, curve, grid in parts)
        return cls(**{**record, "bands": tuple(bands)})

    @property
    def band_names(self) -> list[str]:
        return [band.name for band in self.bands]

    @property
    def detectable(self) -> list[str]:
        """The bands on the reference band's grid."""
        return [band.name for band in self.bands if band.grid is None]

    def of_band(self, index: int) -> "Field":
        """One band alone, on its own pixels."""
        band = self.bands[index]
        grid: dict[str, Any] = band.grid._asdict() | {"physical": None} if band.grid else {}
        return replace(self, bands=(replace(band, grid=None),), **grid)

    def on_band(self, index: int, places: np.ndarray) -> np.ndarray:
        """Rows of (x, y) of the reference band's pixels, in those of one band."""
        if (grid := self.bands[index].grid) is None or not len(places):
            return places
        return np.nan_to_num(np.column_stack(pixel_to_pixel(_wcs(self.wcs), _wcs(grid.wcs), *places.T)), nan=-1e9)

    @property
    def parsec_per_pixel(self) -> float:
        return 10 ** (self.distance_modulus / 5 + 1) * math.radians(self.pixel_scale / 3600)

    @property
    def title(self) -> str:
        return f"{self.name} (simulated)" if self.simulated else self.name

    def as_record(self) -> dict[str, Any]:
        """Without what most fields lack, so that it matches the records of earlier releases."""
        return asdict(self, dict_factory=lambda items: {key: value for key, value in items if value or key not in RARE})

    def find_band(self, name: str) -> int | None:
        """The index of the band with this name, or else in this role."""
        wanted = (name.upper(), *ROLES.get(name.upper(), ()))
        return next((self.band_names.index(band) for band in wanted if band in self.band_names), None)

    def band_index(self, name: str, setting: str) -> int:
        index = self.find_band(name)
        if index is None:
            raise C4Error(
                f"{setting} needs the band {name}, but {self.name} has {', '.join(self.band_names)}."
                f"{suggest(name, self.band_names)} For other bands than LEGUS's, use selection=generic."
            )
        return index


@lru_cache(maxsize=MAX_BANDS)
def _wcs(header: str) -> WCS:
    return WCS(fits.Header.fromstring(header))


class Original(NamedTuple):
    """A band's file, the number of its HDU, and the factor that takes its pixels to electrons per second."""

    path: Path
    hdu: int
    factor: float


@dataclass(frozen=True)
class Galaxy:
    """A field, and where its pixels come from.

    ``strips(rows, bands)`` yields ``(band index, first row, pixels)`` of some bands that share a grid, in electrons
    per second, with 0 where there is no data.
    ``identity`` changes whenever those pixels would. ``mask`` is where the survey did not look.
    ``warnings`` grows as the work goes on, and is stored with every table.
    """

    field: Field
    band_settings: tuple[BandSettings, ...]
    identity: Mapping[str, Any]
    strips: Callable[[int, list[int]], Iterator[tuple[int, int, np.ndarray]]]
    originals: tuple[Original, ...] = ()
    mask: Area | None = None
    rendering: int = RENDERING
    warnings: list[str] = attribute(default_factory=list)

    @property
    def is_from_before_0_3(self) -> bool:
        """Whether its run folder was begun by an earlier release, whose methods it keeps."""
        return self.rendering < 3

    @property
    def own_grids(self) -> list[int]:
        """The bands that are not on the reference band's."""
        return [index for index, band in enumerate(self.field.bands) if band.grid]
