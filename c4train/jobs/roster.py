"""The galaxies of one command, from ``galaxy=a,b`` or from a survey's table, and the settings of each."""

import logging
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

from c4dask.core.errors import C4Error
from c4dask.core.paths import split_extension
from c4dask.settings.arguments import listed_galaxies, takes_text
from c4dask.settings.command import compose
from c4dask.tables.folder import RUNS, RunFolder
from c4dask.tables.user.galaxies import GalaxyTable
from c4dask.tables.user.names import plain

log = logging.getLogger(__name__)

NAME_COLUMNS = ("name", "galaxy")
# These hold for the whole command.
OF_A_TABLE = ("survey", "names", "trends")
OF_THE_SURVEY = (*OF_A_TABLE, "out")
OF_ALL_GALAXIES = ("cluster", "dry_run", *OF_THE_SURVEY)
PLACEHOLDER = re.compile(r"(?<!\$)\{([^{}:]+)\}")
# A number as a spreadsheet may write it, which a setting would take for a list or for text.
FOREIGN_NUMBER = re.compile(r"[-+−]?\d+[.,]\d+|−\d+")
GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}(,\d{3})+")


class Member(NamedTuple):
    """One galaxy: the ``words`` of its settings, and its ``cells`` in the survey's table. A ``fault`` stops it."""

    name: str
    words: list[str]
    cells: dict[str, str]
    fault: str = ""


class Roster(NamedTuple):
    """``table`` is the survey's. ``trends`` pairs each fitted number with a column."""

    members: list[Member]
    folder: Path
    table: GalaxyTable | None
    trends: list[tuple[str, str]]


def read_roster(overrides: Sequence[str]) -> Roster:
    """``{galaxy}`` in a setting stands for each one's name, and ``NAME:key=value`` holds for that galaxy alone."""
    names, others = listed_galaxies(overrides)
    owned = [_with_owner(word) for word in others]
    shared = [word for owner, word in owned if not owner]
    given = {_key(word): word.partition("=")[2] for word in shared if not word.endswith("=null")}
    folder = Path(given.get("out", RUNS)).expanduser()
    if "{galaxy}" in str(folder):
        raise C4Error("for several galaxies, out is the one folder that holds all of their runs.")
    if given.get("dry_run", "").lower() == "true":
        raise C4Error("there is no dry_run for several galaxies. To see the job script, give c4 run the same cluster.")
    asked = [
        (_key(word).partition(".")[2], word.partition("=")[2]) for word in shared if _group(_key(word)) == "trends"
    ]
    trends = [
        (number, column.strip())
        for number, value in dict.fromkeys(asked)
        for column in (value[1:-1].split(",") if re.fullmatch(r"\[.*\]", value) else [value])
    ]
    if names and ("survey" in given or "names" in given or trends):
        raise C4Error("survey, names and trends go with a table of galaxies, so galaxy= cannot list several as well.")

    table = None if names else _read_table(given["survey"], shared, trends)
    rows = table.rows if table else [{} for _ in names]
    names = _names_of(table, given.get("names")) if table else names
    settings = _setting_columns(table) if table else []
    shared = [word for word in shared if _group(_key(word)) not in OF_THE_SURVEY]
    _check(names, owned)
    members = []
    for name, row in zip(names, rows, strict=True):
        words = [f"galaxy={name}"] * (not row.get("galaxy") and "galaxy" not in given)
        words += [f"out={folder / RunFolder.for_galaxy(name).path.name}", *shared]
        own = [word for owner, word in owned if owner == name]
        try:
            words = [_filled(word, name, row, table) for word in words]
            if table:
                words += [_setting(key, row[key], table.path) for key in settings if row[key]]
                words += [f"galaxy.name={_literal(name)}"] * ("galaxy.name" not in settings)
            members.append(Member(name, words + [_filled(word, name, row, table) for word in own], row))
        except C4Error as error:
            members.append(Member(name, [], row, str(error)))
    return Roster(_with_own_rows(members, given.get("catalogue")), folder, table, trends)


def _with_owner(word: str) -> tuple[str | None, str]:
    owner, colon, _ = word.partition("=")[0].rpartition(":")
    return (owner, word[len(owner) + 1 :]) if colon else (None, word)


def _key(word: str) -> str:
    return word.partition("=")[0].lstrip("+")


def _group(key: str) -> str:
    return key.partition(".")[0]


def _placeholders(word: str) -> list[str]:
    """A pipeline's command has its own, such as {frame}."""
    found = PLACEHOLDER.findall(word.partition("=")[2])
    return [name for name in found if name == "galaxy" or _key(word) != "engine.command"]


def _read_table(path: str, shared: Sequence[str], trends: Sequence[tuple[str, str]]) -> GalaxyTable:
    wanted = [name for word in shared for name in _placeholders(word) if name != "galaxy"]
    hints = [part for _, column in trends for part in (column, *re.findall(r"[A-Za-z]\w*", column))]
    names = [word.partition("=")[2] for word in shared if _key(word) == "names"]
    table = GalaxyTable(path, [*NAME_COLUMNS, "catalogue", *wanted, *names, *hints])
    for name in wanted:
        table.column_named(name)
    return table


def _names_of(table: GalaxyTable, pattern: str | None) -> list[str]:
    if pattern is None:
        pattern = next((each for name in NAME_COLUMNS for each in table.columns if each.lower() == name), None)
    if pattern is None:
        raise C4Error(
            f"{table.path} has no column called name or galaxy. Say which one names the galaxies, as "
            f"names={table.columns[0]}. It has {', '.join(table.columns[:40])}."
        )
    # Text and columns take turns.
    pieces = PLACEHOLDER.split(pattern) if PLACEHOLDER.search(pattern) else ["", pattern, ""]
    columns = [table.column_named(name) for name in pieces[1::2]]
    names = []
    for number, row in enumerate(table.rows, start=1):
        if empty := [name for name in columns if not row[name]]:
            raise C4Error(f"row {number} of {table.path} has no {empty[0]}, so its galaxy has no name.")
        pieces[1::2] = [row[name] for name in columns]
        names.append(unicodedata.normalize("NFC", " ".join("".join(pieces).split())))
    return names


