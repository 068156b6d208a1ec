"""A PSF's wings, from its stars as far out as they show them."""

from typing import NamedTuple

import numpy as np
from astropy.stats import sigma_clip

from c4dask.field.store import Store

# Pixels: the edges of the rings in which the light is measured. The last ring is the sky.
EDGES = np.array([6.0, 7.5, 9.0, 12.0, 15.0, 19.0, 25.0, 32.0])
# A ring counts while its light is this many times its error.
SIGNIFICANT = 3.0


class Rings(NamedTuple):
    """The mean ``light`` in a pixel of each ring, over the sky ring's, for a unit of the stars' flux; and its error."""

    light: np.ndarray
    error: np.ndarray


def measure_rings(store: Store, band: int, places: np.ndarray, fluxes: np.ndarray) -> Rings:
    """From stars at these places (x, y). Neighbours are clipped out of each ring, and odd stars out of the mean."""
    means, errors = [], []
    for (x, y), flux in zip(places, fluxes, strict=True):
        pixels, left, bottom = store.square(band, (x, y), int(EDGES[-1]))
        rows, columns = np.indices(pixels.shape)
        ring = np.digitize(np.hypot(columns + left - x, rows + bottom - y), EDGES)
        rings = [sigma_clip(pixels[(ring == each) & (pixels != 0)], 3.5).compressed() for each in range(1, len(EDGES))]
        if all(len(each) > 10 for each in rings):
            means.append([(each.mean() - rings[-1].mean()) / flux for each in rings[:-1]])
            errors.append([rings[-1].std() / np.sqrt(len(each)) / flux for each in rings[:-1]])
    if not means:
        return Rings(np.zeros(len(EDGES) - 2), np.full(len(EDGES) - 2, np.inf))
    return Rings(
        *np.transpose([_robust_mean(*ring) for ring in zip(np.transpose(means), np.transpose(errors), strict=True)])
    )


def wing_factors(rings: Rings, model: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """By how much to multiply a ``model`` at each ``radius``, so that it has the stars' light.

    Beyond the last ring that the stars show, the model keeps its own shape.
    """
    ring = np.digitize(radius, EDGES)
    modelled = np.array([model[ring == each].mean() for each in range(1, len(EDGES))])
    shown = int(np.argmin([*(rings.light > SIGNIFICANT * rings.error), False]))
    if not shown:
        return np.ones_like(model)
    # The sky ring holds some of the wings, on the scale of the last ring that is seen.
    in_sky = modelled[-1] * rings.light[shown - 1] / (modelled[shown - 1] - modelled[-1])
    middles = (EDGES[1:] + EDGES[:-1]) / 2
    return np.interp(radius, middles[:shown], (rings.light[:shown] + in_sky) / modelled[:shown])


def _robust_mean(values: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """The weighted median and its error, which grows if the stars disagree by more than their noise."""
    order, weights = np.argsort(values), np.maximum(errors, np.median(errors) / 3) ** -2
    below = np.cumsum(weights[order]) - weights[order] / 2
    median = float(np.interp(weights.sum() / 2, below, values[order]))
    excess = max(1.4826 * float(np.median(np.abs(values - median) * np.sqrt(weights))), 1.0)
    return median, 1.25 * excess / float(np.sqrt(weights.sum()))
