"""The cuts that decide which measured sources enter the catalogue."""

from dataclasses import dataclass

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.core.settings import CiLimit, SelectionSettings
from c4dask.field.model import Field

# The steps at which a cluster can be lost, in order. One that passes them all is lost at "none".
STEPS = ("no_coverage", "detection", "ci", "error", "bands", "magnitude", "none")
PASSED = STEPS.index("none")
V_WAVELENGTH = 5500.0


def reference_band(settings: SelectionSettings, field: Field) -> int:
    if settings.reference_band is None:
        return int(np.argmin([abs(band.pivot_wavelength - V_WAVELENGTH) for band in field.bands]))
    return field.band_index(settings.reference_band, f"selection={settings.name}")


@dataclass(frozen=True)
class Cuts:
    """A selection with its bands looked up in one field. Each group of bands needs one good band."""

    reference: int
    min_ci: float | None
    max_error: float | None
    error_groups: tuple[tuple[int, ...], ...]
    band_groups: tuple[tuple[int, ...], ...]
    min_bands: int
    limit: CiLimit | None

    def last_step(self, ci: np.ndarray, magnitudes: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """For each source, the index in ``STEPS`` of the first cut that it fails.

        ``magnitudes`` (source, band) are total and free of foreground extinction. ``errors`` are those
        of the photometry alone. An undefined value fails any cut that needs it.
        """
        good = np.isfinite(errors) if self.max_error is None else errors <= self.max_error
        passes = {"error": _one_of_each(good, self.error_groups), "bands": self._enough_bands(good)}
        if self.min_ci is not None:
            passes["ci"] = ci >= self.min_ci
        if self.limit is not None:
            allowance = self.limit.slope * (ci - self.limit.ci) if self.limit.slope else 0.0
            passes["magnitude"] = magnitudes[:, self.reference] <= self.limit.magnitude + allowance
        step = np.full(len(ci), PASSED, np.int8)
        for name in sorted(passes, key=STEPS.index, reverse=True):
            step[~passes[name]] = STEPS.index(name)
        return step

    def can_pass(self, covered: np.ndarray) -> np.ndarray:
        """Whether any source could pass where only the bands ``covered`` (source, band) have data."""
        return _one_of_each(covered, self.error_groups) & self._enough_bands(covered)

    def _enough_bands(self, good: np.ndarray) -> np.ndarray:
        return (good.sum(axis=1) >= self.min_bands) & _one_of_each(good, self.band_groups)


def cuts_for(settings: SelectionSettings, field: Field, ci_limit: CiLimit | None = None) -> Cuts:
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
    error_groups: list[tuple[int, ...]] = [(reference,)] if settings.max_error is not None else []
    if settings.neighbour_bands:
        error_groups.append(group(settings.neighbour_bands))
    limit = None
    if settings.max_absolute_mag is not None:
        limit = ci_limit or CiLimit(magnitude=settings.max_absolute_mag + field.distance_modulus, slope=0, ci=0)
    return Cuts(
        reference,
        None if settings.min_ci is None else float(settings.min_ci),
        settings.max_error,
        tuple(error_groups),
        tuple(group(names) for names in settings.required_bands),
        settings.min_bands or 0,
        limit,
    )


def _one_of_each(good: np.ndarray, groups: tuple[tuple[int, ...], ...]) -> np.ndarray:
    passes = np.ones(len(good), bool)
    for bands in groups:
        passes &= good[:, list(bands)].any(axis=1)
    return passes
