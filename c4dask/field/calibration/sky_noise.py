"""The sky's noise against what the calibration implies: a check of the header by the pixels."""

import math

import numpy as np

from c4dask.core.doubts import warn
from c4dask.field.calibration.cameras import detector_of
from c4dask.field.calibration.stacks import NOISELESS_EXPOSURE, OR_UNKNOWN
from c4dask.field.images import FitsImage
from c4dask.field.model import Band
from c4dask.field.store import SKY_MESH, Store
from c4dask.photometry.passbands import BROAD_BAND, SURVEY_CAMERAS

# Drizzling and smoothing lower a pixel's noise by up to about this factor, and a galaxy's stars raise it.
FAR = 4.0
# A host fills the image if this share of the meshes are steep. Its unresolved giants then raise the noise further.
STEEP_SHARE, FAR_ON_A_HOST = 0.2, 2 * FAR
LEAST_NOISE, MOST_READ_NOISE = 1.0, 40.0  # electrons
# e-/s a square arcsecond that a sky may have had before it was subtracted: in space up to 5 microns, and elsewhere.
DARK_SKY, BRIGHT_SKY = 500.0, 1e5
# AB magnitudes a square arcsecond, against Angstrom: rounded to the dark side of a good site's moonless sky.
DARKEST_ON_THE_GROUND = {3500: 23.3, 4800: 22.6, 6200: 21.6, 7600: 20.9, 9000: 20.0, 10_000: 19.2, 12_500: 17.8}
# The zodiacal light at the ecliptic's poles is brighter than this throughout the optical and the near infrared.
DARKEST_IN_SPACE = 23.8
BALMER_JUMP = 4000.0
SPACE_SURVEYS = ("EUCLID", "ROMAN")
# A stack keeps about its camera's pixels, so resampling lowers their noise by less than this.
FAR_ON_THE_GROUND = 2.0
SQUARE, FEWEST_SQUARES = 30, 20  # pixels a side


def check_sky_noise(band: Band, level: float, scatter: float, pixel_scale: float, most_excess: float = FAR) -> None:
    """Warn if a band's ``scatter`` cannot be that of its electrons. Both it and ``level`` are in e-/s."""
    if (seconds := band.exposure_time) == NOISELESS_EXPOSURE:
        return
    noise, seen = scatter * seconds, max(level, 0) * seconds
    darkest, allowed = _darkest_sky(band, pixel_scale)
    if noise * allowed < math.sqrt(darkest):
        warn(
            f"by its calibration, the sky's noise in {band.name} is {noise:.3g} electrons a pixel, but even the "
            f"darkest sky would give {math.sqrt(darkest):.3g}. So a source has more electrons than C-4 takes it to "
            f"have, and gets too much shot noise. Check galaxy.bands.{band.name}.zeropoint and .exposure_time, and "
            f"set .gain to that of the stack, which is not the camera's; or {OR_UNKNOWN}"
        )
        return
    in_space = band.pivot_wavelength < 50_000 and (band.camera == "WFPC2" or detector_of(band.camera, 1.0))
    # A sky far above its noise has not been subtracted.
    hidden = 0 if level > 10 * scatter else (DARK_SKY if in_space else BRIGHT_SKY) * pixel_scale**2 * seconds
    least, most = max(math.sqrt(seen), LEAST_NOISE), math.sqrt(seen + hidden + MOST_READ_NOISE**2)
    if least / FAR <= noise <= most * most_excess:
        return
    bound = f"at least {least:.3g}" if noise < least else f"at most {most:.3g}"
    warn(
        f"by its calibration, the sky's noise in {band.name} is {noise:.3g} electrons a pixel, but a sky of {seen:.3g} "
        f"electrons in {seconds:g} s implies {bound}. Check galaxy.bands.{band.name}.unit, .gain and .exposure_time"
    )


def sampled_sky(image: FitsImage) -> tuple[float, float] | None:
    """The sky's level and scatter in the image's own unit, from the first strip that has enough data."""
    for _, strip in image.strips(8 * SQUARE):
        rows, columns = (side // SQUARE for side in strip.shape)
        blocks = strip[: rows * SQUARE, : columns * SQUARE].reshape(rows, SQUARE, columns, SQUARE)
        squares = blocks.swapaxes(1, 2).reshape(-1, SQUARE**2)
        squares = squares[(squares != 0).all(axis=1)]
        levels = np.median(squares, axis=1)
        scatters = _scatters(squares.reshape(-1, SQUARE, SQUARE))
        if np.count_nonzero(scatters) >= FEWEST_SQUARES:
            return float(np.median(levels[scatters > 0])), float(np.median(scatters[scatters > 0]))
    return None


def check_stored_noise(band: Band, store: Store, plane: int, pixel_scale: float) -> None:
    """As ``check_sky_noise``. The store's own scatter will not do on a host, since it includes the light's slope."""
    level = store.statistic("covered_median")[plane]
    scatter = store.statistic("sky_scatter")[plane]
    if _is_steep(store.sky(plane), scatter) and len(squares := _typical_squares(store, plane)):
        check_sky_noise(band, level, float(np.median(_scatters(squares))), pixel_scale, FAR_ON_A_HOST)
    else:
        check_sky_noise(band, level, scatter, pixel_scale)


def _is_steep(levels: np.ndarray, scatter: float) -> bool:
    """A step of one sigma from mesh to mesh adds only 4% to a mesh's scatter."""
    steps = np.abs(np.concatenate([np.diff(levels, axis=axis).ravel() for axis in (0, 1)]))
    return bool(np.count_nonzero(steps > scatter) > STEEP_SHARE * np.isfinite(steps).sum())


def _typical_squares(store: Store, plane: int) -> np.ndarray:
    """(square, y, x): whole meshes whose levels are nearest the median."""
    levels = store.sky(plane)
    typical = np.argsort(np.abs(levels - np.nanmedian(levels)), axis=None)[:FEWEST_SQUARES]
    middles = (np.column_stack(np.unravel_index(typical, levels.shape)) + 0.5) * SKY_MESH
    squares = np.array([store.square(plane, (x, y), SKY_MESH // 2 - 1)[0] for y, x in middles])
    return np.asarray(squares[squares.all(axis=(1, 2))])


def _scatters(squares: np.ndarray) -> np.ndarray:
    """The noise in each of (square, y, x), from second differences, in which a slope cancels."""
    # Resampling ties a pixel to its neighbours, so the differences skip those.
    bends = squares[:, :, :-4] - 2 * squares[:, :, 2:-2] + squares[:, :, 4:]
    return 1.48 * np.median(np.abs(bends), axis=(1, 2)) / math.sqrt(6)


def _darkest_sky(band: Band, pixel_scale: float) -> tuple[float, float]:
    """The fewest electrons that the sky put in a pixel, and by what factor the noise may fall short of theirs."""
    if band.camera in SPACE_SURVEYS:
        brightness, allowed = DARKEST_IN_SPACE, FAR
    elif band.camera in SURVEY_CAMERAS:
        brightness = float(np.interp(band.pivot_wavelength, *np.transpose(list(DARKEST_ON_THE_GROUND.items()))))
        allowed = FAR_ON_THE_GROUND
    elif band.pivot_wavelength > BALMER_JUMP and BROAD_BAND.fullmatch(band.name):
        # Nothing says where this camera is.
        brightness, allowed = DARKEST_IN_SPACE, FAR
    else:
        return 0.0, FAR
    # The zero point may be in Vega's system, in which it is smaller. That only makes the check more lenient.
    return band.exposure_time * pixel_scale**2 * 10 ** (0.4 * (band.zeropoint - brightness)), allowed
