"""What a fit warns of, and where that is kept."""

from pathlib import Path

from support import QUICK_FIT, ROOT

from c4dask.tables.files import read_json
from c4dask.tables.parquet import read_table, write_table
from c4train import Sample, fit_population
from c4train.population.wording import warnings_of


def test_a_runs_warnings_come_first_and_are_stored(analysed, mock):
    table, about = read_table(analysed / "train.parquet")
    write_table(Path("run/train.parquet"), table, about | {"warnings": ["the PSF is a guess"]})
    fit = fit_population(Sample("run", mock[:30]), **QUICK_FIT)
    fit.save("kept")
    assert fit.warnings[0] == "the PSF is a guess"
    assert any("cannot be tested" in warning for warning in fit.warnings[1:])
    assert read_json(Path("kept/inference.json"))["warnings"] == fit.warnings


def test_a_fit_of_an_earlier_release_has_its_warnings():
    stored = read_json(ROOT / "tests/released/second/run/inference.json")
    assert any("has not converged (R-hat 1.47" in warning for warning in warnings_of(stored))
