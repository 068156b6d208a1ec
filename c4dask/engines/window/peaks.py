"""Telling which islands hold one plain source, for which sep would only return the barycentre.

sep splits an island when, at one of its levels between the threshold and the peak, two separate parts each have
a few pixels and more than a set share of the flux above that level. Most islands have no such level, and showing
that costs a twentieth of what sep spends on finding it out.
"""

import numpy as np

from c4dask.core.compiled import compiled, inlined, internal, summing, wide
from c4dask.injection.drawing import Box

# A part needs only this many pixels, however large min_area is: MAXDEBAREA, in sep and SExtractor.
PART_AREA = 3
# Parts this near the deciding share are left for sep to judge.
BENEFIT_OF_DOUBT = 0.95
# A place is drowned if all the light within REACH pixels is under this share of what deblending needs.
REACH, DROWNED_SHARE = 8, 0.5


@summing
def barycentre(image: np.ndarray, width: int) -> tuple[float, float, float, float]:
    """x, y, flux and peak of a flat image."""
    flux = moment_x = moment_y = 0.0
    peak = np.int32(0)
    for y in range(len(image) // width):
        row, in_row = image[y * width :], 0.0
        for x in range(width):
            in_row += row[x]
            moment_x += row[x] * np.float64(np.int32(x))
        flux, moment_y = flux + in_row, moment_y + in_row * y
    # Positive floats sort as their bits do, and a maximum of integers can be vectorised.
    for bits in image.view(np.int32):
        peak = max(peak, bits)
    return moment_x / flux, moment_y / flux, flux, np.float64(np.int32(peak).view(np.float32))


@internal
def is_drowned(image: np.ndarray, box: Box, x: float, y: float, contrast: float) -> bool:
    """Whether an island is so bright that nothing at a place can be split from it, and has its centre elsewhere."""
    centre_x, centre_y, flux, _ = barycentre(image, box.width)
    column, row, near = round(x) - box.left, round(y) - box.bottom, 0.0
    if max(abs(centre_x - column), abs(centre_y - row)) < REACH:
        return False
    for j in range(max(row - REACH, 0), min(row + REACH + 1, box.height)):
        for i in range(max(column - REACH, 0), min(column + REACH + 1, box.width)):
            near += image[j * box.width + i]
    return near < DROWNED_SHARE * contrast * flux


@compiled
def may_split(
    image: np.ndarray, width: int, threshold: float, peak: float, levels: int, min_area: int, least_flux: float
) -> bool:
    """Lower the level step by step, joining pixels into parts as they appear. The image has an empty border."""
    if _flux_in_bumps(image, width, peak) < BENEFIT_OF_DOUBT * least_flux:
        return False
    steps, ratio = np.full(levels + 1, np.inf), (peak / threshold) ** (1 / levels)
    for level in range(levels):
        steps[level] = steps[level - 1] * ratio if level else threshold
    work, flux = np.empty((4, len(image)), np.int32), np.empty(len(image))
    following, parent, area, roots = work[0], work[1], work[2], work[3]
    first = np.full(len(steps), -1, np.int32)
    level = 0
    for pixel in range(len(image)):
        parent[pixel] = -1
        if image[pixel] > steps[1]:
            while image[pixel] > steps[level + 1]:
                level += 1
            while image[pixel] <= steps[level]:
                level -= 1
            following[pixel], first[level] = first[level], pixel

    parts = 0
    for level in range(len(steps) - 2, 0, -1):
        pixel = wide(first[level])
        while pixel >= 0:
            own = wide(-1)
            for step in (1, width, width + 1, width - 1, -1, -width, -width - 1, -width + 1):
                other = wide(parent[pixel + step])
                if other < 0 or other == own:
                    continue
                other = _root(parent, other)
                if other == own:
                    continue
                if own >= 0:
                    own, other = (own, other) if area[own] >= area[other] else (other, own)
                    parent[other] = own
                    area[own] += area[other]
                    flux[own] += flux[other]
                else:
                    own = other
            if own < 0:
                own = roots[parts] = pixel
                area[own], flux[own] = 0, 0.0
                parts += 1
            parent[pixel] = own
            area[own] += 1
            flux[own] += image[pixel]
            pixel = wide(following[pixel])
        kept = significant = 0
        for root in roots[:parts]:
            if parent[root] == root:
                roots[kept] = root
                kept += 1
                above = flux[root] - steps[level] * area[root]
                significant += area[root] >= min(min_area, PART_AREA) and above > BENEFIT_OF_DOUBT * least_flux
        parts = kept
        if significant > 1:
            return True
    return False


@compiled
def _flux_in_bumps(image: np.ndarray, width: int, peak: float) -> float:
    """At least the flux that any part but the peak's has above the level where it joins that one.

    A pixel joins the peak at least as high as the lowest pixel of any path to it; here, of those that run outwards.
    """
    top = wide(0)
    while image[top] < peak:
        top += 1
    middle, joins, excess = top // width, np.zeros(len(image), np.float32), np.zeros(width, np.float32)
    joins[top] = image[top]
    for step in (-1, 1):
        for pixel in range(top + step, (middle + (step > 0)) * width - (step < 0), step):
            joins[pixel] = min(image[pixel], joins[pixel - step])
            excess[0] += image[pixel] - joins[pixel]
    for step in (-1, 1):
        for y in range(middle + step, -1 if step < 0 else len(image) // width, step):
            start, before = y * width + 1, (y - step) * width
            left, above, right = joins[before:], joins[before + 1 :], joins[before + 2 :]
            row, own = image[start:], joins[start:]
            for x in range(width - 2):
                best = left[x] if left[x] > right[x] else right[x]
                best = best if best > above[x] else above[x]
                own[x] = best if best < row[x] else row[x]
                excess[x] += row[x] - own[x]
    return float(excess.sum())


@inlined
def _root(parent: np.ndarray, pixel: int) -> int:
    while parent[pixel] != pixel:
        parent[pixel] = parent[parent[pixel]]
        pixel = parent[pixel]
    return pixel
