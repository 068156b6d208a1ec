"""What a simulated field holds, and its pixels on any band's grid."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import kernel
from c4dask.core.threads import in_threads
from c4dask.field.model import RENDERING, Field
from c4dask.field.psf.model import camera_psf
from c4dask.injection.drawing import Clusters, inject, make_brush, stamp_reach
from c4dask.injection.noise import cluster_keys
from c4dask.injection.profiles import Profile
from c4dask.injection.rendering import render_stamps
from c4dask.injection.stamps import CORE_HALF, PHASES, PROFILE_STEPS, Stamps

TRUNCATION, FAINT_STAR_REACH = 100, 8
# A source is drawn out to the first of these radii at which its light is under this share of the sky's noise.
REACHES, NEGLIGIBLE = (10, 20, 45), 0.02


class Sources(NamedTuple):
    """Rows of (x, y) on the reference grid, and of each band's magnitude."""

    places: np.ndarray
    magnitudes: np.ndarray


class Scene(NamedTuple):
    """``diffuse`` and ``covered`` take a band's index and the reference grid's x and y, which broadcast.

    ``diffuse`` is in electrons a second for each of that grid's pixels, and ``noise`` is the blank sky's in each band.
    The ``faint`` stars get their shot noise with the diffuse light. Each ``resolved`` source has its ``node`` among the
    ``radii`` in pc, which start at 0.
    """

    diffuse: Callable[[int, np.ndarray, np.ndarray], np.ndarray]
    covered: Callable[[int, np.ndarray, np.ndarray], np.ndarray]
    noise: tuple[float, ...]
    faint: Sources
    resolved: Sources
    node: np.ndarray
    radii: np.ndarray
    profile: Profile
    is_first_model: bool = False


def strips(scene: Scene, field: Field, seed: int, rows: int, bands: list[int]) -> Iterator[tuple[int, int, np.ndarray]]:
    """Of ``bands`` that share a grid. No pixel depends on how the rows are cut into strips."""
    grid, chosen = field.of_band(bands[0]), [field.bands[index] for index in bands]
    (height, width), zoom = grid.shape, field.pixel_scale / grid.pixel_scale
    psfs = [camera_psf(band, grid.pixel_scale, is_plain=True) for band in chosen]
    stamps = render_stamps(
        psfs,
        list(scene.radii / grid.parsec_per_pixel),
        scene.profile,
        TRUNCATION * zoom,
        1 if scene.is_first_model else RENDERING,
    )
    (stars, star_rates), (places, rates) = (
        (
            field.on_band(bands[0], each.places),
            np.column_stack([field.bands[index].rate(each.magnitudes[:, index]) for index in bands]),
        )
        for each in (scene.faint, scene.resolved)
    )
    keys = cluster_keys(seed + bands[0] * bool(chosen[0].grid), -1 - np.arange(len(places)))
    resolved = Clusters(places[:, 0].copy(), places[:, 1].copy(), rates, scene.node, keys)
    reach = np.full(len(places), stamp_reach(stamps))
    if not scene.is_first_model:
        reach = _reach(rates / np.take(scene.noise, bands), scene.node, stamps)
    # Simulated grids are tangent planes at one point, so they differ by an affine map.
    origin, *steps = field.on_band(bands[0], np.array([[0.0, 0], [1, 0], [0, 1]]))
    back = np.linalg.inv(np.transpose(steps) - origin[:, None])

    def strip(start: int) -> tuple[int, np.ndarray]:
        own_rows = np.arange(start, min(start + rows, height))
        x, y = np.arange(width)[None], own_rows[:, None]
        if chosen[0].grid:
            x, y = (row[0] * (x - origin[0]) + row[1] * (y - origin[1]) for row in back)
        near = np.abs(stars[:, 1] - own_rows.mean()) < len(own_rows) / 2 + FAINT_STAR_REACH + 2
        pixels = np.empty((len(bands), len(own_rows), width), np.float32)
        gaps: dict[str | None, np.ndarray] = {}
        for plane, index in enumerate(bands):
            light = np.ascontiguousarray(scene.diffuse(index, x, y) / zoom**2, np.float32)
            _add_stars(light, start, stars[near], star_rates[near, plane], stamps.cores[0, plane])
            for row, out in zip(own_rows.tolist(), pixels[plane], strict=True):
                np.random.default_rng([seed, 3, index, row]).standard_normal(dtype=np.float32, out=out)
            pixels[plane] *= np.sqrt(scene.noise[index] ** 2 + light / chosen[plane].exposure_time)
            pixels[plane] += light
            if (camera := chosen[plane].camera) not in gaps:
                gaps[camera] = ~np.broadcast_to(scene.covered(index, x, y), light.shape)
            pixels[plane][gaps[camera]] = 0
        brush = make_brush(stamps, np.array([band.exposure_time for band in chosen], float))
        for each in np.unique(reach).tolist():
            inject(pixels, brush, resolved.take(reach == each), 0, start, each)
        return start, pixels

    for start, pixels in in_threads(strip, range(0, height, rows)):
        yield from ((index, start, plane) for index, plane in zip(bands, pixels, strict=True))


def _reach(brightness: np.ndarray, node: np.ndarray, stamps: Stamps) -> np.ndarray:
    reach = np.full(len(node), stamp_reach(stamps))
    for radius in (each for each in REACHES[::-1] if each < stamp_reach(stamps)):
        light = brightness * stamps.profile[np.ceil(node).astype(int), :, radius * PROFILE_STEPS]
        reach[light.max(axis=1) < NEGLIGIBLE] = radius
    return reach


@kernel
def _add_stars(image: np.ndarray, bottom: int, positions: np.ndarray, rates: np.ndarray, cores: np.ndarray) -> None:
    for star in range(len(rates)):
        x, phase_x = divmod(round(positions[star, 0] * PHASES), PHASES)
        y, phase_y = divmod(round(positions[star, 1] * PHASES), PHASES)
        core = cores[phase_y, phase_x]
        for row in range(max(y - FAINT_STAR_REACH, bottom), min(y + FAINT_STAR_REACH + 1, bottom + len(image))):
            for column in range(max(x - FAINT_STAR_REACH, 0), min(x + FAINT_STAR_REACH + 1, image.shape[1])):
                image[row - bottom, column] += rates[star] * core[row - y + CORE_HALF, column - x + CORE_HALF]
