"""What C-4 knows about a field, apart from its pixels."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from c4dask.core.errors import C4Error, suggest
from c4dask.core.passbands import Curve, system_offset
from c4dask.core.settings import BandSettings
from c4dask.tables.areas import Area

# The filters that LEGUS used in each role.
ROLES = {
    "UV": ("F275W",),
    "U": ("F336W",),
    "B": ("F435W", "F438W"),
    "V": ("F555W", "F606W"),
    "I": ("F814W",),
}


@dataclass(frozen=True)
class Band:
    """One filter's calibration. Pixels are in electrons per second, and the zero point is for those."""

    name: str
    camera: str | None
    pivot_wavelength: float
    zeropoint: float
    exposure_time: float
    foreground_extinction: float
    saturation: float | None = None
    curve: Curve | None = None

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
        bands = (Band(**each | {"curve": curve}) for each, curve in zip(record["bands"], curves, strict=True))
        return cls(**{**record, "bands": tuple(bands)})

    @property
    def band_names(self) -> list[str]:
        return [band.name for band in self.bands]

    @property
    def parsec_per_pixel(self) -> float:
        return 10 ** (self.distance_modulus / 5 + 1) * math.radians(self.pixel_scale / 3600)

    @property
    def title(self) -> str:
        return f"{self.name} (simulated)" if self.simulated else self.name

    def as_record(self) -> dict[str, Any]:
        """Without what most fields lack, so that it matches the records of earlier releases."""
        return asdict(self, dict_factory=lambda items: {k: v for k, v in items if v or k not in ("curve", "physical")})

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


class Original(NamedTuple):
    """A band's file, the number of its HDU, and the factor that takes its pixels to electrons per second."""

    path: Path
    hdu: int
    factor: float


@dataclass(frozen=True)
class Galaxy:
    """A field, and where its pixels come from.

    ``strips(rows)`` yields ``(band index, first row, pixels)`` in electrons per second, with 0 where
    there is no data. ``identity`` changes whenever those pixels would. ``mask`` is where the survey did not look.
    """

    field: Field
    band_settings: tuple[BandSettings, ...]
    identity: Mapping[str, Any]
    strips: Callable[[int], Iterator[tuple[int, int, np.ndarray]]]
    originals: tuple[Original, ...] = ()
    mask: Area | None = None
