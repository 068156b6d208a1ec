"""From a selection's settings to its cuts in one field's bands."""

from collections.abc import Sequence

import numpy as np

from c4dask.core.cuts import KINDS, Cuts, Facts
from c4dask.core.errors import C4Error
from c4dask.core.settings import CiLimit, SelectionSettings
from c4dask.field.model import Field

V_WAVELENGTH = 5500.0


def reference_band(settings: SelectionSettings, field: Field) -> int:
    if (name := settings.reference_band or settings.detection_band) is None:
        return int(np.argmin([abs(band.pivot_wavelength - V_WAVELENGTH) for band in field.bands]))
    return field.band_index(name, f"selection={settings.name}")


def cuts_for(
    settings: SelectionSettings, field: Field, ci_limit: CiLimit | None = None, correction_errors: Sequence[float] = ()
) -> Cuts:
    """``ci_limit`` takes the place of the plain magnitude limit, where the selection has one."""
    reference = reference_band(settings, field)

    def group(names: tuple[str, ...]) -> tuple[int, ...]:
        found = tuple(index for name in names if (index := field.find_band(name)) is not None)
        return found or (field.band_index(" or ".join(names), f"selection={settings.name}"),)

    if (settings.min_bands or 0) > len(field.bands):
        raise C4Error(
            f"selection.min_bands is {settings.min_bands}, but {field.name} has {len(field.bands)} bands, "
            "so nothing could pass. Lower it, or use selection=generic."
        )
    errors = tuple(correction_errors) or (0.0,) * len(field.bands)
    facts = Facts(tuple(field.band_names), reference, group, field.distance_modulus, ci_limit, errors)
    return Cuts(reference, tuple(kind.chosen(settings, facts) for kind in KINDS))
