"""The window engine's loop: cut windows, let sep detect in them, and measure what it finds."""

import dataclasses
import math

import numpy as np

from c4dask.engines.setup import Batch, Matches, Survey
from c4dask.engines.window.islands import FARTHEST_NEIGHBOUR, TOO_LARGE, cut_windows, make_canvas
from c4dask.engines.window.patches import measure_windows, patch_reach
from c4dask.engines.window.peaks import plain_sources
from c4dask.engines.window.region import Region, load_region
from c4dask.engines.window.scene import make_scene
from c4dask.engines.window.screening import IN_DOUBT, TOWERING, drowned, make_screen, screen_clusters
from c4dask.engines.window.spline import DONOR_REACH, make_spline, meshes_needed
from c4dask.field.store import Store
from c4dask.injection.drawing import stamp_reach
from c4dask.injection.plan import frame_bounds
from c4dask.injection.stamps import Stamps
from c4dask.measurement.background import SPLINE_REACH
from c4dask.measurement.detection import extract

# How far an island may spread from its cluster, in pixels, before the canvas has to grow.
FIRST_CANVAS = 240
CANVAS_GROWTH = 3
# Enough that the calls cost little, and few enough that the windows stay small.
FRAMES_AT_ONCE = 8


def canvas_half(survey: Survey, growths: int) -> int:
    """The canvas's meshes each way. It always holds the search for neighbours, and the patch."""
    pipeline = survey.pipeline
    patch = patch_reach(pipeline.apertures, survey.match_radius + pipeline.duplicate_radius)
    return (
        math.ceil(max(FIRST_CANVAS * CANVAS_GROWTH**growths, FARTHEST_NEIGHBOUR, patch) / pipeline.detection.mesh) + 1
    )


def influence(survey: Survey, growths: int) -> int:
    """How many pixels away, along x or y, another cluster can bear on one."""
    detection = survey.pipeline.detection
    meshes = canvas_half(survey, growths) + SPLINE_REACH + detection.mesh_filter // 2 + DONOR_REACH + 1
    return meshes * detection.mesh + stamp_reach(survey.stamps) + 2


class WindowEngine:
    """Keeps the last region in memory, since the next task is often in the same place."""

    def __init__(self, survey: Survey) -> None:
        # NumPy gives its own large arrays, but not unpickled ones, the large pages that speed scattered reads.
        self.survey = dataclasses.replace(survey, stamps=Stamps(*(array.copy() for array in survey.stamps)))
        self.store = Store(survey.pipeline.store)
        self.spline = make_spline(survey.pipeline, self.store.shape)
        self.screen = make_screen(survey, self.spline.nodes)
        # The windows are smoothed already.
        self.detection = dataclasses.replace(survey.pipeline.detection, kernel=None)
        self._region: Region | None = None

    def run(self, batch: Batch, growths: int = 0) -> tuple[Matches, np.ndarray]:
        """The matches, and the injections that need another growth, and so a wider batch, to be measured."""
        pipeline, bounds = self.survey.pipeline, frame_bounds(batch.injection)
        canvas = make_canvas(self.survey, canvas_half(self.survey, growths))
        region = self._region_round(batch, canvas.half + meshes_needed(self.spline))
        scene = make_scene(self.survey, region, batch.clusters, int(np.diff(bounds).max()))
        radii = self.survey.match_radius, pipeline.duplicate_radius
        verdicts = np.full(len(batch.wanted), IN_DOUBT, np.int8)
        if self.screen is not None:
            verdicts = screen_clusters(scene, self.screen, bounds, batch.wanted)
        in_doubt, x, y = batch.wanted & (verdicts == IN_DOUBT), batch.clusters.x, batch.clusters.y
        towering = np.flatnonzero(verdicts == TOWERING)
        parts, too_large = [(towering, np.column_stack([x, y, scene.white_rate])[towering])], []
        for first in range(0, len(bounds) - 1, FRAMES_AT_ONCE):
            frames = bounds[first : first + FRAMES_AT_ONCE + 1]
            pixels, windows = cut_windows(scene, self.spline, canvas, frames, in_doubt)
            fits = windows[:, 6] != TOO_LARGE
            too_large.append(windows[~fits, 0])
            windows = windows[fits]
            if self.screen is not None:
                windows = windows[~drowned(pixels, windows, x, y, self.detection.deblend_contrast)]
            parts.append(self._detect(pixels, windows, np.searchsorted(frames, windows[:, 0], "right")))
        owners, detections = (np.concatenate(column) for column in zip(*parts, strict=True))
        owners, sources = measure_windows(
            region, scene.brush, batch.clusters, bounds, owners, detections, pipeline.apertures, radii
        )
        order = np.argsort(owners, kind="stable")
        return Matches(batch.injection[owners[order]], sources[order]), batch.injection[np.concatenate(too_large)]

    def _detect(self, pixels: np.ndarray, windows: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One call of sep a window: its deblending draws random numbers, which must not depend on others."""
        threshold, detection = self.survey.pipeline.threshold, self.detection
        plain = plain_sources(pixels, windows, threshold, detection.deblend_levels, detection.deblend_contrast)
        found = list(plain[:, None])
        # Clusters that lie in one island have the same window.
        seen: dict[tuple[int, ...], np.ndarray] = {}
        for number in np.flatnonzero(np.isnan(plain[:, 0])).tolist():
            _, first, *shape = windows[number].tolist()
            if (key := (frames[number], *shape)) not in seen:
                _, _, width, height, area, _ = shape
                image = pixels[first : first + width * height].reshape(height, width)
                seen[key] = extract(image, threshold, detection, area)
            found[number] = seen[key]
        window = windows[np.repeat(np.arange(len(found)), [len(sources) for sources in found])]
        detections = np.concatenate([np.empty((0, 3)), *found])
        detections[:, :2] += window[:, 2:4]
        return np.ascontiguousarray(window[:, 0]), detections

    def _region_round(self, batch: Batch, halo: int) -> Region:
        mesh = self.survey.pipeline.detection.mesh
        spans = []
        for position, count in zip((batch.clusters.y, batch.clusters.x), self.spline.raw.shape, strict=True):
            meshes = (position[batch.wanted] + 0.5).astype(int) // mesh
            spans.append((max(int(meshes.min()) - halo, 0), min(int(meshes.max()) + halo + 1, count)))
        if (held := self._region) is not None:
            corner = held.first_row, held.first_column
            pairs = zip(spans, corner, held.blocks.shape, strict=False)
            if all(first <= low and high <= first + count for (low, high), first, count in pairs):
                return held
        held = self._region = None  # Freed before the next is read.
        self._region = load_region(self.store, mesh, spans[0], spans[1])
        return self._region
