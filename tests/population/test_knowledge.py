"""What the user knows or wants: priors, a population of their own, a window of age and a faint limit."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import QUICK_FIT, ROOT, succeed

from benchmarks import windows
from c4dask.errors import C4Error
from c4train import PopulationFit, Sample, fit_population
from c4train.population.model.parameters import LogNormal, Parameter, Uniform
from c4train.population.model.users_priors import with_users_prior


def power_laws(log_mass, log_age, alpha, beta=-0.9):
    return 10 ** ((1 + alpha) * log_mass + (1 + beta) * log_age)


class Logarithm:
    parameters = {"alpha": [-2, 0.5]}  # noqa: RUF012

    def __call__(self, log_mass, log_age, alpha):
        return (1 + alpha) * log_mass


def test_a_prior_has_its_own_quantiles_within_what_the_parameter_allows():
    z = np.array([-2.0, 0.0, 1.0])
    slope = with_users_prior({"slope": [-2, 0.1]}, Parameter("slope", Uniform(-3.5, -0.5), ""))
    assert slope.prior.value(z) == pytest.approx([-2.2, -2, -1.9])
    scale = with_users_prior({"scale": stats.norm(0, 1)}, Parameter("scale", LogNormal(1, 1), ""))
    assert scale.prior.value(z) == pytest.approx(stats.halfnorm.ppf(stats.norm.cdf(z)), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("population", "settings", "named"),
    [
        ("schechter", {"parameters": {"mass_slop": -2}}, "Did you mean mass_slope"),
        ("power_laws", {"parameters": {"log_cutoff": 5}}, "not a parameter of this fit"),
        ("power_laws", {"parameters": {"mass_slope": 2}}, "can only be from -3.5 to -0.5"),
        ("power_laws", {"parameters": {"av_scale": [-1, 0.1]}}, "must be positive"),
        ("power_laws", {"parameters": {"mass_slope": [-2, 0]}}, "with a positive width"),
        ("power_laws", {"parameters": {"offset_F475W": 0}}, "flaws.offset"),
        ("power_laws", {"age_window": [1, 10]}, "should be in log years"),
        ("power_laws", {"faint_limit": "bright"}, "auto, null or an apparent magnitude"),
        ("power_laws", {"faint_limit": -6}, "fainter than faint_limit"),
        ("power_laws", {"sfr": [1, 2, 3]}, r"or \[value, error\]"),
        ("globular", {"age_window": [7, 8]}, "age_window is for young clusters"),
        ("own", {}, "a Python function or class"),
        (power_laws, {}, "alpha, of power_laws, has no prior"),
        (Logarithm, {}, "not its logarithm"),
    ],
)
def test_what_cannot_be_meant_is_refused(near, population, settings, named):
    with pytest.raises(C4Error, match=named):
        fit_population(Sample(near / "run", near / "clusters.csv"), population, **QUICK_FIT | settings)


@pytest.mark.slow
def test_a_function_of_ones_own_finds_what_the_built_in_one_does(near, near_fit):
    priors = {"alpha": stats.uniform(-3, 2), "beta": [-0.5, 1]}
    fit = fit_population(Sample(near / "run", near / "clusters.csv"), power_laws, parameters=priors, **QUICK_FIT)
    for ours, theirs in (("alpha", "mass_slope"), ("beta", "age_slope")):
        assert abs(fit.parameters.value[ours] - near_fit.parameters.value[theirs]) < 1.5 * fit.parameters.error[ours]
        assert fit.parameters.error[ours] < 0.1
    fit.save("kept")
    assert repr(PopulationFit.load("kept")) == repr(fit)


@pytest.mark.slow
def test_a_functions_priors_do_not_bind_its_rivals(near):
    def shifted(log_mass, log_age, age_slope):
        return 10 ** (-0.8 * log_mass + (age_slope - 1.4) * log_age)

    settings = QUICK_FIT | {"compare_populations": True, "parameters": {"age_slope": 1.5}}
    fit = fit_population(Sample(near / "run", near / "clusters.csv"), shifted, **settings)
    assert fit.result["populations"]["power_laws"]["best"]["age_slope"] == pytest.approx(-0.9, abs=0.15)


@pytest.mark.slow
def test_the_limit_is_in_the_band_that_the_catalogue_has(analysed, mock):
    limit = fit_population(Sample(analysed, mock.filter(regex="F814W")), **QUICK_FIT).result["faint_limit"]
    assert limit["band"] == "F814W"
    # The limit in V would be 0.7 mag above the injections', and clusters at that limit are brighter in I.
    colours = (mock.mag_F555W - mock.mag_F814W)[mock.mag_F555W > 23.5]
    assert 23.9 - 0.7 - colours.quantile(0.84) < limit["magnitude"] < 23.9 - 0.7 - colours.quantile(0.16)


@pytest.mark.slow
def test_a_command_holds_a_parameter_and_a_limit(near, near_table):
    Path("train.parquet").symlink_to(near / "run/train.parquet")
    known = "parameters.mass_slope=-1.9", "parameters.metallicity=[-0.3,0.01]", "faint_limit=19"
    quick = "sampler.max_steps=1", "library_size=40000", "population=schechter"
    printed = succeed("c4train.infer", "out=.", f"catalogue={near / 'clusters.csv'}", *known, *quick)
    fit = PopulationFit.load(".")
    assert "−1.9  (held fixed)" in printed
    assert (fit.posterior.mass_slope == -1.9).all()
    assert all(each["best"]["mass_slope"] == -1.9 for each in fit.result["populations"].values())
    assert fit.parameters.value["metallicity"] == pytest.approx(-0.3, abs=0.02)
    assert fit.result["clusters_used"] == (near_table.F475W <= 19).sum()
    assert [row["magnitude"] for row in fit.result["faint_limit"]["scan"]][:2] == [18.3, 19]
    succeed("c4train.report", "out=.")
    assert "We held the slope of dN/dM fixed at $-$1.9" in " ".join(Path("methods.tex").read_text().split())


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["age_window", "log_age"])
def test_other_ages_do_not_bend_a_window(analysed, demo_survey, setting):
    catalogue, truths = windows.galaxy(demo_survey, 1500, np.random.default_rng(4))
    settings = QUICK_FIT | {"library_size": 100_000, setting: windows.WINDOW}
    fit = fit_population(Sample(analysed, catalogue, contaminants="none"), "schechter", **settings)
    found = fit.derived.combine_first(fit.parameters)
    for name, widest in {"mass_slope": 0.3, "age_slope": 0.2, "log_cutoff": 0.7, "clusters_above": 100}.items():
        assert abs(found.value[name] - truths[name]) < 3 * found.error[name] < 3 * widest, name
    assert "have other ages, and a population of their own" in repr(fit)


@pytest.mark.slow
def test_the_limit_follows_the_inspection_and_not_the_seed(analysed, mock):
    is_rejected = (mock.mag_F555W > 23.0) & (np.arange(len(mock)) % 4 > 0)
    sample = Sample(analysed, mock.assign(**{"class": np.where(is_rejected, 4, 1)}))
    limits = [fit_population(sample, seed=seed, **QUICK_FIT).result["faint_limit"] for seed in (0, 1)]
    assert limits[0] == limits[1]
    assert limits[0]["magnitude"] == pytest.approx(23.05, abs=0.11)
    assert "the inspection accepts" in limits[0]["reason"]


@pytest.mark.slow
def test_a_misfit_that_does_not_matter_is_usable_and_one_that_does_is_poor(near, near_table, monkeypatch):
    # The ultraviolet's error alternates in sign, which no offset or scatter can imitate.
    split = near_table.assign(F275W=near_table.F275W + np.where(near_table.index % 2, 0.3, -0.3))
    with monkeypatch.context() as patch:
        # Some draws of this mock end a dozen sources short of the model's blue tail, which passes for a cut.
        patch.setattr("c4train.population.inference.verdict.BEYOND_A_CUT", 25)
        usable = fit_population(Sample(near / "run", split), **QUICK_FIT).goodness_of_fit
    assert (usable["is_poor"], usable["verdict"]) == (True, "usable")
    assert usable["errors_widened_by"] >= np.hypot(1, max(usable["moves"].values())) - 0.01
    assert "F275W" in usable["likeliest_cause"]
    cut = fit_population(Sample(near / "run", near_table.query("not 17.8 < F475W < 18.8")), **QUICK_FIT)
    assert cut.goodness_of_fit["verdict"] == "poor"
    assert "a wrong distance" in cut.goodness_of_fit["likeliest_cause"]
    assert cut.goodness_of_fit["failing_histograms"]
    assert "do not quote" in repr(cut)


@pytest.mark.parametrize("folder", sorted(path.parent for path in ROOT.glob("tests/released/**/posterior.parquet")))
def test_a_fit_of_an_earlier_release_loads(folder):
    fit = PopulationFit.load(folder)
    assert fit.goodness_of_fit["verdict"] == ("poor" if fit.goodness_of_fit["is_poor"] else "good")
    assert f"{fit.result['clusters_used']:,} sources" in repr(fit)
    with pytest.raises(C4Error, match="Fit again"):
        fit.simulate()
