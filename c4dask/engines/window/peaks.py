"""Telling which windows hold one plain source, for which sep would only return the barycentre.

sep splits an island when, at one of its levels between the threshold and the peak, two separate parts
each hold more than a set share of the flux above that level. Most islands have no such level, and
showing that costs a twentieth of what sep spends on finding it out.
"""

import numpy as np

from c4dask.core.compiled import compiled, inlined, wide

# Parts this near the deciding share are left for sep to judge.
BENEFIT_OF_DOUBT = 0.95


@compiled
def plain_sources(
    pixels: np.ndarray, windows: np.ndarray, threshold: float, levels: int, contrast: float
) -> np.ndarray:
    """For each of ``cut_windows``'s rows, (x, y, flux) if it is surely one source, or else NaN."""
    sources = np.full((len(windows), 3), np.nan)
    steps = np.empty(levels + 1)
    for number in range(len(windows)):
        first, width, height = windows[number, 1], windows[number, 4], windows[number, 5]
        image = pixels[first : first + width * height]
        flux = moment_x = moment_y = peak = 0.0
        for y in range(height):
            in_row = 0.0
            for x in range(width):
                value = image[y * width + x]
                in_row += value
                moment_x += value * x
                peak = max(peak, value)
            flux, moment_y = flux + in_row, moment_y + in_row * y
        steps[:] = threshold * (peak / threshold) ** (np.arange(levels + 1) / levels)
        steps[levels] = np.inf
        work = np.empty((4, len(image)), np.int32)
        if windows[number, 7] == 1 and not _may_split(
            image, width, steps, BENEFIT_OF_DOUBT * contrast * flux, work, np.empty(len(image))
        ):
            sources[number, 0], sources[number, 1], sources[number, 2] = (
                moment_x / flux,
                moment_y / flux,
                flux,
            )
    return sources


@compiled
def _may_split(
    image: np.ndarray, width: int, steps: np.ndarray, least_flux: float, work: np.ndarray, flux: np.ndarray
) -> bool:
    """Lower the level step by step, joining pixels into parts as they appear. The image has an empty border."""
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
                significant += flux[root] - steps[level] * area[root] > least_flux
        parts = kept
        if significant > 1:
            return True
    return False


@inlined
def _root(parent: np.ndarray, pixel: int) -> int:
    while parent[pixel] != pixel:
        parent[pixel] = parent[parent[pixel]]
        pixel = parent[pixel]
    return pixel
