"""What the name of a column of star tests says: whether it is a band's input, its recovered value or its error."""

import re
from typing import NamedTuple

from c4dask.tables.user.names import CAMERA, without_unit

INPUT, OUTPUT, ERROR, IN_A_SYSTEM, MAGNITUDE, BARE = "input", "output", "error", "system", "magnitude", "bare"
FLUX = "flux"
WORDS = {
    INPUT: "input|injected|inserted|inject|inj|inp|in|truth|true",
    OUTPUT: "output|out|recovered|recov|rec|measured|meas|observed|obs|detected|found|matched",
    ERROR: "error|err|sigma|sig|uncertainty|unc|e",
    IN_A_SYSTEM: "vega|ab",
    MAGNITUDE: "magnitude|mag|m",
    FLUX: "flux",
}
FILTER = r"F\d{3,4}(?:W2|LP|[WMNX])?|[RZYJWHK]\d{3}|VIS|[NF]UV|KS|[UBVGRIZYJHK]"
_WORD = "|".join(WORDS.values())
# Words may be written together, as in F555Wmag, Vin or trueMag.
GLUED = re.compile(rf"((?:{_WORD})*)({FILTER}|X|RA|DEC)?((?:{_WORD})*)", re.IGNORECASE)
LONGEST_WORD = 24


class Role(NamedTuple):
    """``band`` is what is left of the name, which may be nothing. ``says_magnitude`` if a word of it does."""

    kind: str
    camera: str
    band: str
    is_flux: bool
    says_magnitude: bool

    @property
    def label(self) -> str:
        return f"{self.camera}_{self.band}" if self.camera else self.band

    @property
    def is_filter(self) -> bool:
        return bool(re.fullmatch(FILTER, self.band))


def role_of(name: str) -> Role:
    kinds, rest = set(), []
    for word in _words(without_unit(name)):
        if kind := next((kind for kind, pattern in WORDS.items() if re.fullmatch(pattern, word.lower())), None):
            kinds.add(kind)
        else:
            rest.append(word.upper())
    if {INPUT, OUTPUT} <= kinds or {INPUT, ERROR} <= kinds:
        # Such as V_out - V_in, which is neither.
        return Role(BARE, "", name, False, False)
    kind = next((each for each in (ERROR, INPUT, OUTPUT, IN_A_SYSTEM, MAGNITUDE) if each in kinds), BARE)
    cameras = [word for word in rest if re.fullmatch(f"(?:{CAMERA})+", word.lower())]
    others = [word for word in rest if word not in cameras]
    if len(others) != 1:
        cameras, others = [], rest
    return Role(kind, "_".join(cameras), "_".join(others), FLUX in kinds, bool(kinds & {MAGNITUDE, IN_A_SYSTEM}))


def _words(name: str) -> list[str]:
    words = []
    for word in re.findall(r"[^\W_]+", name):
        if len(word) <= LONGEST_WORD and (glued := GLUED.fullmatch(word)):
            before, band, after = glued.groups("")
            words += [*_split(before), *filter(None, [band]), *_split(after)]
        else:
            words.append(word)
    return words


def _split(glued: str) -> list[str]:
    return re.findall(f"(?:{_WORD})(?=(?:{_WORD})*$)", glued, re.IGNORECASE)
