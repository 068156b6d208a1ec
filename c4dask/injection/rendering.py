"""A cluster's image: its profile, cut off, and convolved with the PSF by Fourier transform."""

import math
from collections.abc import Sequence
from functools import lru_cache

import galsim
import numpy as np
from scipy import fft, sparse
from scipy.interpolate import make_interp_spline
from scipy.special import j1

from c4dask.core.settings import InjectionSettings
from c4dask.core.threads import in_threads
from c4dask.field.model import Field
from c4dask.field.psf.model import Psf
from c4dask.injection.profiles import PointSource, Profile, profile_of
from c4dask.injection.stamps import CORE_HALF, PHASES, PROFILE_STEPS, Stamps

PSF_MARGIN, LEAST_HALF = 8, 20
MAX_EXACT_RADII = 20
RADIUS_STEP = 1.13
MAX_FFT_SIZE = 8192
# A profile is a sum of even rings, each about 2% wider than the last. The innermost radius is in pixels.
RINGS, INNERMOST = 500, 0.005
WAVENUMBERS = 3000


def radius_nodes(radii: np.ndarray) -> np.ndarray:
    """The radii to render: all of them if they are few, or else a geometric series that spans them."""
    distinct = np.unique(radii)
    if len(distinct) <= MAX_EXACT_RADII:
        return distinct
    steps = math.ceil(math.log(distinct[-1] / distinct[0], RADIUS_STEP))
    return np.geomspace(distinct[0], distinct[-1], steps + 1)


def node_position(radii: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Each radius as a fractional index into ``nodes``."""
    return np.interp(np.log(radii), np.log(nodes), np.arange(len(nodes))).round(9)


def stamps_for(
    field: Field, psfs: Sequence[Psf], radii: np.ndarray, settings: InjectionSettings
) -> tuple[Stamps, dict[int, Stamps]]:
    """For radii in pc: on the reference band's grid, and for each band that has its own."""

    def on_grid(grid: Field, own: Sequence[Psf]) -> Stamps:
        truncation = settings.truncation * field.pixel_scale / grid.pixel_scale
        return render_stamps(own, list(radii / grid.parsec_per_pixel), profile_of(settings), truncation)

    apart = [index for index, band in enumerate(field.bands) if band.grid]
    return on_grid(field, psfs), {index: on_grid(field.of_band(index), [psfs[index]]) for index in apart}


def render_stamps(psfs: Sequence[Psf], radii: Sequence[float], profile: Profile, truncation: float) -> Stamps:
    """Stamps for half-light radii in pixels; a radius of 0 is a star. All of the light lies inside ``truncation``."""
    half = max(math.ceil(truncation), LEAST_HALF) + PSF_MARGIN
    # Half-pixel samples hold all the detail that the PSF passes. No light may wrap round into the stamp.
    sampled = [_sampled(psf, half) for psf in psfs]
    size = fft.next_fast_len(4 * half + max(map(len, sampled)) // 2 + 1, real=True)
    instruments = [fft.rfft2(_wrapped(image, size)) for image in sampled]
    wavenumber = 2 * np.pi * np.hypot(fft.fftfreq(size, 0.5)[:, None], fft.rfftfreq(size, 0.5))
    edges, tabulated, of_rings = _ring_transforms(truncation)
    core, stamp, (inner, to_phases) = 2 * CORE_HALF + 1, np.arange(-2 * half, 2 * half + 1), _phase_interpolation(half)
    to_profile = _profile_matrix(half)

    def render(radius: float) -> tuple[np.ndarray, ...]:
        within = (profile if radius > 0 else PointSource()).enclosed(edges[1:], radius)
        transform = np.interp(wavenumber, tabulated, of_rings @ np.diff(within / within[-1], prepend=0))
        fine = np.array([fft.irfft2(each * transform, (size, size))[np.ix_(stamp, stamp)] for each in instruments])
        phases = (to_phases @ fine[:, inner, inner] @ to_phases.T).reshape(-1, PHASES + 1, core, PHASES + 1, core)
        wings = fine[:, ::2, ::2].clip(0)
        parts = phases.transpose(0, 1, 3, 2, 4).clip(0), wings, wings.reshape(len(psfs), -1) @ to_profile
        return tuple(np.ascontiguousarray(part, np.float32) for part in parts)

    return Stamps(*map(np.array, zip(*in_threads(render, radii), strict=True)))


@lru_cache(maxsize=32)
def _sampled(psf: Psf, most: int) -> np.ndarray:
    """The share of a star's light in a pixel, for each offset of half a pixel."""
    galsim.errors.raise_fft_size_error = True
    height, width = psf.image.shape
    seen = galsim.InterpolatedImage(
        galsim.Image(np.ascontiguousarray(psf.image), scale=1 / psf.oversampling),
        x_interpolant="lanczos7" if psf.oversampling < 2 else "quintic",
        offset=(psf.centre[0] - (width - 1) / 2, psf.centre[1] - (height - 1) / 2),
        calculate_stepk=False,
    )
    if not psf.includes_pixel:
        seen = galsim.Convolve(seen, galsim.Pixel(1.0), gsparams=galsim.GSParams(maximum_fft_size=MAX_FFT_SIZE))
    farthest = max(*psf.centre, width - psf.centre[0], height - psf.centre[1]) / psf.oversampling
    side = 4 * min(math.ceil(farthest) + 2, most) + 1
    return np.asarray(4 * seen.drawImage(nx=side, ny=side, scale=0.5, method="no_pixel", dtype=float).array)


def _wrapped(image: np.ndarray, size: int) -> np.ndarray:
    """With its middle at the origin of a periodic grid."""
    return np.roll(np.pad(image, (0, size - len(image))), -(len(image) // 2), axis=(0, 1))


@lru_cache(maxsize=2)
def _ring_transforms(truncation: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rings' edges, some wavenumbers, and the Fourier transform (wavenumber, ring) of each ring of unit flux."""
    edges = np.concatenate([[0], np.geomspace(INNERMOST, truncation, RINGS)])
    wavenumbers = 1e-6 + 2 * np.pi * math.sqrt(2) * np.linspace(0, 1, WAVENUMBERS) ** 2
    discs = 2 * edges * j1(np.outer(wavenumbers, edges)) / wavenumbers[:, None]
    return edges, wavenumbers, np.diff(discs, axis=1) / np.diff(edges**2)


def _phase_interpolation(half: int) -> tuple[slice, np.ndarray]:
    """The half-pixel samples round the core, and the matrix that takes them to every phase's pixels."""
    reach = 2 * (CORE_HALF + 6)
    samples = np.arange(-reach, reach + 1) / 2
    wanted = np.arange(-CORE_HALF, CORE_HALF + 1) - np.arange(PHASES + 1)[:, None] / PHASES
    matrix = make_interp_spline(samples, np.eye(len(samples)), k=5)(wanted.ravel())
    return slice(2 * half - reach, 2 * half + reach + 1), matrix


def _profile_matrix(half: int) -> sparse.csr_array:
    """From a stamp's flat pixels to ``Stamps.profile``."""
    offset = np.arange(-half, half + 1)
    distance = np.hypot(*np.meshgrid(offset, offset)).ravel()
    ring, wanted = (distance + 0.5).astype(int), (np.arange(half * PROFILE_STEPS) + 0.5) / PROFILE_STEPS
    means = sparse.csr_array((1 / np.bincount(ring)[ring], (np.arange(len(ring)), ring)))
    weights = np.array([np.interp(wanted, distance @ means, row) for row in np.eye(means.shape[1])])
    # The last value stands for all greater distances.
    weights[:, -1] = 0
    return means @ sparse.csr_array(weights)
