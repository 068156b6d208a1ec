"""The coordinates in which a catalogue is compared with a model."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from c4dask.photometry.measurements import Photometry

Coordinates = Mapping[str, np.ndarray]


class Space(NamedTuple):
    """The ``bands`` that a catalogue has, blue to red, with their indices in the run's; and the leading one's name.

    With a ``centre`` in pixels, the distance from it, in arcsec, is a coordinate too.
    """

    bands: dict[str, int]
    lead: str
    has_ci: bool
    centre: tuple[float, float] | None = None
    pixel_scale: float = 1.0

    @property
    def lead_index(self) -> int:
        return self.bands[self.lead]

    @property
    def colours(self) -> list[str]:
        return [f"{blue} − {red}" for blue, red in pairwise(self.bands)]

    @property
    def sizes(self) -> list[str]:
        return ["CI"] if self.has_ci else []

    @property
    def names(self) -> list[str]:
        return [self.lead, *self.colours, *self.sizes, *(["distance"] if self.centre else [])]

    @property
    def bridges(self) -> list[str]:
        """Each is the colour across one band, for the sources that lack that band."""
        names = list(self.bands)
        return [f"{blue} − {red}, without {gap}" for blue, gap, red in zip(names, names[1:], names[2:], strict=False)]

    def coordinates(self, sources: Photometry) -> Coordinates:
        """By name: every magnitude, colour and bridge, the CI, and the distance. NaN stands for no value."""
        magnitudes = [np.ascontiguousarray(sources.magnitudes[:, index]) for index in self.bands.values()]
        values = dict(zip(self.bands, magnitudes, strict=True))
        for name, (blue, red) in zip(self.colours, pairwise(magnitudes), strict=True):
            values[name] = blue - red
        for name, blue, gap, red in zip(self.bridges, magnitudes, magnitudes[1:], magnitudes[2:], strict=False):
            values[name] = np.where(np.isnan(gap), blue - red, np.nan)
        values["CI"] = np.ascontiguousarray(sources.ci)
        if self.centre:
            values["distance"] = self.distances(sources.places)
        return values

    def depends_on(self, names: Sequence[str], band: str) -> bool:
        """Whether any of these coordinates changes with one band's magnitude."""
        bands = list(self.bands)
        parts: dict[str, tuple[str, ...]] = {band: (band,)}
        parts |= dict(zip(self.colours, pairwise(bands), strict=True))
        parts |= dict(zip(self.bridges, zip(bands, bands[2:], strict=False), strict=True))
        return any(band in parts.get(name, ()) for name in names)

    def points(self, sources: Photometry) -> np.ndarray:
        """(source, name), in the order of ``names``."""
        coordinates = self.coordinates(sources)
        return np.column_stack([coordinates[name] for name in self.names])

    def distances(self, places: np.ndarray) -> np.ndarray:
        return np.hypot(*(places - self.centre).T) * self.pixel_scale
