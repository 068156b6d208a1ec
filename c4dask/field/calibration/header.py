"""One band's witnesses to its calibration: the galaxy file, and every card of its FITS headers."""

import math
from typing import NamedTuple, NoReturn

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.field.images import FitsImage
from c4dask.photometry.passbands import NARROW_BANDS
from c4dask.settings.inputs import BandSettings

# The narrow bands as releases before 0.3 had them, from a table that was made before launch.
EARLIER_NARROW_BANDS = {
    "WFC3/UVIS F656N": (6561.1, 13.9),
    "WFC3/UVIS F657N": (6565.1, 96.3),
    "WFC3/UVIS F658N": (6585.2, 23.6),
}


class Card(NamedTuple):
    keyword: str
    value: float
    comment: str

    def __str__(self) -> str:
        return f"{self.keyword} = {self.value:.6g}"


class Unsettled(C4Error):
    """A band's header lacks a value or contradicts itself, and its ``key`` in the galaxy file would settle that."""

    key: str


def as_number(value: object) -> float | None:
    """A card's finite number, even if it was written as text."""
    try:
        number = math.nan if isinstance(value, bool) else float(str(value))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def ratio(first: float, second: float) -> float:
    """The larger over the smaller."""
    return max(first / second, second / first)


class Witnesses:
    """``notes`` records where each number that was used came from.

    ``as_begun`` reads the header as releases before 0.3 did, for a run folder that one of those began.
    """

    def __init__(self, name: str, given: BandSettings, image: FitsImage, as_begun: bool = False) -> None:
        self.name, self.given, self.image = name, given, image
        self.as_begun = as_begun
        self.notes: list[str] = []

    def text(self, keyword: str) -> str:
        return str(self.image.header.get(keyword) or "").strip()

    def cards(self, *keywords: str) -> list[Card]:
        """Those with a positive number, in the order of ``keywords``. A repeated keyword gives each of its cards."""
        return [
            Card(keyword, number, card.comment.lower())
            for keyword in keywords
            for card in self.image.cards(keyword)
            if (number := as_number(card.value)) is not None and number > 0
        ]

    def first(self, *keywords: str) -> Card | None:
        return next(iter(self.cards(*keywords)), None)

    def narrow_band(self, camera: str | None, name: str) -> tuple[float, float] | None:
        """The centre and width of a filter that is known only by those."""
        return (EARLIER_NARROW_BANDS if self.as_begun else NARROW_BANDS).get(f"{camera} {name}")

    def use(self, key: str, value: float, origin: str) -> float:
        self.notes.append(f"{key} {value:.6g} ({origin})")
        return value

    def optional(self, key: str, *keywords: str) -> float | None:
        """The galaxy file's value, or else the first card's."""
        if (value := getattr(self.given, key)) is not None:
            return self.use(key, float(value), "given")
        card = self.first(*keywords)
        return self.use(key, card.value, card.keyword) if card else None

    def refuse(self, key: str, cause: str, advice: str = "") -> NoReturn:
        error = Unsettled(f"{self._subject} {cause}. Set {self._setting(key)}{advice}.")
        error.key = key
        raise error

    def warn(self, key: str, cause: str) -> None:
        warn(f"{self._subject} {cause}. If that is wrong, set {self._setting(key)}")

    @property
    def _subject(self) -> str:
        return f"{self.name} ({self.image.path})"

    def _setting(self, key: str) -> str:
        return f"galaxy.bands.{self.name}.{key}"
