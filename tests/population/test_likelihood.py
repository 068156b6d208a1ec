"""The steps of docs/likelihood.md, each against a slower or an independent way to the same numbers."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import QUICK_FIT, ROOT

from benchmarks import mocks, priors
from c4dask.library.builtin import with_magnitudes
from c4dask.photometry.measurements import AS_MEASURED, Photometry
from c4dask.settings.command import compose
from c4dask.settings.groups import NebularSettings
from c4dask.settings.schema import keys_of, validate
from c4dask.tables.folder import RunFolder
from c4train import Sample, fit_population
from c4train.population.data.catalogue import observe, read_columns
from c4train.population.inference import tuning
from c4train.population.inference.basis import design_matrix
from c4train.population.inference.covariance import poisson_covariance
from c4train.population.inference.parts import measure_part
from c4train.population.inference.solution import solve
from c4train.population.kinds import kind_of
from c4train.population.young.light import magnitudes_of, starlight
from c4train.settings import CatalogueSettings, PopulationFitSettings
from c4train.survey.run import SurveyRun


@pytest.fixture(scope="module")
def solution(analysed, mock_truth):
    defaults = compose("infer") | {"library_size": 150_000}
    reading = validate(
        CatalogueSettings, keys_of(CatalogueSettings, defaults) | {"contaminants": "none", "faint_limit": None}
    )
    settings = validate(PopulationFitSettings, keys_of(PopulationFitSettings, defaults))
    run = SurveyRun.open(RunFolder(analysed))
    observed = observe(run, read_columns(run, mocks.listed(mock_truth), reading), reading)
    return solve(kind_of("power_laws").pose([observed], settings), np.random.default_rng(0))


def test_the_page_has_the_priors_of_the_code():
    assert priors.MARKED.search(priors.PAGE.read_text("utf-8"))[0] == priors.tables(), "run python -m benchmarks.priors"


def test_every_equation_is_named_by_the_code_and_no_other():
    numbered = {int(number) for number in re.findall(r"\\tag\{(\d+)\}", priors.PAGE.read_text("utf-8"))}
    source = "".join(
        path.read_text("utf-8")
        for part in ("population", "survey", "trends")
        for path in ROOT.glob(f"c4train/{part}/**/*.py")
    )
    assert {int(number) for number in re.findall(r"[Ee]quation (\d+)", source)} == numbered


def test_the_page_has_every_parameter_of_a_fit(solution):
    page = priors.PAGE.read_text("utf-8")
    names = [*solution.peak.model.parameters, *(offset.name for offset in solution.systematics.offsets)]
    assert not [name for name in names if f"`{re.sub('F[0-9]+W', 'BAND', name)}`" not in page]


def test_the_anchor_is_the_peak(solution):
    assert 0 <= solution.distance < tuning.SETTLED
    errors = np.sqrt(np.linalg.inv(solution.peak.curvature).diagonal())
    for index, name in enumerate(("mass_slope", "age_slope")):
        one_error = solution.peak.model.trial(solution.peak.z + errors).values[name] - solution.peak.trial.values[name]
        assert abs(solution.anchor.values[name] - solution.peak.trial.values[name]) < one_error, index


def test_the_covariance_is_the_scatter_of_catalogues_that_went_through_the_engine(solution, demo_survey):
    (prediction,) = solution.likelihood.predictions
    observed = prediction.observed
    random = np.random.default_rng(2)
    clusters = mocks.population(160_000, random, **mocks.POPULATIONS["usual"])
    listed = mocks.observe(demo_survey, clusters, 2).query("recovered")
    coordinates = observed.space.coordinates(Photometry.from_table(listed, observed.run.bands, AS_MEASURED))
    design = design_matrix(prediction.views, coordinates).toarray()
    catalogues = 200
    counts = pd.DataFrame(design).groupby(random.integers(catalogues, size=len(design))).sum().to_numpy()
    scatter = np.cov(counts.T) * catalogues * observed.size / len(design)

    ours = poisson_covariance(prediction)
    variances, modes = np.linalg.eigh(ours)
    ratios = np.einsum("fm,fg,gm->m", modes, scatter, modes)[::-1] / variances[::-1]
    # One variance from 200 catalogues is good to a tenth. The first modes are those that all the planes share.
    assert ratios[:5] == pytest.approx(1, abs=0.3)
    assert ratios[5:50].mean() == pytest.approx(1, abs=0.1)
    assert ratios[50:150].mean() == pytest.approx(1, abs=0.15)
    # Independent counts would be far out.
    assert modes[:, -1] @ scatter @ modes[:, -1] > 3 * modes[:, -1] ** 2 @ ours.diagonal()


def test_the_quick_sums_are_the_plain_ones(solution):
    rows = solution.likelihood.predictions[0].rows[0]
    trials = solution.peak.model.trial(solution.peak.draws(70, np.random.default_rng(0)))
    weights = rows.unit[:, None]
    for factor, cells in zip(rows.factors, rows.cells.T, strict=True):
        weights = weights * factor.table(trials).reshape(-1, 70)[cells]
    assert rows.totals(trials) == pytest.approx(rows.design.T @ weights, rel=1e-4)


def test_the_surrogate_follows_the_whole_likelihood(solution):
    model = solution.peak.model

    def both(z):
        return (each.log_posterior(model, z) for each in (solution.likelihood, solution.surrogate))

    whole, quick = both(solution.peak.draws(128, np.random.default_rng(0)))
    plausible = whole > np.median(whole)
    assert (whole - quick)[plausible].std() < 0.4 * whole[plausible].std()
    # The slopes are of one factor, so there it is exact however far they go.
    z = np.repeat(solution.peak.z[:, None], 9, axis=1)
    z[0] += np.linspace(-0.4, 0.4, 9)
    z[1] -= np.linspace(-0.3, 0.3, 9)
    whole, quick = both(z)
    assert np.ptp(whole) > 100
    assert quick == pytest.approx(whole, rel=1e-3)


def test_an_offset_moves_the_counts_as_measuring_the_library_again_does(solution):
    (prediction,) = solution.likelihood.predictions
    observed = prediction.observed

    def counts(offset):
        errors = prediction.errors._replace(
            offsets=prediction.errors.offsets | {"F435W": prediction.errors.offsets["F435W"] + offset}
        )
        parts = [
            measure_part(each.library, observed, each.count_name, solution.anchor, errors) for each in prediction.parts
        ]
        return sum(
            design_matrix(prediction.views, observed.space.coordinates(each.sources)).T @ each.weights for each in parts
        )

    measured = solution.likelihood.whiten((counts(0.03) - counts(-0.03))[:, None])
    linear = solution.likelihood.whiten(0.06 * prediction.by_offset["F435W"].sum(axis=1, keepdims=True))
    assert np.linalg.norm(linear - measured) < 0.3 * np.linalg.norm(measured)


def test_light_in_two_steps_is_that_of_the_built_in_library(demo_survey):
    random = np.random.default_rng(0)
    ranges = {
        "log_mass": (2, 5),
        "log_age": (6, 8),
        "av": (0, 3),
        "feh": (-1, 0.4),
        "nebular": (0, 1),
        "oxygen": (0, 1.7),
    }
    clusters = pd.DataFrame({name: random.uniform(*ends, 300) for name, ends in ranges.items()})
    clusters["isochrones"] = random.integers(2, size=300)
    field = demo_survey.field
    gas = NebularSettings(fraction=0.5, max_log_age=7, extinction_factor=2.1)
    theirs = with_magnitudes(clusters, field, gas, np.random.default_rng(1), quick=True)
    ours = magnitudes_of(clusters, starlight(clusters, field, np.random.default_rng(1)), field, gas)
    assert pd.DataFrame(ours).to_numpy() == pytest.approx(theirs.filter(like="mag_").to_numpy())


def test_a_misfit_widens_the_errors(solution):
    expected = solution.likelihood.expected_chi2
    widened = replace(solution, peak=solution.peak._replace(chi2=4 * expected + 2 * np.sqrt(2 * expected))).widened()
    assert widened.likelihood.widening == pytest.approx(2)
    before, after = (np.linalg.inv(each.peak.curvature)[0, 0] ** 0.5 for each in (solution, widened))
    assert 1.2 * before < after < 2.2 * before


def test_the_result_does_not_depend_on_the_number_of_cores(analysed, mock, monkeypatch):
    results = []
    for cores in (1, 3):
        for module in ("c4dask.core.threads", "c4train.population.inference.tasks"):
            monkeypatch.setattr(f"{module}.core_count", lambda cores=cores: cores)
        results.append(fit_population(Sample(analysed, mock[:150]), **QUICK_FIT | {"library_size": 20_000}).result)
    assert results[0] == results[1]
