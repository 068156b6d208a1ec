"""Telling, from a small patch, the clusters whose detection is not in doubt.

Very bright clusters make islands of tens of thousands of pixels, which are most of the engine's work. But one
that towers over its surroundings is almost always found at its centre; and where there is nothing to find, nothing
is, whatever island the place lies in. The margins here are held to the frame engine's labels by the tests.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from c4dask.core.compiled import compiled, internal
from c4dask.engines.setup import Setup
from c4dask.engines.window.region import copy_box
from c4dask.engines.window.scene import Scene, brightest, frame_round
from c4dask.injection.drawing import overlap
from c4dask.measurement.white_light import combine

IN_DOUBT, TOWERING, EMPTY = range(3)
REACH = 8  # pixels
# A towering cluster's peak is this many thresholds, and this many times any other light within REACH.
LEAST_PEAK, LEAST_CONTRAST = 20.0, 8.0
# Its flux is this many times what deblending needs, counting all the light within ISLAND_REACH pixels.
FLUX_MARGIN, ISLAND_REACH = 4.0, 170
# The background would take away much of a cluster whose peak is less than this many times its light a mesh away.
LEAST_SHARPNESS = 100.0
# An empty place has too few pixels for a source above this share of the threshold.
EMPTY_SHARE = 0.9
# A place is drowned in an island if all the light round it is under this share of what deblending needs.
DROWNED_SHARE = 0.5


class Screen(NamedTuple):
    """For each mesh: the lowest background round it, and the untouched light within ``ISLAND_REACH``."""

    floor: np.ndarray
    rival_flux: np.ndarray
    threshold: float
    min_area: int
    flux_share: float


def make_screen(setup: Setup, nodes: np.ndarray) -> Screen | None:
    """None for settings unlike LEGUS's, under which the margins have not been shown to hold."""
    pipeline, detection = setup.pipeline, setup.pipeline.detection
    recentred = pipeline.apertures.centring_iterations >= 3 and pipeline.apertures.centring_reach == 1
    deblended = detection.deblend_levels >= 32 and detection.deblend_contrast <= 0.01
    plain = detection.kernel is None and 3 <= detection.min_area <= 10 and detection.threshold >= 5
    if not (recentred and deblended and plain and 2.5 <= setup.match_radius <= 4):
        return None
    side = 2 * math.ceil(ISLAND_REACH / detection.mesh) + 1
    return Screen(
        ndimage.minimum_filter(nodes, 3),
        ndimage.uniform_filter(pipeline.excess.astype(float), side, mode="constant") * side**2,
        pipeline.threshold,
        detection.min_area,
        FLUX_MARGIN * max(detection.deblend_contrast, 0.005),
    )


@compiled
def screen_clusters(scene: Scene, screen: Screen, bounds: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """A verdict on each of the ``wanted`` clusters, whose frames ``bounds`` divide."""
    verdicts = np.full(len(wanted), IN_DOUBT, np.int8)
    region, clusters, envelope = scene.region, scene.clusters, scene.brush.stamps.envelope
    bands, area = region.blocks.shape[2], (2 * REACH + 1) ** 2
    pixels, white, scratch = np.empty((bands, area), np.float32), np.empty(area, np.float32), np.empty(area, np.float32)
    for index in range(len(wanted)):
        if not wanted[index]:
            continue
        x, y, node = clusters.x[index], clusters.y[index], clusters.node[index]
        box = overlap(clusters, index, REACH, (0, 0, region.width, region.height))
        if box[2] * box[3] < area:
            continue
        here = int(y + 0.5) // region.mesh, int(x + 0.5) // region.mesh
        rival_flux, rival_light, nearest = screen.rival_flux[here], 0.0, np.inf
        for other in range(*frame_round(bounds, index)):
            squared = (clusters.x[other] - x) ** 2 + (clusters.y[other] - y) ** 2
            if other != index and squared < ISLAND_REACH**2:
                nearest, gap = min(nearest, math.sqrt(squared)), max(math.sqrt(squared) - REACH, 0.0)
                rival_flux += scene.white_rate[other]
                rival_light += scene.white_rate[other] * brightest(envelope, clusters.node[other], gap)

        copy_box(region, box, pixels)
        combine(pixels, scene.recipe, white, scratch)
        highest, above, rate = 0.0, 0, scene.white_rate[index]
        for pixel in range(area):
            row, column = divmod(pixel, box[2])
            own = rate * brightest(envelope, node, math.sqrt((box[0] + column - x) ** 2 + (box[1] + row - y) ** 2))
            highest = max(highest, white[pixel] - screen.floor[here])
            above += white[pixel] - screen.floor[here] + own > EMPTY_SHARE * screen.threshold
        if above < screen.min_area and nearest > REACH:
            verdicts[index] = EMPTY
            continue

        flux = _covered_rate(scene, index, pixels)
        peak = flux * brightest(envelope, node, 0.0)
        if (
            peak > max(LEAST_PEAK * screen.threshold, LEAST_CONTRAST * (highest + rival_light))
            and flux > screen.flux_share * rival_flux
            and peak > LEAST_SHARPNESS * flux * brightest(envelope, node, float(region.mesh))
        ):
            verdicts[index] = TOWERING
    return verdicts


@internal
def _covered_rate(scene: Scene, index: int, pixels: np.ndarray) -> float:
    """About the white light that a cluster gives in the bands that have data; 0 at the edge of any band's."""
    weights, rate = scene.recipe.weights, 0.0
    for band in range(len(pixels)):
        covered = 0
        for value in pixels[band]:
            covered += value != 0
        if 0 < covered < pixels.shape[1]:
            return 0.0
        if covered:
            for row in range(len(weights)):
                rate += (weights[row, band] * scene.clusters.rates[index, band]) ** 2
    # Both are lower bounds, for the mean of norms and for the weighted sum.
    return math.sqrt(rate) / (len(weights) if scene.recipe.clipped else math.sqrt(len(pixels)))


@compiled
def drowned(pixels: np.ndarray, windows: np.ndarray, x: np.ndarray, y: np.ndarray, contrast: float) -> np.ndarray:
    """Which of ``cut_windows``'s rows hold one island so bright that nothing at the cluster can be split from it."""
    lost = np.zeros(len(windows), np.bool_)
    for number in range(len(windows)):
        index, first, left, bottom, width, height, area, islands = windows[number]
        if islands > 1 or area < (2 * REACH + 1) ** 2:
            continue
        image = pixels[first : first + width * height].reshape(height, width)
        column, row = round(x[index]) - left, round(y[index]) - bottom
        near = image[max(row - REACH, 0) : row + REACH + 1, max(column - REACH, 0) : column + REACH + 1]
        lost[number] = near.sum() < DROWNED_SHARE * contrast * image.sum()
    return lost
