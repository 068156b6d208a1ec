"""Text tables as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from c4dask.core.errors import C4Error
from c4dask.tables.user.cells import are_units
from c4dask.tables.user.units import is_unit, without_brackets
from c4dask.tables.user.writing import NUMBER

DELIMITERS = (",", ";", "\t", "|", " ")
HEADER_SEARCH_ROWS = 500


def split_table(text: str, is_known: Callable[[str], bool], path: Path) -> tuple[list[str], list[list[str]], str]:
    """Column names, rows of cells, and the delimiter.

    The header is the row, under any delimiter, that names the most columns we know, and is as wide as
    the row below. That finds it under a title, and behind a ``#``. A row of numbers is no header.
    """
    best = None
    for delimiter in DELIMITERS:
        rows = list(islice(_rows(text, delimiter, strict=False), HEADER_SEARCH_ROWS))
        for position, (line, cells) in enumerate(rows):
            names = _header(cells, delimiter)
            below = next((row for _, row in rows[position + 1 :] if not _is_comment(row, delimiter)), names)
            known = sum(is_known(name) for name in names if not NUMBER.fullmatch(name))
            fits = len(below) == len(names) or (delimiter != " " and len(below) > 1 and known > 1)
            score = (known > 0 and fits, known, not cells[0].startswith("#"), fits, len(names) > 1, -line)
            if best is None or score > best[0]:
                best = score, delimiter, line, names, cells
    if best is None:
        raise C4Error(f"{path} is empty.")

    _, delimiter, header_line, names, header_cells = best
    if sum(bool(NUMBER.fullmatch(name)) for name in names) > len(names) / 2 and not best[0][1]:
        header_line, header_cells, names = header_line - 1, [], [f"column_{n + 1}" for n in range(len(names))]
    body: list[list[str]] = []
    for line, cells in _rows(text, delimiter, strict=True, path=path, after=header_line):
        if not body and cells[0].startswith("#") and line == header_line + 1:
            cells = _commented_units(_header(cells, delimiter), names, is_known, path) or cells
        if cells == header_cells or _is_comment(cells, delimiter, len(names)):
            continue
        if any(cell.strip() for cell in cells[len(names) :]) or (delimiter == " " and len(cells) < len(names)):
            raise C4Error(
                f"{path}, line {line}, has {len(cells)} cells, but the header on line {header_line} has {len(names)}. "
                "Quote text that holds the delimiter, and mark empty cells."
            )
        body.append((cells + [""] * len(names))[: len(names)])
    return names, body, delimiter


def _commented_units(cells: list[str], names: list[str], is_known: Callable[[str], bool], path: Path) -> list[str]:
    """The remark under the header, if it gives the columns' units."""
    if len(cells) == len(names):
        return cells if are_units([cell for cell, name in zip(cells, names, strict=True) if is_known(name)]) else []
    if are_units(cells) and all(is_unit(without_brackets(cell)) for cell in cells):
        raise C4Error(f"{path} has {len(cells)} units under {len(names)} names. Put a - for each column that has none.")
    return []


def _rows(
    text: str, delimiter: str, strict: bool, path: Path | None = None, after: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """``(line number, cells)`` of the rows below line ``after`` that are not empty."""
    lines: Iterator[str] = islice(io.StringIO(text), after, None)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    else:
        # csv takes a space after a closing quote for a fault.
        lines = (re.sub(rf'(?<=[^"]") +(?={re.escape(delimiter)}|$)', "", line) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield after + reader.line_num, cells
    except csv.Error as error:
        if strict:
            raise C4Error(f"{path}, line {after + reader.line_num}: {error}. Check its quotation marks.") from None


def _header(cells: list[str], delimiter: str) -> list[str]:
    first = re.sub(r"^#+\s*", "", cells[0]) if delimiter == " " or cells[0] != "#" else cells[0]
    return [name.strip() for name in ([first] if first or delimiter != " " else []) + cells[1:]]


def _is_comment(cells: list[str], delimiter: str, width: int | None = None) -> bool:
    """A full row that starts with ``#7`` is data; ``# note`` and ``#note`` alone are not, nor is a Markdown fence."""
    if not cells[0].startswith("#"):
        return cells[0].startswith("```") and len(cells) == 1
    return delimiter == " " or len(cells) != width or cells[0].startswith("# ")
