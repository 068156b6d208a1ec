"""Everything that a band's header leaves open, found in one go."""

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from c4dask.field.calibration.bands import calibrate
from c4dask.field.calibration.header import Unsettled, Witnesses
from c4dask.field.calibration.sky_noise import check_sky_noise, sampled_sky
from c4dask.field.calibration.stacks import UNKNOWN

# What lets the calibration go on past each key. None of these values is kept.
ANY_PIVOT = {"pivot_wavelength": 5500.0}
STAND_INS: dict[str, dict[str, Any]] = {
    "camera": ANY_PIVOT,
    "filter": ANY_PIVOT,
    "pivot_wavelength": ANY_PIVOT,
    "unit": {"unit": "electrons/s"},
    "gain": {"gain": UNKNOWN},
    "zeropoint": {"zeropoint": 25.0},
    "exposure_time": {"exposure_time": 1000.0},
}


def needs_of(source: Witnesses, other_bands: Collection[str], pixel_scale: float) -> dict[str, str]:
    """Each key that the band needs in its galaxy file, with a sentence that says why. A whole band is checked."""
    needs: dict[str, str] = {}
    was_disabled = logging.root.manager.disable
    try:
        while True:
            try:
                band, factor = calibrate(source, other_bands, "ab", pixel_scale)
                if not needs and (sky := sampled_sky(source.image)):
                    check_sky_noise(band, sky[0] * factor, sky[1] * factor, pixel_scale)
                return needs
            except Unsettled as error:
                is_stuck = error.key in needs or error.key not in STAND_INS
                needs.setdefault(error.key, str(error))
                if is_stuck:
                    return needs
                source = Witnesses(source.name, replace(source.given, **STAND_INS[error.key]), source.image)
                # What would be said from here on is about the stand-ins.
                logging.disable(logging.WARNING)
    finally:
        logging.disable(was_disabled)
