"""The sky's noise against what the calibration implies: a check of the header by the pixels."""

import math

from c4dask.core.doubts import warn
from c4dask.field.calibration.cameras import detector_of
from c4dask.field.model import Band

# Drizzling and smoothing lower a pixel's noise by up to about this factor, and a galaxy's stars raise it.
FAR = 4.0
LEAST_NOISE, MOST_READ_NOISE = 1.0, 40.0  # electrons
# e-/s a square arcsecond that a sky may have had before it was subtracted: in space up to 5 microns, and elsewhere.
DARK_SKY, BRIGHT_SKY = 500.0, 1e5


def check_sky_noise(band: Band, level: float, scatter: float, pixel_scale: float) -> None:
    """Warn if a band's ``scatter`` cannot be that of its electrons. Both it and ``level`` are in e-/s."""
    seconds = band.exposure_time
    noise, seen = scatter * seconds, max(level, 0) * seconds
    in_space = band.pivot_wavelength < 50_000 and (band.camera == "WFPC2" or detector_of(band.camera, 1.0))
    # A sky far above its noise has not been subtracted.
    hidden = 0 if level > 10 * scatter else (DARK_SKY if in_space else BRIGHT_SKY) * pixel_scale**2 * seconds
    least, most = max(math.sqrt(seen), LEAST_NOISE), math.sqrt(seen + hidden + MOST_READ_NOISE**2)
    if least / FAR <= noise <= most * FAR:
        return
    bound = f"at least {least:.3g}" if noise < least else f"at most {most:.3g}"
    warn(
        f"by its calibration, the sky's noise in {band.name} is {noise:.3g} electrons a pixel, but a sky of {seen:.3g} "
        f"electrons in {seconds:g} s implies {bound}. Check galaxy.bands.{band.name}.unit, .gain and .exposure_time"
    )
