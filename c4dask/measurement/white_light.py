"""The image that sources are detected on."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import compiled, kernel
from c4dask.core.errors import C4Error
from c4dask.field.model import ROLES, Field


class WhiteLight(NamedTuple):
    """With f' = f - median in each band, and one row of ``weights`` for each set of scales:

    - ``clipped`` (LEGUS): the mean over the sets of sqrt(Σ (w max(f', 0))²);
    - otherwise: Σ w f' / sqrt(n), over the n bands that have data and weight, with w = 1 / sky scatter.

    With ``masked``, a pixel is NaN unless ``fewest_bands`` of those cover it. A difference of bands needs them all.
    """

    medians: np.ndarray
    weights: np.ndarray
    clipped: bool
    masked: bool
    fewest_bands: int


def legus_weights(field: Field, scales: Mapping[str, Mapping[str, float]]) -> np.ndarray:
    """(1/s) / sqrt(Σ 1/s²) for each set of scales s, which are keyed by band or by role."""
    rows = []
    for label, scale in scales.items():
        by_band = {name: scale[role] for role, names in ROLES.items() if role in scale for name in names}
        by_band |= {name.upper(): value for name, value in scale.items()}
        if missing := [name for name in field.detectable if name not in by_band]:
            raise C4Error(
                f"LEGUS's white light has no scale for {missing[0]}. Use selection=generic, "
                f"or add +white_light.scales.{label}.{missing[0]}=VALUE."
            )
        inverse = np.array([1 / by_band[name] if name in field.detectable else 0 for name in field.band_names])
        rows.append(inverse / np.linalg.norm(inverse))
    return np.array(rows, np.float32)


@kernel
def combine(pixels: np.ndarray, recipe: WhiteLight, white: np.ndarray, scratch: np.ndarray) -> None:
    """Fill ``white`` (n) from the first n of ``pixels`` (band, n or more)."""
    count, zero = len(white), np.float32(0)
    for i in range(count):
        white[i] = 0
    if recipe.clipped:
        share = np.float32(1 / len(recipe.weights))
        for weights in range(len(recipe.weights)):
            for i in range(count):
                scratch[i] = 0
            for band in range(len(pixels)):
                values, median, weight = pixels[band], recipe.medians[band], recipe.weights[weights, band]
                for i in range(count):
                    excess = (values[i] - median) * weight
                    scratch[i] += excess * excess if excess > zero else zero
            for i in range(count):
                white[i] += np.sqrt(scratch[i]) * share
        if not recipe.masked:
            return

    covering = scratch
    for i in range(count):
        covering[i] = 0
    for band in range(len(pixels)):
        values, median = pixels[band], recipe.medians[band]
        weight = zero if recipe.clipped else recipe.weights[0, band]
        if weight == zero and not recipe.clipped:
            continue
        for i in range(count):
            covering[i] += np.float32(values[i] != zero)
            white[i] += (values[i] - median) * weight if values[i] != zero else zero
    for i in range(count):
        if covering[i] < recipe.fewest_bands:
            white[i] = np.nan if recipe.masked else white[i] if recipe.clipped else zero
        elif not recipe.clipped:
            white[i] /= np.sqrt(covering[i])


@compiled
def white_image(pixels: np.ndarray, recipe: WhiteLight) -> np.ndarray:
    """The white-light image of float32 pixels (band, y, x)."""
    bands, height, width = pixels.shape
    white = np.empty((height, width), np.float32)
    row_pixels, scratch = np.empty((bands, width), np.float32), np.empty(width, np.float32)
    for row in range(height):
        for band in range(bands):
            source, target = pixels[band, row], row_pixels[band]
            for i in range(width):
                target[i] = source[i]
        combine(row_pixels, recipe, white[row], scratch)
    return white
