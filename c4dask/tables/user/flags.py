"""Columns that say yes or no of each artificial star, and what their names promise."""

import re

import numpy as np
from astropy.table import Column

from c4dask.tables.user.limits import words_in
from c4dask.tables.user.names import bare

# True or 1 is a recovery.
RECOVERY = re.compile("(is|was)?(recovered|detected|found|matched)")
# BEAST's: a star is lost if this is above 0.
CUT = re.compile("cutflag")
# Only the user knows which of their values mark a lost star.
UNCLEAR = re.compile("(recovery|detection|det)?flag|status|(is)?lost")
# Rubin's: a star for which this is not 0 was never put into the image. A band may come first.
NOT_INJECTED = re.compile(r"\w{0,5}injectionflags?")
# These may be a selection, but need not be.
SUSPECT = re.compile("flag|cut|gst|good|pass|keep|reject|lost|miss|detect|recover|match|select|inject")
SPELLINGS = {"1": "true|t|yes|y", "0": "false|f|no|n", "": "nan|none|null|na|n/a|<na>|-+"}


def is_flag_name(name: str) -> bool:
    return any(pattern.fullmatch(bare(name)) for pattern in (RECOVERY, CUT, UNCLEAR, NOT_INJECTED))


def as_flag(column: Column) -> np.ndarray:
    """Each cell in lower case, with 1 for true, 0 for false, and nothing for any kind of empty."""
    words = words_in(column).str.replace(r"(?<=\d)[.,]0*(e\+?0+)?$", "", regex=True)
    for word, spellings in SPELLINGS.items():
        words = words.mask(words.str.fullmatch(spellings), word)
    return np.asarray(words, str)


def is_truth(column: Column) -> bool:
    return column.ndim == 1 and {"1"} <= set(as_flag(column)) <= {"0", "1", ""}
