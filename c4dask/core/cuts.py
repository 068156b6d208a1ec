"""The cuts that decide which sources enter a catalogue. Injections and real clusters both go through them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.core.expression import Expression
from c4dask.core.photometry import Photometry
from c4dask.core.settings import CiLimit

# The steps at which a cluster can be lost, in order. One that passes them all is lost at "none".
STEPS = ("no_coverage", "detection", "ci", "error", "bands", "classifier", "magnitude", "where", "none")
PASSED = STEPS.index("none")


@dataclasses.dataclass(frozen=True)
class Cuts:
    """A selection with its bands looked up in one field. Each group of bands needs one good band."""

    reference: int
    min_ci: float | None
    max_error: float | None
    error_groups: tuple[tuple[int, ...], ...]
    band_groups: tuple[tuple[int, ...], ...]
    min_bands: int
    limit: CiLimit | None
    where: Expression | None = None

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Cuts":
        """From a table's metadata."""
        groups = {key: tuple(map(tuple, record[key])) for key in ("error_groups", "band_groups")}
        parts = {
            key: record.get(key) and kind(**record[key]) for key, kind in (("limit", CiLimit), ("where", Expression))
        }
        return cls(**{**record, **groups, **parts})

    def passes(self, sources: Photometry) -> np.ndarray:
        return self.last_step(sources) == PASSED

    def last_step(self, sources: Photometry) -> np.ndarray:
        """For each source, the index in ``STEPS`` of the first cut that it fails.

        An undefined value fails any cut that needs it.
        """
        magnitudes, errors, ci, _ = sources
        good = np.isfinite(errors) if self.max_error is None else errors <= self.max_error
        passes = {"error": _one_of_each(good, self.error_groups), "bands": self._enough_bands(good)}
        if self.min_ci is not None:
            passes["ci"] = ci >= self.min_ci
        if self.limit is not None:
            allowance = self.limit.slope * (ci - self.limit.ci) if self.limit.slope else 0.0
            passes["magnitude"] = magnitudes[:, self.reference] <= self.limit.magnitude + allowance
        if self.where is not None:
            passes["where"] = self.where.holds(sources)
        step = np.full(len(ci), PASSED, np.int8)
        for name in sorted(passes, key=STEPS.index, reverse=True):
            step[~passes[name]] = STEPS.index(name)
        return step

    def can_pass(self, covered: np.ndarray) -> np.ndarray:
        """Whether any source could pass where only the bands ``covered`` (source, band) have data."""
        return _one_of_each(covered, self.error_groups) & self._enough_bands(covered)

    def for_table(self, sources: Photometry, name: str) -> "Cuts":
        """Without the cuts on what another pipeline's table does not list: its makers applied those, or have none."""
        if self.where and (lacking := self.where.unmeasured(sources)):
            raise C4Error(f"selection.where uses {lacking[0]}, which is not in {name}. Add or name that column.")
        has_magnitude, has_error, has_ci, _ = (np.isfinite(column).any(axis=0) for column in sources)
        can_limit = self.limit and has_magnitude[self.reference] and (has_ci or not self.limit.slope)
        return dataclasses.replace(
            self,
            min_ci=self.min_ci if has_ci else None,
            error_groups=tuple(group for group in self.error_groups if has_error[list(group)].all()),
            band_groups=tuple(group for group in self.band_groups if has_error[list(group)].all()),
            min_bands=max(self.min_bands - int(np.count_nonzero(~has_error)), 0),
            limit=self.limit if can_limit else None,
        )

    def _enough_bands(self, good: np.ndarray) -> np.ndarray:
        return (good.sum(axis=1) >= self.min_bands) & _one_of_each(good, self.band_groups)


def _one_of_each(good: np.ndarray, groups: tuple[tuple[int, ...], ...]) -> np.ndarray:
    passes = np.ones(len(good), bool)
    for bands in groups:
        passes &= good[:, list(bands)].any(axis=1)
    return passes
