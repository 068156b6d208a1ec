"""Corrected mass and age functions, for populations that are known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from analytic import observed, population, true_completeness, true_priors
from astropy.table import Table
from support import LEGUS_TABLE, injections, needs_data, refusal, succeed

from c4dask.jobs.configuration import load_settings
from c4dask.jobs.inputs import open_galaxy
from c4dask.library.builtin import with_magnitudes
from c4dask.tables.files import read_json
from c4train import Completeness
from c4train.demographics.catalogue import Clusters
from c4train.demographics.likelihood import PopulationModel

POPULATIONS = [(-2.0, -0.7), (-1.7, -0.3)]
LIMITS = (3.25, 6), (6, 9.5), (0, 3)


def correct(model, catalogue, *words):
    catalogue.to_csv("catalogue.csv", index=False)
    printed = succeed("c4train.correct", f"model={model}", "out=.", "catalogue=catalogue.csv", *words)
    return Table.read("mass_function.ecsv"), Table.read("age_function.ecsv"), printed


def slope(function, column):
    """Of dN/dx, by our own fit to the bins."""
    bins = function[(function["n_raw"] >= 10) & ~function["masked"]]
    return np.polyfit(bins["bin_low"], np.log10(bins[column]), 1, w=np.sqrt(bins["n_raw"]))[0] - 1


def assert_closure(model, catalogue, slopes, total):
    functions = correct(model, catalogue[["log_mass", "log_age", "av"]], *true_priors(*slopes))[:2]
    fit = read_json(Path("population_fit.json"))
    for function, name, true in zip(functions, ("mass_slope", "age_slope"), slopes, strict=True):
        raw, binned, fitted = slope(function, "n_raw"), slope(function, "n_corrected"), fit["parameters"][name]
        print(
            f"{name} {true}: raw {raw:.3f}, binned {binned:.3f}, fitted {fitted['value']:.3f} ± {fitted['error']:.3f}"
        )
        assert abs(raw - true) > 0.25
        assert binned == pytest.approx(true, abs=0.1)
        assert function.meta["slopes"]["corrected"] == pytest.approx(binned, abs=0.02)
        assert fitted["value"] == pytest.approx(true, abs=0.05)
    assert fit["total_clusters"] == pytest.approx(total, rel=0.15)


@pytest.mark.parametrize("slopes", POPULATIONS)
def test_closure_on_the_analytic_survey(formula, slopes):
    random = np.random.default_rng(0)
    assert_closure(formula, observed(population(30_000, random, *slopes), random), slopes, 30_000)


@pytest.fixture(scope="module")
def engine_model(tmp_path_factory, pool):
    out = tmp_path_factory.mktemp("closure")
    library = "library.size=80100", "library.log_mass=[3,6.2]", "library.log_age=[5.9,9.6]"
    succeed("c4dask.run", *library, "campaign.train_clusters=80000", "campaign.test_clusters=0", *pool, f"out={out}")
    succeed("c4train.fit", f"out={out}", "training=quick", "network=physical")
    return out


@pytest.mark.slow
@pytest.mark.parametrize("slopes", POPULATIONS)
def test_closure_through_the_engine(engine_model, pool, slopes):
    random, (settings, galaxy) = np.random.default_rng(7), open_galaxy(load_settings())
    drawn = population(30_000, random, *slopes).assign(feh=0.0)
    with_magnitudes(drawn, galaxy.field, settings.library.nebular, random).to_parquet("population.parquet")
    campaign = "campaign.clusters_per_frame=30", "campaign.train_frames=1000", "campaign.test_clusters=0"
    succeed("c4dask.run", "library=table", "library.path=population.parquet", *campaign, "seed=99", *pool, "out=run")
    assert_closure(engine_model, injections("run").query("recovered"), slopes, 30_000)


def trials(model, count, size, **truth):
    random = np.random.default_rng(3)
    for _ in range(count):
        catalogue = observed(population(random.poisson(size), random, **truth), random)
        yield model.fit(Clusters(*catalogue.to_numpy().T))


@pytest.mark.slow
def test_68_percent_intervals_cover_the_truth_that_often():
    fits = list(trials(PopulationModel(true_completeness, LIMITS, "power_law", "power_law"), 300, 2000))
    results = {name: [fit["parameters"][name] for fit in fits] for name in ("mass_slope", "age_slope")}
    results["total"] = [{"value": fit["total_clusters"], "error": fit["total_clusters_error"]} for fit in fits]
    for (name, each), true in zip(results.items(), (-2, -0.7, 2000), strict=True):
        covered = np.mean([abs(result["value"] - true) <= result["error"] for result in each])
        print(f"{name}: covered in {covered:.1%} of {len(fits)} trials")
        assert covered == pytest.approx(0.683, abs=0.08)


def test_a_cutoff_and_a_break_are_found_and_an_absent_cutoff_is_flagged():
    model = PopulationModel(true_completeness, LIMITS, "schechter", "broken")
    (fit,) = trials(model, 1, 40_000, age_slope=-0.2, log_cutoff=5.2, age_break=(8.0, -1.1))
    truth = {"mass_slope": -2, "log_cutoff": 5.2, "age_slope": -0.2, "log_break": 8.0, "age_slope_after": -1.3}
    for name, result in fit["parameters"].items():
        assert abs(result["value"] - truth[name]) < 3.5 * result["error"] < 0.25
    (fit,) = trials(PopulationModel(true_completeness, LIMITS, "schechter", "power_law"), 1, 1000)
    assert not fit["parameters"]["log_cutoff"]["constrained"]


def test_bins_follow_the_papers_formulas(formula):
    catalogue = pd.DataFrame({"log_mass": [3.8, 3.9, 6.1, 5.8], "log_age": [7.0, 7.1, 7.2, 9.9], "av": [0, 0, 2.9, 1]})
    mass, age, _ = correct(formula, catalogue, "priors.age.range=[6,10]", "priors.mass.range=[2,7]")
    model, steps = Completeness.load(formula), (np.arange(500) + 0.5) / 500
    assert mass.meta["av_prior"]["weights"] == [0, 0, 0, 1]

    ages = 6 + 4 * steps
    prior = np.where(ages < 8.22, 10 ** (ages - 8.22), 10 ** (-0.41 * (ages - 8.22)))
    p = model.physical(log_mass=[[3.8], [3.9]], log_age=ages, av=2.625) @ prior / prior.sum()
    expected = 2 / np.array([p.mean(), *np.percentile(p, [84, 16]), p.mean() * 2**0.5])
    assert list(mass[0]["n_corrected", "n_corrected_low", "n_corrected_high", "n_corrected_error"]) == pytest.approx(
        expected, rel=0.005
    )

    masses = 2 + 5 * steps
    prior = 10 ** (-1.16 * masses) * np.exp(-(10 ** (masses - 5.61)))
    p = model.physical(log_mass=masses, log_age=[[7.0], [7.1], [7.2]], av=2.625) @ prior / prior.sum()
    assert (age["bin_low"][0], age["n_corrected"][0]) == pytest.approx((7, 3 / p.mean()), rel=0.005)
    assert age["masked"][-1]
    assert np.isnan(age["n_corrected"][-1])


def test_dropped_rows_are_accounted_for_and_a_fallback_prior_is_stated(formula):
    catalogue = pd.DataFrame(
        {
            "M": [2e3, 3e3, 3e3, 0, 3e3, 10, 3e3],
            "T": [10, 20, 20, 10, 99.999, 10, 10],
            "EBV": [0, 1.2, 0, 0, 0, 0, 0],
            "class": [1, 3, 4, 1, 1, 2, 2],
        }
    )
    words = "columns.mass=M", "columns.age=T", "age_unit=Myr"
    mass, _, printed = correct(formula, catalogue, *words)
    assert list(mass.meta["dropped"].values()) == [1, 1, 1, 1]
    assert (mass["n_raw"].sum(), mass.meta["av_outside_model"]) == (3, 1)
    for text in ("not of class 1, 2, 3", "outside the model's range", "uniform over 0 to 3", "from 2.00 (the prior's"):
        assert text in printed
    assert correct(formula, catalogue, *words, "classes=null")[0]["n_raw"].sum() == 4
    message = refusal("c4train.correct", f"model={formula}", "out=.", "catalogue=catalogue.csv", *words, "classes=9")
    assert "7 not of class 9" in message


@needs_data
def test_the_released_catalogue(demo):
    printed = succeed("c4train.correct", f"model={demo}", "out=.", f"catalogue={LEGUS_TABLE}")
    function = Table.read("mass_function.ecsv")
    assert function.meta["rows"] - function.meta["dropped"]["not of class 1, 2, 3"] == 1017
    assert function["n_raw"].sum() > 1000
    assert "warning: the completeness is that of demo (simulated)" in printed
