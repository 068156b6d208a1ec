"""Every setting and Python name of each release can still be used. See released/README.md."""

import inspect
import json

import pytest
from support import ROOT

import c4dask
from c4dask.errors import C4Error
from c4dask.jobs.configuration import load_settings
from c4dask.jobs.survey import Cutout, Survey
from c4dask.settings import inputs
from c4dask.settings.command import compose
from c4dask.settings.schema import flatten, validate
from c4dask.tables.parquet import read_table
from c4train import Completeness, OutOfRangeWarning, PopulationFit, Sample, fit_population
from c4train import settings as train_settings
from c4train.figures import draw
from c4train.figures.gallery import GALLERY

SURFACES = {
    release: json.loads((ROOT / "tests/released" / folder / "surface.json").read_text())
    for release, folder in (("first", ""), ("second", "second"), ("third", "third"))
}
SETTINGS = {
    " ".join([release, entry["config"], *entry["choice"]]): entry
    for release, surface in SURFACES.items()
    for entry in surface["settings"]
}
REQUIRED = {"out", "galaxy.name", "galaxy.archive.field", "library.path", "cluster.address", "catalogue"}
REQUIRED |= {"table", "result"}


@pytest.mark.parametrize("name", SETTINGS)
def test_every_setting_can_still_be_given(name):
    config, choice = SETTINGS[name]["config"], SETTINGS[name]["choice"]
    values = {key: "a" if key in REQUIRED and old is None else old for key, old in SETTINGS[name]["values"].items()}
    words = [*choice, *(f"{key}={json.dumps(value)}" for key, value in values.items() if value != {})]
    composed = compose(config, words)
    assert flatten(composed).items() >= values.items()
    # The settings of analyse and export are those of other commands, which are checked by themselves.
    if config == "asts":
        assert load_settings(words).out == "a"
    elif config in ("ingest", "init"):
        assert validate(getattr(inputs, f"{config.title()}Settings"), composed).out == "a"
    elif config not in ("analyse", "export"):
        assert validate(getattr(train_settings, f"{config.title()}Settings"), composed).out == "a"


@pytest.mark.parametrize("release", SURFACES)
def test_every_name_of_the_api_takes_its_arguments(release):
    surface = SURFACES[release]
    public = {"read_table": read_table, "draw": draw, "Cutout": Cutout}
    public |= {"open_survey": c4dask.open_survey, "run_survey": c4dask.run_survey}
    public |= {"Sample": Sample, "fit_population": fit_population, "fit.save": PopulationFit.save}
    for name in set(surface["names"]) - set(public):
        public[name] = getattr(Survey if name.startswith("survey.") else Completeness, name.removeprefix("survey."))
    for name, then in surface["parameters"].items():
        now = inspect.signature(public[name]).parameters
        assert [[each.name, each.kind.name] for each in now.values() if each.name in dict(then)] == then
        added = [each for each in now.values() if each.name not in dict(then) and each.kind != each.VAR_KEYWORD]
        assert all(each.default is not each.empty for each in added)
    assert set(surface["figures"]) <= set(GALLERY)
    assert issubclass(C4Error, ValueError)
    assert issubclass(OutOfRangeWarning, UserWarning)
