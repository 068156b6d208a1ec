"""The host galaxy's smooth light, and the store of the pixels with that light taken off.

On an ellipse of radius r round the centre, the light is I(r, θ) = a0(r) + Σ am(r) cos mθ + bm(r) sin mθ. The
harmonics take up isophotes that twist, flatten or are boxy. Sources are clipped out of the fit.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from c4dask.field.centre import Place
from c4dask.field.model import Galaxy
from c4dask.field.store import Store, ensure_store

# Rings are even in ln(r + CORE), with r in pixels: a pixel wide at the centre, and 12% of the radius far out.
CORE, RING_STEP = 7.0, 0.12
ORDERS = np.array([1, 2, 3, 4, 6, 8])
# An order is used from this many pixels of radius for each of its waves, so that no wave is as narrow as a cluster.
RADIUS_PER_ORDER = 3.0
CLIP, CLIP_ROUNDS = 2.5, 4
# Where a ring leaves the image, its harmonics lean on those of the ring before, with this share of its pixels' weight.
LEANING = 0.003
# Every pixel is sampled out to WHOLE_RADIUS, and beyond it a lattice of LATTICE points a side.
WHOLE_RADIUS, LATTICE, MOST_IN_A_RING = 200, 1000, 8000
# The isophote that gives the ellipses' shape has the light of the circle of this radius.
SHAPE_RADIUS, FLATTEST = 40, 0.25
STEPS_IN_A_RING, ANGLES = 16, 720
# Rings. The light is extrapolated this far past the first and the last ring that were fitted.
PAST_THE_KNOTS = 0.25


class Ellipses(NamedTuple):
    """The major axis lies at ``angle`` radians from x, and the minor one is ``ratio`` times as long."""

    centre: Place
    ratio: float
    angle: float

    def polar(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ring number, which need not be whole, and the angle θ."""
        across, up = x - self.centre[0], y - self.centre[1]
        major = across * math.cos(self.angle) + up * math.sin(self.angle)
        minor = (up * math.cos(self.angle) - across * math.sin(self.angle)) / self.ratio
        return np.log1p(np.hypot(major, minor) / CORE) / RING_STEP, np.arctan2(minor, major)


