"""Cells that hold a limit and no measurement: by a sign before the number, or by a flag in another column."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from astropy.table import Column

from c4dask.tables.user.names import plain

# What a cell's number is. FAINT is an upper limit on the light: above a magnitude, and below anything else.
MEASURED, ABOVE, BELOW, FAINT, UNCLEAR = range(5)
SIGNS = {
    ABOVE: r"(?:>=?|[≥⩾≳＞]|&gt;|\\(?:geq?|gtrsim|gt|ga))",
    BELOW: r"(?:<=?|[≤⩽≲＜]|&lt;|\\(?:leq?|lesssim|lt|la))",
}
ANY_SIGN = "|".join(SIGNS.values())
# The flag of a column, whose name stands at the @. CDS writes l_, and sometimes puts the signs among the notes of f_.
FLAG_NAMES = "l@|(is)?(ul|uplim|upperlimit|lim|limit)(flag)?@|@(is)?(ul|uplim|upperlimit|lim|limit)(flag)?"
NOTE_NAMES = "(f|n|flag)@|@flag"
YES, NO = r"1(\.0*)?|t|true|y|yes|u|ul|upper|lim|limit", r"|0(\.0*)?|f|false|n|no|=|-+|nan|none|[~:]"
# Other numbers that a flag may have.
CODES = (-1, 2, -9, -99)


def signs_in(column: Column) -> np.ndarray:
    """ABOVE or BELOW for each cell that starts with such a sign, and otherwise MEASURED."""
    kinds = np.full(len(column), MEASURED)
    for kind, sign in SIGNS.items() if column.dtype.kind in "OUS" else ():
        kinds[words_in(column).str.match(rf"[\s$]*{sign}").to_numpy(bool)] = kind
    return kinds


def without_signs(cells: pd.Series) -> pd.Series:
    return cells.str.replace(rf"^[\s$]*(?:{ANY_SIGN})[\s$]*(.*?)[\s$]*$", r"\1", regex=True)


def flags_of(names: Sequence[str], column: str, pattern: str) -> list[str]:
    """The columns whose names say, by this pattern, that they describe this one."""
    flag = re.compile(pattern.replace("@", re.escape(plain(column))))
    return [name for name in names if flag.fullmatch(plain(name))]


def flagged_limits(flag: Column) -> np.ndarray:
    """What a column of limit flags says of each row. One that holds depths or luminosities says nothing."""
    words, kinds = words_in(flag), signs_in(flag)
    kinds[words.str.fullmatch(YES).to_numpy(bool)] = FAINT
    unclear = (kinds == MEASURED) & ~words.str.fullmatch(NO).to_numpy(bool)
    numbers = pd.to_numeric(words[unclear].str.replace(",", "."), errors="coerce").dropna()
    if not numbers.isin(CODES).all():
        return np.full(len(flag), MEASURED)
    return np.where(unclear, UNCLEAR, kinds)


def words_in(column: Column) -> pd.Series:
    """Each cell as text in lower case, which is empty if the cell is masked."""
    cells = np.where(np.ma.getmaskarray(column), "", np.asarray(column).astype(str))
    return pd.Series(cells, dtype=object).str.strip().str.lower()
