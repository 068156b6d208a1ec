"""The parts of the fit, each against something that does not share its code."""

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS
from scipy import stats
from scipy.special import expit

from c4dask.photometry.measurements import AS_MEASURED, Photometry
from c4dask.tables.folder import RunFolder
from c4train.population.data.coordinates import Space
from c4train.population.data.inspection import Acceptance
from c4train.population.inference.basis import bases_for
from c4train.population.model.parameters import Trial
from c4train.population.young.factors import MassAndAge
from c4train.population.young.populations import POPULATIONS
from c4train.settings import ZoneSettings
from c4train.survey.run import SurveyRun
from c4train.survey.zones import zones_of


def test_the_response_lists_what_the_engine_does(analysed, mock_truth):
    run, rows = SurveyRun.open(RunFolder(analysed)), mock_truth.dropna(subset="x")
    repeated = pd.concat([rows] * 10)
    true, log_radius = repeated.filter(regex="^mag_").to_numpy(float), np.log10(repeated.r_eff.to_numpy())
    ours = run.response.measure(true, log_radius, run.response.choose(true, log_radius, np.random.default_rng(0))[:, 0])
    ours = ours.where(run.record.cuts.passes(ours))
    theirs = Photometry.from_table(rows.query("recovered and not confused"), run.bands, AS_MEASURED)
    assert len(ours.ci) / 10 == pytest.approx(len(theirs.ci), rel=0.05)
    space = Space(dict(zip(run.bands, range(5), strict=True)), "F555W", True)
    for name in space.names:
        pair = (space.coordinates(each)[name] for each in (ours, theirs))
        assert stats.ks_2samp(*pair, nan_policy="omit").pvalue > 0.01


def test_the_populations_are_their_formulas():
    values = {"mass_slope": -2.1, "age_slope": -1.4, "log_cutoff": 5, "log_break": 8}
    values |= {"disruption_exponent": 0.6, "log_disruption_time": 7}
    values |= {f"mass_slope_{span}": slope for span, slope in (("3_to_3.5", -1.5), ("3.5_to_4", -2), ("4_to_4.5", -3))}
    m, t = 10 ** np.arange(3.05, 4.5, 0.1)[:, None], 10 ** np.arange(6.05, 10, 0.1)
    e = (1 + 0.6 * (100 / m) ** 0.6 * t / 1e7) ** (1 / 0.6)
    formulas = {
        "mid": m**-1.1 * np.exp(-m / 1e5) * np.where(t < 1e8, t / 1e8, (t / 1e8) ** -0.4),
        "mdd": m**-1.1 * e ** (-1.1 - 0.6) * np.exp(-m * e / 1e5) * t,
        "free_mass": np.minimum.reduce([(m / 10**3.5) ** -0.5, (m / 10**3.5) ** -1, 10**-0.5 * (m / 1e4) ** -2])
        * t**-0.4,
    }
    for name, formula in formulas.items():
        population = POPULATIONS[name]((3, 4.5), (6, 10), 3)
        shares = MassAndAge(population, population.log_age).table(
            Trial(population, {key: np.array([each]) for key, each in values.items()})
        )
        assert shares[..., 0] == pytest.approx(formula / formula.sum())


def sources_of(magnitudes, ci):
    return Photometry(magnitudes, 0 * magnitudes, ci, np.zeros((len(ci), 2)), np.zeros((len(ci), 0)))


def test_a_missing_band_costs_one_colour_and_not_two():
    random, space = np.random.default_rng(0), Space({"U": 0, "B": 1, "V": 2, "I": 3}, "V", False)
    magnitudes = random.normal(22, 1, (4000, 4))
    magnitudes[:1000, 1] = np.nan
    coordinates = space.coordinates(sources_of(magnitudes, np.zeros(4000)))
    bases = bases_for(space, coordinates, np.full(4000, 0.25))
    used = {name for basis in bases if basis.evaluate(coordinates)[1][0].any() for name in basis.axes}
    assert used == {"V", "V − I", "U − V, without B"}


def test_the_functions_of_a_plane_share_out_each_source_and_keep_its_place():
    random = np.random.default_rng(0)
    space = Space({"V": 0, "I": 1}, "V", False)
    coordinates = space.coordinates(sources_of(random.normal(22, 1, (3000, 2)), np.zeros(3000)))
    _, plane = bases_for(space, coordinates, np.ones(3000))
    functions, values = plane.evaluate(coordinates)
    assert values.sum(axis=1) == pytest.approx(1, abs=1e-6)
    knot_of = np.repeat(plane.knots, np.diff(plane.starts))
    inside = np.clip(coordinates["V − I"], plane.knots[0], plane.knots[-1])
    assert (values * knot_of[functions]).sum(axis=1) == pytest.approx(inside, abs=1e-5)


def test_the_acceptance_is_that_of_the_inspector():
    random, space = np.random.default_rng(0), Space({"V": 0, "I": 1}, "V", True)
    v, ci = random.uniform(20, 24, 8000), random.uniform(1.4, 2.2, 8000)
    sources, chance = (
        sources_of(np.column_stack([v, v - random.random(8000)]), ci),
        expit(23 - v - 12 * (ci - 1.7) ** 2),
    )
    kept = random.random(8000) < chance
    learnt = np.exp(Acceptance(sources.where(kept), sources.where(~kept), space).log_share(sources))
    assert np.abs(learnt - chance).mean() < 0.02


def test_rings_are_round_in_the_plane_of_the_disc(analysed):
    run = SurveyRun.open(RunFolder(analysed))
    (ring,) = zones_of(run, ZoneSettings(radii=(0.9, 1.1), inclination=60, position_angle=30, regions=()))
    wcs, kpc = WCS(fits.Header.fromstring(run.record.field.wcs)), u.rad * 1e3 / 10 ** (29.98 / 5 + 1)
    angles, lengths = [30, 210, 120, 120, -30] * u.deg, np.array([1, 1, 0.5, 1, 1]) * kpc
    places = wcs.world_to_pixel(wcs.pixel_to_world(*run.about["centre"]).directional_offset_by(angles, lengths))
    assert ring.contains(*places).tolist() == [True, True, True, False, False]
