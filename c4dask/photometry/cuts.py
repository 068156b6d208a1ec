"""The cuts that decide which sources enter a catalogue. Injections and real clusters both go through them.

Each kind of cut is declared here alone. The labels, the stored tables, the report and the fit take it from ``KINDS``.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.photometry.expression import Expression
from c4dask.photometry.measurements import Photometry
from c4dask.settings.groups import CiLimit, SelectionSettings

Groups = tuple[tuple[int, ...], ...]


class Facts(NamedTuple):
    """What a cut may need to know of a field. ``group`` gives the indices of those of some bands that it has."""

    bands: tuple[str, ...]
    reference: int
    group: Callable[[tuple[str, ...]], tuple[int, ...]]
    distance_modulus: float
    ci_limit: CiLimit | None
    correction_errors: tuple[float, ...]
    extras: tuple[str, ...]


@dataclass(frozen=True)
class Cut:
    """One cut. Its fields are stored with the tables, and their defaults turn it off, as older tables need."""

    # What ``lost_at`` says of a source that fails it, and its name in messages and figures.
    step: ClassVar[str]
    words: ClassVar[str]
    # The setting of ``selection`` behind each field that is named otherwise.
    settings: ClassVar[Mapping[str, str]] = {}

    @classmethod
    def chosen(cls, selection: SelectionSettings, facts: Facts) -> Self:
        """By default, each field is the setting of the same name."""
        return cls(**{field.name: getattr(selection, field.name) for field in dataclasses.fields(cls)})

    def holds(self, sources: Photometry, reference: int) -> np.ndarray | bool:
        """Which sources pass. An undefined value fails any cut that needs it."""
        raise NotImplementedError

    def for_table(self, has: Photometry, reference: int) -> Self:
        """The part of the cut that a table allows. ``has`` says of each measurement whether the table lists it."""
        return self

    def can_pass(self, covered: np.ndarray) -> np.ndarray | bool:
        """Whether any source could pass where only the bands ``covered`` (source, band) have data."""
        return True


@dataclass(frozen=True)
class ConcentrationCut(Cut):
    step, words = "ci", "the CI cut"
    min_ci: float | None = None
    max_ci: float | None = None

    def holds(self, sources: Photometry, reference: int) -> np.ndarray | bool:
        is_wide_enough = self.min_ci is None or sources.ci >= self.min_ci
        return is_wide_enough & (self.max_ci is None or sources.ci <= self.max_ci)

    def for_table(self, has: Photometry, reference: int) -> Self:
        return self if has.ci else type(self)()


@dataclass(frozen=True)
class ErrorCut(Cut):
    """Each group of bands needs one good band."""

    step, words = "error", "the error cut"
    settings: ClassVar[Mapping[str, str]] = {"error_groups": "max_error"}
    max_error: float | None = None
    error_groups: Groups = ()

    @classmethod
    def chosen(cls, selection: SelectionSettings, facts: Facts) -> Self:
        groups: Groups = () if selection.max_error is None else ((facts.reference,),)
        if selection.neighbour_bands:
            groups += (facts.group(selection.neighbour_bands),)
        return cls(selection.max_error, groups)

    def holds(self, sources: Photometry, reference: int) -> np.ndarray | bool:
        return self.can_pass(_good(sources, self.max_error))

    def for_table(self, has: Photometry, reference: int) -> Self:
        return dataclasses.replace(self, error_groups=_listed(self.error_groups, has))

    def can_pass(self, covered: np.ndarray) -> np.ndarray:
        return _one_of_each(covered, self.error_groups)


@dataclass(frozen=True)
class BandsCut(Cut):
    step, words = "bands", "the cut on good bands"
    settings: ClassVar[Mapping[str, str]] = {"band_groups": "required_bands"}
    max_error: float | None = None
    band_groups: Groups = ()
    min_bands: int = 0

    @classmethod
    def chosen(cls, selection: SelectionSettings, facts: Facts) -> Self:
        return cls(selection.max_error, tuple(map(facts.group, selection.required_bands)), selection.min_bands or 0)

    def holds(self, sources: Photometry, reference: int) -> np.ndarray | bool:
        return self.can_pass(_good(sources, self.max_error))

    def for_table(self, has: Photometry, reference: int) -> Self:
        fewest = max(self.min_bands - int(np.count_nonzero(~has.errors)), 0)
        return dataclasses.replace(self, band_groups=_listed(self.band_groups, has), min_bands=fewest)

    def can_pass(self, covered: np.ndarray) -> np.ndarray:
        return (covered.sum(axis=1) >= self.min_bands) & _one_of_each(covered, self.band_groups)


@dataclass(frozen=True)
class MagnitudeCut(Cut):
    step, words = "magnitude", "the magnitude cut"
    settings: ClassVar[Mapping[str, str]] = {"limit": "max_absolute_mag"}
    limit: CiLimit | None = None

    @classmethod
    def chosen(cls, selection: SelectionSettings, facts: Facts) -> Self:
        if selection.max_absolute_mag is None:
            return cls()
        return cls(
            facts.ci_limit or CiLimit(magnitude=selection.max_absolute_mag + facts.distance_modulus, slope=0, ci=0)
        )

    def holds(self, sources: Photometry, reference: int) -> np.ndarray | bool:
        if self.limit is None:
            return True
        allowance = self.limit.slope * (sources.ci - self.limit.ci) if self.limit.slope else 0.0
        return sources.magnitudes[:, reference] <= self.limit.magnitude + allowance

    def for_table(self, has: Photometry, reference: int) -> Self:
        return self if self.limit and has.magnitudes[reference] and (has.ci or not self.limit.slope) else type(self)()


@dataclass(frozen=True)
class BrightCut(Cut):
    step, words = "bright", "the cut at the bright end"
    settings: ClassVar[Mapping[str, str]] = {"brightest": "min_absolute_mag"}
    brightest: float | None = None

    @classmethod
    def chosen(cls, selection: SelectionSettings, facts: Facts) -> Self:
        limit = selection.min_absolute_mag
        return cls(None if limit is None else limit + facts.distance_modulus)

    def holds(self, sources: Photometry, reference: int) -> np.ndarray | bool:
        return self.brightest is None or sources.magnitudes[:, reference] >= self.brightest

    def for_table(self, has: Photometry, reference: int) -> Self:
        return self if has.magnitudes[reference] else type(self)()


@dataclass(frozen=True)
class WrittenCut(Cut):
    step, words = "where", "selection.where"
    where: Expression | None = None

    @classmethod
    def chosen(cls, selection: SelectionSettings, facts: Facts) -> Self:
        return cls(
            Expression(selection.where, facts.bands, facts.correction_errors, facts.extras) if selection.where else None
        )

    def holds(self, sources: Photometry, reference: int) -> np.ndarray | bool:
        return self.where is None or self.where.holds(sources)

    def can_pass(self, covered: np.ndarray) -> np.ndarray | bool:
        return self.where is None or np.asarray(covered[:, self.where.needed_bands()].all(axis=1))


# In the order in which they are applied. A classifier sees the sources that pass the first group.
BEFORE_CLASSIFIER: tuple[type[Cut], ...] = (ConcentrationCut, ErrorCut, BandsCut)
AFTER_CLASSIFIER: tuple[type[Cut], ...] = (MagnitudeCut, BrightCut, WrittenCut)
KINDS = BEFORE_CLASSIFIER + AFTER_CLASSIFIER
# The steps at which a cluster can be lost, in order, with their names in words. One that passes all is lost at "none".
STEP_WORDS = {"no_coverage": "no data or masked", "detection": "not detected"}
STEP_WORDS |= {kind.step: kind.words for kind in BEFORE_CLASSIFIER} | {"classifier": "the classifier"}
STEP_WORDS |= {kind.step: kind.words for kind in AFTER_CLASSIFIER} | {"none": "recovered"}
STEPS = tuple(STEP_WORDS)
PASSED = STEPS.index("none")
C = TypeVar("C", bound=Cut)


@dataclass(frozen=True)
class Cuts:
    """A selection in one field: the index of its reference band, and its cuts in order."""

    reference: int
    cuts: tuple[Cut, ...]

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Cuts":
        """From a table's metadata."""
        stored = {key: _tuples(value) for key, value in record.items() if value is not None}
        stored |= {
            key: kind(**stored[key]) for key, kind in (("limit", CiLimit), ("where", Expression)) if key in stored
        }
        fields = ({field.name for field in dataclasses.fields(kind)} & stored.keys() for kind in KINDS)
        cuts = (kind(**{name: stored[name] for name in names}) for kind, names in zip(KINDS, fields, strict=True))
        return cls(record["reference"], tuple(cuts))

    def as_record(self) -> dict[str, Any]:
        fields = (dataclasses.asdict(cut).items() for cut in self.cuts)
        return {"reference": self.reference} | {key: value for each in fields for key, value in each}

    def of_kind(self, kind: type[C]) -> C:
        return next(cut for cut in self.cuts if isinstance(cut, kind))

    def passes(self, sources: Photometry) -> np.ndarray:
        return self.last_step(sources) == PASSED

    def last_step(self, sources: Photometry) -> np.ndarray:
        """For each source, the index in ``STEPS`` of the first cut that it fails."""
        step = np.full(len(sources.ci), PASSED, np.int8)
        for cut in reversed(self.cuts):
            step[np.logical_not(cut.holds(sources, self.reference))] = STEPS.index(cut.step)
        return step

    def can_pass(self, covered: np.ndarray) -> np.ndarray:
        """Whether any source could pass where only the bands ``covered`` (source, band) have data."""
        passes = np.ones(len(covered), bool)
        for cut in self.cuts:
            passes &= cut.can_pass(covered)
        return passes

    def for_table(self, sources: Photometry, name: str) -> "Cuts":
        """Without the cuts on what another pipeline's table does not list: its makers applied those, or have none."""
        has, cuts = Photometry(*(np.isfinite(column).any(axis=0) for column in sources)), []
        for cut in self.cuts:
            if isinstance(cut, WrittenCut) and (where := cut.where) and (lacking := where.unmeasured(sources)):
                # Surveys seldom publish the small apertures that chose their candidates.
                if type(where) is not Expression or not {each.lower() for each in lacking} <= set(where.extras):
                    raise C4Error(
                        f"{where.setting} uses {lacking[0]}, which is not in {name}. Add or name that column."
                    )
                warn(f"{name} has no {lacking[0]}, so its sources are taken to have passed the cut on that")
                rest = " and ".join(f"({term.text})" for term in where.terms() if not term.unmeasured(sources))
                cut = WrittenCut(dataclasses.replace(where, text=rest) if rest else None)
            cuts.append(cut.for_table(has, self.reference))
        return Cuts(self.reference, tuple(cuts))

    def settings_that_differ(self, other: "Cuts") -> list[str]:
        return [
            f"selection.{ours.settings.get(name, name)}"
            for ours, theirs in zip(self.cuts, other.cuts, strict=True)
            for name, value in vars(ours).items()
            if value != getattr(theirs, name)
        ]


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _good(sources: Photometry, max_error: float | None) -> np.ndarray:
    return np.isfinite(sources.errors) if max_error is None else sources.errors <= max_error


def _listed(groups: Groups, has: Photometry) -> Groups:
    return tuple(group for group in groups if has.errors[list(group)].all())


def _one_of_each(good: np.ndarray, groups: Groups) -> np.ndarray:
    passes = np.ones(len(good), bool)
    for bands in groups:
        passes &= good[:, list(bands)].any(axis=1)
    return passes
