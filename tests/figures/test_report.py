import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from support import ROOT, SMALL_CAMPAIGN, galaxy_file, succeed, toy_galaxy

from c4dask.tables.files import read_json
from c4train import Completeness
from c4train.figures import draw
from c4train.figures.gallery import GALLERY

TINY = "training.hidden=8", "training.epochs=3"
# The analysed run has no zones, no histogram that fails, and no masses or ages in its catalogue.
NOT_IN_EVERY_FIT = {"zones", "failing_histograms", "catalogue_comparison"}
NOT_IN_EVERY_FIT |= {"binned_functions", "colour_colour", "faint_limit"}
USUAL = [name for name in GALLERY if name not in NOT_IN_EVERY_FIT]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def complete(analysed, pool, shared):
    """An analysed run with a binned correction and both sweeps, and a second run with the other radius law."""

    def make(folder):
        out = shutil.copytree(analysed, folder / "run")
        succeed("c4train.correct", f"out={out}", f"catalogue={out / 'test.parquet'}", "likelihood.mass=schechter")
        grid = "training.learning_rate=0.01,1e30", "training.weight_decay=0.1", "sweep.install=false"
        succeed("c4train.fit", f"out={out}", "+sweep=lr_wd", *TINY, *grid)
        succeed("c4train.fit", f"out={out}", "+sweep=sample_size", *TINY, "training.max_rows=2000,5000")
        sizes = "library.size=1100", "campaign.train_clusters=1000", "campaign.test_clusters=0"
        succeed("c4dask.run", *sizes, "library.radii.law=k19", *pool, f"out={folder / 'k19'}")

    folder = shared("complete", make)
    return folder / "run", folder / "k19"


@pytest.mark.slow
def test_the_page_holds_every_figure_and_needs_no_other_file(complete):
    out, other = complete
    succeed("c4train.report", f"out={out}", f"compare={other}")
    page = Page(out / "report.html")
    drawn = {path.stem for path in (out / "figures").glob("*.pdf")}
    assert drawn >= set(USUAL)
    assert sum(tag == "img" for tag, _ in page.tags) == len(drawn)
    addresses = [value for _, each in page.tags for key, value in each.items() if key in ("src", "href")]
    assert all(address.startswith(("data:", "#")) for address in addresses)
    assert "This field is simulated" in page.text


@pytest.mark.slow
@pytest.mark.parametrize("name", USUAL)
def test_figures_are_labelled_and_nothing_is_clipped(complete, name):
    figure = draw(name, complete[0], compare=complete[1])
    figure.draw_without_rendering()
    assert "simulated" in figure.get_suptitle()
    assert all(axes.get_xlabel() or axes.get_ylabel() for axes in figure.axes)
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(box.x0, box.y0, width - box.x1, height - box.y1) > -0.02


def test_the_limits_have_errors_and_hold_within_the_usable_area(analysed):
    model, table = Completeness.load(analysed), pd.read_parquet(analysed / "train.parquet")
    usable = table[table.lost_at != "no_coverage"]
    assert model.usable_share == pytest.approx(len(usable) / len(table))
    assert model.usable_share < 0.99
    limit, error = model.magnitude_limit(usable_area=True, return_error=True)
    assert limit > model.magnitude_limit()
    assert 0.002 < error < 0.1
    near = usable[(usable.mag_F555W - limit).abs() < 0.1]
    assert np.average(near.recovered, weights=near.weight) == pytest.approx(0.5, abs=0.12)
    assert f"{limit:.2f} ± " in Page(analysed / "report.html").text


def test_the_page_opens_with_the_answers_and_each_figure_has_its_numbers(analysed):
    text, result = Page(analysed / "report.html").text, read_json(analysed / "inference.json")
    order = (
        "Can you trust the fit?",
        "How deep",
        "What is the population?",
        "Does the model describe",
        "Are the networks",
    )
    assert sorted(order, key=text.index) == list(order)
    assert text.count("Not run:") == 1
    assert not re.search("strong_oxygen|python -m|simulated_catalogue.ecsv\n", text)
    shown = pd.read_csv(analysed / "figures/true_functions.csv").query("panel == 1")
    assert shown[shown.series.str.startswith("fit")].y.to_numpy() == pytest.approx(
        result["functions"]["log_mass"]["value"], rel=1e-5
    )
    assert shown.y_high.dropna().to_numpy() == pytest.approx(result["functions"]["log_mass"]["high"], rel=1e-5)
    assert all(len(pd.read_csv(path.with_suffix(".csv"))) for path in (analysed / "figures").glob("*.png"))


@pytest.mark.slow
def test_a_one_band_galaxy_named_in_markup_stays_text_and_missing_figures_name_their_commands(tmp_path, pool):
    name = "<b>M&M</b> $x^$"
    toy_galaxy(tmp_path)
    succeed("c4dask.run", *galaxy_file(tmp_path, {"$^$": {"image": "F555W.fits"}}, name=name), *SMALL_CAMPAIGN, *pool)
    (out,) = Path("runs").iterdir()
    succeed("c4train.report")
    page = Page(out / "report.html")
    assert f"Completeness of {name}" in page.text
    assert "b" not in [tag for tag, _ in page.tags]
    assert f"c4 train out={out} +sweep=lr_wd" in page.text

    for step in (("c4train.fit", *TINY), ("c4train.evaluate",), ("c4train.fit", *TINY, "seed=1")):
        succeed(*step)
    succeed("c4train.report", f"compare={out}")
    page = Page(out / "report.html")
    assert f"c4 evaluate out={out}" in page.text
    assert "50% limit in $^$ (" in page.text
    assert r"limit in \$\textasciicircum{}\$ (" in (out / "results.tex").read_text()
    assert r"We analysed $<$b$>$M\&M$<$/b$>$ \$x" in (out / "methods.tex").read_text()
    assert {"dust_free_plane", "radius_laws"} <= {path.stem for path in (out / "figures").iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_stored_without_output_and_run(path, analysed, tmp_path):
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    shutil.copytree(analysed, tmp_path / "runs/demo")
    Path("notebooks").mkdir()
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": "notebooks"}}, timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
