"""Aperture photometry that gives the same numbers as IRAF's ``phot``.

Pixel centres are at whole numbers, counted from 0. Uncovered pixels count as zeros, as they do in
IRAF, but a source whose own pixel is uncovered has no magnitude in that band.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import compiled, internal, kernel, wide
from c4dask.field.model import Field
from c4dask.settings.groups import PhotometrySettings

MAGNITUDE_PER_FRACTION = 1.0857
SKY_CLIP = 3.0
SKY_ROUNDS = 50
MEDIAN_SPREAD = 0.025

# A measured source: one number each, and then one for each band, under these names in the stored measurements.
SCALARS = ("x_detected", "y_detected", "flux", "x", "y", "ci")
BY_BAND = {"magnitudes": "aperture_mag", "errors": "phot_err"}
# Where kernels write them, in a plain row of floats.
X_DETECTED, Y_DETECTED, FLUX, X, Y, CI, FIRST_MAGNITUDE = range(len(SCALARS) + 1)


def source_type(bands: int, extras: int) -> np.dtype:
    """``magnitudes`` are those in the aperture, and ``errors`` those of the photometry alone.

    ``extras`` are the reference band's magnitudes in the further apertures.
    """
    by_band = ((name, float, (bands,)) for name in BY_BAND)
    return np.dtype([*((name, float) for name in SCALARS), *by_band, ("extras", float, (extras,))])


def source_columns(bands: list[str], extras: Sequence[str] = ()) -> list[str]:
    return [*SCALARS, *(f"{name}_{band}" for name in BY_BAND.values() for band in bands), *extras]


def named(rows: np.ndarray, bands: int) -> np.ndarray:
    """A kernel's rows as sources."""
    kind = source_type(bands, rows.shape[1] - FIRST_MAGNITUDE - 2 * bands)
    return np.array(rows, float, order="C").view(kind)[:, 0]


