"""Forced photometry: a band on a grid of its own is measured at the sky positions that detection found."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from c4dask.core.compiled import compiled
from c4dask.field.model import Field
from c4dask.field.store import Store
from c4dask.injection.drawing import Box, Brush, Clusters, add_cluster, stamp_reach
from c4dask.measurement.photometry import (
    FIRST_MAGNITUDE,
    Apertures,
    aperture_reach,
    apertures_for,
    measure,
    measure_at,
    positions,
    ring_buffer,
    row_length,
)
from c4dask.settings.groups import PhotometrySettings

log = logging.getLogger(__name__)

TILE = 1920
# In the band's own pixels. The edge weights of a smaller aperture depend much on where the source falls.
LEAST_APERTURE = 2.0


class Drawing(NamedTuple):
    """Clusters as one grid sees them: the band is number ``plane`` of the ``store``, the brush and their rates."""

    store: Store
    plane: int
    brush: Brush
    clusters: Clusters


class OwnGrid(NamedTuple):
    """The ``field``'s band number ``band``, with its one-band ``store`` and its ``apertures``."""

    field: Field
    band: int
    store: Path
    apertures: Apertures

    def measure(self, sources: np.ndarray, added: Drawing | None = None) -> None:
        """Fill in the band's magnitudes and errors. Each source may have its ``added`` cluster in its pixels."""
        places, store = self.field.on_band(self.band, positions(sources)), Store(self.store)
        for rows, corner, pixels in tiles_round(store, places, aperture_reach(self.apertures) + 1):
            if added is None:
                self.measure_on(pixels, corner, sources, rows)
                continue
            found = _with_clusters(
                pixels[0], *corner, places[rows], added.brush, added.clusters.take(rows), self.apertures
            )
            sources["magnitudes"][rows, self.band], sources["errors"][rows, self.band] = found[:, FIRST_MAGNITUDE:].T

    def measure_on(self, pixels: np.ndarray, corner: tuple[int, int], sources: np.ndarray, rows: np.ndarray) -> None:
        """The same for some ``rows``, on pixels that are in memory."""
        places = self.field.on_band(self.band, positions(sources[rows])) - corner
        inside = is_inside(places, pixels.shape[1:])
        found = measure(pixels, np.column_stack([places[inside], np.ones(inside.sum())]), self.apertures)
        for name in ("magnitudes", "errors"):
            sources[name][rows[inside], self.band] = found[name][:, 0]


def own_grid(field: Field, band: int, store: Store, settings: PhotometrySettings, aperture: float | None) -> OwnGrid:
    """By default the aperture covers the same sky as the reference band's. The sky ring keeps its proportions."""
    own, usual = field.of_band(band), float(settings.aperture)
    radius = aperture or max(usual * field.pixel_scale / own.pixel_scale, LEAST_APERTURE)
    inner = float(settings.sky_inner) * radius / usual
    outer = inner + float(settings.sky_width) * max(radius / usual, 1)
    log.info(
        f"{own.bands[0].name} has its own grid of {own.pixel_scale:.4g} arcsec, so it is not used for detection. It is "
        f"measured in {radius:.3g} of its pixels, with the sky from {inner:.3g} to {outer:.3g}"
    )
    apertures = apertures_for(settings, own, 0, [radius])._replace(
        widest=radius, sky_inner=inner, sky_outer=outer, centring_iterations=0, extra_radii=np.empty(0)
    )
    return OwnGrid(field, band, store.of_band(band)[0].path.resolve(), apertures)


def is_inside(places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return ((places >= -0.5) & (places < np.array(shape[::-1]) - 0.5)).all(axis=1)


def tiles_round(
    store: Store, places: np.ndarray, margin: int, band: int | slice = slice(None)
) -> Iterator[tuple[np.ndarray, tuple[int, int], np.ndarray]]:
    """For each group of the places that lie on the image: their indices, a corner, and the pixels from there."""
    inside = np.flatnonzero(is_inside(places, store.shape))
    for group in pd.DataFrame((places[inside] + 0.5) // TILE).groupby([0, 1]).indices.values():
        near = places[inside[group]].astype(int)
        (left, bottom), (right, top) = np.maximum(near.min(axis=0) - margin, 0).tolist(), near.max(axis=0) + margin + 2
        yield inside[group], (left, bottom), store.read(slice(bottom, top), slice(left, right), band)


@compiled
def _with_clusters(
    image: np.ndarray,
    left: int,
    bottom: int,
    places: np.ndarray,
    brush: Brush,
    clusters: Clusters,
    apertures: Apertures,
) -> np.ndarray:
    reach, ring = aperture_reach(apertures), ring_buffer(apertures)
    found = np.empty((len(places), row_length(apertures)))
    for index in range(len(places)):
        x, y = places[index, 0] - left, places[index, 1] - bottom
        first_x, first_y = max(math.floor(x) - reach, 0), max(math.floor(y) - reach, 0)
        patch = image[first_y : math.floor(y) + reach + 2, first_x : math.floor(x) + reach + 2].copy()
        box = Box(left + first_x, bottom + first_y, patch.shape[1], patch.shape[0])
        add_cluster(patch.reshape(1, patch.size), box, brush, clusters, index, stamp_reach(brush.stamps))
        measure_at(patch.reshape(1, box.height, box.width), x - first_x, y - first_y, apertures, ring, found[index])
    return found
