"""The zero points that a header states, as AB magnitudes."""

import math
import re
from typing import NamedTuple

from c4dask.field.calibration.header import Card, Witnesses
from c4dask.field.calibration.units import AB_JANSKY

# Whether a keyword's magnitude is, by its custom, that of a pixel's value of 1 or of 1 a second.
OF_A_VALUE = ("MAGZERO", "MAGZP", "MAG_ZP", "MAG_ZERO", "PHOTZP", "SEXMGZPT", "FLUXMAG0")
OF_A_RATE = ("MAGZPT",)
OF_EITHER = (
    "ZEROPT", "ZEROPNT", "ZEROPOINT", "ZPT", "ZP", "ZPMAG", "ZMAG", "ZPAB", "ZP_AB", "ABZP", "AB_ZP", "ABMAGZP",
    "VEGAZP", "ZPVEGA", "ZP_VEGA",
)  # fmt: skip
SYSTEM_KEYWORDS = ("MAGSYS", "PHOTSYS", "ZPSYS", "MAGTYPE", "PHOTSYST")
VEGA_TELESCOPES = re.compile("2MASS|WISE|UKIRT|VISTA")
PER_SECOND = re.compile(r"/\s*s(ec)?\b|per\s+s(ec(ond)?)?\b|\b(1|one)[\s-]*s(ec(ond)?)?\b")
NEGATED = re.compile(r"\b(not|from)\s+(per\s+)?\w+")
PLAUSIBLE = (5.0, 40.0)


class Stated(NamedTuple):
    """``ab`` is the likeliest reading of a card, and ``readings`` are all that its words leave open."""

    card: Card
    ab: float
    readings: tuple[float, ...]
    doubt: str | None = None

    def distance(self, magnitude: float) -> float:
        return min(abs(reading - magnitude) for reading in self.readings)


def st_to_ab(pivot: float) -> float:
    return 18.692 - 5 * math.log10(pivot)


def states_a_values_magnitude(source: Witnesses) -> bool:
    """Whether the header gives the magnitude of a pixel's value, and nothing that needs a time to be understood."""
    cards = [card for card in source.cards(*OF_A_VALUE) if PLAUSIBLE[0] < _magnitude(card) < PLAUSIBLE[1]]
    return bool(cards) and not any(map(_is_of_rate, cards)) and not source.first("PHOTFLAM", "PHOTFNU", *OF_A_RATE)


def stated_zeropoints(source: Witnesses, pivot: float, vega_offset: float, seconds: float) -> list[Stated]:
    """The AB magnitude of one unit a second, by each card, the most trusted first.

    ``seconds`` is the time that a pixel's value was gathered in: 1 for a rate. ``vega_offset`` is AB minus Vega.
    """
    # PHOTFLAM is f_lambda at the header's own pivot, whatever the band is said to be.
    pivot = card.value if (card := source.first("PHOTPLAM")) and 900 <= card.value <= 300_000 else pivot
    sensitivities = [
        (card, -2.5 * math.log10(card.value) - 5 * math.log10(pivot) - 2.408) for card in source.cards("PHOTFLAM")
    ]
    sensitivities += [(card, -2.5 * math.log10(card.value / AB_JANSKY)) for card in source.cards("PHOTFNU")]
    stated = [Stated(card, ab, (ab,)) for card, ab in sensitivities]
    for card in source.cards(*OF_A_VALUE, *OF_A_RATE, *OF_EITHER):
        magnitude = _magnitude(card)
        if not PLAUSIBLE[0] < magnitude < PLAUSIBLE[1]:
            continue
        system = _system(source, card)
        offsets = {"ab": 0.0, "vega": vega_offset, "st": st_to_ab(pivot)}
        of_rate = _is_of_rate(card)
        per_value = -2.5 * math.log10(seconds)
        doubt = "time" if card.keyword in OF_EITHER and not of_rate and seconds != 1 else None if system else "system"
        readings = [
            magnitude + offset + step
            for name, offset in offsets.items()
            if system in (name, None)
            for step in (0, per_value)
        ]
        likeliest = magnitude + offsets[system or "ab"] + (0 if of_rate else per_value)
        stated.append(Stated(card, likeliest, tuple(readings), doubt))
    return stated


def _magnitude(card: Card) -> float:
    return 2.5 * math.log10(card.value) if card.keyword == "FLUXMAG0" else card.value


def _is_of_rate(card: Card) -> bool:
    return card.keyword in OF_A_RATE or bool(PER_SECOND.search(NEGATED.sub("", card.comment)))


def _system(source: Witnesses, card: Card) -> str | None:
    for words in (card.keyword.replace("AB", " AB "), card.comment, *map(source.text, SYSTEM_KEYWORDS)):
        if named := re.search(r"vega|\bab(?=mag|\b)|\bst(?=mag|\b)", NEGATED.sub("", words.lower().replace("_", " "))):
            return named[0]
    return "vega" if VEGA_TELESCOPES.search(source.text("TELESCOP").upper()) else None
