"""The many spellings of one LEGUS field."""

import re

# IC 4247's mosaics and extinction are filed under a misspelling.
ALIASES = {"ic247": "ic4247", "m51": "ngc5194"}
SAME, ALIKE, OTHER = range(3)


def bare(name: str) -> str:
    """``ngc628c`` for ``NGC0628-c``."""
    name = re.sub(r"[\W_]|mosaics?", "", name.lower())
    name = re.sub(r"(?<=[a-z])0+(?=\d)", "", name)
    return ALIASES.get(name, name)


def galaxy_of(name: str) -> str:
    """``ngc628`` for ``ngc628-c`` and ``ngc628e``."""
    galaxy = "".join(re.findall(r"^[a-z]+\d+", bare(name)))
    return ALIASES.get(galaxy, galaxy)


def likeness(name: str, field: str) -> int:
    """ALIKE if one names the galaxy alone, or one of a pair. Two pointings of a galaxy are OTHER."""
    if bare(name) == bare(field):
        return SAME
    short, long = sorted((bare(name), bare(field)), key=len)
    return ALIKE if short and short == galaxy_of(short) and re.search(rf"{re.escape(short)}(?!\d)", long) else OTHER
