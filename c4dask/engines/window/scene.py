"""The image that detection sees round one cluster: its white light, less the background that it has moved."""

import math
from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import inlined, internal, single
from c4dask.engines.setup import Setup
from c4dask.engines.window.tile import SAMPLES, Spline, Tile, copy_box, copy_pixels, subtract_spline
from c4dask.field.meshes import mesh_estimate, mesh_workspace
from c4dask.injection.drawing import Box, Brush, Clusters, add_cluster, stamp_reach
from c4dask.injection.stamps import PROFILE_STEPS
from c4dask.measurement.white_light import WhiteLight, combine

# A level from a sample errs by about ROUGH thresholds, and smaller changes are left out. That can decide only the fate
# of a cluster whose peak is under FAINT thresholds. Those get exact levels where a mesh moves the background by over
# NEGLIGIBLE: at the usual 10 sigma, 0.03 sigma. The levels are left out if the fate is the same without them.
FAINT, ROUGH, NEGLIGIBLE = 20.0, 0.03, 0.003
# Half of a mesh's pixels are at least this many mesh widths from any point, so its median is too.
MEDIAN_DISTANCE = 0.4
# With its shot noise, a cluster gives no pixel more than this many times its peak, and these electrons in each band.
PEAK_SAFETY, STRAY_ELECTRONS = 2.0, 6
# A node's weight falls by this factor with each mesh.
SPLINE_DECAY = 0.27
# A mesh that is filled from farther away lies too deep in a gap to move the background of any data.
DONOR_REACH = 4


class Scene(NamedTuple):
    """What is fixed for a tile, and scratch for one cluster.

    ``levels`` is a copy of the spline's raw levels that the cluster may change, and ``spread`` how many meshes away
    a level bears on a node. ``profile`` is the cluster's round, noiseless light for a unit rate.
    """

    tile: Tile
    spline: Spline
    recipe: WhiteLight
    brush: Brush
    spread: int
    shot_noise: float
    levels: np.ndarray
    profile: np.ndarray
    bands: np.ndarray
    spare: np.ndarray
    changes: np.ndarray
    histogram: np.ndarray


