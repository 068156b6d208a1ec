"""An empirical PSF from a mosaic's own isolated, unsaturated stars."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from c4dask.core.errors import C4Error
from c4dask.field.model import Band
from c4dask.field.psf.model import Psf, half_maximum_width, model_image, windowed_centroid
from c4dask.field.psf.wings import EDGES, Rings, measure_rings, wing_factors
from c4dask.field.store import SKY_MESH, Store

HALF = 13
# The stars give the profile out to the first radius and set the sky beyond it.
STAR_RADIUS, SKY_RADIUS = 9.0, 12.0
OVERSAMPLING = 3
STARS, FEWEST_STARS, CANDIDATES = 20, 5, 3000
PEAK_SIGMAS = 40.0
SIZE_WINDOW = 1.5  # pixels; the Gaussian weight of a source's size
LOCUS_WIDTH = 0.04
# Under this size, a star between pixels looks up to PHASE_WIDTH larger than one in a pixel's middle.
# The PSF needs both.
UNDERSAMPLED, PHASE_WIDTH = 1.05, 0.1
# Relative to the camera model's. Below are cosmic rays; above, clusters and galaxies.
PLAUSIBLE_SIZE = (0.8, 1.25)
SHARPEST = 0.03  # of the peak, in the faintest adjacent pixel
BRIGHTEST_NEIGHBOUR = 0.04  # of the peak
FLAT_TOP = 0.97


class TooFewStars(C4Error):
    """The mosaic cannot give a PSF by itself."""


class Star(NamedTuple):
    """A sky-free cut-out, its corner in the mosaic, and the star's place in it."""

    image: np.ndarray
    left: int
    bottom: int
    x: float
    y: float
    size: float
    flux: float


