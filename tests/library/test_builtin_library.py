import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from scipy import stats
from support import DATA, ROOT, needs_data, succeed

from c4dask.field.model import Band
from c4dask.jobs.configuration import load_settings
from c4dask.library.builtin import absolute_ab_magnitudes
from c4dask.library.isochrones import load_isochrones
from c4dask.library.radii import draw_radii
from c4dask.library.sampling import draw_clusters
from c4dask.settings.groups import NebularSettings
from c4dask.simulation.galaxy import KINDS

PIVOTS = {"F336W": 3355, "F438W": 4326, "F555W": 5308, "F814W": 8030}
SIMULATED_BANDS = KINDS["spiral"].bands
BANDS = [Band(name, "WFC3/UVIS", pivot, 25, 1, 0) for name, pivot in PIVOTS.items()]


def mean_magnitudes(log_age, gas=0.0, av=0.0, feh=0.0, bands=BANDS):
    """Of a fully sampled cluster of 1e4 Msun."""
    clusters = pd.DataFrame({"log_age": np.atleast_1d(log_age), "log_mass": 9.0, "av": av, "feh": feh})
    nebula = NebularSettings(fraction=gas, max_log_age=7, extinction_factor=2.1)
    return absolute_ab_magnitudes(clusters, bands, nebula, np.random.default_rng(0)) + 12.5


@needs_data
def test_mean_light_is_slugs():
    slug = fits.getdata(DATA / "slug/cluster_tracks_cluster_phot.fits")
    slug = slug[slug["Time"] >= 1e6]
    stars = mean_magnitudes(np.log10(slug["Time"]))
    young = slug[[np.abs(slug["Time"] - age).argmin() for age in (1e6, 2e6)]]
    with_gas = mean_magnitudes(np.log10(young["Time"]), gas=0.5)
    for index, band in enumerate(PIVOTS):
        median, ninetieth = np.percentile(np.abs(stars[:, index] - slug[f"WFC3_UVIS_{band}"]), [50, 90])
        nebular = with_gas[:, index] - young[f"WFC3_UVIS_{band}_neb"]
        print(f"{band}: median {median:.3f}, 90th {ninetieth:.3f}; with gas at 1 and 2 Myr {nebular.round(2)}")
        assert median <= 0.08
        assert ninetieth <= 0.25
        assert np.abs(nebular).max() <= 0.3


def chabrier_stars(count, random):
    """Drawn from the IMF's formula, with none of the package's code."""
    log_mass = np.linspace(np.log10(0.08), np.log10(120), 20_001)
    lognormal = np.exp(-((np.minimum(log_mass, 0) - np.log10(0.2)) ** 2) / (2 * 0.55**2))
    cumulative = np.cumsum(lognormal * 10 ** (-1.35 * np.maximum(log_mass, 0)))
    quantile = random.random(count)
    return 10 ** np.interp(quantile, cumulative / cumulative[-1], log_mass), quantile


@pytest.mark.parametrize("log_age", [6.5, 7.5, 9.0])
@pytest.mark.parametrize(("mass", "clusters"), [(1e2, 3000), (1e3, 1500), (1e4, 400), (1.1e4, 400)])
@pytest.mark.slow
def test_scatter_is_that_of_drawing_every_star(mass, clusters, log_age):
    """Just above 1e4 Msun, the library stops drawing every star."""
    isochrones, random = load_isochrones(BANDS), np.random.default_rng(1)
    solar, age = list(isochrones.metallicity).index(0), np.abs(isochrones.log_age - log_age).argmin()
    # The groups run from light to heavy, so a star's quantile in the IMF finds its own.
    upper, light = np.cumsum(isochrones.share[solar, age]), isochrones.light[solar, age, :, :-1]
    brute = []
    for _ in range(clusters):
        stars, quantile = chabrier_stars(int(2 * mass) + 200, random)
        count = np.abs(np.cumsum(stars) - mass).argmin() + 1
        brute.append(np.bincount(np.searchsorted(upper[:-1], quantile[:count]), minlength=len(upper)) @ light)
    ours, drawn = draw_clusters(isochrones, *(np.full(8000, value) for value in (mass, log_age, 0.0)), random)
    for level in (0.05, 0.5, 0.95):
        below = (np.array(brute) < np.quantile(ours[:, :-1], level, axis=0)).mean(axis=0)
        assert below == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) * (1 / clusters + 1 / 8000)))
    assert drawn.mean() == pytest.approx(mass, abs=4 * stats.sem(drawn))


