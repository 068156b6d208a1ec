"""The large-scale structure of a simulated spiral: maps of its old stars, young stars and dust."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

CELL = 6
PITCH = np.radians(20)
ARM_SHARPNESS = 3.5
BULGE_SIZE = 0.07  # of the disc's scale length
CLUMP_SIZE = 22.0  # pixels
PIXELS_PER_CLUMP = 30_000


@dataclass(frozen=True)
class Structure:
    """Maps on cells of ``CELL`` pixels. ``old`` and ``young`` are near 1 where the disc is brightest."""

    old: np.ndarray
    young: np.ndarray
    av: np.ndarray

    def draw(self, density: np.ndarray, per_pixel: float, random: np.random.Generator) -> np.ndarray:
        """Rows of (x, y), with ``per_pixel`` points a pixel where ``density`` is 1."""
        counts = random.poisson(density * per_pixel * CELL**2)
        row, column = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
        return (np.column_stack([column, row]) + random.random((len(row), 2))) * CELL - 0.5

    def av_at(self, positions: np.ndarray) -> np.ndarray:
        column, row = ((positions + 0.5) // CELL).astype(int).T
        return self.av[row, column]


def spiral(size: int, disc_scale: float, random: np.random.Generator) -> Structure:
    """An exponential disc and a bulge, with two logarithmic arms and dust lanes on their inner edges."""
    cells = -(-size // CELL)
    offset = (np.arange(cells) + 0.5) * CELL - size / 2
    x, y = np.meshgrid(offset, offset)
    radius = np.hypot(x, y) / disc_scale + 1e-3
    phase = 2 * (np.arctan2(y, x) - np.log(radius) / np.tan(PITCH)) + 0.35 * _noise(cells, disc_scale / 9, random)
    outside_bulge = -np.expm1(-((radius / (2.5 * BULGE_SIZE)) ** 2))
    disc = np.exp(-radius)

    def arms(lag: float, sharpness: float) -> np.ndarray:
        return np.exp(sharpness * (np.cos(phase - lag) - 1)) * outside_bulge

    bulge = 3.5 * np.exp(-((radius / BULGE_SIZE) ** 0.8))
    old = disc * (0.8 + 0.45 * arms(0, 1.2)) + bulge
    nursery = np.sqrt(disc) * (arms(0, ARM_SHARPNESS) + 0.08 * outside_bulge) * np.exp(0.5 * _noise(cells, 60, random))
    seeds = random.poisson(nursery / nursery.mean() * CELL**2 / PIXELS_PER_CLUMP) * random.lognormal(0, 0.8, x.shape)
    clumps = ndimage.gaussian_filter(seeds, CLUMP_SIZE / CELL)
    young = 0.6 * nursery + 0.4 * nursery.mean() * clumps / max(clumps.mean(), 1e-12)
    filaments = np.exp(0.5 * _noise(cells, 9, random) + 0.5 * _noise(cells, 35, random))
    av = np.sqrt(disc) * (0.15 + 0.9 * arms(0.9, 7)) * filaments
    return Structure(old, young, av)


def upsampled(cells: np.ndarray, rows: np.ndarray, width: int) -> np.ndarray:
    """These pixel rows of a map, interpolated linearly."""
    for axis, pixels in enumerate((rows, np.arange(width))):
        position = np.clip((pixels + 0.5) / CELL - 0.5, 0, cells.shape[axis] - 1.001)
        lower = position.astype(int)
        fraction = np.expand_dims(position - lower, 1 - axis).astype(np.float32)
        cells = cells.take(lower, axis) * (1 - fraction) + cells.take(lower + 1, axis) * fraction
    return cells


def footprint(x: np.ndarray, y: np.ndarray, side: float, degrees: float, gap: float, gap_offset: float) -> np.ndarray:
    """A rotated square camera with a gap between its two chips; x and y count from its centre."""
    cosine, sine = np.float32(np.cos(np.radians(degrees))), np.float32(np.sin(np.radians(degrees)))
    along, across = np.abs(x * cosine + y * sine), y * cosine - x * sine
    return (along < side / 2) & (np.abs(across) < side / 2) & (np.abs(across - gap_offset) >= gap / 2)


def _noise(cells: int, scale: float, random: np.random.Generator) -> np.ndarray:
    """A Gaussian random field of unit variance, smooth over ``scale`` pixels."""
    spectrum = ndimage.fourier_gaussian(np.fft.rfft2(random.standard_normal((cells, cells))), scale / CELL, n=cells)
    field = np.fft.irfft2(spectrum, (cells, cells))
    return (field - field.mean()) / field.std()
