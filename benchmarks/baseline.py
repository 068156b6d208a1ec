"""The baseline: whole frames, with NumPy injection, a white-light FITS file, SExtractor and our photometry.

It is given every fair advantage: stamps rendered beforehand, mosaics in memory, and float32 arithmetic in place.
"""

import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.sextractor import sextractor
from c4dask.field.store import Store
from c4dask.injection.drawing import noiseless_image
from c4dask.measurement.matching import nearest
from c4dask.measurement.photometry import measure, positions
from c4dask.photometry.cuts import PASSED

HALF = 100


def run_frames(setup, calibration, frames):
    """The labels of these frames' clusters, and the core-seconds that they took."""
    pipeline, untouched = setup.pipeline, Store(setup.pipeline.store).read()
    pixels, random = untouched.copy(), np.random.default_rng(0)
    measure(pixels, np.zeros((0, 3)), pipeline.apertures)  # loads the kernel
    labels, start = [], sum(os.times()[:4])
    with tempfile.TemporaryDirectory() as folder:
        for clusters in frames:
            pixels[:] = untouched
            _inject(pixels, setup, clusters, random)
            detections = sextractor(_white_light(pixels, pipeline.recipe), Path(folder), pipeline.threshold)
            found = measure(pixels, detections, pipeline.apertures)
            step = calibration.last_step(found)
            injected = np.column_stack([clusters.x, clusters.y])
            labels.append(nearest(injected, positions(found[step == PASSED]), setup.match_radius) >= 0)
    return np.concatenate(labels), sum(os.times()[:4]) - start


def _inject(pixels, setup, clusters, random):
    for x, y, rates, node in zip(clusters.x, clusters.y, clusters.rates, clusters.node, strict=True):
        column, row = round(x), round(y)
        left, bottom = max(column - HALF, 0), max(row - HALF, 0)
        for band, exposure in enumerate(setup.pipeline.apertures.exposure_times):
            target = pixels[band, bottom : row + HALF + 1, left : column + HALF + 1]
            stamp = noiseless_image(setup.stamps, node, band, x - column, y - row, HALF)
            stamp = stamp[bottom - row + HALF :, left - column + HALF :][: target.shape[0], : target.shape[1]]
            target += random.poisson(stamp * (rates[band] * exposure)) / exposure * (target != 0)


def _white_light(pixels, recipe):
    white = np.empty(pixels.shape[1:], np.float32)
    for start in range(0, len(white), 8):
        excess = pixels[:, start : start + 8] - recipe.medians[:, None, None]
        np.square(np.maximum(excess, 0, out=excess), out=excess)
        white[start : start + 8] = np.sqrt(np.einsum("sb,byx->syx", recipe.weights**2, excess)).mean(axis=0)
    return white