def _setting_columns(table: GalaxyTable) -> list[str]:
    """A column that is named just as a setting is one. That called ``name`` is the galaxy's name, not the fit's."""
    groups = compose("analyse").keys() - {"name"}
    settings = [name for name in table.columns if _group(name.lstrip("+")) in groups]
    if alone := [name for name in settings if _group(name) in OF_ALL_GALAXIES]:
        raise C4Error(
            f"{table.path} has a column {alone[0]}, and that setting holds for all the galaxies together. Give it on "
            "the command line; or if the column is your own, rename it."
        )
    for name in (each for each in table.columns if each not in settings):
        group = _group(name).lower()
        if group == "catalogue" or ("." in name and group in groups):
            raise C4Error(f"the column {name} of {table.path} looks like a setting. Spell it as that is, or rename it.")
        if plain(name) == "distancemodulus" and "galaxy.distance_modulus" not in settings:
            log.warning(f"the column {name} sets no distance. To make it do so, call it galaxy.distance_modulus")
        elif len(name) > 3 and group != "galaxy" and (alike := get_close_matches(group, groups, 1, cutoff=0.85)):
            log.warning(f"the column {name} is taken for your own. If it is meant as a setting, call it {alike[0]}")
    log.info(f"The columns of {table.path} that are settings: {', '.join(settings) or 'none'}")
    return settings


def _check(names: Sequence[str], owned: Sequence[tuple[str | None, str]]) -> None:
    folders = Counter(RunFolder.for_galaxy(name).path.name.lower() for name in names)
    if twice := [name for name in names if folders[RunFolder.for_galaxy(name).path.name.lower()] > 1]:
        raise C4Error(f"the galaxies include {twice[0]} twice, or under names that would share one folder.")
    if strays := {owner for owner, _ in owned if owner} - set(names):
        raise C4Error(f"a setting is for {min(strays)}, which is not one of {', '.join(names)}.")
    if any(owner and _group(_key(word)) == "cluster" for owner, word in owned):
        raise C4Error("the galaxies share one pool of workers, so a setting of cluster cannot be for one alone.")
    if alone := [key for owner, word in owned if owner and _group(key := _key(word)) in ("dry_run", *OF_A_TABLE)]:
        raise C4Error(f"{alone[0]} holds for all the galaxies together, so it cannot be for one alone.")


def _with_own_rows(members: Sequence[Member], shared: str | None) -> list[Member]:
    """A galaxy that took a ``shared`` catalogue whole would be fitted with every galaxy's clusters."""
    parts: dict[str, dict[str, dict[str, str]]] = defaultdict(dict)
    for member in members:
        given = {_key(word): word.partition("=")[2] for word in member.words}
        if (catalogue := given.get("catalogue", "null")) not in ("own", "null"):
            parts[catalogue][member.name] = {key: given[key] for key in given if _group(key) in ("rows", "region")}
    faults = {}
    for catalogue, own in parts.items():
        for (name, part), (other, theirs) in permutations(own.items(), 2):
            if part.items() < theirs.items():
                lacking = min(theirs.keys() - part.keys())
                faults[name] = f"it shares {catalogue} with {other}, and has no {lacking} to pick its own rows."
        counts = Counter(str(sorted(part.items())) for name, part in own.items() if name not in faults)
        if max(counts.values()) > 1 and catalogue == shared:
            raise C4Error(
                'each galaxy needs its own catalogue, or its own rows of one. Write "catalogue=tables/{galaxy}.csv", '
                'NAME:catalogue=FILE, or "rows.COLUMN={galaxy}".'
            )
        if max(counts.values()) > 1:
            log.warning(f"several of the galaxies take the same rows of {catalogue}, so their fits are not independent")
    return [member._replace(fault=faults.get(member.name, member.fault)) for member in members]


def _filled(word: str, name: str, row: Mapping[str, str], table: GalaxyTable | None) -> str:
    key, equals, value = word.partition("=")
    wanted = _placeholders(word)

    def cell(found: re.Match[str]) -> str:
        if found[1] == "galaxy":
            return _literal(name)
        if table is None or found[1] not in wanted:
            return found[0]
        if not (text := row[table.column_named(found[1])]):
            raise C4Error(f"{key} needs the column {found[1]}, and this galaxy has nothing in it.")
        return _literal(text if takes_text(key) else _as_number(text))

    return key + equals + PLACEHOLDER.sub(cell, value)


def _setting(key: str, cell: str, table: Path) -> str:
    """A path counts from the table's folder, if there is such a file there."""
    if not takes_text(key):
        return f"{key}={_literal(_as_number(cell))}"
    beside = table.parent / cell
    is_beside = key not in ("where", "galaxy.name") and split_extension(beside)[0].exists()
    return f"{key}={_literal(str(beside) if is_beside else cell)}"


def _as_number(cell: str) -> str:
    if GROUPED.fullmatch(cell):
        raise C4Error(
            f"{cell!r} may have a decimal mark or a thousands separator. Write it with a point, or with none."
        )
    return cell.replace(",", ".").replace("−", "-") if FOREIGN_NUMBER.fullmatch(cell) else cell


def _literal(text: str) -> str:
    """Hydra would look up ${...} among the settings, or in the environment."""
    return text.replace("${", r"\${")
