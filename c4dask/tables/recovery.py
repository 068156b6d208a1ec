"""Which of another program's artificial stars count as recovered: by its flags, its magnitudes and the user's cuts."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from astropy.table import Column

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error, suggest
from c4dask.photometry.expression import Expression
from c4dask.photometry.measurements import Photometry
from c4dask.settings.inputs import IngestSettings
from c4dask.tables.star_tests import BEAST, DOLPHOT, StarTests
from c4dask.tables.user.flags import CUT, NOT_INJECTED, RECOVERY, SUSPECT, UNCLEAR, as_flag, is_truth
from c4dask.tables.user.names import bare, without_unit

# No star is measured this many magnitudes from its input.
FAR_OFF = 5.0
# A column with more values than this is no flag.
MOST_FLAG_VALUES = 16


class Where(Expression):
    setting = "where"


class Condition(NamedTuple):
    """The stars that meet it, and in words what it is."""

    holds: np.ndarray
    words: str


class Recovery(NamedTuple):
    """``measured`` has the recovered magnitudes, with NaN for a star that was lost in that band."""

    is_recovered: np.ndarray
    meaning: str
    measured: dict[str, np.ndarray]


def never_injected(tests: StarTests) -> dict[str, np.ndarray]:
    """The rows that are no tests, by the flag that says so."""
    flags = {name: as_flag(tests.table[name]) for name in tests.names if NOT_INJECTED.fullmatch(bare(name))}
    return {name: ~np.isin(cells, ("0", "")) & ~tests.sums for name, cells in flags.items()}


def judge_recovery(tests: StarTests, settings: IngestSettings) -> Recovery:
    flags = _flags(tests, settings.lost)
    passes = np.all([~tests.sums, *(each.holds for each in flags.values())], axis=0)
    markers = () if flags else settings.lost or ()
    measured = {
        band: _measured(tests, band, passes, markers, settings.max_offset, bool(flags))
        for band, each in tests.bands.items()
        if each.measured is not None
    }
    conditions = [*flags.values(), *_seen(tests, measured, flags, passes, settings)]
    if settings.where:
        conditions.append(_cut(tests, measured, settings.where))
    else:
        _warn_of_unused_cuts(tests, flags, settings.lost)
    is_recovered = np.all([each.holds for each in conditions], axis=0)
    return Recovery(is_recovered, ", and ".join(each.words for each in conditions), measured)


def _flags(tests: StarTests, lost: tuple[str | bool, ...] | None) -> dict[str, Condition]:
    """``lost`` speaks of the first. A flag of unclear meaning counts only if the table has no other."""
    plain, cut, unclear = (
        [each for each in tests.names if kind.fullmatch(bare(each))] for kind in (RECOVERY, CUT, UNCLEAR)
    )
    first = [mapped] if (mapped := tests.find("recovered")) else plain or cut or unclear
    if lost == () and not (mapped or plain or cut):
        return {}
    if len(first) > 1:
        raise C4Error(f"in {tests.path}, {' and '.join(first)} could both be recovered. Set columns.recovered.")
    flags = {name: _flagged(tests, name, lost) for name in first if lost != ()}
    return flags | {name: _flagged(tests, name, None) for name in cut if name not in first and not mapped}


def _flagged(tests: StarTests, flag: str, lost: tuple[str | bool, ...] | None) -> Condition:
    cells = as_flag(tests.table[flag])
    values = sorted(set(cells[~tests.sums]))
    listing = ", ".join(value or "(empty)" for value in values[:12])
    is_yes_or_no = set(values) <= {"0", "1", ""}
    if lost is None and CUT.fullmatch(bare(flag)) and all(map(str.isdecimal, values)):
        return Condition(cells == "0", f"their {flag} is 0")
    if lost is None and RECOVERY.fullmatch(bare(flag)) and is_yes_or_no and "1" in values:
        return Condition(cells == "1", f"their {flag} is true")
    if lost is None:
        raise C4Error(
            f"the column {flag} of {tests.path} has the values {listing}. Which mark a lost star? Say so with "
            "lost=VALUE, or with lost=[] if none does."
        )
    marks = as_flag(Column([str(each) for each in lost])).tolist()
    if not np.isin(cells, marks).any():
        raise C4Error(f"lost is {', '.join(marks)}, but the column {flag} of {tests.path} has only {listing}.")
    # A flag of quality may be empty for a good star, but a flag of recovery is so only for a lost one.
    is_lost = np.isin(cells, [*marks, ""] if is_yes_or_no and "0" in marks else marks)
    return Condition(~is_lost, f"their {flag} is not {' or '.join(mark or 'empty' for mark in marks)}")


def _measured(
    tests: StarTests,
    band: str,
    passes: np.ndarray,
    markers: tuple[str | bool, ...],
    max_offset: float | None,
    has_flag: bool,
) -> np.ndarray:
    """A star that a flag calls lost may have any number, so only those that ``passes`` marks are checked."""
    given, values, _, is_found, name = tests.bands[band]
    values = np.where(True if is_found is None else is_found, np.array(values, float), np.nan)
    for marker in markers:
        try:
            values[np.isclose(values, float(marker), atol=1e-4)] = np.nan
        except ValueError:
            raise C4Error(
                f"lost is {marker!r}, but {tests.path} has no flag, so it should be a magnitude. Set columns.recovered."
            ) from None
    offsets = np.where(passes, values - given, np.nan)
    if max_offset:
        return np.where(np.abs(offsets) > max_offset, np.nan, values)
    odd = np.abs(offsets) > FAR_OFF
    for words, numbers in (("is", values[odd]), ("differs from the input by", offsets[odd].round(3))):
        found, counts = np.unique(numbers, return_counts=True)
        if counts.max(initial=0) > max(2, odd.sum() / 2):
            marker = f"{found[counts.argmax()]:g}"
            cure = f"lost={marker}" if words == "is" and not has_flag else f"max_offset={FAR_OFF:g}"
            raise C4Error(
                f"{name} {words} {marker} for {counts.max():,} stars of {tests.path}. If that marks a lost star, add "
                f"{cure}."
            )
    if odd.sum() > np.isfinite(offsets).sum() / 2:
        raise C4Error(
            f"{name} of {tests.path} is far from the input magnitudes, so it holds no recovered ones. "
            f"Set columns.measured_mag_{band}."
        )
    return values


def _seen(
    tests: StarTests,
    measured: dict[str, np.ndarray],
    flags: dict[str, Condition],
    passes: np.ndarray,
    settings: IngestSettings,
) -> list[Condition]:
    """That a star was seen in the bands that count, if any do."""
    seen = {band: each.is_found for band, each in tests.bands.items() if each.is_found is not None}
    seen |= {band: np.isfinite(values) for band, values in measured.items()}
    choice = [word.upper() for word in settings.recovered_in or ()]
    if not seen:
        _check_without_magnitudes(tests, bool(flags or settings.where), choice, settings.max_offset)
        return []
    if not choice and any(CUT.fullmatch(bare(name)) for name in flags):
        return _as_beast(tests, measured, passes, settings.max_offset)
    is_every_band = choice in ([], ["ALL"], ["ANY"])
    bands = list(seen) if is_every_band else choice
    if absent := [band for band in bands if band not in seen]:
        raise C4Error(
            f"recovered_in has {absent[0]}, but {tests.path} has recovered magnitudes in "
            f"{', '.join(seen)}.{suggest(absent[0], seen)}"
        )
    if is_every_band and not flags and (unseen := sorted(tests.bands.keys() - seen.keys())):
        raise C4Error(
            f"no column of {tests.path} looks like the recovered magnitudes in {unseen[0]}. Name it with "
            f"columns.measured_mag_{unseen[0]}=COLUMN, or set recovered_in=[{','.join(seen)}] if there is none."
        )
    in_each = np.array([seen[band] for band in bands])
    in_some = np.count_nonzero(passes & in_each.any(axis=0) & ~in_each.all(axis=0))
    if not choice and in_some and (flags or tests.format == BEAST):
        warn(
            f"{in_some:,} stars of {tests.path.name} have a magnitude in only some bands, and count as lost. If your "
            "catalogue keeps such stars, set recovered_in to any, or to the bands that it needs"
        )
    words = f"they have a magnitude in {(' or ' if choice == ['ANY'] else ' and ').join(bands)}"
    words += f", within {settings.max_offset:g} of the input" if settings.max_offset else ""
    return [Condition(np.asarray(in_each.any(axis=0) if choice == ["ANY"] else in_each.all(axis=0)), words)]


def _check_without_magnitudes(tests: StarTests, has_verdict: bool, choice: list[str], max_offset: float | None) -> None:
    if not has_verdict:
        raise C4Error(
            f"nothing in {tests.path} says which stars were lost; it has {', '.join(tests.names[:40])}. Name a flag "
            "with columns.recovered=COLUMN, or recovered magnitudes with "
            f"columns.measured_mag_{next(iter(tests.bands))}=COLUMN."
        )
    if max_offset or choice not in ([], ["ALL"]):
        raise C4Error(
            f"{tests.path} has no recovered magnitudes, so max_offset and recovered_in cannot apply. Leave them out."
        )


def _as_beast(
    tests: StarTests, measured: dict[str, np.ndarray], passes: np.ndarray, max_offset: float | None
) -> list[Condition]:
    """A negative flux has no magnitude, and is no loss. Only a rate of exactly 0 is."""
    conditions = []
    if rates := [name for name in tests.names if bare(name).endswith("rate")]:
        has_flux = np.any([np.abs(tests.values_of(name)) > 0 for name in rates], axis=0)
        conditions.append(Condition(has_flux, "they have a rate in some band"))
    elif count := np.count_nonzero(passes & np.isnan(list(measured.values())).all(axis=0)):
        warn(
            f"{count:,} stars of {tests.path.name} pass its CUT_FLAG with no magnitude in any band, and count as "
            "recovered. If they were not found at all, set recovered_in=any"
        )
    if max_offset:
        too_far = [
            np.isnan(values) & np.isfinite(np.array(tests.bands[band].measured)) for band, values in measured.items()
        ]
        conditions.append(Condition(~np.any(too_far, axis=0), f"no magnitude is over {max_offset:g} from the input"))
    return conditions


def _cut(tests: StarTests, measured: dict[str, np.ndarray], text: str) -> Condition:
    """As in ``selection.where``, mag_<BAND> is the recovered magnitude. The table's other columns keep their names."""
    bands, empty = tuple(tests.bands), np.full(len(tests), np.nan)
    ours = {f"{kind}_{band}".lower() for band in bands for kind in ("mag", "measured_mag", "err", "phot_err")}
    columns = {re.sub(r"\W+", "_", without_unit(name)).strip("_"): name for name in tests.names}
    columns = {name: theirs for name, theirs in columns.items() if name.lower() not in ours}
    where = Where(text, bands, (0.0,) * len(bands), tuple(columns))
    words = {word.lower() for word in re.findall(r"\w+", text)}
    where = replace(where, extras=tuple(name for name in columns if name.lower() in words))
    sources = Photometry(
        np.column_stack([measured.get(band, empty) for band in bands]),
        np.column_stack([empty if each.error is None else each.error for each in tests.bands.values()]),
        empty,
        np.column_stack([tests.as_written(axis) if tests.find(axis) else empty for axis in "xy"]),
        np.reshape([_numbers(tests, columns[name]) for name in where.extras], (len(where.extras), len(tests))).T,
    )
    if lacking := where.unmeasured(sources):
        raise C4Error(f"where has {lacking[0]}, for which no star of {tests.path} has a number.")
    return Condition(where.holds(sources), f"they pass {text}")


def _numbers(tests: StarTests, name: str) -> np.ndarray:
    column = tests.table[name]
    return (as_flag(column) == "1").astype(float) if is_truth(column) else tests.values_of(name)


def _warn_of_unused_cuts(tests: StarTests, flags: dict[str, Condition], lost: tuple[str | bool, ...] | None) -> None:
    if any(CUT.fullmatch(bare(name)) for name in flags):
        return
    if tests.format == DOLPHOT:
        warn(
            f"the stars of {tests.path.name} have not been cut on sharpness, crowding or signal to noise, so this is "
            "the completeness of the raw photometry. Repeat your catalogue's cuts, as in \"where=snr > 4 and "
            'sharp**2 < 0.1 and crowd < 0.5"'
        )
        return
    used = {*flags, *tests.used.values(), *never_injected(tests)}
    for name in tests.names if lost != () else ():
        is_suspect = name not in used and SUSPECT.search(bare(name)) and tests.table[name].ndim == 1
        if is_suspect and 1 < len(set(as_flag(tests.table[name])[~tests.sums])) <= MOST_FLAG_VALUES:
            warn(
                f"the column {name} of {tests.path.name} is not used. If it is a part of your catalogue's selection, "
                "name it with columns.recovered, or cut on it with where="
            )
