"""Rendered clusters and their noise, against closed forms."""

import galsim
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import gaussian

from c4dask.field.psf.model import Psf
from c4dask.injection.drawing import Clusters, inject, make_brush, noiseless_image
from c4dask.injection.noise import cluster_keys, poisson
from c4dask.injection.profiles import Eff, King, PointSource
from c4dask.injection.rendering import node_position, radius_nodes, render_stamps

RADII, SIGMA, HALF, CUT = (0.5, 2.0, 5.0, 12.0), 1.0, 110, 100
OFFSET = np.arange(-HALF, HALF + 1)
PSF = Psf(gaussian((25, 25), 12, 12, SIGMA), 1, (12, 12), True, "a Gaussian")


@pytest.fixture(scope="module")
def stamps():
    return render_stamps([PSF], RADII, Eff(1.5), CUT)


def enclosed(radius, r_eff):
    """The share of an uncut EFF profile with eta = 1.5."""
    return 1 - (1 + 3 * (radius / r_eff) ** 2) ** -0.5


@pytest.mark.parametrize("node", range(len(RADII)))
@pytest.mark.parametrize("place", [(0, 0), (0.31, -0.47), (-0.06, 0.93)])
def test_whole_flux_lies_inside_the_cut_and_centres_on_the_position(stamps, node, place):
    image = noiseless_image(stamps, float(node), 0, *place, HALF).astype(float)
    assert image.sum() == pytest.approx(1, abs=0.005)
    centroid = image.sum(axis=0) @ OFFSET / image.sum(), image.sum(axis=1) @ OFFSET / image.sum()
    assert centroid == pytest.approx(place, abs=0.02)


def test_half_light_radius(stamps):
    image, radius = noiseless_image(stamps, 3.0, 0, 0.3, 0.2, HALF), np.hypot(OFFSET - 0.3, OFFSET[:, None] - 0.2)
    inside = (image * np.clip(12.5 - radius, 0, 1)).sum()
    # The cut moves light inwards: a is unchanged, and the whole flux lies within it.
    assert inside == pytest.approx(0.5 / enclosed(CUT, 12.0), rel=0.015)


@pytest.mark.parametrize("node", range(len(RADII)))
def test_profile_is_a_numerical_convolution(stamps, node):
    fine = np.arange(-20, 20.001, 0.02)
    profile = (1 + 3 * (np.hypot(fine, fine[:, None]) / RADII[node]) ** 2) ** -1.5
    profile *= 0.02**2 * 3 / (2 * np.pi * RADII[node] ** 2) / enclosed(CUT, RADII[node])
    pixels = np.arange(-6, 7)[:, None]
    along_x, along_y = (
        np.diff(stats.norm.cdf([pixels - c - fine - 0.5, pixels - c - fine + 0.5]), axis=0)[0] for c in (0.4, -0.2)
    )
    expected = along_y @ profile @ along_x.T
    assert noiseless_image(stamps, float(node), 0, 0.4, -0.2, 6) == pytest.approx(expected, abs=0.01 * expected.max())


@pytest.mark.parametrize("node", range(len(RADII)))
def test_eff_is_galsims_moffat(stamps, node):
    profile = galsim.Moffat(1.5, scale_radius=RADII[node] / np.sqrt(3), trunc=CUT)
    expected = galsim.Convolve(profile, galsim.Gaussian(sigma=SIGMA)).drawImage(nx=121, ny=121, scale=1).array
    assert noiseless_image(stamps, float(node), 0, 0, 0, 60) == pytest.approx(
        expected, rel=0.005, abs=1e-3 * float(expected.max())
    )


def king_by_integration(concentration):
    """The light within a radius, and the half-light radius, both in core radii."""
    tidal = 10**concentration

    def within(radius):
        return integrate.quad(lambda r: r * ((1 + r**2) ** -0.5 - (1 + tidal**2) ** -0.5) ** 2, 0, min(radius, tidal))[
            0
        ]

    return lambda r: within(r) / within(tidal), optimize.brentq(lambda r: 2 * within(r) - within(tidal), 0.01, tidal)


@pytest.mark.parametrize(("concentration", "published"), [(1, 1.70), (1.4, 2.65), (1.5, 2.96), (2, 5.08)])
def test_king_is_a_direct_integration(concentration, published):
    share, half = king_by_integration(concentration)
    assert King(concentration).half_light_radius == pytest.approx(half, rel=1e-6)
    assert half == pytest.approx(published, rel=0.005)
    radii = np.array([0.1, 0.5, 1, 3, 8, 40])
    assert King(concentration).enclosed(radii, 1.0) == pytest.approx([share(r * half) for r in radii], rel=1e-6)


