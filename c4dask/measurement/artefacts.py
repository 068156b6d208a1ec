"""Where real images make false sources: their edges, bright stars with their spikes, and the host's nucleus.

The mask is a cut like any other. Injections fall under it too, and are lost there, as real clusters are.
"""

import logging
import math

import numpy as np
from scipy import ndimage

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.field.centre import Place
from c4dask.field.store import SKY_MESH, Store
from c4dask.measurement.background import fill_bad_meshes
from c4dask.measurement.errors import groups_by_level
from c4dask.tables.areas import Area

log = logging.getLogger(__name__)

# A gap in the data is trimmed like an edge if a square of this side fits into it. Single dead pixels are not.
LEAST_GAP = 3
# A patch is bad if most of its square cells are this many times as rough as others that are as bright.
CELL, ROUGHER, FIRST_GROUP = 8, 2.2, 12
# A star's light is followed along rays while its running median over RUN pixels stays a pixel's noise above the sky.
RAYS, RUN, LONGEST_RAY = 720, 15, 1000
# At r pixels from a star of flux F, even a spike has under SPIKE_SHARE F / r² in a pixel. HST's have half of that.
SPIKE_SHARE = 0.05
# Pixels: the mask is grown by this much round each ray.
GROWTH = 3
# A detector is saturated if this many pixels lie within FLAT_TOP of the highest, which is over PLATEAU_SIGMAS.
FLAT_PIXELS, FLAT_TOP, PLATEAU_SIGMAS = 6, 0.02, 300.0
# The flat top is sought among so many of a strip's highest pixels, some of which may be hot.
HIGHEST_PIXELS = 1000
# A pixel is hot, or a cosmic ray's, if the median of the 3 x 3 round it is under this share of it.
LONE_SHARE = 0.1
MOST_MASKED = 0.5  # of the pixels that have data


def find_artefacts(
    whole: Store, rest: Store, band: int, rim: float, nucleus: Place | None, brightest: float | None
) -> Area:
    """``rest`` is the ``whole`` less the host. Sources need ``rim`` pixels of data round them.

    ``brightest`` is the highest pixel, in e-/s, that a source in the catalogue could have.
    """
    masked = _edges(whole, rest, band, math.ceil(rim))
    edge_share = masked.mean()
    stars = [] if brightest is None else _bright_places(rest, band, brightest)
    if nucleus:
        stars = [place for place in stars if math.dist(place, nucleus) > rim]
        _paint(masked, nucleus, np.full(RAYS, rim - GROWTH))
    sky = ndimage.median_filter(fill_bad_meshes(rest.sky(band)), 7, mode="mirror")
    for place in stars:
        _paint(masked, place, np.maximum(_ray_lengths(rest, band, place, sky), rim))
    rest_share = masked.mean() - edge_share
    log.info(
        f"Masked: {edge_share:.1%} of the field on edges and bad patches, and {rest_share:.1%} round "
        f"{len(stars):,} bright stars{' and the nucleus' if nucleus else ''}"
    )
    bits = np.packbits(masked, axis=1)
    _check_what_is_left(whole, band, bits, rim)
    return Area("edges and bright stars", bits)


def saturation_level(rest: Store, band: int) -> float | None:
    """The level of the brightest star's flat top, if it has one, in e-/s."""
    highest = np.sort(np.concatenate([_highest_of_sources(strip) for _, strip in rest.strips(band=band)]))[::-1]
    least = PLATEAU_SIGMAS * rest.statistic("sky_scatter")[band]
    # A hot pixel within a star is not lone, so the flat top may also start at the second highest.
    for top, last in zip(highest[:2], highest[FLAT_PIXELS - 1 :], strict=False):
        if top > least and last > (1 - FLAT_TOP) * top:
            return float(top)
    return None


def _highest_of_sources(strip: np.ndarray) -> np.ndarray:
    """The values of the highest pixels, without the lone ones."""
    count = min(HIGHEST_PIXELS, strip.size)
    rows, columns = np.unravel_index(np.argpartition(strip, -count, axis=None)[-count:], strip.shape)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(strip, 1, mode="reflect"), (3, 3))[rows, columns]
    values = strip[rows, columns]
    return values[np.median(around, axis=(1, 2)) > LONE_SHARE * values]


def _check_what_is_left(whole: Store, band: int, masked_bits: np.ndarray, rim: float) -> None:
    covered = whole.coverage(band)
    share = np.bitwise_count(covered & masked_bits).sum() / np.bitwise_count(covered).sum()
    if share == 1:
        raise C4Error(
            f"the mask of edges and bright stars hides all of this image of {whole.shape[1]} x {whole.shape[0]} "
            f"pixels, since a source needs {rim:g} pixels of data on every side. Use a larger image."
        )
    if share > MOST_MASKED:
        warn(
            f"the mask of edges and bright stars hides {share:.0%} of the pixels that have data. Use a larger image, "
            "or check the calibration and the distance, which decide what counts as a bright star"
        )


def _edges(whole: Store, rest: Store, band: int, rim: int) -> np.ndarray:
    empty = ~np.unpackbits(whole.coverage(band), axis=1, count=whole.shape[1]).view(bool)
    gaps = ndimage.minimum_filter(empty, LEAST_GAP, mode="constant", cval=True)
    masked = ndimage.maximum_filter(gaps, 2 * rim + LEAST_GAP, mode="constant", cval=True)
    bad = ndimage.maximum_filter(_rough_cells(whole, rest, band), 3).repeat(CELL, axis=0).repeat(CELL, axis=1)
    masked[: bad.shape[0], : bad.shape[1]] |= bad
    return masked


