"""The shipped tables against their source isochrones, and runs that began with an earlier table."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from direct_sums import BANDS, parsec_isochrones, stars_per_mass
from support import DATA, SMALL_CAMPAIGN, injections, needs_data, refusal, succeed, toy_galaxy

from c4dask.data import shipped
from c4dask.field.model import Band
from c4dask.library import aiming, isochrones
from c4dask.library.sampling import draw_clusters

# Those of the tables' own bands, so that nothing is interpolated in wavelength.
PIVOTS = shipped("wavelength")[[1, 2, 4, 7, 11]]
TABLE_BANDS = [Band(name, None, float(pivot), 25, 1, 0) for name, pivot in zip(BANDS, PIVOTS, strict=True)]


def unit_magnitudes(name, log_age, feh):
    """Of one solar mass of a fully sampled cluster."""
    log_age, feh = np.broadcast_arrays(log_age, feh)
    table, mass = isochrones.load_isochrones(TABLE_BANDS, name), np.full(len(feh), 1e12)
    light, _ = draw_clusters(table, mass, log_age, feh, np.random.default_rng(0))
    return -2.5 * np.log10(light[:, :-1] / mass[:, None])


@pytest.mark.parametrize("name", ["mist", "parsec"])
def test_mean_light_is_the_direct_sum_over_the_source_isochrones(name):
    sums = pd.read_csv(Path(__file__).with_name("direct_sums.csv")).query("isochrones == @name")
    excess = unit_magnitudes(name, sums["log_age"], sums["feh"]) - sums[list(BANDS)]
    has_dwarfs = sums["lightest_star"] < 0.2
    assert has_dwarfs.sum() >= 30
    assert excess.loc[has_dwarfs, ["NUV", "u", "g", "i"]].abs().to_numpy().max() < 0.01
    # The two zero points of Ks differ by 0.01.
    assert excess.loc[has_dwarfs, "Ks"].abs().max() < 0.03
    # Some of MIST's isochrones start at 0.5 Msun. The table adds the lighter stars, which the sums lack.
    assert ((excess > -0.1) & (excess < 0.03)).all(axis=None)


@needs_data
def test_every_parsec_isochrone_keeps_the_stars_that_its_source_has_alive():
    table = isochrones.load_isochrones(TABLE_BANDS, "parsec")
    dead = (table.share * (table.light[..., 3] < 1e-15)).sum(axis=-1)
    masses = np.geomspace(120, 0.08, 100_000)
    heavier = np.cumsum(stars_per_mass(masses) * masses)
    for z, feh, log_age, rows in parsec_isochrones(DATA / "parsec"):
        if z <= 0.04:
            cell = np.abs(table.metallicity - feh).argmin(), np.abs(table.log_age - log_age).argmin()
            assert (table.metallicity[cell[0]], table.log_age[cell[1]]) == pytest.approx((feh, log_age), abs=0.001)
            expected = np.interp(-rows[:, 0].max(), -masses, heavier / heavier[-1], left=0)
            repaired = (z, log_age) in ((0.0005, 9.0), (0.017, 7.9))
            assert dead[cell] == pytest.approx(expected, rel=0.05 if repaired else 0.005, abs=1e-7)


def test_no_parsec_isochrone_stands_out_from_the_ages_beside_it():
    """Two in the source do, by 0.55 and 1.2 mag in i. The largest true bump is at 1.6 Gyr, from the helium flash."""
    table = isochrones.load_isochrones(TABLE_BANDS, "parsec")
    for feh in table.metallicity:
        i = unit_magnitudes("parsec", table.log_age[table.log_age > 7.5], feh)[:, 3]
        assert np.abs(i[1:-1] - (i[2:] + i[:-2]) / 2).max() < 0.3


@pytest.mark.parametrize("feh", [-2.0, -1.0, 0.0, 0.5])
def test_parsec_goes_on_fading_after_its_last_isochrone(feh):
    """A tenth of a dex in age costs an old population about 0.2 mag in g."""
    last, oldest = unit_magnitudes("parsec", [10.1, 10.2], feh)[:, 2]
    assert oldest - last == pytest.approx(0.2, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("is_aimed", [False, True])
def test_a_run_from_an_earlier_parsec_table_resumes_but_never_mixes_the_two(tmp_path, monkeypatch, pool, is_aimed):
    aimed = "campaign=aimed", "campaign.aim.pilot_clusters=200", "campaign.train_clusters=300"
    sizes = [word for word in SMALL_CAMPAIGN if not (is_aimed and "train_frames" in word)]
    words = *toy_galaxy(tmp_path), *(aimed if is_aimed else ()), *sizes, *pool, "library.isochrones=parsec", "out=run"
    with monkeypatch.context() as earlier:
        earlier.setitem(isochrones.TABLES, "parsec", "stellar")
        earlier.setattr(aiming, "PARSEC_EDITION", 1)
        succeed("c4dask.run", *words)
    before = injections("run")
    assert not is_aimed or json.loads(Path("run/injections/manifest.json").read_text())["aim"]["parsec_edition"] == 1

    Path("run/train.parquet").unlink()
    succeed("c4dask.run", *words)
    pd.testing.assert_frame_equal(injections("run"), before)

    if is_aimed:
        assert "PARSEC" in refusal("c4dask.run", *words, "campaign.train_clusters=400")
    Path("run/library.parquet").unlink()
    assert ("PARSEC" if is_aimed else "library_content") in refusal("c4dask.run", *words)
    succeed("c4dask.run", *words, "overwrite=true")
    if is_aimed:
        succeed("c4dask.run", *words, "campaign.train_clusters=400")
