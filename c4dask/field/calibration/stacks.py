"""Shot noise in an image whose values give magnitudes by themselves, such as a survey's rescaled stack."""

import math
from typing import NamedTuple

from c4dask.field.calibration.exposure import exposure_of, has_exposure
from c4dask.field.calibration.header import Witnesses, ratio

UNKNOWN = "unknown"
GAIN_KEYWORDS = ("ATODGAIN", "GAIN", "CCDGAIN", "EGAIN")
LIKE_GAINS = 1.25
# The AB magnitude of one electron a second in a mid-sized telescope. It sets the pixels' scale where nothing else does.
NOMINAL_ZEROPOINT = 25.0
# Seconds. With that zero point, a source of 30 mag has a million electrons, and so no shot noise to speak of.
NOISELESS_EXPOSURE = 1e8
OR_UNKNOWN = f"to {UNKNOWN}, which takes a source's own shot noise for negligible beside the sky's noise"


class Electrons(NamedTuple):
    """The magnitude of one electron a second, the seconds of exposure, and the e-/s in a pixel whose value is 1."""

    zeropoint: float
    seconds: float
    factor: float


def without_shot_noise(source: Witnesses, of_value: float, ab_offset: float) -> Electrons:
    """``of_value`` is the AB magnitude of a pixel whose value is 1."""
    source.notes.append("gain unknown (given), so a source's own shot noise is taken as negligible")
    return Electrons(NOMINAL_ZEROPOINT - ab_offset, NOISELESS_EXPOSURE, 10 ** (0.4 * (NOMINAL_ZEROPOINT - of_value)))


def by_effective_gain(source: Witnesses, of_value: float, ab_offset: float) -> Electrons:
    """From the electrons that a pixel whose value is 1 gathered in all, whatever time that took."""
    if source.given.gain == UNKNOWN:
        return without_shot_noise(source, of_value, ab_offset)
    # A camera's other gain keywords survive a rescaling unchanged. SWarp rewrites this one.
    if (gain := source.optional("gain", "GAIN")) is None:
        source.refuse(
            "gain",
            "has no GAIN, nor the magnitude of one electron a second (zeropoint), so its shot noise is not known",
            f" to the electrons in a pixel of value 1, which in a stack is not the camera's gain; or {OR_UNKNOWN}",
        )
    if (card := source.first("GAIN")) and ratio(card.value, gain) > LIKE_GAINS:
        source.warn("gain", f"has {card}, but the galaxy file's {gain:g} is used")
    if has_exposure(source):
        seconds = exposure_of(source, scales_pixels=False).depth
    else:
        seconds = gain * 10 ** (0.4 * (of_value - NOMINAL_ZEROPOINT))
        source.use("exposure_time", seconds, "nominal: no result depends on it")
    zeropoint = of_value + 2.5 * math.log10(gain / seconds) - ab_offset
    return Electrons(zeropoint, seconds, 10 ** (0.4 * (zeropoint - (of_value - ab_offset))))
