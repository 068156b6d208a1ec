"""What the fit makes of a catalogue before it starts: its rejects, its magnitudes, and its overlap with another."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from support import LEGUS_TABLE, needs_data

from c4dask.settings.command import compose
from c4dask.settings.schema import keys_of, validate
from c4dask.tables.folder import RunFolder
from c4train.population.data.catalogue import observe, read_columns
from c4train.settings import CatalogueSettings
from c4train.survey.run import SurveyRun

# AB less Vega, from the instruments' handbooks.
TO_AB = {"F275W": 1.50, "F336W": 1.19, "F435W": -0.10, "F555W": -0.01, "F814W": 0.42}


@pytest.fixture(scope="module")
def run(analysed):
    return SurveyRun.open(RunFolder(analysed))


@pytest.fixture
def own(analysed):
    return pd.read_parquet(analysed / "sources.parquet").query("in_catalogue").filter(regex="^(x|y|ci|mag_.*|phot_.*)$")


def read(run, table, *earlier, **changes):
    settings = validate(CatalogueSettings, keys_of(CatalogueSettings, compose("infer")) | changes)
    return observe(run, read_columns(run, table, settings), settings, earlier)


def rejects(observed):
    return len(observed.inspection.rejects.ci)


def test_rejects_are_the_inspected_rows_of_other_classes(run, mock):
    rows = mock[:400].assign(**{"class": np.repeat([1, 3, 4, 0, 5, np.nan], [200, 50, 60, 40, 30, 20])})
    rows.loc[rows.index[250:255], "ci"] = 1.1
    observed = read(run, rows)
    assert (observed.size, rejects(observed), observed.inspection.uninspected) == (250, 55, 90)
    assert observed.stars is None
    assert rejects(read(run, rows, classes=[1, 2])) == 105
    assert read(run, rows, inspection="none").acceptance is None


def test_our_own_sources_that_a_catalogue_leaves_out_are_its_rejects(run, own, mock_truth):
    whole, picked = read(run, own), read(run, own.iloc[30:])
    assert (rejects(whole), whole.acceptance, whole.stars is not None) == (0, None, True)
    assert rejects(picked) == pytest.approx(30, abs=1)
    assert picked.acceptance is not None
    assert picked.stars is not None
    # Clusters at other places are not of these pixels.
    elsewhere = mock_truth.query("recovered").filter(regex="^(x|y|ci|measured_mag_.*)$")
    assert rejects(read(run, elsewhere)) == 0


@pytest.mark.parametrize("slips", ["", "aperture", "foreground", "system", "aperture foreground", "usual"])
def test_a_slip_in_the_magnitudes_is_named(run, own, slips):
    for band in run.record.field.bands:
        steps = {"aperture": -run.about["aperture_corrections"][band.name], "foreground": band.foreground_extinction}
        steps |= {"system": TO_AB[band.name], "usual": 0.4 * (band.name == "F435W")}
        own[f"mag_{band.name}"] += sum(steps[slip] for slip in slips.split())
    problem = read(run, own).magnitude_check["problem"] or ""
    assert {word for word in ("aperture correction,", "foreground", "system", "usual") if word in problem + ","} == {
        slip.replace("aperture", "aperture correction,") for slip in slips.split()
    }


def test_a_cluster_in_two_fields_counts_once(run, mock_truth):
    rows = mock_truth.query("recovered").filter(regex="^(x|y|ci|measured_mag_.*)$")
    sky = WCS(fits.Header.fromstring(run.record.field.wcs)).pixel_to_world(rows.x.to_numpy() + 0.7, rows.y.to_numpy())
    by_sky = rows.drop(columns=["x", "y"]).assign(ra=sky.ra.deg, dec=sky.dec.deg)
    first = read(run, rows[:120])
    assert read(run, by_sky[80:200], first).dropped["also in an earlier field"] == pytest.approx(40, abs=1)
    second = read(run, rows[300:350], first)
    assert read(run, by_sky[80:200], first, second).size == pytest.approx(80, abs=1)
    assert read(run, rows[100:200].drop(columns=["x", "y"]), first).size == 80


@needs_data
def test_the_legus_teams_acceptance_is_learnt(run):
    observed = read(run, LEGUS_TABLE)
    classes, v = np.loadtxt(LEGUS_TABLE, usecols=(33, 11)).T
    learnt = np.exp(observed.acceptance.log_share(observed.sources))
    for low, high in ((21, 22.5), (23.3, 23.9)):
        inside = (observed.sources.magnitudes[:, 3] > low) & (observed.sources.magnitudes[:, 3] < high)
        share = (classes[(classes > 0) & (v > low) & (v < high)] < 4).mean()
        assert 1 / (1 / learnt[inside]).mean() == pytest.approx(share, abs=0.08)