class Host(NamedTuple):
    """``table`` is the light at ``STEPS_IN_A_RING`` radii in each ring, and at ``ANGLES`` + 1 angles from −π to π."""

    ellipses: Ellipses
    table: np.ndarray

    def light(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        ring, angle = self.ellipses.polar(x, y)
        places = ring * STEPS_IN_A_RING, (angle / (2 * math.pi) + 0.5) * ANGLES
        return ndimage.map_coordinates(self.table, places, order=1, mode="nearest")


def without_host(whole: Store, galaxy: Galaxy, centre: Place) -> Store:
    """A store like the ``whole`` one, inside its folder, with each band's own model of the host taken off."""

    def strips(rows: int, bands: list[int]) -> Iterator[tuple[int, int, np.ndarray]]:
        for band in bands:
            store, plane = whole.of_band(band)
            x, y = galaxy.field.on_band(band, np.array([centre]))[0]
            host = fit_host(store, plane, (x, y))
            for start, pixels in store.strips(rows, plane):
                light = host.light(np.arange(store.shape[1]), np.arange(start, start + len(pixels))[:, None])
                difference = (pixels - light).astype(np.float32)
                # Zero marks a pixel with no data, and nothing else may.
                difference[difference == 0] = np.finfo(np.float32).tiny
                yield band, start, np.where(pixels == 0, 0, difference)

    identity = {"whole": galaxy.identity, "host_centre": [round(each, 2) for each in centre]}
    rest = dataclasses.replace(galaxy, identity=identity, strips=strips)
    title = f"{galaxy.field.title} less its smooth light"
    return ensure_store(whole.path / "less_host", rest, whole.attributes["identity"]["chunk"], title)


def fit_host(store: Store, band: int, centre: Place) -> Host:
    ellipses = _ellipses(store, band, centre)
    x, y, values = _sample(store, band, centre)
    ring, angle = ellipses.polar(x, y)
    knots, fitted = [], [np.zeros(1 + 2 * len(ORDERS))]
    for number in range(math.ceil(ring.max()) + 1):
        rows = np.flatnonzero(np.abs(ring - number) < 0.6)
        rows = rows[:: max(math.ceil(len(rows) / MOST_IN_A_RING), 1)]
        # A far corner's few pixels would give a wild ring.
        if len(rows) >= max(number, 1):
            # If the image holds only one rim of a ring, the light in the ring's middle would be a wild guess too.
            knot = float(np.clip(number, *np.percentile(ring[rows], [25, 75]))) if number > 1 else number
            knots.append(knot)
            fitted.append(_fit_ring(values[rows], ring[rows] - knot, angle[rows], number, fitted[-1]))
    if len(knots) < 2:
        return Host(ellipses, np.zeros((1, 1)))
    radii = np.arange((knots[-1] + PAST_THE_KNOTS) * STEPS_IN_A_RING + 1) / STEPS_IN_A_RING
    terms = CubicSpline(knots, fitted[1:], bc_type="natural")(radii.clip(knots[0] - PAST_THE_KNOTS))
    return Host(ellipses, terms @ _harmonics(np.linspace(-math.pi, math.pi, ANGLES + 1)).T)


def _harmonics(angle: np.ndarray) -> np.ndarray:
    phases = angle[:, None] * ORDERS
    return np.column_stack([np.ones(len(angle)), np.cos(phases), np.sin(phases)])


def _fit_ring(values: np.ndarray, offset: np.ndarray, angle: np.ndarray, number: int, last: np.ndarray) -> np.ndarray:
    """The terms a0, am and bm at one radius in a ring, from pixels that lie ``offset`` rings from it."""
    radius = CORE * math.expm1(number * RING_STEP)
    is_used = np.concatenate([[True], *[max(radius / RADIUS_PER_ORDER, min(radius, 2)) >= ORDERS] * 2])
    terms = _harmonics(angle)[:, is_used]
    # The light also falls across the ring, and curves as it does.
    across = [offset, offset**2] if number > 1 else []
    design = np.column_stack([terms, *across])
    leaning = math.sqrt(LEANING * len(values)) * np.eye(design.shape[1])[1:]
    wanted = leaning @ np.concatenate([last[is_used], np.zeros(len(across))])
    leaning[terms.shape[1] - 1 :] *= 1e-3
    kept = np.ones(len(values), bool)
    for _ in range(CLIP_ROUNDS):
        solution = np.linalg.lstsq(np.vstack([design[kept], leaning]), np.concatenate([values[kept], wanted]))[0]
        misses = values - design @ solution
        misses -= np.median(misses)
        kept = np.abs(misses) <= CLIP * 1.4826 * np.median(np.abs(misses))
    found = np.zeros(len(is_used))
    found[is_used] = solution[: terms.shape[1]]
    return found


def _sample(store: Store, band: int, centre: Place) -> tuple[np.ndarray, ...]:
    """The x, y and values of some pixels that have data."""
    step, parts = math.ceil(max(store.shape) / LATTICE), []
    for start, pixels in store.strips(band=band):
        y, x = np.ogrid[start : start + len(pixels), : store.shape[1]]
        is_near = (np.abs(x - centre[0]) < WHOLE_RADIUS) & (np.abs(y - centre[1]) < WHOLE_RADIUS)
        rows, columns = np.nonzero((is_near | ((x % step == 0) & (y % step == 0))) & (pixels != 0))
        parts.append((columns, rows + start, pixels[rows, columns].astype(float)))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _ellipses(store: Store, band: int, centre: Place) -> Ellipses:
    """From the second moments of one isophote's area. They are circles if that area does not hold the centre."""
    half = round(SHAPE_RADIUS / FLATTEST)
    pixels, left, bottom = store.square(band, centre, half)
    # A gap would cut the isophote short, so it takes the light from across the centre.
    pixels = np.where(pixels == 0, pixels[::-1, ::-1], pixels)
    smooth = ndimage.uniform_filter(ndimage.median_filter(pixels, 5), 7)
    rows, columns = np.indices(smooth.shape)
    offsets = np.array([columns + left - centre[0], rows + bottom - centre[1]])
    areas = ndimage.label(smooth > np.median(smooth[np.abs(np.hypot(*offsets) - SHAPE_RADIUS) < 1]))[0]
    # Only what has a twin across the centre counts, which leaves out the stars that touch the isophote.
    inside = (areas == areas[half, half]) & (areas == areas[half, half])[::-1, ::-1]
    if not areas[half, half] or inside.sum() < SHAPE_RADIUS:
        return Ellipses(centre, 1.0, 0.0)
    sizes, axes = np.linalg.eigh(np.cov(offsets[:, inside]))
    return Ellipses(centre, max(math.sqrt(sizes[0] / sizes[1]), FLATTEST), math.atan2(axes[1, 1], axes[0, 1]))
