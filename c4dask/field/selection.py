"""From a selection's settings to its cuts in one field's bands."""

from collections.abc import Sequence

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.field.model import Field
from c4dask.photometry.cuts import KINDS, Cuts, Facts
from c4dask.settings.groups import CiLimit, SelectionSettings

V_WAVELENGTH = 5500.0


def reference_band(settings: SelectionSettings, field: Field) -> int:
    weights = settings.detection_weights or {}
    if (
        name := settings.reference_band
        or settings.detection_band
        or max(weights, key=weights.__getitem__, default=None)
    ) is None:
        return int(np.argmin([abs(band.pivot_wavelength - V_WAVELENGTH) for band in field.bands]))
    return field.band_index(name, f"selection={settings.name}")


def detection_weights(settings: SelectionSettings, field: Field) -> np.ndarray | None:
    """For each band's electrons a second, if the user chose the bands to detect in. Theirs are for flux densities."""
    if settings.detection_band and settings.detection_weights:
        raise C4Error("selection.detection_band and selection.detection_weights both choose the image. Give only one.")
    setting = f"selection.detection_{'band' if settings.detection_band else 'weights'}"
    if not (given := {settings.detection_band: 1.0} if settings.detection_band else settings.detection_weights):
        return None
    weights = np.zeros(len(field.bands))
    for name, weight in given.items():
        band = field.bands[index := field.band_index(name, setting)]
        if band.grid:
            raise C4Error(
                f"{setting} has {band.name}, which is not on the reference band's pixel grid. Detection needs one "
                "grid: choose a selection.reference_band on that band's, or reproject one of them yourself."
            )
        weights[index] += weight * 10 ** (-0.4 * (band.zeropoint + band.to_ab(field.magnitude_system)))
    if not (weights > 0).any():
        raise C4Error(f"{setting} needs a positive weight, or no source could be detected.")
    return weights / weights.max()


def cuts_for(
    settings: SelectionSettings,
    field: Field,
    ci_limit: CiLimit | None = None,
    correction_errors: Sequence[float] = (),
    extras: Sequence[str] = (),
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
    facts = Facts(tuple(field.band_names), reference, group, field.distance_modulus, ci_limit, errors, tuple(extras))
    return Cuts(reference, tuple(kind.chosen(settings, facts) for kind in KINDS))