def find_stars(store: Store, index: int, band: Band, model_fwhm: float | None, at_any_phase: bool = True) -> list[Star]:
    """The brightest clean sources on the stellar locus: the most compact crowd of like sizes."""
    limit, sky = PEAK_SIGMAS * store.statistic("sky_scatter")[index], store.sky(index)
    candidates: list[tuple[float, int, int, np.ndarray]] = []
    rows = 32 * SKY_MESH
    for start in range(0, store.shape[0], rows):
        bottom = max(start - HALF, 0)
        strip = store.read(slice(bottom, start + rows + HALF), band=index)
        y, x = np.nonzero(strip[HALF:-HALF, HALF:-HALF] > limit + np.nanmin(sky))
        y, x = y + HALF, x + HALF
        peak = strip[y, x] - sky[(y + bottom) // SKY_MESH, x // SKY_MESH]
        y, x, peak = y[peak > limit], x[peak > limit], peak[peak > limit]
        is_peak = np.logical_and.reduce([strip[y, x] >= strip[y + j, x + i] for j in (-1, 0, 1) for i in (-1, 0, 1)])
        for k in np.flatnonzero(is_peak)[np.argsort(-peak[is_peak])][:CANDIDATES]:
            cut = strip[y[k] - HALF : y[k] + HALF + 1, x[k] - HALF : x[k] + HALF + 1].copy()
            candidates.append((float(peak[k]), int(x[k]) - HALF, int(y[k]) + bottom - HALF, cut))
        candidates = sorted(candidates, key=lambda candidate: -candidate[0])[:CANDIDATES]

    stars = [_star(cut, left, bottom) for _, left, bottom, cut in candidates if _is_unspoilt(cut, band)]
    stars = [star for star in stars if star.flux > 0 and _is_isolated(star)]
    if model_fwhm is not None:
        model = ndimage.uniform_filter(model_image(model_fwhm, OVERSAMPLING, HALF * OVERSAMPLING), OVERSAMPLING)
        expected = _star(model[::OVERSAMPLING, ::OVERSAMPLING], 0, 0).size
        stars = [star for star in stars if PLAUSIBLE_SIZE[0] < star.size / expected < PLAUSIBLE_SIZE[1]]
    sizes = np.sort([star.size for star in stars])
    crowd = np.searchsorted(sizes, sizes * (1 + LOCUS_WIDTH)) - np.arange(len(sizes))
    if crowd.max(initial=0) < FEWEST_STARS:
        raise TooFewStars(
            f"{band.name} has fewer than {FEWEST_STARS} isolated, unsaturated stars. List some in galaxy.psf_stars, "
            f"or set galaxy.bands.{band.name}.psf to a FITS file."
        )
    first = int(np.argmax(crowd >= max(min(crowd.max() / 2, STARS), FEWEST_STARS)))
    centre = np.median(sizes[first : first + crowd[first]])
    widest = PHASE_WIDTH if at_any_phase and centre < UNDERSAMPLED else LOCUS_WIDTH
    on_locus = [star for star in stars if -LOCUS_WIDTH < star.size / centre - 1 < widest]
    return sorted(on_locus, key=lambda star: -star.flux)[:STARS]


def listed_stars(store: Store, index: int, band: Band, positions: np.ndarray) -> list[Star]:
    """The stars at the user's positions, less those that this band saturates or does not cover."""
    stars = []
    for column, row in np.rint(positions[np.isfinite(positions).all(axis=1)]).astype(int):
        reach = HALF + 2
        if reach <= column < store.shape[1] - reach and reach <= row < store.shape[0] - reach:
            wide = store.read(slice(row - reach, row + reach + 1), slice(column - reach, column + reach + 1), index)
            j, i = map(int, np.unravel_index(wide[HALF:-HALF, HALF:-HALF].argmax(), (5, 5)))
            cut = wide[j : j + 2 * HALF + 1, i : i + 2 * HALF + 1]
            if _is_unspoilt(cut, band):
                stars.append(_star(cut, column - reach + i, row - reach + j))
    if not (stars := [star for star in stars if star.flux > 0]):
        raise C4Error(f"none of galaxy.psf_stars is a covered, unsaturated star in {band.name}. Pixels count from 0.")
    return stars


def rings_of(stars: list[Star], store: Store, index: int) -> Rings:
    places = np.array([(star.left + star.x, star.bottom + star.y) for star in stars])
    return measure_rings(store, index, places, np.array([star.flux for star in stars]))


def stack(stars: list[Star], rings: Rings | None = None) -> Psf:
    """The stars' median, on a finer grid. Its wings are a model's, scaled to the stars' light in any ``rings``."""
    half = int(SKY_RADIUS) * OVERSAMPLING
    grid = np.mgrid[-half : half + 1, -half : half + 1] / OVERSAMPLING
    pixels = np.mgrid[: 2 * HALF + 1, : 2 * HALF + 1]
    core = np.zeros(grid.shape[1:])
    # Interpolation blurs undersampled stars; stacking what the last round missed restores the peak.
    for order in (5, 3, 3):
        missed = []
        for star in stars:
            centre = np.array([star.y, star.x])[:, None, None]
            residual = star.image / star.flux - ndimage.map_coordinates(core, (pixels - centre) * OVERSAMPLING + half)
            missed.append(ndimage.map_coordinates(residual, grid + centre, order=order, mode="nearest"))
        core += ndimage.gaussian_filter(np.median(missed, axis=0), 0.5)

    fwhm = half_maximum_width(core) / OVERSAMPLING
    whole = (int(EDGES[-1]) if rings else 25) * OVERSAMPLING
    image = model_image(fwhm, OVERSAMPLING, whole)
    inner = image[whole - half : whole + half + 1, whole - half : whole + half + 1]
    radius = np.hypot(*grid)
    in_sky = (radius > STAR_RADIUS) & (radius <= SKY_RADIUS)
    # Each star's sky held a little of its own wings.
    scale = (inner - np.median(inner[in_sky]))[radius < 5].sum() / core[radius < 5].sum()
    if rings:
        image *= wing_factors(rings, image / scale, np.hypot(*np.indices(image.shape) - whole) / OVERSAMPLING)
    core = core * scale + np.median(inner[in_sky])
    inner += np.clip((STAR_RADIUS - radius) / 3, 0, 1) * (core - inner)
    return Psf(image / image.sum(), OVERSAMPLING, (whole, whole), True, f"{len(stars)} stars")


def _is_unspoilt(cut: np.ndarray, band: Band) -> bool:
    """Covered, and neither saturated nor a cosmic ray."""
    excess = cut[HALF - 1 : HALF + 2, HALF - 1 : HALF + 2] - np.median(cut)
    peak = excess[1, 1]
    saturated = cut[HALF, HALF] >= 0.9 * (band.saturation or np.inf) or np.sum(excess > FLAT_TOP * peak) > 3
    return bool(cut.all() and not saturated and excess.ravel()[1::2].min() > SHARPEST * peak)


def _star(cut: np.ndarray, left: int, bottom: int) -> Star:
    rows, columns = np.mgrid[: 2 * HALF + 1, : 2 * HALF + 1]
    radius = np.hypot(columns - HALF, rows - HALF)
    image = cut.astype(float) - np.median(cut[(radius > STAR_RADIUS) & (radius <= SKY_RADIUS)])
    x, y = windowed_centroid(image, HALF, HALF, SIZE_WINDOW)
    squared = (columns - x) ** 2 + (rows - y) ** 2
    weighted = image * np.exp(-squared / (2 * SIZE_WINDOW**2))
    size = math.sqrt(max((weighted * squared).sum(), 0) / max(weighted.sum(), 1e-300))
    return Star(image, left, bottom, x, y, size, float((image * np.clip(3.5 - np.sqrt(squared), 0, 1)).sum()))


def _is_isolated(star: Star) -> bool:
    """A star is the same when turned half round; a neighbour is not."""
    rows, columns = np.mgrid[: 2 * HALF + 1, : 2 * HALF + 1]
    turned = ndimage.map_coordinates(star.image, [2 * star.y - rows, 2 * star.x - columns], order=1)
    radius = np.hypot(columns - star.x, rows - star.y)
    lopsided = ndimage.uniform_filter(star.image - turned, 2)[(radius > 3) & (radius < STAR_RADIUS - 1)]
    return bool(lopsided.size and lopsided.max() < BRIGHTEST_NEIGHBOUR * star.image[HALF, HALF])