def unnamed(sources: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(sources).view(float).reshape(len(sources), sources.itemsize // 8)


def blank_sources(count: int, bands: int, extras: int = 0) -> np.ndarray:
    return named(np.full((count, FIRST_MAGNITUDE + 2 * bands + extras), np.nan), bands)


def positions(sources: np.ndarray) -> np.ndarray:
    return np.column_stack([sources["x"], sources["y"]])


class Apertures(NamedTuple):
    """``PhotometrySettings`` and the bands' calibration, in a form that compiled code takes.

    ``radii`` are the bands' apertures, ``extra_radii`` the reference band's further ones, and ``widest`` the largest.
    """

    widest: float
    ci_inner: float
    ci_outer: float
    sky_inner: float
    sky_outer: float
    centring_reach: int
    centring_iterations: int
    reference: int
    sky_plane: bool
    zeropoints: np.ndarray
    exposure_times: np.ndarray
    radii: np.ndarray
    extra_radii: np.ndarray


def apertures_for(settings: PhotometrySettings, field: Field, reference: int, radii: Sequence[float]) -> Apertures:
    extras = list((settings.extra_apertures or {}).values())
    return Apertures(
        float(max(*radii, *extras, 0)),
        float(settings.ci_apertures[0]),
        float(settings.ci_apertures[1]),
        float(settings.sky_inner),
        float(settings.sky_inner) + float(settings.sky_width),
        max(1, int(settings.centring_box / 2)),
        settings.centring_iterations,
        reference,
        settings.sky_plane,
        np.array([band.zeropoint for band in field.bands], float),
        np.array([band.exposure_time for band in field.bands], float),
        np.array(radii, float),
        np.array(extras, float),
    )


@kernel
def greatest_shift(apertures: Apertures) -> int:
    """How far recentring can move a source, in whole pixels."""
    return apertures.centring_reach * apertures.centring_iterations + 1


@kernel
def aperture_reach(apertures: Apertures) -> int:
    """How far from a recentred position pixels are read."""
    return int(max(apertures.sky_outer, apertures.widest + 0.5, apertures.ci_outer + 0.5)) + 1


@internal
def _span(centre: float, radius: float, length: int) -> tuple[int, int]:
    return max(math.floor(centre - radius + 0.5), 0), min(math.floor(centre + radius + 0.5) + 1, length)


@internal
def _marginal_centroid(box: np.ndarray) -> float:
    """The centroid along the second axis of the part of the marginal above its mean; NaN if flat."""
    total = 0.0
    for row in range(box.shape[0]):
        for column in range(box.shape[1]):
            total += box[row, column]
    weight = moment = 0.0
    for column in range(box.shape[1]):
        marginal = 0.0
        for row in range(box.shape[0]):
            marginal += box[row, column]
        excess = max(marginal - total / box.shape[1], 0.0)
        weight += excess
        moment += excess * column
    # Rounded, so that a source centred on a pixel is so exactly: the sky ring's edges then tie.
    return round(moment / weight * 2.0**20) / 2.0**20 if weight > 0 else np.nan


@internal
def recentre(image: np.ndarray, x: float, y: float, apertures: Apertures) -> tuple[float, float]:
    """IRAF's ``centroid``: repeated only while it moves the source by a pixel or more."""
    for _ in range(apertures.centring_iterations):
        left, right = _span(x, apertures.centring_reach, image.shape[1])
        bottom, top = _span(y, apertures.centring_reach, image.shape[0])
        box = image[bottom:top, left:right]
        new_x, new_y = left + _marginal_centroid(box), bottom + _marginal_centroid(box.T)
        new_x, new_y = x if np.isnan(new_x) else new_x, y if np.isnan(new_y) else new_y
        settled = abs(new_x - x) < 1 and abs(new_y - y) < 1
        x, y = new_x, new_y
        if settled:
            break
    return x, y


@internal
def _ring_statistics(ring: np.ndarray, low: int, high: int) -> tuple[float, float, float]:
    """Median, mode and scatter of ``ring[low:high]``, which is sorted."""
    count = high - low
    total = squares = 0.0
    for i in range(low, high):
        total += ring[i] - ring[low]
        squares += (ring[i] - ring[low]) ** 2
    mean = ring[low] + total / count
    scatter = math.sqrt(max(squares / count - (total / count) ** 2, 0.0))
    # IRAF averages a few values round the middle, and one more above it when the middle's rank is even.
    middle, spread = (low + high - 1) // 2, int(MEDIAN_SPREAD * count + 0.5)
    first, last = max(middle - spread, 0), min(middle + spread + middle % 2 + 1, len(ring))
    median = np.float32(0)
    for i in range(first, last):
        median += np.float32(ring[i])
    median /= np.float32(last - first)
    mode = mean if mean < median else 3 * median - 2 * mean
    return float(median), min(max(mode, ring[0]), ring[-1]), scatter


@internal
def _insert(ordered: np.ndarray, count: int, value: float) -> None:
    while count > 0 and ordered[count - 1] > value:
        ordered[count] = ordered[count - 1]
        count -= 1
    ordered[count] = value


@internal
def _sky_slope(image: np.ndarray, x: float, y: float, along_x: int, apertures: Apertures, buffer: np.ndarray) -> float:
    """The slope between pixels that face each other across the sky ring; a median, which no neighbour tilts."""
    left, right = _span(x, apertures.sky_outer, image.shape[1])
    bottom, top = _span(y, apertures.sky_outer, image.shape[0])
    count = wide(0)
    for row in range(bottom, top):
        for column in range(left, right):
            apart = 2 * (column - math.floor(x + 0.5) if along_x else row - math.floor(y + 0.5))
            facing_row, facing_column = row - apart * (1 - along_x), column - apart * along_x
            in_ring = apertures.sky_inner**2 < (column - x) ** 2 + (row - y) ** 2 <= apertures.sky_outer**2
            if in_ring and apart > apertures.sky_inner and facing_row >= bottom and facing_column >= left:
                _insert(buffer, count, (image[row, column] - image[facing_row, facing_column]) / apart)
                count += 1
    return (buffer[(count - 1) // 2] + buffer[count // 2]) / 2 if count else 0.0


@internal
def mode_sky(
    image: np.ndarray, x: float, y: float, apertures: Apertures, buffer: np.ndarray
) -> tuple[float, float, int]:
    """The clipped mode of the sky ring, its scatter, and the number of pixels kept.

    On steep light the slope makes most of the ring's scatter, and its mode comes out low; ``sky_plane`` takes it off.
    """
    slope_x = _sky_slope(image, x, y, wide(1), apertures, buffer) if apertures.sky_plane else 0.0
    slope_y = _sky_slope(image, x, y, wide(0), apertures, buffer) if apertures.sky_plane else 0.0
    left, right = _span(x, apertures.sky_outer, image.shape[1])
    bottom, top = _span(y, apertures.sky_outer, image.shape[0])
    count = wide(0)
    for row in range(bottom, top):
        for column in range(left, right):
            if apertures.sky_inner**2 < (column - x) ** 2 + (row - y) ** 2 <= apertures.sky_outer**2:
                _insert(buffer, count, image[row, column] - slope_x * (column - x) - slope_y * (row - y))
                count += 1
    if count == 0:
        return np.nan, np.nan, 0

    ring, low, high = buffer[:count], wide(0), count
    median, mode, scatter = _ring_statistics(ring, low, high)
    # In float32, as in IRAF: the first limit often falls on the lowest pixel, and rounding decides its fate.
    centre = np.float32(median)
    limit = min(centre - np.float32(ring[0]), np.float32(ring[-1]) - centre, np.float32(SKY_CLIP * scatter))
    for _ in range(SKY_ROUNDS):
        kept, floor, ceiling = high - low, centre - limit, centre + limit
        while low < high and ring[low] < floor:
            low += 1
        while low < high and ring[high - 1] > ceiling:
            high -= 1
        if low == high:
            return np.nan, np.nan, 0
        if high - low == kept or scatter == 0:
            break
        _, mode, scatter = _ring_statistics(ring, low, high)
        centre, limit = np.float32(mode), np.float32(SKY_CLIP * scatter)
    return mode, scatter, high - low


@kernel
def aperture_sum(image: np.ndarray, x: float, y: float, radius: float) -> tuple[float, float]:
    """Flux and area with the edge weight clip(R + 0.5 - r, 0, 1); NaN if the aperture leaves the image."""
    if min(x, y) - radius < -0.5 or x + radius > image.shape[1] - 0.5 or y + radius > image.shape[0] - 0.5:
        return np.nan, np.nan
    left, right = _span(x, radius, image.shape[1])
    bottom, top = _span(y, radius, image.shape[0])
    flux = area = 0.0
    for row in range(bottom, top):
        for column in range(left, right):
            weight = min(max(radius + 0.5 - math.sqrt((column - x) ** 2 + (row - y) ** 2), 0.0), 1.0)
            flux += weight * image[row, column]
            area += weight
    return flux, area


@internal
def net_flux(image: np.ndarray, x: float, y: float, radius: float, sky: float) -> tuple[float, float]:
    """Flux above the sky, NaN unless it is positive; and the aperture's area."""
    flux, area = aperture_sum(image, x, y, radius)
    return (flux - area * sky if flux > area * sky else np.nan), area


@internal
def measure_at(
    pixels: np.ndarray, x: float, y: float, apertures: Apertures, buffer: np.ndarray, source: np.ndarray
) -> None:
    """Fill a source's CI, magnitudes and errors, 1.0857 sqrt(F/t + A s² + A² s²/n) / F."""
    bands = len(pixels)
    for column in range(CI, len(source)):
        source[column] = np.nan
    for band in range(bands):
        image = pixels[band]
        if image[math.floor(y + 0.5), math.floor(x + 0.5)] == 0:
            continue
        sky, scatter, count = mode_sky(image, x, y, apertures, buffer)
        flux, area = net_flux(image, x, y, apertures.radii[band], sky)
        variance = flux / apertures.exposure_times[band] + area * scatter**2 * (1 + area / count)
        source[FIRST_MAGNITUDE + band] = apertures.zeropoints[band] - 2.5 * np.log10(flux)
        source[FIRST_MAGNITUDE + bands + band] = MAGNITUDE_PER_FRACTION * np.sqrt(variance) / flux
        if band == apertures.reference:
            inner, outer = (
                net_flux(image, x, y, apertures.ci_inner, sky),
                net_flux(image, x, y, apertures.ci_outer, sky),
            )
            source[CI] = 2.5 * np.log10(outer[0] / inner[0])
            for extra, radius in enumerate(apertures.extra_radii):
                magnitude = apertures.zeropoints[band] - 2.5 * np.log10(net_flux(image, x, y, radius, sky)[0])
                source[FIRST_MAGNITUDE + 2 * bands + extra] = magnitude


@compiled
def ring_buffer(apertures: Apertures) -> np.ndarray:
    return np.empty((2 * aperture_reach(apertures) + 1) ** 2)


def measure(pixels: np.ndarray, detections: np.ndarray, apertures: Apertures) -> np.ndarray:
    """A source for each row (x, y, flux) of ``detections``, on pixels (band, y, x)."""
    return named(_measure(pixels, np.ascontiguousarray(detections, float), apertures), len(pixels))


@compiled
def _measure(pixels: np.ndarray, detections: np.ndarray, apertures: Apertures) -> np.ndarray:
    sources = np.empty((len(detections), row_length(apertures)))
    buffer = ring_buffer(apertures)
    for i in range(len(detections)):
        for column in range(X):
            sources[i, column] = detections[i, column]
        x, y = recentre(pixels[apertures.reference], detections[i, 0], detections[i, 1], apertures)
        sources[i, X], sources[i, Y] = x, y
        measure_at(pixels, x, y, apertures, buffer, sources[i])
    return sources


@compiled
def blank_apertures(image: np.ndarray, places: np.ndarray, radius: float, apertures: Apertures) -> np.ndarray:
    """For each place: the flux above the sky, whatever its sign, and the error that the formula gives a blank sky."""
    found, buffer = np.empty((len(places), 2)), ring_buffer(apertures)
    for i in range(len(places)):
        sky, scatter, count = mode_sky(image, places[i, 0], places[i, 1], apertures, buffer)
        flux, area = aperture_sum(image, places[i, 0], places[i, 1], radius)
        found[i, 0] = flux - area * sky
        found[i, 1] = scatter * np.sqrt(area * (1 + area / count))
    return found


@kernel
def row_length(apertures: Apertures) -> int:
    return FIRST_MAGNITUDE + 2 * len(apertures.radii) + len(apertures.extra_radii)


@compiled
def measure_near(
    pixels: np.ndarray,
    corner: tuple[int, int],
    detections: np.ndarray,
    place: tuple[float, float],
    radii: tuple[float, float],
    apertures: Apertures,
    buffer: np.ndarray,
    sources: np.ndarray,
) -> int:
    """Fill rows of ``sources`` with those ``detections`` that end near a place, and return their number.

    ``pixels`` is a patch from the ``corner``. ``radii`` are the match radius and the duplicate radius.
    """
    centres, count = np.full((len(detections), 2), np.nan), 0
    for i in range(len(detections)):
        x, y = detections[i, 0], detections[i, 1]
        if max(abs(x - place[0]), abs(y - place[1])) <= radii[0] + radii[1] + greatest_shift(apertures):
            centres[i, 0], centres[i, 1] = recentre(
                pixels[apertures.reference], x - corner[0], y - corner[1], apertures
            )
    for i in range(len(detections)):
        x, y = centres[i, 0], centres[i, 1]
        wanted = math.hypot(x + corner[0] - place[0], y + corner[1] - place[1]) <= radii[0]
        for j in range(len(detections) if wanted else 0):
            if detections[j, 2] > detections[i, 2] and math.hypot(x - centres[j, 0], y - centres[j, 1]) <= radii[1]:
                wanted = False
        if wanted:
            source, count = sources[count], count + 1
            source[X_DETECTED], source[Y_DETECTED], source[FLUX] = detections[i, 0], detections[i, 1], detections[i, 2]
            source[X], source[Y] = x + corner[0], y + corner[1]
            measure_at(pixels, x, y, apertures, buffer, source)
    return count
