"""What a paper prints: the methods paragraph, the LaTeX table, and the lines that are drawn from a run's tests."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from support import ROOT

from c4dask.errors import C4Error
from c4dask.tables.files import read_json, write_json
from c4dask.tables.folder import RunFolder
from c4train.figures import draw
from c4train.figures.run import NotApplicable, Run
from c4train.figures.tracks import colour_track, half_complete_masses
from c4train.jobs.fit_tables import zone_groups
from c4train.jobs.latex import latex_table, prose
from c4train.jobs.methods import methods_of
from c4train.jobs.passage import as_html, as_latex, as_sentence, cited
from c4train.population.results.stored import grade_of
from c4train.quoting import Answer


def test_a_name_stays_text_in_the_latex_table():
    rows = [Answer("Clusters above 10^3.7 M☉", "−1,200", "30"), Answer("[Fe/H] in $^2$", "0")]
    table = latex_table(r"M&M_1 \input{x} 5%", rows, [])
    assert r"M\&M\_1 \textbackslash{}input\{x\} 5\%" in table
    assert r"Clusters above 10$^{3.7}$ M$_\odot$ & $-$1,200 $\pm$ 30 \\" in table
    assert r"{}[Fe/H] in \$\textasciicircum{}2\$ & 0 \\" in table


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("5500 Å", r"5500 \r{A}"),
        ("χ² at 10⁴ µm", r"$\chi$\textsuperscript{2} at 10\textsuperscript{4} $\mu$m"),
        ("Sérsic, 3″", r"S\'{e}rsic, 3$''$"),
        ("--config-dir ~/a_b", r"-{}-config-dir \textasciitilde{}/a\_b"),
        ("two\n\nlines", "two lines"),
        ("星", "(U+661F)"),
    ],
)
def test_signs_become_plain_latex(text, latex):
    assert prose(text) == latex


def test_any_character_gives_ascii_with_balanced_markup():
    for code in range(0x3000):
        latex = prose(chr(code))
        markup = re.sub(r"\\[${}]", "", latex)
        assert latex.isascii()
        assert markup.count("$") % 2 == 0
        assert markup.count("{") == markup.count("}")


def test_a_warning_that_opens_with_a_file_keeps_its_name():
    assert as_sentence("m33_clusters.fits has no CI") == "m33_clusters.fits has no CI."
    assert as_sentence("the fit is poor") == "The fit is poor."


def test_a_fit_of_an_earlier_release_is_graded_by_whether_it_was_poor():
    goodness = {"is_poor": True}, {"is_poor": False}, {"is_poor": True, "verdict": "usable"}
    assert [grade_of({"goodness_of_fit": each}) for each in goodness] == ["poor", "good", "usable"]


def test_the_drawn_limit_and_track_are_those_of_a_known_survey():
    random = np.random.default_rng(0)
    ranges = {"log_mass": (2, 7), "log_age": (6, 10), "av": (0, 2)}
    tests = pd.DataFrame({name: random.uniform(*ends, 100_000) for name, ends in ranges.items()}).assign(weight=1.0)
    kept = pd.Series(random.random(len(tests)) < expit((tests.log_mass - 0.5 * tests.log_age) / 0.1))
    ages, masses = half_complete_masses(tests, kept)
    assert len(ages) > 10
    assert masses == pytest.approx(0.5 * np.array(ages), abs=0.1)

    track = colour_track(tests.assign(mag_B=0.3 * tests.log_age + 1.3 * tests.av, mag_V=tests.av), ("B", "V"))
    assert track.colours[:, 0] == pytest.approx(0.3 * track.log_age, abs=0.005)
    assert track.reddening == pytest.approx([0.3], abs=0.005)


def test_the_methods_say_what_was_run_and_cite_only_that(analysed):
    methods = (analysed / "methods.tex").read_text()
    for words in ("field is simulated", "of at least 1.4", "F555W $\\leq$ 23.98", "uniform from $-$3.5 to $-$0.5"):
        assert words in methods
    keys = {key for group in re.findall(r"\\citep\{(.*?)\}", methods) for key in group.split(",")}
    assert keys == set(re.findall(r"@\w+\{(\w+),", (analysed / "references.bib").read_text()))
    assert keys >= {"Tang2026", "Choi2016", "Bressan2012", "Chabrier2005", "Fitzpatrick1999"}

    run = Run(RunFolder(analysed))
    run.inference["config"]["library"]["isochrones"] = ["mist"]
    assert "Bressan2012" not in cited(methods_of(run, run.inference, True))

    run.about["config"]["library"] = {"name": "slug", "path": "output/<b>_1"}
    run.about["stated"] = {"completeness": "a logistic curve", "noise": {"F555W": "the catalogue's errors"}}
    pieces = methods_of(run, run.inference, True)
    assert not re.search("PSF|MIST|Chabrier|detected|artificial", as_latex(pieces))
    assert "The completeness was stated" in as_latex(pieces)
    assert "SLUG (Krumholz et al. 2015), and were read from <code>&lt;b&gt;_1</code>" in as_html(pieces)


def test_the_methods_of_an_early_fit_claim_nothing_that_came_later():
    run = Run(RunFolder(ROOT / "tests/released/second/run"))
    methods = as_latex(methods_of(run, run.inference, True))
    assert "MIST" in methods
    assert not re.search("PARSEC|classes", methods)


def test_a_named_fit_is_drawn_with_its_own_zones_and_their_limits(analysed, tmp_path):
    out = shutil.copytree(analysed, tmp_path / "run", ignore=shutil.ignore_patterns("field.zarr", "figures"))
    result = read_json(out / "inference.json")
    cutoff = {"value": 5.5, "error": 0.2, "low": 5.3, "high": 5.7, "lower_limit": 5.1}
    zone = {key: result[key] for key in ("clusters_used", "parameters", "clusters_above", "goodness_of_fit")}
    result["zones"] = [
        zone | {"name": name, "derived": result["derived"] | {"log_cutoff": cutoff | {"is_measured": is_measured}}}
        for name, is_measured in (("$^$", True), ("outer", False))
    ]
    write_json(RunFolder(out, "zoned").inference, result)

    figure = draw("zones", out, fit="zoned")
    figure.draw_without_rendering()
    (limit,) = (line for line in figure.axes[2].lines if line.get_marker() == ">")
    assert limit.get_xydata().tolist() == [[5.1, 1]]
    assert [rows[2].text for rows in zone_groups(result).values()] == ["5.50 ± 0.20", "above 5.1"]
    with pytest.raises(NotApplicable):
        draw("catalogue_comparison", out, fit="zoned")
    with pytest.raises(C4Error, match="named fits are: zoned"):
        draw("zones", out, fit="zone")
