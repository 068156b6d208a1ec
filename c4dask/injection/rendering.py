"""A cluster's image: its profile, cut off, and convolved with the PSF by Fourier transform."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import galsim
import numpy as np
from scipy import fft, sparse
from scipy.interpolate import make_interp_spline
from scipy.special import j1

from c4dask.core.threads import in_threads
from c4dask.field.model import RENDERING, Field, Galaxy
from c4dask.field.psf.model import Psf
from c4dask.injection.profiles import Eff, PointSource, Profile, profile_of
from c4dask.injection.stamps import CORE_HALF, PHASES, PROFILE_STEPS, Stamps
from c4dask.settings.groups import InjectionSettings

PSF_MARGIN, LEAST_HALF = 8, 20
MAX_EXACT_RADII = 20
RADIUS_STEP = 1.13
LARGE_TRANSFORMS = galsim.GSParams(maximum_fft_size=8192)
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
    galaxy: Galaxy, psfs: Sequence[Psf], radii: np.ndarray, settings: InjectionSettings
) -> tuple[Stamps, dict[int, Stamps]]:
    """For radii in pc: on the reference band's grid, and for each band that has its own."""

    def on_grid(grid: Field, own: Sequence[Psf]) -> Stamps:
        truncation = settings.truncation * (galaxy.field.pixel_scale / grid.pixel_scale)
        return render_stamps(
            own, list(radii / grid.parsec_per_pixel), profile_of(settings), truncation, galaxy.rendering
        )

    apart = {index: on_grid(galaxy.field.of_band(index), [psfs[index]]) for index in galaxy.own_grids}
    return on_grid(galaxy.field, psfs), apart


def render_stamps(
    psfs: Sequence[Psf], radii: Sequence[float], profile: Profile, truncation: float, rendering: int = RENDERING
) -> Stamps:
    """Stamps for half-light radii in pixels; a radius of 0 is a star. All of the light lies inside ``truncation``."""
    half, core = max(math.ceil(truncation), LEAST_HALF) + PSF_MARGIN, 2 * CORE_HALF + 1
    (inner, to_phases), to_profile = _phase_interpolation(half), _profile_matrix(half)
    # Half-pixel samples hold all the detail that the PSF passes.
    if rendering == 1 and isinstance(profile, Eff):
        sample: Callable[[float], np.ndarray] = partial(_by_galsim, psfs, profile, truncation, half)
    else:
        sample = _by_transform(psfs, profile, truncation, half)

    def render(radius: float) -> tuple[np.ndarray, ...]:
        fine = sample(radius)
        phases = np.array([to_phases @ image[inner, inner] @ to_phases.T for image in fine])
        cores, wings = phases.reshape(-1, PHASES + 1, core, PHASES + 1, core).swapaxes(2, 3), fine[:, ::2, ::2].clip(0)
        parts = cores.clip(0), wings, wings.reshape(len(psfs), -1) @ to_profile
        return tuple(np.ascontiguousarray(part, np.float32) for part in parts)

    return Stamps(*map(np.array, zip(*(map if rendering == 1 else in_threads)(render, radii), strict=True)))


def _by_transform(psfs: Sequence[Psf], profile: Profile, truncation: float, half: int) -> Callable[[float], np.ndarray]:
    sampled = [_sampled(psf, half) for psf in psfs]
    # No light may wrap round into the stamp.
    size = fft.next_fast_len(4 * half + max(map(len, sampled)) // 2 + 1, real=True)
    instruments, stamp = [fft.rfft2(_wrapped(image, size)) for image in sampled], np.arange(-2 * half, 2 * half + 1)
    wavenumber = 2 * np.pi * np.hypot(fft.fftfreq(size, 0.5)[:, None], fft.rfftfreq(size, 0.5))
    edges, tabulated, of_rings = _ring_transforms(truncation)

    def sample(radius: float) -> np.ndarray:
        within = (profile if radius > 0 else PointSource()).enclosed(edges[1:], radius)
        transform = np.interp(wavenumber, tabulated, of_rings @ np.diff(within / within[-1], prepend=0))
        return np.array([fft.irfft2(each * transform, (size, size))[np.ix_(stamp, stamp)] for each in instruments])

    return sample


def _by_galsim(psfs: Sequence[Psf], profile: Eff, truncation: float, half: int, radius: float) -> np.ndarray:
    """The same to a thousandth, and far slower. A folder that was begun with it must keep the very same pixels."""
    light = galsim.DeltaFunction()
    if radius > 0:
        light = galsim.Moffat(profile.eta, scale_radius=profile.scale_radius(radius), trunc=truncation)
    seen = (galsim.Convolve(light, _as_galsim(psf), gsparams=LARGE_TRANSFORMS) for psf in psfs)
    return np.array([_drawn(each, 4 * half + 1) for each in seen])


@lru_cache(maxsize=32)
def _sampled(psf: Psf, most: int) -> np.ndarray:
    """The share of a star's light in a pixel, for each offset of half a pixel."""
    height, width = psf.image.shape
    farthest = max(*psf.centre, width - psf.centre[0], height - psf.centre[1]) / psf.oversampling
    return _drawn(_as_galsim(psf).withGSParams(LARGE_TRANSFORMS), 4 * min(math.ceil(farthest) + 2, most) + 1)


def _drawn(seen: galsim.GSObject, side: int) -> np.ndarray:
    galsim.errors.raise_fft_size_error = True
    return np.asarray(4 * seen.drawImage(nx=side, ny=side, scale=0.5, method="no_pixel", dtype=float).array)


def _as_galsim(psf: Psf) -> galsim.GSObject:
    height, width = psf.image.shape
    profile = galsim.InterpolatedImage(
        galsim.Image(np.ascontiguousarray(psf.image), scale=1 / psf.oversampling),
        x_interpolant="lanczos7" if psf.oversampling < 2 else "quintic",
        offset=(psf.centre[0] - (width - 1) / 2, psf.centre[1] - (height - 1) / 2),
        calculate_stepk=False,
    )
    return profile if psf.includes_pixel else galsim.Convolve(profile, galsim.Pixel(1.0))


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
