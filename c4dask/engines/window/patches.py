"""Photometry on a small patch round a cluster, whose pixels are exactly the whole frame's."""

import math

import numpy as np

from c4dask.core.compiled import compiled
from c4dask.engines.window.region import Region, copy_box
from c4dask.engines.window.scene import frame_round
from c4dask.injection.drawing import Brush, Clusters, add_cluster, overlap, stamp_reach
from c4dask.measurement.photometry import (
    FIRST_MAGNITUDE,
    FLUX,
    X_DETECTED,
    Y_DETECTED,
    Apertures,
    X,
    Y,
    aperture_reach,
    greatest_shift,
    measure_at,
    recentre,
    ring_buffer,
)


@compiled
def patch_reach(apertures: Apertures, radius: float) -> int:
    """How far from a cluster the sources that may end up within ``radius`` of it read pixels."""
    return math.ceil(radius) + max(aperture_reach(apertures), 2 * greatest_shift(apertures) + 1) + 1


@compiled
def measure_windows(
    region: Region,
    brush: Brush,
    clusters: Clusters,
    bounds: np.ndarray,
    owners: np.ndarray,
    detections: np.ndarray,
    apertures: Apertures,
    radii: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    """Measure those ``detections`` (x, y, flux) that match the cluster in whose window they were found.

    ``owners`` gives that cluster, with each one's together; ``bounds`` divide the frames, and ``radii`` are
    the match radius and the duplicate radius. Returns the matches' owners and measurements.
    """
    bands, (match_radius, duplicate_radius) = region.blocks.shape[2], radii
    sources = np.full((len(owners), FIRST_MAGNITUDE + 2 * bands), np.nan)
    matched = np.zeros(len(owners), np.bool_)
    reach, whole_stamp = patch_reach(apertures, match_radius + duplicate_radius), stamp_reach(brush.stamps)
    patch, buffer = np.empty(bands * (2 * reach + 1) ** 2, np.float32), ring_buffer(apertures)
    last = 0
    while last < len(owners):
        first, index = last, owners[last]
        while last < len(owners) and owners[last] == index:
            last += 1
        box = overlap(clusters, index, reach, (0, 0, region.width, region.height))
        left, bottom, width, height = box
        flat = patch[: bands * width * height].reshape(bands, width * height)
        pixels, drawn = flat.reshape(bands, height, width), False
        x, y = clusters.x[index], clusters.y[index]
        for i in range(first, last):
            offset = max(abs(detections[i, 0] - x), abs(detections[i, 1] - y))
            if offset > match_radius + duplicate_radius + greatest_shift(apertures):
                continue
            if not drawn:
                copy_box(region, box, flat)
                for other in range(*frame_round(bounds, index)):
                    if max(abs(clusters.x[other] - x), abs(clusters.y[other] - y)) < whole_stamp + reach + 2:
                        add_cluster(flat, box, brush, clusters, other, whole_stamp)
                drawn = True
            source = sources[i]
            source[X_DETECTED], source[Y_DETECTED], source[FLUX] = (
                detections[i, 0],
                detections[i, 1],
                detections[i, 2],
            )
            new_x, new_y = recentre(pixels[apertures.reference], source[0] - left, source[1] - bottom, apertures)
            source[X], source[Y] = new_x + left, new_y + bottom
            matched[i] = math.hypot(source[X] - x, source[Y] - y) <= match_radius
            if matched[i]:
                measure_at(pixels, new_x, new_y, apertures, buffer, source)
        for i in range(first, last):
            for j in range(first, last if matched[i] else first):
                apart = math.hypot(sources[i, X] - sources[j, X], sources[i, Y] - sources[j, Y])
                if apart <= duplicate_radius and sources[j, FLUX] > sources[i, FLUX]:
                    matched[i] = False
    return owners[matched], sources[matched]
