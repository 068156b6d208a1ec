"""A catalogue with no images, whose noise and upper limits were drawn without C-4: the population, and each cluster."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, QUICK_FIT, ROOT, as_module, needs_data, refusal, succeed

from c4dask.errors import C4Error
from c4train import PopulationFit, Sample, fit_population

pytestmark = pytest.mark.slow


def assert_found(fit):
    for name, true in (("mass_slope", -1.8), ("age_slope", -0.9)):
        assert abs(fit.parameters.value[name] - true) < 3 * fit.parameters.error[name] < 0.3


def test_the_population_is_found_and_the_statement_is_named(near_fit, near_table):
    assert_found(near_fit)
    above = near_fit.derived.loc["young_clusters_above"]
    assert abs(above.value - len(near_table.query("real_log_mass > 3.7 and real_log_age < 8.3"))) < 3 * above.error
    assert "stated and not measured" in near_fit.warnings[0]
    assert not re.search(r"\bCI\b|radius|c4 catalogue|rejects", repr(near_fit))
    # The curve is 75% complete at 19.67.
    assert near_fit.result["faint_limit"]["magnitude"] == pytest.approx(19.6, abs=0.11)
    assert near_fit.parameters.error["limit_shift"] > 0.1


def test_each_cluster_is_judged_by_its_own_errors(near_fit, near_table):
    clusters = near_fit.clusters.join(near_table, on="row").dropna(subset="log_age")
    assert len(clusters) > 0.97 * near_table["e_F475W"].count()
    assert 100 < (~near_fit.clusters.is_fitted).sum() == near_fit.result["dropped"]["fainter than faint_limit"]
    for _, own in clusters.groupby("real_crowding"):
        for name in ("log_mass", "log_age", "av"):
            # Intervals that are too narrow would mislead. Those of some draws of the mock are a little wide.
            assert 0.58 < own[f"real_{name}"].between(own[f"{name}_low"], own[f"{name}_high"]).mean() < 0.85
    medians = near_fit.cluster_draws.groupby("row").log_mass.median()[clusters.row]
    assert np.median(np.abs(medians.to_numpy() - clusters.log_mass)) < 0.03


def test_limits_and_errors_count_and_the_catalogues_masses_are_compared(near, near_table):
    """The same clusters: as they are, with far larger errors, with no ultraviolet, and with deep limits there."""
    usual = near_table.query("7.3 < real_log_age < 8.2 and e_F275W < 0.05")[:20]
    noisy = usual.assign(e_F275W=0.3, e_F336W=0.3, e_F814W=0.3)
    missing = usual.assign(F275W=np.nan, F336W=np.nan, e_F275W=np.nan, e_F336W=np.nan)
    limited = missing.assign(F275W=usual.F475W + 0.5, F336W=usual.F475W + 0.3, l_F275W=">", l_F336W=">")
    cases = {"usual": usual, "noisy": noisy, "missing": missing, "limited": limited, "others": near_table}
    rows = pd.concat(cases, names=["case"]).reset_index(0).eval("mass = 10 ** (real_log_mass + 0.3)")
    fit = fit_population(Sample(near / "run", rows), **QUICK_FIT)
    found = fit.clusters.groupby(rows["case"].to_numpy()[fit.clusters.row]).median(numeric_only=True)
    assert np.isnan(found.mag_F275W["limited"])
    assert found.log_age["limited"] > found.log_age["missing"] + 0.3
    assert found.log_age_error["noisy"] > 1.3 * found.log_age_error["usual"]
    assert fit.result["catalogue_comparison"]["log_mass"]["median"] == pytest.approx(-0.3, abs=0.08)
    assert "Our masses differ from the catalogue's own by -0." in repr(fit)


def test_a_mock_of_the_fit_gives_the_fit_back(near, near_fit, near_table):
    mock = near_fit.simulate(seed=1)
    assert mock.equals(near_fit.simulate(seed=1))
    assert not mock.equals(near_fit.simulate(seed=2))
    assert len(mock) == pytest.approx(len(near_table), rel=0.15)
    assert (mock.mag_F475W - mock.true_mag_F475W).abs().median() < 0.06
    assert mock.true_log_age.median() == pytest.approx(near_table.real_log_age.median(), abs=0.2)
    again = fit_population(Sample(near / "run", mock), **QUICK_FIT)
    assert_found(again)
    assert again.clusters.mag_F475W.to_numpy() == pytest.approx(mock.mag_F475W[again.clusters.row])


def test_the_efficiency_is_that_of_the_clusters_that_were_drawn(near_fit, near_table):
    ages = near_table.query("7 < real_log_age < 8 and real_log_mass > 3.7")
    # By hand: of 5,000 clusters with dN/dM ∝ M^-1.8 from 100 Msun and dN/dT ∝ T^-0.9 over four dex from 1 Myr.
    number = 5000 * (10**0.2 - 10**0.1) / (10**0.4 - 1)
    lighter = number * 0.8 * 100**0.8 * (10**0.74 - 100**0.2) / 0.2
    true = (lighter + (10**ages.real_log_mass).sum()) / 9e7 / 0.01
    found = near_fit.derived.loc["gamma_10_100"]
    assert found.value == pytest.approx(true, rel=0.5)
    assert found.error > 0.28 * found.value
    assert "sum of those above 10^3.7" in repr(near_fit)


def test_the_corrected_points_are_the_true_counts(near_fit):
    panel = near_fit.result["binned"]["log_mass"][1]
    assert panel["range"] == pytest.approx([7, 8])
    edges = np.array(panel["edges"])
    true = -np.diff(10 ** (-0.8 * (edges - 2))) / np.diff(edges) * 5000 * (10**0.2 - 10**0.1) / (10**0.4 - 1)
    value, error = (np.array(panel[key], float) for key in ("value", "error"))
    shown = np.isfinite(value) & (true > 20)
    assert shown.sum() >= 3
    assert (np.abs(value - true) < 3 * error + 0.15 * true)[shown].all()
    # Of 10 Gyr, only clusters over 1e4.7 Msun or so are seen; of 100 Myr, all over 1e3.7.
    assert near_fit.result["derived"]["young_clusters_above"]["extrapolated"] < 0.05
    assert 0.1 < near_fit.result["clusters_above"]["extrapolated"] < 0.5


def test_what_needs_images_is_refused(near):
    words = f"out={near / 'run'}", f"catalogue={near / 'clusters.csv'}"
    assert "zones need images" in refusal("c4train.infer", *words, "zones.radii=[0,1,2]")
    assert "Write a range as" in refusal("c4train.infer", *words, "rows.real_av=>much")
    with pytest.raises(C4Error, match=r"has \d clusters to fit.* real_av is not >0.1,<0.101"):
        fit_population(Sample(near / "run", near / "clusters.csv", rows={"real_av": ">0.1,<0.101"}))


@needs_data
def test_the_manuals_page_gives_m87s_luminosity_function():
    page = (ROOT / "docs/published.md").read_text("utf-8")
    galaxy, command = (re.findall(rf"```{language}\n(.*?)```", page, re.S)[0] for language in ("yaml", "sh"))
    Path("galaxy").mkdir()
    Path("galaxy/m87.yaml").write_text(galaxy)
    Path("clusters.tsv").symlink_to(DATA / "virgo/clusters.tsv")
    succeed(*as_module(shlex.split(command)), "training.epochs=2")
    found = PopulationFit.load("runs/m87").parameters.value
    # A truncated Gaussian, fitted directly to the same rows.
    assert found["turnover"] == pytest.approx(22.63, abs=0.1)
    assert found["width"] == pytest.approx(1.25, abs=0.05)
    for name in ("report.html", "results.tex"):
        assert "stated and not measured" in Path("runs/m87", name).read_text("utf-8")
    assert "rows.VCC=1316" in Path("runs/m87/methods.tex").read_text().replace(r"\allowbreak{}", "")