def _rough_cells(whole: Store, rest: Store, band: int) -> np.ndarray:
    """Roughness is the depth of the pixels that lie below their four neighbours. Noise makes those; sources do not."""
    width, roughness, levels = whole.shape[1] // CELL * CELL, [], []
    for (_, light), (_, strip) in zip(whole.strips(band=band), rest.strips(band=band), strict=True):
        part = slice(len(strip) // CELL * CELL), slice(width)
        pits = ndimage.minimum_filter(strip, footprint=[[0, 1, 0], [1, 0, 1], [0, 1, 0]]) - strip
        roughness.append(_cells(pits.clip(0)[part]).mean(axis=-1))
        levels.append(_cells(light[part]).mean(axis=-1))
    rough, level = (ndimage.median_filter(np.vstack(each), 3, mode="nearest") for each in (roughness, levels))
    known = np.flatnonzero(rough > 0)
    # On a steep host, no pixel lies below all of its neighbours.
    if not known.size:
        return np.zeros(rough.shape, bool)
    groups = [known[group] for group in groups_by_level(level.ravel()[known], FIRST_GROUP)]
    middles, usual = ([np.median(values.ravel()[group]) for group in groups] for values in (level, rough))
    return np.asarray(rough > ROUGHER * np.interp(level, middles, usual))


def _cells(image: np.ndarray) -> np.ndarray:
    """(row, column, pixel)."""
    rows, columns = image.shape[0] // CELL, image.shape[1] // CELL
    return image.reshape(rows, CELL, columns, CELL).swapaxes(1, 2).reshape(rows, columns, CELL**2)


def _bright_places(rest: Store, band: int, brightest: float) -> list[Place]:
    """The middle of each patch of pixels that are too bright. A lone one is a cosmic ray, which the CI cut takes."""
    places = []
    for start, strip in rest.strips(band=band):
        is_bright = strip > brightest
        # A saturated core may have no data, and so break into pieces.
        patches, count = ndimage.label(ndimage.maximum_filter(is_bright, 5))
        numbers = np.arange(1, count + 1)
        middles = ndimage.center_of_mass(is_bright, patches, numbers)
        spread = ndimage.maximum(ndimage.median_filter(strip, 3) * is_bright, patches, numbers) if count else []
        places += [
            (x, y + start) for (y, x), each in zip(middles, spread, strict=True) if each > LONE_SHARE * brightest
        ]
    return places


def _ray_lengths(rest: Store, band: int, place: Place, sky: np.ndarray) -> np.ndarray:
    """How far a star's halo, spikes and bleeding reach in each direction."""
    near = rest.square(band, place, 3 * RUN)[0]
    # The host's light raises the noise. Differences between pixels show it, whatever the star's halo.
    steps = np.abs(near[3:] - near[:-3])
    noise = max(float(np.median(steps)), rest.statistic("sky_scatter")[band])
    flux = (near - np.median(near))[2 * RUN : -2 * RUN, 2 * RUN : -2 * RUN].sum()
    reach = int(np.clip(math.sqrt(SPIKE_SHARE * max(flux, 0) / noise), RUN + 1, LONGEST_RAY))
    pixels, left, bottom = rest.square(band, place, reach + 1)
    x, y = (at + step for at, step in zip(place, _steps(np.arange(reach + 1)), strict=True))
    values = ndimage.map_coordinates(pixels, [y - bottom, x - left], order=1)
    level = ndimage.map_coordinates(sky, np.array([y, x]) / SKY_MESH - 0.5, order=1, mode="nearest")
    is_above = (values != 0) & (values - level > noise)
    is_lit = ndimage.uniform_filter1d(is_above.astype(np.float32), RUN, axis=1, mode="nearest") > 0.5
    # A saturated core, and the dark rim of a bleed, may lie within the first run.
    is_lit[:, :RUN] = True
    is_lit[:, -1] = False
    lengths = is_lit.argmin(axis=1).astype(float)
    return np.where(lengths > RUN, lengths, 0)


def _steps(distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(ray, distance): the offsets in x and in y."""
    angles = 2 * np.pi * np.arange(RAYS)[:, None] / RAYS
    return distances * np.cos(angles), distances * np.sin(angles)


def _paint(masked: np.ndarray, place: Place, lengths: np.ndarray) -> None:
    """Mask the rays of these ``lengths`` from a place, and ``GROWTH`` pixels round them."""
    reach = math.ceil(lengths.max()) + GROWTH + 1
    part = tuple(slice(max(round(at) - reach, 0), max(round(at) + reach + 1, 0)) for at in place[::-1])
    rows, columns = np.indices(masked[part].shape)
    across, up = columns + part[1].start - place[0], rows + part[0].start - place[1]
    ray = np.rint(np.arctan2(up, across) / (2 * np.pi) * RAYS).astype(int) % RAYS
    if (inside := np.hypot(across, up) <= lengths[ray]).any():
        masked[part] |= ndimage.distance_transform_edt(~inside) <= GROWTH
