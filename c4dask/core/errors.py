"""The one exception that users are meant to see."""

import difflib
from collections.abc import Iterable


class C4Error(ValueError):
    """Something the user can put right. Commands print its message without a traceback."""


def suggest(word: str, known: Iterable[str]) -> str:
    """`` Did you mean X?`` for the nearest known word, or nothing if none is near."""
    spelling = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), spelling, n=1, cutoff=0.55)
    return f" Did you mean {spelling[nearest[0]]}?" if nearest else ""
