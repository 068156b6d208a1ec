"""The measurements that cuts and fits see, whichever pipeline made them."""

from typing import NamedTuple

import numpy as np


class Photometry(NamedTuple):
    """What a catalogue says of its sources, with NaN for no value.

    ``magnitudes`` (source, band) are total and free of foreground extinction, ``errors`` are those of the photometry
    alone, and ``places`` is (source, x or y).
    """

    magnitudes: np.ndarray
    errors: np.ndarray
    ci: np.ndarray
    places: np.ndarray

    def where(self, chosen: np.ndarray) -> "Photometry":
        return Photometry(*(column[chosen] for column in self))
