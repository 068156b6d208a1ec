"""What a place in the field is like: its coverage, its sky, and its distance from the centre."""

import numpy as np

from c4dask.field.model import Galaxy
from c4dask.field.store import SKY_MESH, Store
from c4dask.measurement.background import fill_bad_meshes
from c4dask.tables.areas import Area


def coverage_at(store: Store, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(position, band): whether the pixel there has data."""
    covered = []
    for band in range(store.bands):
        own, plane = store.of_band(band)
        covered.append(Area("", own.coverage(plane)).contains(*store.field.on_band(band, np.column_stack([x, y])).T))
    return np.column_stack(covered)


def surroundings(
    x: np.ndarray, y: np.ndarray, store: Store, galaxy: Galaxy, band: int, centre: tuple[float, float]
) -> dict[str, np.ndarray]:
    """The local ``surface_brightness`` in one band, floored at its noise, and the projected distance in kpc."""
    field, floor = galaxy.field, 0.1 * store.statistic("sky_scatter")[band]
    # A mesh on a ragged edge has no level of its own, and would pass for the darkest sky.
    sky = store.sky(band) if galaxy.is_from_before_0_3 else fill_bad_meshes(store.sky(band))
    row, column = (
        (np.clip(value, 0, length - 1) + 0.5).astype(int) // SKY_MESH
        for value, length in zip((y, x), store.shape, strict=True)
    )
    per_arcsec2 = np.fmax(sky[row, column], floor) / field.pixel_scale**2
    return {
        "surface_brightness": (field.bands[band].zeropoint - 2.5 * np.log10(per_arcsec2)).astype(np.float32),
        "galactocentric_distance": (np.hypot(x - centre[0], y - centre[1]) * field.parsec_per_pixel / 1e3).astype(
            np.float32
        ),
    }
