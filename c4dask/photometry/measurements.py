"""The measurements that cuts and fits see, whichever pipeline made them, and their names in tables."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# A source is confused when the injected cluster gives less than this share of its light.
OWN_SHARE = 0.5
# Each measurement's columns in a table of sources. In a table of injections the true values have these names, and the
# measured ones those of ``AS_MEASURED``.
COLUMNS = {"places": ("x", "y"), "ci": ("ci",), "magnitudes": ("mag_{band}",), "errors": ("phot_err_{band}",)}
AS_MEASURED = COLUMNS | {"places": ("x_measured", "y_measured"), "magnitudes": ("measured_mag_{band}",)}
Layout = dict[str, tuple[str, ...]]


class Photometry(NamedTuple):
    """What a catalogue says of its sources, with NaN for no value.

    ``magnitudes`` (source, band) are total and free of foreground extinction, ``errors`` are those of the photometry
    alone, ``ci`` is the concentration index, and ``places`` is (source, x or y). ``extras`` (source, aperture) are the
    reference band's uncorrected magnitudes in any further apertures, whose names are given beside the bands.
    """

    magnitudes: np.ndarray
    errors: np.ndarray
    ci: np.ndarray
    places: np.ndarray
    extras: np.ndarray

    @classmethod
    def from_table(
        cls, table: Any, bands: Sequence[str], layout: Layout = COLUMNS, extras: Sequence[str] = ()
    ) -> "Photometry":
        columns = {field: table[names].to_numpy(float) for field, names in column_names(bands, layout).items()}
        return cls(**columns | {"ci": columns["ci"][:, 0], "extras": table[list(extras)].to_numpy(float)})

    @classmethod
    def join(cls, parts: Sequence["Photometry"]) -> "Photometry":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def columns(
        self, bands: Sequence[str], layout: Layout = COLUMNS, extras: Sequence[str] = ()
    ) -> dict[str, np.ndarray]:
        return {
            name: column
            for field, names in column_names(bands, layout).items()
            for name, column in zip(names, np.atleast_2d(getattr(self, field).T), strict=True)
        } | dict(zip(extras, self.extras.T, strict=False))

    def where(self, chosen: np.ndarray) -> "Photometry":
        return Photometry(*(column[chosen] for column in self))


def column_names(bands: Sequence[str], layout: Layout) -> dict[str, list[str]]:
    return {
        field: [name.format(band=band) for name in names for band in (bands if "{band}" in name else [""])]
        for field, names in layout.items()
    }


def is_confused(own_share: np.ndarray) -> np.ndarray:
    """Such a source is mostly one of the field's own, which a catalogue would list anyway."""
    return own_share < OWN_SHARE
