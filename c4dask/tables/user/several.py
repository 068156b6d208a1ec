"""Which of the tables in one file is meant."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from astropy.table import Table

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error

log = logging.getLogger(__name__)

# A table with fewer known columns, such as one of notes or of settings, is no catalogue.
FEWEST_KNOWN = 2


class Listed(NamedTuple):
    """One of a file's tables. A FITS table's ``number`` is that of its HDU, and others count from 1."""

    number: int
    name: str
    table: Table

    def __str__(self) -> str:
        return f"{self.number} ({f'{self.name}, ' if self.name else ''}{len(self.table):,} rows)"


def one_of(tables: Sequence[Listed], wanted: str | None, path: Path, is_known: Callable[[str], bool]) -> Table:
    """The one that the user ``wanted``; or else the one that has both the most known columns and the most rows."""
    if not tables:
        raise C4Error(f"{path} has no table in it.")
    listing = ", ".join(map(str, tables))
    if wanted is not None:
        named = [each for each in tables if wanted.upper() in (str(each.number), each.name.upper())]
        if len(named) != 1:
            raise C4Error(f"{path} has no one table {wanted}. Its tables are {listing}.")
        return named[0].table
    if len(tables) == 1:
        return tables[0].table
    known = {each.number: sum(map(is_known, each.table.colnames)) for each in tables}
    best = max(tables, key=lambda each: known[each.number])
    enough = min(FEWEST_KNOWN, known[best.number])
    rivals = [each for each in tables if each is not best and known[each.number] >= enough and len(each.table)]
    advice = f"name the file as {path.name}[NUMBER]"
    if any(known[each.number] == known[best.number] or len(each.table) > len(best.table) for each in rivals):
        raise C4Error(f"{path} holds several tables that could be meant: {listing}. To choose one, {advice}.")
    if rivals:
        warn(f"{path.name} holds the tables {listing}, and only {best.number} is read. For another, {advice}")
    else:
        log.info(f"Reading table {best} of {path.name}")
    return best.table