@pytest.mark.parametrize("r_eff", [0.4, 1.5, 8.0])
def test_a_rendered_king_cluster_holds_the_light_of_a_direct_integration(r_eff):
    (share, half), place = king_by_integration(1.5), (0.3, -0.2)
    edges = np.concatenate([[0], np.geomspace(0.01, 10**1.5, 400)])
    rings, radii = np.diff([share(edge) for edge in edges]), (edges[1:] + edges[:-1]) / 2 / half * r_eff
    image = noiseless_image(render_stamps([PSF], [r_eff], King(1.5), CUT), 0.0, 0, *place, HALF)
    # Squares hold whole pixels, so the Gaussian PSF's share of each point of a ring has a closed form.
    points = radii[:, None] * np.exp(2j * np.pi * np.arange(64) / 64) + complex(*place)
    for reach in (1, 3, 8, 25):
        inside = [
            stats.norm.cdf(reach + 0.5 - at) - stats.norm.cdf(-reach - 0.5 - at) for at in (points.real, points.imag)
        ]
        square = slice(HALF - reach, HALF + reach + 1)
        assert image[square, square].sum() == pytest.approx(rings @ np.prod(inside, axis=0).mean(axis=1), rel=0.005)


def test_a_point_source_is_the_psf_whatever_its_radius():
    image = noiseless_image(render_stamps([PSF], [5.0], PointSource(), CUT), 0.0, 0, 0.25, -0.5, 12)
    assert image == pytest.approx(gaussian((25, 25), 12.25, 11.5, SIGMA), abs=0.003 * float(image.max()))


def test_continuous_radii_are_interpolated_closely():
    nodes = radius_nodes(np.linspace(2.0, 3.0, 50))
    between = noiseless_image(
        render_stamps([PSF], nodes, Eff(1.5), 40), node_position(np.array([2.33]), nodes)[0], 0, 0, 0, 8
    )
    exact = noiseless_image(render_stamps([PSF], [2.33], Eff(1.5), 40), 0.0, 0, 0, 0, 8)
    assert between == pytest.approx(exact, rel=0.006)


@pytest.mark.parametrize("mean", [0.003, 0.05, 0.4, 1.7, 5.9, 6.1, 30.0, 2000.0, 3e6])
def test_noise_is_poisson(mean):
    size = 400_000
    counts = np.empty(size, np.float32)
    hashes = np.random.default_rng(1).integers(2**32, size=size, dtype=np.uint32)
    poisson(np.full(size, mean, np.float32), hashes, np.uint32(7), np.empty(size, np.uint32), counts)
    counts = counts.astype(float)
    assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(mean / size))
    assert counts.var() == pytest.approx(mean, abs=4 * np.sqrt((mean + 2 * mean**2) / size))
    values, frequency = np.unique(counts, return_counts=True)
    assert np.abs(np.cumsum(frequency) / size - stats.poisson.cdf(values, mean)).max() < 0.003


def one_cluster(number, x=20.3, y=19.6):
    return Clusters(
        np.array([x]), np.array([y]), np.array([[50.0]]), np.array([1.0]), cluster_keys(0, np.array([number]))
    )


def test_injected_pixels_have_the_variance_of_their_electrons(stamps):
    exposure, draws = 100.0, []
    brush = make_brush(stamps, np.array([exposure]))
    for number in range(3000):
        pixels = np.full((1, 41, 41), 1e-6, np.float32)
        inject(pixels, brush, one_cluster(number))
        draws.append(pixels[0, 14:27, 14:27].ravel() * exposure)
    expected = 50 * exposure * noiseless_image(stamps, 1.0, 0, 0.3, -0.4, 6).ravel()
    assert np.mean(draws, axis=0) == pytest.approx(expected, rel=0.07)
    assert np.mean(np.var(draws, axis=0) / expected) == pytest.approx(1, abs=0.01)
    # Independent pixels: the variances add.
    assert np.sum(draws, axis=1).var() == pytest.approx(expected.sum(), rel=0.08)


def test_a_cluster_has_the_same_pixels_in_any_window_and_none_where_there_is_no_data(stamps):
    brush = make_brush(stamps, np.array([900.0]))
    whole, window = np.ones((1, 90, 90), np.float32), np.ones((1, 11, 17), np.float32)
    whole[0, :, 40:] = 0
    inject(whole, brush, one_cluster(5))
    inject(window, brush, one_cluster(5), 15, 12)
    assert np.array_equal(window[0], whole[0, 12:23, 15:32])
    assert window.max() > 2
    assert not whole[0, :, 40:].any()
