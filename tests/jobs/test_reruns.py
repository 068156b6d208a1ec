"""Nothing is overwritten by a guess, and nothing stale is used."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from numba.core import caching
from support import ANALYSE, attempt, refusal, succeed, toy_galaxy, toy_header, toy_pixels

from c4dask import open_survey
from c4dask.core.compiled import kernel
from c4dask.errors import C4Error
from c4dask.measurement.external_labels import check_frames
from c4dask.tables.files import read_json


@pytest.mark.parametrize("words", [["c4train.fit"], ["c4train.report"], ["c4train.infer", "catalogue=a.csv"]])
def test_among_several_runs_a_command_must_be_told_where_to_write(words):
    for name in ("m83", "m83_backup"):
        Path(f"runs/{name}").mkdir(parents=True)
        Path(f"runs/{name}/train.parquet").touch()
    assert "runs/m83, runs/m83_backup" in refusal(*words)


def test_a_sweep_keeps_a_better_network(demo):
    shutil.copytree(demo, "run")
    grid = "training.learning_rate=0.00001", "training.weight_decay=0.01", "training.hidden=[4]", "training.epochs=1"
    assert "network is kept" in succeed("c4train.fit", "out=run", "+sweep=lr_wd", "network=physical", *grid)
    assert Path("run/models/physical.safetensors").read_bytes() == (demo / "models/physical.safetensors").read_bytes()


@pytest.mark.slow
def test_analyse_scores_again_and_keeps_a_fit_that_it_cannot_replace(analysed, mock):
    shutil.copytree(analysed, "run")
    mock[:5].to_csv("few.csv")
    assert "The earlier fit in run is kept" in refusal("c4train.analyse", *ANALYSE, "out=run", "catalogue=few.csv")
    assert Path("run/inference.json").read_bytes() == (analysed / "inference.json").read_bytes()
    printed = succeed("c4train.analyse", *ANALYSE, "out=run", "young_max_myr=100")
    assert printed.count("Done already") == 2
    assert read_json(Path("run/validation.json"))["young_low_mass"]["max_myr"] == 100


def test_a_survey_whose_store_was_replaced_says_so(tmp_path):
    words = [toy_galaxy(tmp_path)[-1], "out=run"]
    first = open_survey(words, tmp_path)
    fits.writeto("other.fits", toy_pixels(5), toy_header(8045.0))
    assert len(open_survey([*words, "galaxy.bands.F814W.image=other.fits"], tmp_path).catalogue())
    with pytest.raises(C4Error, match="has been replaced"):
        first.catalogue()


def test_inject_honours_units(tmp_path):
    survey = open_survey(
        [toy_galaxy(tmp_path)[-1], "galaxy.magnitude_system=vega", "injection.truncation=30"], tmp_path
    )
    row = {"r_eff": 0.06 * u.arcsec, "mag_F555W": 3631e-9 * u.Jy, "mag_F814W": 22.92 * u.ABmag}
    found = survey.inject(row).iloc[0]
    assert [found.r_eff, found.mag_F555W, found.mag_F814W] == pytest.approx([2.909, 22.5, 22.5], abs=0.03)
    with pytest.raises(C4Error, match="mag_F555W has the unit"):
        survey.inject(row | {"mag_F555W": 3 * u.km})


def test_an_interruption_that_a_library_disguises_is_still_one(monkeypatch):
    def job(settings):
        try:
            os.kill(os.getpid(), signal.SIGTERM)
        except KeyboardInterrupt:
            raise TypeError("as compiled code may") from None

    monkeypatch.setattr("c4train.jobs.report.write_report", job)
    result = attempt("c4train.report")
    assert (result.status, result.err.startswith("error: interrupted")) == (130, True)


@pytest.mark.parametrize(
    ("broken", "named"), [([], ""), ([3], ": 3."), ([1, 2, 3, 5, 7, 8], "1, 2, 3, 5, 7, 8"), (range(10), "swapped")]
)
def test_frames_whose_catalogues_miss_their_clusters_are_named(caplog, broken, named):
    random, frames = np.random.default_rng(0), {str(n): np.arange(30 * n, 30 * n + 30) for n in range(10)}
    magnitudes = random.uniform(20, 26, 300)
    found = (magnitudes < 24) & (random.random(300) < np.repeat(np.where(np.isin(range(10), broken), 0.03, 0.9), 30))
    check_frames(frames, magnitudes, found)
    assert named in caplog.text
    assert bool(caplog.text) == bool(named)


def test_a_mask_that_hides_nearly_everything_is_called_inverted(tmp_path):
    Path("hole.reg").write_text("image\n-circle(140,120,50)\n")
    assert "may be inverted" in succeed("c4dask.catalogue", *toy_galaxy(tmp_path), "galaxy.mask=hole.reg")


def test_kernels_run_where_there_is_nowhere_to_cache_them(monkeypatch, caplog):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])

    def double(value):
        return 2 * value

    assert kernel(double)(21) == 42
    assert "NUMBA_CACHE_DIR" in caplog.text