def test_light_changes_smoothly_between_isochrones():
    steps = np.abs(np.diff(mean_magnitudes(np.arange(6, 10, 0.005)), axis=0))
    assert steps.max() < 0.15
    assert np.median(steps) > 0.002


def test_dust_follows_the_milky_way_curve_and_dims_the_gas_more():
    assert (mean_magnitudes(8.0, av=1.0) - mean_magnitudes(8.0))[0] == pytest.approx([1.62, 1.32, 1.03, 0.56], abs=0.05)
    gas = [10 ** (-0.4 * mean_magnitudes(6.0, 0.5, av)) - 10 ** (-0.4 * mean_magnitudes(6.0, 0, av)) for av in (0, 1.0)]
    assert 2.5 * np.log10(gas[0] / gas[1])[0, 0] == pytest.approx(2.1 * 1.6, abs=0.1)
    assert np.array_equal(mean_magnitudes(7.01, gas=0.5), mean_magnitudes(7.01))


def test_old_metal_poor_clusters_are_bluer():
    poor, rich = (mean_magnitudes(10.0, feh=feh)[0] for feh in (-1.0, 0.25))
    assert (poor[0] - poor[3]) < (rich[0] - rich[3]) - 0.5


def test_bands_from_the_near_uv_to_four_microns():
    bands = [
        Band("F225W", None, 2360, 25, 1, 0),
        Band("F200W", None, 19_900, 25, 1, 0),
        Band("F444W", None, 44_000, 25, 1, 0),
    ]
    young, old = mean_magnitudes([6.3, 10.0], bands=bands)
    assert young[0] < young[1] < young[2]
    assert old[1] < old[2] < old[0]


def test_radius_laws():
    def radii(*words, log_mass=4.0):
        settings = load_settings([f"library.radii.{word}" for word in words]).library.radii
        return draw_radii(settings, np.full(40_000, log_mass), np.random.default_rng(0))

    assert np.bincount(radii().astype(int)) / 40_000 == pytest.approx([0] + [0.1] * 10, abs=0.006)
    assert set(radii("law=k19", log_mass=5.0)) == set(range(1, 11))
    spread = np.percentile(np.log10(radii("law=k19", "continuous=true")), [15.87, 50, 84.13])
    assert spread == pytest.approx([0.35, 0.56, 0.77], abs=0.01)


def test_the_command_stores_metallicity_in_either_magnitude_system():
    for system in ("vega", "ab"):
        words = "library.size=500", "library.metallicity=[-1,0.25]", f"galaxy.magnitude_system={system}"
        succeed("c4dask.library", *words, f"out={system}")
    vega, ab = (pd.read_parquet(f"{system}/library.parquet") for system in ("vega", "ab"))
    assert -1 <= vega.feh.min() < -0.95 < 0.2 < vega.feh.max() <= 0.25
    # STScI's published offsets.
    offsets = (ab - vega).mean()[["mag_F275W", "mag_F336W", "mag_F435W", "mag_F555W", "mag_F814W"]]
    assert list(offsets) == pytest.approx([1.50, 1.18, -0.10, -0.01, 0.43], abs=0.03)


@pytest.mark.parametrize("table", ["stellar", "parsec"])
def test_the_stellar_table_is_small(table):
    assert (ROOT / f"c4dask/data/{table}.npz").stat().st_size < 3e6


@pytest.mark.parametrize(("mass", "log_age"), [(100, 6.5), (300, 7.2), (3000, 8.0), (3000, 10.0), (3e4, 9.0)])
def test_quick_isochrones_give_the_clusters_that_drawing_every_star_does(mass, log_age):
    bands = [band for band in SIMULATED_BANDS if band.name in ("F336W", "F814W")]
    properties, levels = np.full((20_000, 3), (mass, log_age + 0.02, -0.1)).T.copy(), [5, 50, 90]
    every, quick = (
        np.percentile(-2.5 * np.log10(draw_clusters(isochrones, *properties, np.random.default_rng(0))[0]), levels, 0)
        for isochrones in (load_isochrones(bands), load_isochrones(bands, quick=True))
    )
    assert quick[:, :2] == pytest.approx(every[:, :2], abs=0.08)


def test_no_young_isochrone_has_lost_its_massive_stars():
    for name in ("mist", "parsec"):
        isochrones = load_isochrones(SIMULATED_BANDS, name)
        young = isochrones.log_age < 6.25
        dark = (isochrones.share * (isochrones.light[..., 3] < 1e-15) * isochrones.mass)[:, young]
        assert dark.sum(axis=-1).max() < 0.01
