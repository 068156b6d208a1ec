"""The manual's commands run. Those in ``console`` blocks need a network, a batch system or many minutes."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from support import (
    DATA,
    QUICK_FIT,
    ROOT,
    SHORT_ANALYSIS,
    as_module,
    assert_slopes,
    needs_data,
    succeed,
    toy_header,
    toy_pixels,
)

from benchmarks import mocks
from c4dask import open_survey
from c4dask.settings.command import compose
from c4dask.settings.schema import flatten
from c4dask.tables.files import read_json
from c4train import Completeness, Sample, fit_population

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)


def lines_of(page, language):
    text = "".join(blocks(page, language)).replace("\\\n", "")
    return [shlex.split(line, comments=True) for line in text.splitlines()]


def commands(page, language="sh"):
    return [as_module(words) for words in lines_of(page, language) if words[0] == "c4"]


@pytest.mark.slow
def test_your_own_galaxy():
    Path("DIR/galaxy").mkdir(parents=True)
    Path("DIR/galaxy/m83.yaml").write_text(blocks("docs/galaxy.md", "yaml")[0])
    fits.writeto("DIR/galaxy/v.fits", toy_pixels(0), toy_header())
    fits.writeto("DIR/galaxy/i.fits", toy_pixels(1), toy_header(8045.0))
    clusters = mocks.population(5000, np.random.default_rng(0), **mocks.POPULATIONS["usual"])
    rows = mocks.observe(open_survey(["galaxy=m83"], "DIR"), clusters, 1).query("recovered")
    mocks.listed(rows).join(rows[["x", "y", "log_mass", "log_age", "av"]]).to_csv("catalogue.csv", index=False)
    for module, *words in commands("docs/galaxy.md"):
        succeed(module, *words, *(SHORT_ANALYSIS if module == "c4train.analyse" else ()))
    assert read_json(Path("runs/m83/inference.json"))["parameters"]["mass_slope"]["value"] == pytest.approx(-2, abs=0.4)
    assert pd.read_csv("scored.csv").completeness.between(0, 1).all()
    assert all(Path(f"runs/m83/figures/{name}.pdf").exists() for name in ("true_functions", "age_function"))


def follow(page):
    """Every block of a page, in order. The analysis is shortened."""
    names = {}
    for language, block in re.findall(
        r"^```(sh|yaml|python)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S
    ):
        if language == "yaml":
            path = Path(f"galaxy/{block.split()[1]}.yaml")
            assert path.exists()
            path.write_text(block)
        elif language == "python":
            exec(block, names)
        for line in block.splitlines() if language == "sh" else ():
            module, *words = as_module(
                [
                    each
                    for word in shlex.split(line)
                    for each in sorted(map(str, Path().glob(word)) if "*" in word else [word])
                ]
            )
            short = *SHORT_ANALYSIS, "campaign.train_clusters=20000", "max_injections=20000"
            succeed(
                module,
                *words,
                *((each for each in short if "truncation" not in each) if module == "c4train.analyse" else ()),
            )
    return names


@pytest.mark.slow
def test_the_tutorial():
    names = follow("docs/tutorial.md")
    assert 23.5 < names["limit"] < 24.2
    assert abs(names["slope"]["value"] + 2) < 3 * names["slope"]["error"]
    assert "Slope of the mass function" in Path("runs/spiral/results.tex").read_text()


@pytest.mark.slow
def test_the_example_of_globular_clusters():
    assert np.diff(follow("docs/globulars.md")["limits"]).min() > 0
    result = read_json(Path("runs/elliptical_sim/inference.json"))
    turnover = result["parameters"]["turnover"]
    assert abs(turnover["value"] - result["truth"]["turnover"]) < 3 * turnover["error"]


@pytest.mark.slow
def test_the_example_of_hst_and_jwst():
    follow("docs/jwst.md")
    result = read_json(Path("runs/both/inference.json"))
    print({name: result["parameters"][name] for name in ("mass_slope", "age_slope")})
    assert_slopes(result)
    clusters = mocks.population(40_000, np.random.default_rng(0), **mocks.POPULATIONS["usual"])
    survey = open_survey(["galaxy=both", "selection.min_ci=1.4", "selection.max_absolute_mag=-5.5"], ".")
    fit = fit_population(Sample("runs/both", mocks.listed(mocks.observe(survey, clusters, 1))), **QUICK_FIT)
    print(fit)
    assert_slopes(fit.result)
    assert "F200W − F335M" in result["axes"]
    assert "no PAH or hot dust" in Path("runs/both/report.html").read_text("utf-8")


@needs_data
@pytest.mark.slow
def test_your_own_pipeline():
    page = "docs/pipelines.md"
    shutil.copytree(DATA / "hst", "ngc1261/galaxy")
    Path("ngc1261/galaxy/ngc1261.yaml").write_text(blocks(page, "yaml")[0])
    Path("dao.py").write_text(blocks(page, "python")[0])
    for words in lines_of(page, "sh"):
        if words[0] == "c4":
            succeed(*as_module(words))
        else:
            subprocess.run([sys.executable, words[1], *Path().glob(words[2])], check=True)
    table, model = pd.read_parquet("runs/ngc1261/train.parquet"), Completeness.load("runs/ngc1261")
    print(f"DAOStarFinder is 50% complete at {model.magnitude_limit():.2f}, in {len(table)} injections")
    assert table.query("mag_F555W < 17").recovered.mean() > 0.8
    assert table.query("mag_F555W > 24").eval("recovered and not confused").mean() < 0.02
    compact = table.query("recovered and mag_F555W < 19 and r_eff < 3")
    assert 0 < (compact.measured_mag_F555W - compact.mag_F555W).median() < 0.8
    assert Path("runs/ngc1261/figures/one_to_one.png").exists()


@pytest.mark.parametrize("page", ["docs/batch.md", "docs/libraries.md", "docs/settings.md"])
def test_commands_that_stand_alone(page):
    assert [succeed(*words) for words in commands(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_that_cannot_run_here_have_real_settings_and_links_lead_somewhere(page):
    for folder in ("galaxy", "DIR/galaxy"):
        Path(folder).mkdir(parents=True)
        for name in ("m51", "m83", "m87", "m101"):
            Path(folder, f"{name}.yaml").write_text(blocks("docs/galaxy.md", "yaml")[0])
    for words in commands(page, "console"):
        assert "out:" in succeed(*words, "--cfg", "job")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            assert f"#-{anchor}\n" in linked.read_text("utf-8").lower().replace(" ", "-").replace(".", "")


def test_the_site_file():
    Path("DIR/cluster").mkdir(parents=True)
    Path("DIR/cluster/gadi.yaml").write_text(blocks("docs/batch.md", "yaml")[0])
    assert "#PBS -P ab12" in succeed("c4dask.run", "--config-dir", "DIR", "cluster=gadi", "dry_run=true")


@pytest.mark.parametrize(
    "function", [Completeness.physical, Completeness.magnitude_limit, open_survey], ids=lambda each: each.__name__
)
def test_the_docstrings_examples(function, demo):
    shutil.copytree(demo, "runs/demo")
    (examples,) = doctest.DocTestFinder(recurse=False).find(
        function, globs={"Completeness": Completeness, "open_survey": open_survey}
    )
    results = doctest.DocTestRunner().run(examples)
    assert (results.failed, results.attempted > 0) == (0, True)


@pytest.mark.slow
def test_the_python_examples(demo):
    shutil.copytree(demo, "runs/demo")
    names = {}
    with warnings.catch_warnings():
        for block in blocks("README.md", "python") + blocks("docs/api.md", "python"):
            exec(block, names)
    assert names["log_mass"].grad > 0
    assert names["about"]["simulated"]


@pytest.mark.slow
def test_the_example_of_a_fit(analysed):
    shutil.copytree(analysed, "runs/demo")
    names = {}
    exec(blocks("docs/api.md", "pycon")[0].replace(">>> ", ""), names)
    assert abs(names["slope"]["value"] + 2) < 3 * names["slope"]["error"]
    assert read_json(Path("results/demo/inference.json"))["convergence"]["converged"]
    names["fit_population"] = partial(fit_population, **QUICK_FIT)
    exec(re.sub(r"(?m)^(>>>|\.\.\.) ", "", blocks("docs/api.md", "pycon")[1]), names)
    assert names["own"].parameters.value["metallicity"] == 0
    assert len(names["mock"]) > 20


def test_every_setting_is_explained():
    text = (ROOT / "docs/settings.md").read_text("utf-8") + (ROOT / "docs/pipelines.md").read_text("utf-8")
    configs = [("export", []), ("asts", ["cluster=slurm", "library=table"])]
    configs += [(name, []) for name in ("analyse", "fit", "evaluate", "predict", "correct", "report", "ingest", "init")]
    keys = {key for name, choices in configs for key in flatten(compose(name, choices))}
    leaves = {re.sub(r"\.(physical|photometric|young.*|red_giant.*)$", "", key).rpartition(".")[2] for key in keys}
    assert not {leaf for leaf in leaves if not re.search(rf"[`.]{leaf}`", text)}


def test_every_listed_error_is_in_the_source():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("c4*/**/*.py"))
    first_cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/errors.md").read_text("utf-8"), re.MULTILINE)
    assert not [words for cell in first_cells for words in re.findall("`(.*?)`", cell) if words not in source]
