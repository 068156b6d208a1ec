"""The manual's commands run. Those in ``console`` blocks need a network, a batch system or many minutes."""

import re
import shlex
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
from astropy.io import fits
from support import ROOT, SMALL_CAMPAIGN, succeed, toy_header, toy_pixels

from c4dask.core.command import compose
from c4dask.core.schema import flatten

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)


def commands(page, language="sh"):
    lines = (shlex.split(line, comments=True) for block in blocks(page, language) for line in block.splitlines())
    return [words[2:] for words in lines if words[:2] == ["python", "-m"] and words[2].startswith("c4")]


@pytest.mark.slow
def test_your_own_galaxy(pool):
    Path("DIR/galaxy").mkdir(parents=True)
    Path("DIR/galaxy/m83.yaml").write_text(blocks("docs/galaxy.md", "yaml")[0])
    fits.writeto("DIR/galaxy/v.fits", toy_pixels(0), toy_header())
    fits.writeto("DIR/galaxy/i.fits", toy_pixels(1), toy_header(8045.0))
    Path("catalogue.csv").write_text("x,y,mass,age_Myr,av\n50,60,2e4,30,0.2\n80,90,5e3,8,1\n")
    shorter = {"c4dask.run": (*SMALL_CAMPAIGN, *pool), "c4train.fit": ("training.hidden=16",)}
    for module, *words in commands("docs/galaxy.md"):
        succeed(module, *words, *shorter.get(module, ()))
    assert pd.read_csv("scored.csv").completeness.between(0, 1).all()
    assert Path("runs/m83/figures/age_function.pdf").exists()


@pytest.mark.parametrize("page", ["docs/batch.md", "docs/libraries.md", "docs/settings.md"])
def test_commands_that_stand_alone(page):
    assert [succeed(*words) for words in commands(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_that_cannot_run_here_have_real_settings_and_links_lead_somewhere(page):
    for words in commands(page, "console"):
        assert "out:" in succeed(*words, "--cfg", "job")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in linked.read_text("utf-8").lower().replace("-", " ")


def test_the_site_file():
    Path("DIR/cluster").mkdir(parents=True)
    Path("DIR/cluster/gadi.yaml").write_text(blocks("docs/batch.md", "yaml")[0])
    assert "#PBS -P ab12" in succeed("c4dask.run", "--config-dir", "DIR", "cluster=gadi", "dry_run=true")


def test_the_python_examples(demo):
    shutil.copytree(demo, "runs/demo")
    names = {}
    with warnings.catch_warnings():
        for block in blocks("README.md", "python") + blocks("docs/api.md", "python"):
            exec(block, names)
    assert names["log_mass"].grad > 0
    assert names["about"]["simulated"]


def test_every_setting_is_explained():
    text = (ROOT / "docs/settings.md").read_text("utf-8")
    configs = [("asts", []), ("asts", ["cluster=slurm", "library=table"])]
    configs += [(name, []) for name in ("analyse", "fit", "evaluate", "predict", "correct", "report")]
    keys = {key for name, choices in configs for key in flatten(compose(name, choices))}
    leaves = {re.sub(r"\.(physical|photometric|young.*|red_giant.*)$", "", key).rpartition(".")[2] for key in keys}
    assert not {leaf for leaf in leaves if not re.search(rf"[`.]{leaf}`", text)}


def test_every_listed_error_is_in_the_source():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("c4*/**/*.py"))
    first_cells = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/errors.md").read_text("utf-8"), re.MULTILINE)
    assert not [words for cell in first_cells for words in re.findall("`(.*?)`", cell) if words not in source]
