"""What a survey with no images would measure: a cluster's flux F, with normal noise of the variance s² + (c F)².

Each cluster takes the sky's noise s in every band, and any gaps, from a real one of about its brightness. The share c
is that of the catalogue's best errors. A band with a stated depth, or with no errors, has one s for all clusters.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from c4dask.core.doubts import warn
from c4dask.measurement.photometry import MAGNITUDE_PER_FRACTION

# A depth is the magnitude at this signal to noise.
DEPTH_SIGMAS = 5.0
# A cluster takes its noise from one of so many real ones that are nearest in brightness.
DONORS = 20
# The percentile of a band's errors that gives c, and the c of a band with no errors, in magnitudes.
BEST_ERRORS, USUAL_FLOOR = 5, 0.02
# A catalogue gives a limit where the signal to noise is lower than that of nearly all of its measurements.
POOREST, MOST_SIGMAS = 99, 5.0
FEWEST_ERRORS = 10


class Listed(NamedTuple):
    """A real catalogue's ``magnitudes``, ``errors`` and upper ``limits`` (source, band), with NaN for none."""

    magnitudes: np.ndarray
    errors: np.ndarray
    limits: np.ndarray


class BandNoise(NamedTuple):
    """The ``sky``'s noise for each real cluster, which is NaN in a gap; c; and the signal to noise of a limit."""

    sky: np.ndarray
    floor: float
    limit_sigmas: float
    origin: str


class Noise(NamedTuple):
    """``brightness`` holds the real clusters' magnitudes in the band ``lead``, in order."""

    lead: int
    brightness: np.ndarray
    bands: list[BandNoise]
    correlation: float

    def measure(self, true: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The listed magnitudes and errors (cluster, band). A band with only a limit, or in a gap, has NaN."""
        count = min(DONORS, len(self.brightness))
        first = np.searchsorted(self.brightness, true[:, self.lead]) - count // 2
        donors = first.clip(0, len(self.brightness) - count) + random.integers(count, size=len(true))
        flux = _flux(true)
        sky = np.column_stack([band.sky[donors] for band in self.bands])
        sigma = np.hypot(sky, flux * [band.floor for band in self.bands])
        # The same neighbours and the same patch of sky lie under every band.
        shared = np.sqrt(self.correlation) * random.standard_normal((len(true), 1))
        measured = flux + sigma * (shared + np.sqrt(1 - self.correlation) * random.standard_normal(true.shape))
        measured[~(measured > sigma * [band.limit_sigmas for band in self.bands])] = np.nan
        return -2.5 * np.log10(measured), MAGNITUDE_PER_FRACTION * sigma / measured


def noise_of(
    listed: Listed | None, bands: Sequence[str], lead: int, m50: float, depths: Mapping[str, float], correlation: float
) -> Noise:
    """From a real catalogue, if there is one, and from the ``depths`` of some bands."""
    if listed is None or not np.isfinite(listed.magnitudes[:, lead]).any():
        # One source stands for all. It has no errors, and no colour.
        listed = Listed(np.full((1, len(bands)), m50), *np.full((2, 1, len(bands)), np.nan))
    rows = np.flatnonzero(np.isfinite(listed.magnitudes[:, lead]))
    rows = rows[np.argsort(listed.magnitudes[rows, lead], kind="stable")]
    magnitudes, errors, limits = (each[rows] for each in listed)
    noises, guessed = [], []
    for index, band in enumerate(bands):
        own = magnitudes[:, index], errors[:, index], limits[:, index]
        if band in depths:
            noises.append(_from_depth(depths[band], own[0], own[2], f"a stated depth of {depths[band]:g}"))
        elif np.count_nonzero(own[1] > 0) >= FEWEST_ERRORS:
            noises.append(_from_errors(*own))
        else:
            colours = (own[0] - magnitudes[:, lead])[np.isfinite(own[0])]
            depth = m50 + (float(np.median(colours)) if len(colours) else 0)
            noises.append(_from_depth(depth, own[0], own[2], f"an assumed depth of {depth:.1f}"))
            guessed += [band] if len(colours) else []
    if guessed:
        warn(
            f"there are no errors or depths for {', '.join(guessed)}, so a source at the 50% limit is taken to have "
            f"a signal to noise of {DEPTH_SIGMAS:g}. If you know better, set galaxy.completeness.depths"
        )
    return Noise(lead, magnitudes[:, lead], noises, correlation)


def _from_depth(depth: float, magnitudes: np.ndarray, limits: np.ndarray, origin: str) -> BandNoise:
    sky = float(_flux(np.array(depth))) / DEPTH_SIGMAS
    has_limit = np.isfinite(limits)
    has_data = np.isfinite(magnitudes) | has_limit
    sigmas = float(np.median(_flux(limits[has_limit]))) / sky if has_limit.any() else 0.0
    # A band that the catalogue lacks altogether is no gap.
    is_gap = ~has_data & has_data.any()
    return BandNoise(np.where(is_gap, np.nan, sky), USUAL_FLOOR / MAGNITUDE_PER_FRACTION, sigmas, origin)


def _from_errors(magnitudes: np.ndarray, errors: np.ndarray, limits: np.ndarray) -> BandNoise:
    shares = np.where(errors > 0, errors, np.nan) / MAGNITUDE_PER_FRACTION
    floor = float(np.nanpercentile(shares, BEST_ERRORS))
    has_limit = np.isfinite(limits)
    sigmas = min(1 / float(np.nanpercentile(shares, POOREST)), MOST_SIGMAS) if has_limit.any() else 0.0
    sky = _flux(magnitudes) * np.sqrt(np.maximum(shares**2 - floor**2, 0))
    if sigmas:
        sky[has_limit] = _flux(limits[has_limit]) / sigmas
    # A magnitude with no error takes that of its neighbours in brightness.
    lacks_error, known = np.isfinite(magnitudes) & np.isnan(sky), np.flatnonzero(np.isfinite(sky))
    sky[lacks_error] = np.interp(np.flatnonzero(lacks_error), known, sky[known])
    limited = f" and its upper limits, taken as {sigmas:.1f} sigma" if sigmas else ""
    return BandNoise(sky, floor, sigmas, f"the catalogue's errors{limited}")


def _flux(magnitudes: np.ndarray) -> np.ndarray:
    return 10 ** (-0.4 * magnitudes)
