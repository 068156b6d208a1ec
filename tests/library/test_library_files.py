"""Libraries from SLUG and from users' tables."""

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from support import DATA, injections, needs_data, refusal, succeed, toy_galaxy

CAMPAIGN = "campaign.clusters_per_frame=10", "campaign.train_frames=10", "campaign.test_clusters=0"
COUNT = 200


@pytest.fixture
def galaxy(tmp_path):
    return *toy_galaxy(tmp_path), "library.radii.range=[2,3]", "injection.truncation=40", "out=run"


def made(galaxy, *words):
    printed = succeed("c4dask.library", *galaxy, *words)
    return pd.read_parquet("run/library.parquet"), printed


def write_slug3(path, filters=("Lbol", "HST.ACS_WFC.F555W", "HST.WFC3_UVIS1.F555W", "HST.ACS_WFC.F814W")):
    """The photometry is in another order than the clusters, and each column is one magnitude fainter."""
    uid, order = np.arange(COUNT), np.random.default_rng(0).permutation(COUNT)
    magnitudes = -12 + 0.05 * uid[order, None] + np.arange(len(filters))
    with h5py.File(path, "w") as file:
        for name, values in {
            "trial": uid // 2, "uid": uid % 2, "target_mass": 100.0 * (uid + 1), "birth_mass": 99.0 * (uid + 1),
            "form_time": np.zeros(COUNT), "feh": np.zeros(COUNT), "A_V": uid / 100,
        }.items():  # fmt: skip
            file[f"clusters/{name}"] = values
        group = file.create_group("cluster_phot")
        group.attrs["filters"] = list(filters)
        group["trial"], group["uid"], group["time"] = order // 2, order % 2, 1e6 * (order + 1)
        group["phot"], group["phot_extinct"] = magnitudes - 5, magnitudes[:, 1:]
        group["phot"].attrs["units"] = ["Lsun"] + ["mag(AB)"] * (len(filters) - 1)
        group["phot_extinct"].attrs["units"] = ["mag(AB)"] * (len(filters) - 1)


def test_slug3_is_joined_on_ids_and_runs_a_campaign(galaxy, pool):
    write_slug3("slug.h5")
    printed = succeed("c4dask.run", *galaxy, *CAMPAIGN, *pool, "library=slug", "library.path=slug.h5")
    table = injections("run")
    uid = np.rint(10**table.log_mass / 100 - 1)
    assert "phot_extinct" in printed
    assert np.allclose(table.log_age, np.log10(1e6 * (uid + 1)))
    assert np.allclose(table.av, uid / 100)
    assert np.allclose(table.mag_F555W, 30 - 11 + 0.05 * uid)
    assert np.allclose(table.mag_F814W, 30 - 9 + 0.05 * uid)
    assert 0.2 < table.recovered.mean() < 0.8


def test_a_near_filter_is_used_only_when_named(galaxy):
    write_slug3("slug.h5", ("Lbol", "HST.ACS_WFC.F606W", "HST.ACS_WFC.F814W"))
    words = "library=slug", "library.path=slug.h5"
    assert "no filter for F555W" in refusal("c4dask.library", *galaxy, *words)
    assert made(galaxy, *words, "library.filters.F555W=HST.ACS_WFC.F606W")[0].mag_F555W.min() == 19


def test_too_few_clusters_are_refused(galaxy):
    write_slug3("slug.h5")
    assert "library holds 200" in refusal("c4dask.run", *galaxy, "library=slug", "library.path=slug.h5")


@needs_data
def test_a_galaxy_run_is_refused(galaxy):
    path = DATA / "slug/slug3_galaxy_run.h5"
    assert "galaxy run" in refusal("c4dask.library", *galaxy, "library=slug", f"library.path={path}")


@needs_data
@pytest.mark.parametrize(
    "name", ["cluster_tracks", "cluster_tracks_cluster_prop.fits", "cluster_tracks_cluster_phot.fits"]
)
def test_real_slug2_files_by_any_name(galaxy, name):
    library, printed = made(
        galaxy, "library=slug", f"library.path={DATA / 'slug' / name}", "galaxy.magnitude_system=vega"
    )
    slug = fits.getdata(DATA / "slug/cluster_tracks_cluster_phot.fits")
    assert "_neb_ex" in printed
    assert np.allclose(library.log_age, np.log10(slug["Time"]))
    assert np.allclose(library[["log_mass", "av"]], [4, 0.5])
    assert np.allclose(library.mag_F814W, slug["WFC3_UVIS_F814W_neb_ex"] + 30 - 0.43, atol=0.02)


@needs_data
@pytest.mark.slow
def test_a_campaign_runs_from_real_slug2_files(galaxy, pool):
    succeed("c4dask.run", *galaxy, *CAMPAIGN, *pool, "library=slug", f"library.path={DATA / 'slug/cluster_tracks'}")
    assert injections("run").query("log_age < 7").recovered.mean() > 0.9


def test_a_table_with_its_own_names_units_and_radii(galaxy):
    columns = {"M": [1e3, 1e4, 1e5], "t": [10, 100, 1000], "E(B-V)": [0, 0.1, 0.2], "r_eff": [1.5, 2, 2.5]}
    Table(columns | {"F555W": [-7, 99.999, -9], "F814W": [-7.5, -8, -9.5]}).write("mine.fits")
    words = "library=table", "library.path=mine.fits", "library.columns.mass=M", "library.columns.age=t"
    assert "library.age_unit" in refusal("c4dask.library", *galaxy, *words)
    assert "library.magnitudes" in refusal("c4dask.library", *galaxy, *words, "library.age_unit=Myr")
    library, printed = made(galaxy, *words, "library.age_unit=Myr", "library.magnitudes=absolute")
    assert "1 of the 3 rows" in printed
    expected = [[3, 7, 0, 1.5, 23], [5, 9, 0.62, 2.5, 21]]
    assert np.allclose(library[["log_mass", "log_age", "av", "r_eff", "mag_F555W"]], expected)