def make_scene(setup: Setup, spline: Spline, tile: Tile, side: int) -> Scene:
    """For windows of up to ``side`` pixels."""
    spread = spline.filter_size // 2 + DONOR_REACH * bool(np.isnan(spline.raw).any())
    area, meshes = max(side, spline.mesh, SAMPLES) ** 2, 2 * (stamp_reach(setup.stamps) // spline.mesh + spread + 2)
    return Scene(
        tile,
        spline,
        setup.pipeline.recipe,
        setup.brush(),
        spread,
        float(
            STRAY_ELECTRONS * (np.abs(setup.pipeline.recipe.weights) / setup.pipeline.apertures.exposure_times).sum()
        ),
        levels=spline.raw.copy(),
        profile=np.empty(setup.stamps.profile.shape[-1], np.float32),
        bands=np.empty((len(tile.pixels), area), np.float32),
        spare=np.empty((2, area), np.float32),
        changes=np.empty(meshes**2 + spline.filter_size**2, np.float32),
        histogram=mesh_workspace(),
    )


@internal
def begin_cluster(scene: Scene, clusters: Clusters, index: int) -> float:
    """Fill ``scene.profile``. Returns the most white light that the cluster can give."""
    weights, rates, profile = scene.recipe.weights, clusters.rates[index], scene.profile
    white = total = 0.0
    for row in range(len(weights)):
        norm = 0.0
        for band in range(len(rates)):
            light = abs(weights[row, band]) * rates[band]
            norm, total = norm + (light * light if scene.recipe.clipped else light), total + light
        white += math.sqrt(norm) / len(weights) if scene.recipe.clipped else norm
    # Away from the core the bands' profiles differ little, so one serves all: their mean in the white light.
    lower = int(clusters.node[index])
    blend = clusters.node[index] - lower
    for i in range(len(profile)):
        profile[i] = 0
    for band in range(len(rates)):
        share = 0.0
        for row in range(len(weights)):
            share += abs(weights[row, band]) * rates[band] / max(total, 1e-300)
        for node in range(lower, lower + 1 + (blend > 0)):
            weight, own = single(share * (blend if node > lower else 1 - blend)), scene.brush.stamps.profile[node, band]
            for i in range(len(profile)):
                profile[i] += weight * own[i]
    return white


@inlined
def light_at(scene: Scene, distance: float) -> float:
    return scene.profile[min(int(distance * PROFILE_STEPS), len(scene.profile) - 1)]


@internal
def _add_round_light(scene: Scene, rates: np.ndarray, area: int) -> None:
    """Add the profile to ``scene.bands``, at the squared distances in ``scene.spare[0]``."""
    light, steps, last = scene.spare[0], scene.spare[1].view(np.uint32), np.int32(len(scene.profile) - 1)
    for i in range(area):
        steps[i] = min(np.int32(np.sqrt(light[i]) * single(PROFILE_STEPS)), last)
    for i in range(area):
        light[i] = scene.profile[steps[i]]
    for band in range(len(rates)):
        pixels, rate = scene.bands[band], single(rates[band])
        for i in range(area):
            pixels[i] += light[i] * (rate if pixels[i] != 0 else single(0))


@internal
def window_image(
    scene: Scene, clusters: Clusters, index: int, patch: np.ndarray, patch_box: Box, box: Box, image: np.ndarray
) -> None:
    """Fill the flat ``image`` of a box with its white light, less the untouched background.

    Round the ``patch``, the cluster is drawn without shot noise. A faint one has next to no light there, and the noise
    moves a bright one's barycentre by about a hundredth of a pixel.
    """
    area, pixels = box.width * box.height, patch
    if area > patch.shape[1]:
        pixels, left = scene.bands, single(box.left - clusters.x[index])
        copy_pixels(scene.tile, box, pixels)
        for y in range(box.height):
            squares, up = scene.spare[0][y * box.width :], single((box.bottom + y - clusters.y[index]) ** 2)
            for i in range(box.width):
                squares[i] = (left + single(np.int32(i))) ** 2 + up
        _add_round_light(scene, clusters.rates[index], area)
        for band in range(len(pixels)):
            copy_box(patch[band], patch_box, patch_box, pixels[band], box)
    _less_background(scene, pixels, box, image)


@internal
def _less_background(scene: Scene, pixels: np.ndarray, box: Box, image: np.ndarray) -> None:
    area, background = box.width * box.height, scene.spare[0]
    combine(pixels, scene.recipe, image[:area], background)
    copy_box(scene.tile.background.reshape(scene.tile.background.size), scene.tile.box, box, background, box)
    for i in range(area):
        image[i] -= background[i]


@internal
def apply_scale(scene: Scene, box: Box, image: np.ndarray) -> None:
    """Make the threshold follow the local noise, if it should."""
    tile = scene.tile
    for y in range(box.height if len(tile.scale) else 0):
        for x in range(box.width):
            image[y * box.width + x] *= tile.scale[box.bottom - tile.box.bottom + y, box.left - tile.box.left + x]


@internal
def stays_unseen(scene: Scene, box: Box, rate: float, threshold: float, image: np.ndarray) -> bool:
    """Whether no pixel of a box could reach the threshold, with a cluster of this white ``rate`` in it.

    White light is a norm of the bands, so a cluster adds to it no more than it has alone.
    """
    headroom, area = threshold - PEAK_SAFETY * rate * scene.profile[0] - scene.shot_noise, box.width * box.height
    if headroom <= 0:
        return False
    copy_pixels(scene.tile, box, scene.bands)
    _less_background(scene, scene.bands, box, image)
    over = 0
    for i in range(area):
        over += abs(image[i]) >= headroom
    return over == 0


@inlined
def _lit_meshes(scene: Scene, centre: float, axis: int, spread: int) -> range:
    reach, mesh = stamp_reach(scene.brush.stamps), scene.spline.mesh
    low, high = (math.floor(centre) - reach) // mesh - spread, (math.floor(centre) + reach) // mesh + spread
    return range(max(low, 0), min(high + 1, scene.levels.shape[axis]))


@inlined
def _gaps(scene: Scene, number: int, centre: float, start: int, length: int) -> tuple[float, float]:
    """Along one axis: a mesh's distance from the cluster, and the most weight that its level has in the window."""
    mesh = scene.spline.mesh
    beyond = (abs((number + 0.5) * mesh - start - length / 2) - length / 2) / mesh - scene.spline.filter_size // 2
    return max(abs((number + 0.5) * mesh - 0.5 - centre) - mesh / 2, 0.0), min(1.2 * SPLINE_DECAY**beyond, 1.0)


@internal
def subtract_own_background(
    scene: Scene, clusters: Clusters, index: int, rate: float, box: Box, image: np.ndarray
) -> None:
    """Take off what a cluster of ``rate`` thresholds adds to the background. The spline is linear in its nodes."""
    spline, x, y = scene.spline, clusters.x[index], clusters.y[index]
    nearest = MEDIAN_DISTANCE * spline.mesh
    is_faint = rate * scene.profile[0] < FAINT
    least = NEGLIGIBLE if is_faint else ROUGH
    for row in _lit_meshes(scene, y, 0, 0):
        up, row_weight = _gaps(scene, row, y, box.bottom, box.height)
        for column in _lit_meshes(scene, x, 1, 0) if rate * light_at(scene, up) * row_weight > least else range(0):
            across, weight = _gaps(scene, column, x, box.left, box.width)
            effect = rate * light_at(scene, max(math.sqrt(across**2 + up**2), nearest)) * row_weight * weight
            if effect > least and scene.levels[row, column] == spline.raw[row, column]:
                scene.levels[row, column] = _level(scene, clusters, index, row, column, exact=is_faint)

    rows, columns = _lit_meshes(scene, y, 0, scene.spread), _lit_meshes(scene, x, 1, scene.spread)
    changes = scene.changes[: len(rows) * len(columns)].reshape(len(rows), len(columns))
    for row in rows:
        for column in columns:
            change = scene.levels[row, column] - spline.raw[row, column]
            if spline.filter_size > 1 or np.isnan(change):
                change = _node(scene, scene.levels, row, column) - _node(scene, spline.raw, row, column)
            changes[row - rows.start, column - columns.start] = change
    subtract_spline(spline, changes, rows.start, columns.start, box, image, scene.spare[0])


@internal
def end_cluster(scene: Scene, clusters: Clusters, index: int) -> None:
    for row in _lit_meshes(scene, clusters.y[index], 0, 0):
        for column in _lit_meshes(scene, clusters.x[index], 1, 0):
            scene.levels[row, column] = scene.spline.raw[row, column]


@internal
def _level(scene: Scene, clusters: Clusters, index: int, row: int, column: int, exact: bool) -> float:
    """A mesh's level with the cluster in it: as sep finds it, or else by the change in a sample of its pixels."""
    spline, tile, mesh = scene.spline, scene.tile, scene.spline.mesh
    left, bottom = column * mesh, row * mesh
    box = Box(left, bottom, min(mesh, spline.along_x.shape[1] - left), min(mesh, spline.along_y.shape[1] - bottom))
    if exact:
        copy_pixels(tile, box, scene.bands)
        add_cluster(scene.bands, box, scene.brush, clusters, index, stamp_reach(scene.brush.stamps))
        return _estimate(scene, scene.bands, box.width * box.height)

    here = row - tile.box.bottom // mesh, column - tile.box.left // mesh
    sample, is_new = tile.samples[here], np.isinf(tile.unlit[here])
    for j in range(SAMPLES):
        y = bottom + (2 * j + 1) * box.height // (2 * SAMPLES)
        for i in range(SAMPLES):
            x = left + (2 * i + 1) * box.width // (2 * SAMPLES)
            scene.spare[0, j * SAMPLES + i] = (x - clusters.x[index]) ** 2 + (y - clusters.y[index]) ** 2
            for band in range(len(sample) if is_new else 0):
                sample[band, j * SAMPLES + i] = tile.pixels[band, y - tile.box.bottom, x - tile.box.left]
    for band in range(len(sample)):
        source, target = sample[band], scene.bands[band]
        for i in range(SAMPLES**2):
            target[i] = source[i]
    _add_round_light(scene, clusters.rates[index], SAMPLES**2)
    if is_new:
        tile.unlit[here] = _estimate(scene, sample, SAMPLES**2)
    change = _estimate(scene, scene.bands, SAMPLES**2) - tile.unlit[here]
    return spline.raw[row, column] + (0.0 if np.isnan(change) else change)


@internal
def _estimate(scene: Scene, pixels: np.ndarray, area: int) -> float:
    white = scene.spare[1][:area]
    combine(pixels, scene.recipe, white, scene.spare[0])
    return mesh_estimate(white, len(white), scene.histogram)[0]


@internal
def _node(scene: Scene, levels: np.ndarray, row: int, column: int) -> float:
    """The median, over the filter, of the filled meshes' levels."""
    size, count = scene.spline.filter_size, 0
    ordered = scene.changes[-(size**2) :]
    up, across = min(size // 2, row, levels.shape[0] - 1 - row), min(size // 2, column, levels.shape[1] - 1 - column)
    for near_row in range(row - up, row + up + 1):
        for near_column in range(column - across, column + across + 1):
            total, donors = 0.0, 0
            for flat in scene.spline.donors[near_row, near_column]:
                if flat >= 0:
                    total, donors = total + levels.reshape(levels.size)[flat], donors + 1
            place = count
            while place > 0 and ordered[place - 1] > total / donors:
                ordered[place] = ordered[place - 1]
                place -= 1
            ordered[place], count = total / donors, count + 1
    return ordered[count // 2]
