"""A cluster's image: the EFF profile (1 + r²/a²)^-eta, cut off, convolved with the PSF by GalSim."""

import math
from collections.abc import Sequence

import galsim
import numpy as np
from scipy.interpolate import make_interp_spline

from c4dask.field.psf.model import Psf
from c4dask.injection.stamps import CORE_HALF, PHASES, PROFILE_STEPS, Stamps

PSF_MARGIN = 8
MAX_EXACT_RADII = 20
RADIUS_STEP = 1.13
MAX_FFT_SIZE = 8192


def eff_scale_radius(r_eff: float, eta: float) -> float:
    """Scale radius ``a`` of the uncut profile with half-light radius ``r_eff``."""
    return r_eff / math.sqrt(2 ** (1 / (eta - 1)) - 1)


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


def render_stamps(psfs: Sequence[Psf], radii: Sequence[float], eta: float, truncation: int) -> Stamps:
    """Stamps for half-light radii in pixels; a radius of 0 is a star. They are never renormalised."""
    galsim.errors.raise_fft_size_error = True
    half = truncation + PSF_MARGIN
    instruments = [_as_galsim(psf) for psf in psfs]
    core, side = 2 * CORE_HALF + 1, 2 * half + 1
    cores = np.empty((len(radii), len(psfs), PHASES + 1, PHASES + 1, core, core), np.float32)
    wings = np.empty((len(radii), len(psfs), side, side), np.float32)
    inner, to_phases = _phase_interpolation(half)
    for node, radius in enumerate(radii):
        profile = galsim.DeltaFunction()
        if radius > 0:
            profile = galsim.Moffat(eta, scale_radius=eff_scale_radius(radius, eta), trunc=truncation)
        for band, instrument in enumerate(instruments):
            seen = galsim.Convolve(profile, instrument, gsparams=galsim.GSParams(maximum_fft_size=MAX_FFT_SIZE))
            # Half-pixel samples hold all the detail that the PSF passes.
            fine = 4 * seen.drawImage(nx=2 * side - 1, ny=2 * side - 1, scale=0.5, method="no_pixel", dtype=float).array
            wings[node, band] = fine[::2, ::2]
            phases = (to_phases @ fine[inner, inner] @ to_phases.T).reshape(PHASES + 1, core, PHASES + 1, core)
            cores[node, band] = phases.transpose(0, 2, 1, 3)
    return Stamps(cores.clip(0), wings.clip(0), _profile(wings.clip(0)))


def _as_galsim(psf: Psf) -> galsim.GSObject:
    height, width = psf.image.shape
    profile = galsim.InterpolatedImage(
        galsim.Image(np.ascontiguousarray(psf.image), scale=1 / psf.oversampling),
        x_interpolant="lanczos7" if psf.oversampling < 2 else "quintic",
        offset=(psf.centre[0] - (width - 1) / 2, psf.centre[1] - (height - 1) / 2),
        calculate_stepk=False,
    )
    return profile if psf.includes_pixel else galsim.Convolve(profile, galsim.Pixel(1.0))


def _phase_interpolation(half: int) -> tuple[slice, np.ndarray]:
    """The half-pixel samples round the core, and the matrix that takes them to every phase's pixels."""
    reach = 2 * (CORE_HALF + 6)
    samples = np.arange(-reach, reach + 1) / 2
    wanted = np.arange(-CORE_HALF, CORE_HALF + 1) - np.arange(PHASES + 1)[:, None] / PHASES
    matrix = make_interp_spline(samples, np.eye(len(samples)), k=5)(wanted.ravel())
    return slice(2 * half - reach, 2 * half + reach + 1), matrix


def _profile(wings: np.ndarray) -> np.ndarray:
    offset = np.arange(wings.shape[-1]) - wings.shape[-1] // 2
    distance = np.hypot(*np.meshgrid(offset, offset)).ravel()
    ring, wanted = (distance + 0.5).astype(int), (np.arange(offset[-1] * PROFILE_STEPS) + 0.5) / PROFILE_STEPS
    count = np.bincount(ring)
    radii = np.bincount(ring, distance) / count
    rows = [[np.interp(wanted, radii, np.bincount(ring, stamp.ravel()) / count) for stamp in bands] for bands in wings]
    profile = np.array(rows, np.float32)
    # The last value stands for all greater distances.
    profile[..., -1] = 0
    return profile
