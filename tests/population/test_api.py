"""The fit from Python, with several fields and with other libraries."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from support import QUICK_FIT, ROOT, assert_slopes, galaxy_file, succeed, toy_header, toy_pixels

from benchmarks import mocks
from c4dask import open_survey
from c4dask.errors import C4Error
from c4dask.tables.files import read_json
from c4train import Sample, fit_population

OTHER_BANDS = {"F438W": 4326.0, "F555W": 5308.0, "F110W": 11534.0}
SHORT = "campaign=aimed", "campaign.train_clusters=12000", "campaign.test_clusters=0", "injection.truncation=40"


@pytest.mark.slow
def test_a_table_in_memory_is_fitted_as_its_file_is_and_nothing_is_written(analysed, mock):
    table, before = Table.from_pandas(mock[:150]), set(analysed.rglob("*"))
    fit = fit_population(Sample(analysed, table), "schechter", **QUICK_FIT)
    assert (set(analysed.rglob("*")), list(Path().iterdir())) == (before, [])
    assert {"value", "error", "low", "high"} <= set(fit.parameters)
    assert fit.parameters.value["log_cutoff"] == pytest.approx(fit.posterior.log_cutoff.median())
    assert "at 95% confidence" in repr(fit)
    fit.save("kept")
    assert read_json(Path("kept/inference.json"))["goodness_of_fit"] == fit.goodness_of_fit
    assert len(pd.read_parquet("kept/inferred_clusters.parquet")) == 150

    table.write("mock.fits")
    shutil.copytree(analysed, "run", ignore=shutil.ignore_patterns("*.zarr"))
    words = "population=schechter", "sampler.max_steps=1", "library_size=40000", "variations=false", "name=small"
    succeed("c4train.infer", "out=run", "catalogue=mock.fits", "compare_populations=false", *words)
    assert read_json(Path("run/fits/small/inference.json"))["parameters"] == fit.result["parameters"]
    assert Path("run/inference.json").read_bytes() == (analysed / "inference.json").read_bytes()


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda run, rows: Sample("nowhere", rows), "nowhere does not exist"),
        (lambda run, rows: Sample(run, rows, clases=[1]), "Did you mean classes"),
        (lambda run, rows: fit_population([Sample(run, rows)] * 13), "13 fields, and one fit takes up to 12"),
        (lambda run, rows: fit_population(Sample(run, rows), zones={"radii": range(22)}), "21 zones, and one fit"),
        (lambda run, rows: fit_population(Sample(run, pd.concat([rows] * 120))), "and one fit takes up to 100,000"),
        (lambda run, rows: fit_population([]), "takes a Sample"),
        (lambda run, rows: fit_population(Sample(run, rows), "schecter"), "Did you mean schechter"),
        (lambda run, rows: fit_population(Sample(run, rows), sfr=-1), "sfr is -1"),
        (lambda run, rows: fit_population(Sample(run, rows), maxsteps=1), "Did you mean max_steps"),
        (lambda run, rows: fit_population(Sample(run, rows.to_numpy())), "not a ndarray"),
        (lambda run, rows: fit_population(Sample(run, rows, where="V < 23")), "^where has the unknown name V"),
    ],
)
def test_bad_input_is_named(analysed, mock, call, named):
    with pytest.raises(C4Error, match=named):
        call(analysed, mock)


@pytest.mark.slow
def test_two_fields_at_other_distances_and_in_other_bands_give_one_population(analysed, mock, pool):
    words = galaxy_file(Path(), {band: {"image": f"{band}.fits"} for band in OTHER_BANDS}, distance_modulus=29.0)
    for seed, (band, pivot) in enumerate(OTHER_BANDS.items()):
        fits.writeto(f"galaxy/{band}.fits", toy_pixels(seed, (400, 400)), toy_header(pivot))
    settings = [words[-1], *SHORT, *pool, "selection.max_absolute_mag=-6", "library.radii.law=bg21", "out=near"]
    succeed("c4dask.run", *words[:-1], *settings)
    clusters = mocks.population(25_000, np.random.default_rng(3), **mocks.POPULATIONS["usual"])
    near = mocks.listed(mocks.observe(open_survey(settings, "."), clusters, 3).query("not confused"))
    samples = Sample(analysed, mock[:600]), Sample("near", near, contaminants="none")
    *alone, both = (fit_population(each, **QUICK_FIT | {"library_size": 100_000}) for each in (*samples, samples))
    assert_slopes(both.result)
    for name in ("mass_slope", "age_slope"):
        assert both.parameters.error[name] < min(fit.parameters.error[name] for fit in alone)
    assert both.clusters["sample"].value_counts().to_dict() == {0: 600, 1: len(near)}
    found = both.result["samples"][1]["total_clusters"]
    assert abs(found["value"] - (clusters.log_mass > 2.5).sum()) < 3 * found["error"]

    shutil.copy(analysed / "train.parquet", ".")
    mock[:600].to_csv("far.csv")
    near.to_csv("near.csv")
    fields = "out=near", "catalogue=near.csv", "fields.far.out=.", "fields.far.catalogue=far.csv", "name=both"
    succeed("c4train.infer", *fields, "sampler.max_steps=1", "library_size=40000", "variations=false")
    assert len(pd.read_parquet("near/fits/both/inferred_clusters.parquet")) == 600 + len(near)
    succeed("c4train.report", "out=near", "name=both")
    assert Path("near/fits/both/figures/colour_planes.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("campaign", ["aimed", "quick"])
def test_a_library_from_a_table_serves(demo_survey, mock, pool, campaign):
    """Its clusters are spread unevenly in mass and dust, and not as the mock's are."""
    flat = {"mass_slope": -1.25, "age_slope": -1.0001, "mean_av": 1.5, "radii": (3, 0, 0)}
    clusters = mocks.population(120_000, np.random.default_rng(8), **flat).drop(columns="r_eff")
    mocks.with_light(demo_survey.field, clusters, 8).drop(columns="isochrones").to_parquet("library.parquet")
    words = (
        "galaxy.simulation.disc_scale=700",
        "library=table",
        "library.path=library.parquet",
        "library.radii.law=bg21",
    )
    succeed("c4dask.run", *words, *SHORT[2:], f"campaign={campaign}", "campaign.train_clusters=40000", *pool, "out=run")
    fit = fit_population(Sample("run", mock), **QUICK_FIT | {"library_size": 100_000})
    assert_slopes(fit.result)
    assert "parsec_share" not in fit.parameters.index


@pytest.mark.slow
def test_a_run_of_the_first_release_serves():
    """Its table has neither the cuts nor the library's density."""
    run = ROOT / "tests/released/run"
    listed = pd.read_parquet(run / "train.parquet").query("recovered and not confused")
    fit = fit_population(Sample(run, mocks.listed(listed)), **QUICK_FIT)
    # That library is even in the logarithms.
    for name in ("mass_slope", "age_slope"):
        assert abs(fit.parameters.value[name] + 1) < 3 * fit.parameters.error[name] < 1
