"""The cuts that decide which sources enter a catalogue. Injections and real clusters both go through them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from c4dask.core.settings import CiLimit

# The steps at which a cluster can be lost, in order. One that passes them all is lost at "none".
STEPS = ("no_coverage", "detection", "ci", "error", "bands", "magnitude", "none")
PASSED = STEPS.index("none")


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

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Cuts":
        """From a table's metadata."""
        groups = {key: tuple(map(tuple, record[key])) for key in ("error_groups", "band_groups")}
        return cls(**{**record, **groups, "limit": record["limit"] and CiLimit(**record["limit"])})

    def passes(self, ci: np.ndarray, magnitudes: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return self.last_step(ci, magnitudes, errors) == PASSED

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


def _one_of_each(good: np.ndarray, groups: tuple[tuple[int, ...], ...]) -> np.ndarray:
    passes = np.ones(len(good), bool)
    for bands in groups:
        passes &= good[:, list(bands)].any(axis=1)
    return passes
