"""Globular clusters, from an elliptical galaxy's images to its luminosity function."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize
from support import refusal, succeed, toy_galaxy

from benchmarks import ellipticals
from c4dask import open_survey
from c4dask.errors import C4Error
from c4dask.tables.files import read_json
from c4dask.tables.parquet import read_about
from c4train import Completeness, Sample, fit_population
from c4train.networks.formulas import fit_formulas
from c4train.population.globular.luminosities import EvolvedSchechter

WORDS = "galaxy=elliptical", "library=globular", "selection=globular"
TURNOVER = 24.6


@pytest.fixture(scope="module")
def elliptical(shared):
    """An analysed galaxy that our renderer had no part in, and its number of clusters."""

    def make(folder):
        (folder / "count").write_text(str(ellipticals.write_galaxy(folder, TURNOVER, 1)))
        words = "--config-dir", folder, *WORDS, f"out={folder / 'run'}"
        short = (
            "campaign.train_clusters=30000",
            "campaign.test_clusters=300",
            "campaign.test_repeats=5",
            "training.epochs=12",
        )
        quick = "library_size=100000", "sampler.max_steps=600", "training.library_rows=0", "cluster.workers=1"
        succeed(
            "c4train.analyse",
            *words,
            *short,
            *quick,
            "catalogue=own",
            "host_magnitude=-20",
        )

    folder = shared("elliptical", make)
    return folder, int((folder / "count").read_text())


@pytest.mark.slow
def test_the_fit_finds_the_system(elliptical):
    folder, count = elliptical
    result = read_json(folder / "run/inference.json")
    found = result["parameters"] | result["derived"] | {"total": result["total_clusters"]}
    truth = {"turnover": TURNOVER, "width": ellipticals.WIDTH, "total": count, "blue_colour": 0.95, "red_colour": 1.35}
    for name, true in (truth | {"log_radius": np.log10(3), "half_number_radius": 30}).items():
        print(f"{name}: {found[name]['value']:.3f} ± {found[name]['error']:.3f}, for {true:.3f}")
        # The radius has a skewed posterior, so each side of an interval has its own reach.
        value, low, high = (found[name][key] for key in ("value", "low", "high"))
        assert value - 3 * (value - low) < true < value + 3 * (high - value)
    assert found["turnover"]["error"] < 0.15
    assert found["specific_frequency"]["value"] == pytest.approx(found["total"]["value"] / 100)
    assert not result["goodness_of_fit"]["is_poor"]
    assert result["populations"]["globular"]["log_evidence"] > -3
    assert "Turnover magnitude in F475W" in (folder / "run/report.html").read_text("utf-8")


@pytest.mark.slow
def test_steep_host_light_breaks_neither_detection_nor_photometry(elliptical):
    folder = elliptical[0]
    true = ellipticals.sources(TURNOVER, np.random.default_rng(1))
    found = pd.read_parquet(folder / "run/sources.parquet").query("in_catalogue")
    apart = np.hypot(*(found[axis].to_numpy()[:, None] - true[axis].to_numpy() for axis in "xy"))
    assert (apart.min(axis=1) > 3).mean() < 0.02
    inner = true.is_cluster & (true.g < 23.5) & np.hypot(true.x - 1000, true.y - 1000).between(40, 200)
    assert (apart.min(axis=0)[inner] < 1).mean() > 0.9
    offsets = found.mag_F475W.to_numpy()[apart.argmin(axis=0)] - true.g
    outer = true.is_cluster & (true.g < 23.5) & (np.hypot(true.x - 1000, true.y - 1000) > 400)
    assert offsets[inner].median() == pytest.approx(offsets[outer].median(), abs=0.03)


@pytest.mark.slow
def test_the_limit_follows_size_and_background(elliptical):
    model, table = Completeness.load(elliptical[0] / "run"), pd.read_parquet(elliptical[0] / "run/train.parquet")
    for name, low, high in (("surface_brightness", 19.5, 20.5), ("surface_brightness", 23, 24), ("r_eff", 10, 20)):
        rows = table[table[name].between(low, high)]
        limit = model.magnitude_limit(**{name: np.average(rows[name], weights=rows.weight)})
        near = rows[(rows.mag_F475W - limit).abs() < 0.25]
        assert np.average(near.recovered, weights=near.weight) == pytest.approx(0.5, abs=0.2)
    bright, faint = model.magnitude_limit(surface_brightness=[19.5, 23.5])
    assert bright < faint - 0.5
    # Few injections lie on so bright a background.
    errors = model.magnitude_limit(surface_brightness=[19.5, 23.5], return_error=True)[1]
    assert errors[0] > 2 * errors[1]
    assert model.formulas()["pritchet"]["m50"] == pytest.approx(model.magnitude_limit(), abs=0.1)
    with pytest.raises(C4Error, match="no network of this model takes feh"):
        model.magnitude_limit(feh=-1)


@pytest.mark.slow
def test_other_forms_and_a_catalogue_of_one_band_with_no_positions(elliptical):
    run = elliptical[0] / "run"
    sources = pd.read_parquet(run / "sources.parquet").query("in_catalogue")
    quick = {"max_steps": 1, "library_size": 40_000, "compare_populations": False}
    fit = fit_population(Sample(run, sources), "evolved_schechter", peaks=1, **quick)
    assert fit.parameters.value["turnover"] == pytest.approx(TURNOVER, abs=0.35)
    assert 0.95 < fit.parameters.value["colour"] < 1.35
    bare = fit_population(Sample(run, sources[["mag_F475W", "err_F475W"]]), "globular", **quick)
    assert any("no positions" in each for each in bare.warnings)
    assert "population=globular" in refusal("c4train.infer", f"out={run}", f"catalogue={run / 'sources.parquet'}")


def test_the_evolved_schechter_function_peaks_at_its_turnover():
    values = {"delta": np.array([24.7]), "cutoff": np.array([22.9])}

    def per_magnitude(magnitude):
        mass, delta, cutoff = 10 ** (-0.4 * (np.array([magnitude, 24.7, 22.9]) - 24))
        return mass * (mass + delta) ** -2 * np.exp(-(mass + delta) / cutoff)

    function = EvolvedSchechter(24)
    peak = optimize.minimize_scalar(lambda magnitude: -per_magnitude(magnitude), bounds=(22, 28)).x
    assert function.turnover(values)[0] == pytest.approx(peak, abs=1e-3)
    ours = [np.exp(function.log_density(values, np.array(each)))[0] for each in (22.0, 27.0)]
    assert ours[0] / ours[1] == pytest.approx(per_magnitude(22) / per_magnitude(27))
    assert np.isfinite(integrate.quad(per_magnitude, 15, 45)[0])


def test_each_formula_finds_its_own_curve_and_says_how_far_the_other_is():
    magnitudes = np.arange(29, 20, -0.1)
    u = 2.5 * (magnitudes - 25.2)
    fits = fit_formulas(magnitudes, 0.95 * (1 - u / np.sqrt(1 + u**2)) / 2)
    assert fits["pritchet"] == pytest.approx(
        {"m50": 25.2, "a": 2.5, "plateau": 0.95, "largest_difference": 0}, abs=1e-3
    )
    assert fits["logistic"]["largest_difference"] > 0.015
    assert fit_formulas(magnitudes, np.full_like(magnitudes, 0.98)) == {}


def test_a_distant_galaxy_gets_larger_clusters_unless_their_range_is_given(tmp_path):
    words = *toy_galaxy(tmp_path), "library=globular", "out=run", "galaxy.distance_modulus=33.9"
    # A pixel of 0.04 arcsec is 11.7 pc at 60 Mpc, and 4.9 pc at 25.
    assert "Setting library.radii.range=[0.5,90]" in succeed("c4dask.catalogue", *words)
    assert read_about(Path("run/sources.parquet"))["config"]["library"]["radii"]["range"] == [0.5, 90]
    assert "radii.range" not in succeed("c4dask.catalogue", *words, "galaxy.distance_modulus=32")
    assert "radii.range" not in succeed("c4dask.catalogue", *words, "library.radii.range=[1,30]")


def test_the_simulated_elliptical_has_clusters_and_larger_galaxies():
    words = ["galaxy=elliptical_sim", "galaxy.simulation.size=700", "galaxy.simulation.richness=0.15"]
    sources = open_survey(words).catalogue()
    found = sources[sources.in_catalogue]
    assert 90 < len(found) < 190
    assert (found.mag_F555W - found.mag_F814W).median() == pytest.approx(1.03, abs=0.08)
    assert 3 < (sources.query("phot_err_F555W < 0.15").ci > found.ci.median() + 0.4).sum() < 40
    assert Path("runs/elliptical_sim/field.zarr").exists()
