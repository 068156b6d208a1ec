"""The aimed campaign's weights must give back the library."""

import numpy as np
import pandas as pd
import pytest
from support import injections, refusal, succeed

from c4dask.jobs.configuration import load_settings
from c4dask.library.radii import draw_radii, radius_density
from c4train import Completeness


def test_weights_give_the_even_library_and_rows_lie_where_completeness_changes(analysed):
    train, test = (pd.read_parquet(analysed / f"{part}.parquet") for part in ("train", "test"))
    assert train.weight.mean() == pytest.approx(1)
    assert 0 < train.weight.min() < train.weight.max() < 25
    assert (test.weight == 1).all()
    for name, limits in (("log_mass", (2, 8)), ("log_age", (5, 10.176)), ("av", (0, 3))):
        assert np.histogram(train[name], 4, limits, weights=train.weight)[0] / len(train) == pytest.approx(
            0.25, abs=0.03
        )
    excess = np.log10(train.r_eff / 2.55) - 0.24 * (train.log_mass - 4)
    middle = train.log_mass.between(3.5, 5)
    assert np.average(excess[middle] ** 2, weights=train.weight[middle]) ** 0.5 == pytest.approx(0.25, abs=0.02)
    edge = train.mag_F555W.between(22, 24.5)
    assert edge.mean() > 2 * np.average(edge, weights=train.weight)
    # The inverse of the density sums to the volume that was drawn from.
    assert (1 / train.density).mean() == pytest.approx(6 * 5.176 * 3 * np.log10(40), rel=0.1)


@pytest.mark.parametrize("law", ["flat", "k19", "bg21"])
@pytest.mark.parametrize("continuous", [True, False])
def test_a_radius_laws_density_is_that_of_its_draws(law, continuous):
    settings = load_settings([f"library.radii.law={law}", f"library.radii.continuous={continuous}"]).library.radii
    masses = np.full(200_000, 4.5)
    radii = draw_radii(settings, masses, np.random.default_rng(0))
    inverse = ((radii >= 1.5) & (radii < 7.5)) / radius_density(settings, masses, radii)
    assert inverse.mean() == pytest.approx(np.log10(5), rel=0.02)


def test_bg21_has_the_measured_radii():
    settings = load_settings(["library.radii.law=bg21"]).library.radii
    for log_mass, median in ((4, 2.55), (5, 4.43)):
        radii = draw_radii(settings, np.full(40_000, log_mass), np.random.default_rng(0))
        assert np.percentile(radii, [15.87, 50, 84.13]) == pytest.approx(
            median * 10 ** np.array([-0.25, 0, 0.25]), rel=0.02
        )


def test_other_cuts_keep_the_aim_and_a_table_can_be_aimed_at(toy, pool):
    succeed("c4dask.library", *toy, "out=even")
    words = *toy, *pool, "campaign=aimed", "campaign.aim.pilot_clusters=500", "out=run"
    words += "library=table", "library.path=even/library.parquet"
    words = [word for word in words if not word.startswith("library.log_mass")]
    succeed("c4dask.run", *words)
    before = injections("run")
    assert "Injecting" not in succeed("c4dask.run", *words, "selection.max_absolute_mag=-9")
    assert injections("run").log_mass.equals(before.log_mass)
    assert np.average(before.log_mass, weights=before.weight) == pytest.approx(3.5, abs=0.3)


@pytest.mark.slow
def test_another_radius_law_needs_no_new_injections(analysed, demo_survey, tmp_path):
    (tmp_path / "train.parquet").symlink_to(analysed / "train.parquet")
    law = "library.radii.range=[0.6,0.8]", "library.radii.continuous=true", "library.log_mass=[3.5,7]"
    succeed("c4dask.library", *law, "library.size=6000", "out=compact")
    heavy = pd.read_parquet("compact/library.parquet").query("mag_F555W < 21")[:1500]
    inputs, measured = heavy[["log_mass", "log_age", "av"]], demo_survey.inject(heavy).recovered.mean()
    # Such clusters look like stars.
    assert Completeness.load(analysed).physical(**inputs).mean() > measured + 0.3
    # Few injections are so compact, so one training's answer moves by 0.05 with its seed.
    answers = []
    for seed in range(3):
        assert "nan" not in succeed("c4train.fit", "out=.", "for_library=compact", "network=physical", f"seed={seed}")
        answers.append(Completeness.load(".").physical(**inputs).mean())
    assert np.mean(answers) == pytest.approx(measured, abs=0.1)
    succeed("c4dask.library", "library.size=9", "galaxy.distance_modulus=31", "out=far")
    assert "distance modulus 31" in refusal("c4train.fit", "out=.", "for_library=far")
