"""A survey's own pipeline: exported frames, collected catalogues, and engine=external."""

import json
import os
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toy_pipeline
from astropy.io import fits
from astropy.table import Table
from scipy.spatial.distance import pdist
from support import (
    EXPOSURE,
    SMALL_CAMPAIGN,
    TOY_BANDS,
    ZEROPOINT,
    galaxy_file,
    injections,
    instrument,
    refusal,
    start,
    succeed,
    toy_header,
    toy_pixels,
)

from benchmarks.sextractor import OPTIONS, PROGRAM

FEW = "campaign.train_frames=3", "campaign.test_clusters=0", "library.log_mass=[3,5]", "cluster.workers=1"


def command(*more):
    words = sys.executable, toy_pipeline.__file__, "{frame}", "{catalogue}", *more
    return "engine=external", f"engine.command=[{','.join(words)}]"


def frames_of(out):
    return sorted(Path(out, "frames").glob("0*"))


@pytest.fixture(scope="module")
def collected(shared, toy):
    def make(out):
        succeed("c4dask.export", *toy, *FEW, f"out={out}")
        for frame in (out / "frames").iterdir():
            toy_pipeline.find(frame, frame / "catalogue.txt")
        (out / "printed.txt").write_text(succeed("c4dask.collect", f"out={out}"))

    return shared("collected", make)


@pytest.mark.parametrize("kind", ["integers", "compressed"])
def test_a_frame_is_the_users_file_with_the_clusters_light_in_its_unit(tmp_path, kind):
    counts, header = toy_pixels() * EXPOSURE / 4, toy_header(BUNIT="COUNTS", GAIN=4.0, OBSERVER="nobody")
    counts[:20] = 0
    science = fits.ImageHDU(counts.round().astype(np.uint16), header, "SCI")
    if kind == "compressed":
        science = fits.CompImageHDU(counts, header, "SCI", compression_type="GZIP_2", quantize_level=0)
    others = fits.ImageHDU(np.ones((250, 283), np.int16), name="DQ"), fits.table_to_hdu(Table({"a": [1, 2]}))
    fits.HDUList([fits.PrimaryHDU(), science, *others]).writeto("v.fits")
    words = *galaxy_file(tmp_path, {"F555W": {"image": "v.fits"}}), *SMALL_CAMPAIGN, *FEW, "out=run"
    assert "MB of disk" in succeed("c4dask.export", *words, "dry_run=true")
    assert not Path("run/frames").exists()
    succeed("c4dask.export", *words, "library.log_mass=5", "library.log_age=8")
    before = fits.getdata("v.fits", "SCI")
    assert np.array_equal(fits.getdata("run/frames/untouched/F555W.fits", "SCI"), before)
    for frame in frames_of("run"):
        truth = Table.read(frame / "truth.ecsv")
        with fits.open(frame / "F555W.fits") as hdus:
            assert [hdu.name for hdu in hdus] == ["PRIMARY", "SCI", "DQ", ""]
            assert (hdus[1].header["BUNIT"], hdus[1].header["OBSERVER"], hdus[3].data["a"][1]) == (
                "COUNTS",
                "nobody",
                2,
            )
            added = hdus[1].data - before
        assert not added[:20].any()
        # The header's zero point is for a count a second. Some light falls off the image.
        expected = (EXPOSURE * 10 ** (0.4 * (ZEROPOINT - truth["mag_F555W"]))).sum()
        assert 0.9 < added.sum() / expected < 1.01
        assert (pdist(np.column_stack([truth["x"], truth["y"]])) > 15).all()


def test_collected_labels_are_the_matches_of_each_catalogue(collected):
    table, rows = injections(collected).set_index(["x", "y"]), 0
    before = pd.read_csv(collected / "frames/untouched/catalogue.txt")
    for frame in frames_of(collected):
        found = pd.read_csv(frame / "catalogue.txt")
        for x, y in Table.read(frame / "truth.ecsv")["x", "y"].iterrows():
            label, rows = table.loc[x, y], rows + 1
            assert label.recovered == (np.hypot(found.x - 1 - x, found.y - 1 - y).min() <= 3)
            was_there = np.hypot(before.x - 1 - label.x_measured, before.y - 1 - label.y_measured).min() <= 3
            assert label.preexisting == label.confused == was_there
    assert rows == len(table) == 30
    assert 5 < table.recovered.sum() < 30
    assert table.measured_mag_F555W.isna().all()
    assert all(words in (collected / "printed.txt").read_text() for words in ("count from 1", "selection.max_error"))


def test_collect_reads_magnitudes_applies_cuts_and_refuses_what_is_missing(collected):
    shutil.copytree(collected, "run")
    for path in Path("run/frames").glob("*/catalogue.txt"):
        table = pd.read_csv(path)
        table.assign(V=ZEROPOINT - 2.5 * np.log10(table.counts)).to_csv(path, index=False)
    assert "uses mag_F555W" in refusal("c4dask.collect", "out=run", "selection.where=mag_F555W < 23")
    succeed("c4dask.collect", "out=run", "engine.columns.mag_F555W=V", "selection.where=mag_F555W < 22")
    table = injections("run")
    assert set(table.lost_at[table.measured_mag_F555W >= 22]) == {"where"}
    assert (table.measured_mag_F555W - table.mag_F555W)[table.recovered].abs().median() < 0.5
    assert "seed: 0 -> 1" in refusal("c4dask.collect", "out=run", "seed=1")
    Path("run/frames/00001/catalogue.txt").unlink()
    assert "no catalogue.*: 00001" in refusal("c4dask.collect", "out=run")
    pd.testing.assert_frame_equal(injections("run"), table)


def test_a_longer_export_leaves_the_earlier_frames_and_their_catalogues(collected, toy):
    shutil.copytree(collected, "run")
    earlier = {path: path.read_bytes() for path in Path("run/frames").glob("*/*")}
    assert "train_frames: 3 -> 2" in refusal("c4dask.export", *toy, *FEW, "campaign.train_frames=2", "out=run")
    succeed("c4dask.export", *toy, *FEW, "campaign.train_frames=5", "out=run")
    assert earlier == {path: path.read_bytes() for path in earlier}
    for frame in frames_of("run")[len(frames_of(collected)) :]:
        toy_pipeline.find(frame, frame / "catalogue.txt")
    succeed("c4dask.collect", "out=run")
    assert len(injections("run")) == 50
    pd.testing.assert_frame_equal(injections("run")[:30], injections(collected))


def test_bands_that_share_a_file_all_get_their_clusters(tmp_path):
    hdus = [fits.ImageHDU(toy_pixels(), toy_header(pivot), name) for name, pivot in TOY_BANDS.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("both.fits")
    words = galaxy_file(tmp_path, {name: {"image": "both.fits", "extension": name} for name in TOY_BANDS})
    succeed("c4dask.export", *words, *SMALL_CAMPAIGN, *FEW, "out=run")
    assert (fits.getdata("run/frames/00000/F555W.fits", "F814W") - toy_pixels()).sum() > 10


@pytest.mark.slow
def test_a_command_gets_its_words_as_text_and_may_fail_once(toy, collected):
    Path("00001.order").write_text("fail once")
    odd = "a b", "it's", "$(touch owned)", "`touch owned`", "; touch owned", "1e3", "{print}"
    out = Path('my "run" $(touch owned) it\'s')
    succeed("c4dask.run", *toy, *FEW, *command(*odd, "'c, d'"), f"out={out}")
    assert json.loads(Path("words.json").read_text()) == [*odd, "c, d"]
    assert not Path("00001.order").exists()
    assert not list(Path().rglob("owned"))
    assert not list(out.rglob("F555W.fits"))
    pd.testing.assert_frame_equal(injections(out), injections(collected))


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ("fail", "the licence server is down"),
        ("nothing", "it wrote no"),
        ("garbage", "needs columns x and y"),
        ("header", "has 0 sources, but the untouched images have"),
        ("hang", "longer than engine.timeout"),
    ],
)
def test_a_failure_shows_its_log_and_gives_no_labels(toy, fault, named):
    Path("00000.order").write_text(fault)
    words = *toy, *FEW, *command(), "engine.retries=0", "out=run"
    if fault == "hang":
        words = *words, "engine.timeout=0.01"
    message = refusal("c4dask.run", *words)
    assert named in message
    assert "working on" in message or fault == "hang"
    assert not Path("run/train.parquet").exists()


@pytest.mark.parametrize(
    ("word", "named"),
    [
        ("engine.command=null", "needs the pipeline"),
        ("engine.command=sh run.sh", "a list of arguments"),
        ("engine.command=[no-such-program,{frame}]", "no program"),
        ("engine.command=[sh,{frame},{catalog}]", "has {catalog}"),
    ],
)
def test_a_bad_command_is_refused_before_any_work(toy, word, named):
    assert named in refusal("c4dask.run", *toy, "engine=external", word, "out=run")
    assert not Path("run").exists()


@pytest.mark.slow
def test_a_killed_driver_goes_on_where_it_was(toy, collected):
    Path("00002.order").write_text("hang once")
    words = *toy, *FEW, *command(), "cluster.workers=2", "out=run"
    driver = start("c4dask.run", *words)
    while Path("00002.order").exists() or not list(Path("run/injections").glob("part-*")):
        assert driver.poll() is None, driver.communicate()
        time.sleep(0.05)
    os.killpg(driver.pid, signal.SIGKILL)
    driver.communicate()
    assert "are done already" in succeed("c4dask.run", *words)
    pd.testing.assert_frame_equal(injections("run"), injections(collected))
    assert not Path("run/injections/in_work").exists()


@pytest.mark.slow
@pytest.mark.skipif(PROGRAM is None, reason="SExtractor is not installed")
def test_sextractor_as_the_command_gives_the_built_in_completeness():
    words = "selection=generic", "selection.detection_band=F555W", "selection.max_error=null", "library.size=4000"
    words = *words, "library.log_mass=[2.5,5.5]", "campaign.clusters_per_frame=100", "campaign.train_clusters=4000"
    words = *words, "campaign.test_clusters=0"
    succeed("c4dask.run", *words, "out=ours")
    survey = instrument("ours", *words)
    threshold = survey.pipeline.threshold * survey.store.statistic("sky_scatter")[survey.bands.index("F555W")]
    Path("empty.sex").touch()
    Path("columns.param").write_text("X_IMAGE\nY_IMAGE\n")
    options = OPTIONS | {"CATALOG_TYPE": "FITS_LDAC", "PARAMETERS_NAME": "columns.param", "CATALOG_NAME": "{catalogue}"}
    options |= {"THRESH_TYPE": "ABSOLUTE", "DETECT_THRESH": threshold, "ANALYSIS_THRESH": threshold}
    line = ",".join(
        [PROGRAM, "{frame}/F555W.fits,-c,empty.sex", *(f"-{key},{value}" for key, value in options.items())]
    )
    succeed("c4dask.run", *words, "engine=external", f"engine.command=[{line}]", "out=theirs")
    ours, theirs = injections("ours"), injections("theirs")
    bins = pd.cut(ours.mag_F555W, [15, 20, 21, 22, 22.5, 23, 23.5, 24, 25, 32])
    shares = pd.DataFrame({"ours": ours.recovered, "theirs": theirs.recovered}).groupby(bins).mean()
    shares["error"] = np.sqrt(np.maximum(shares.ours * (1 - shares.ours), 0.01) / ours.groupby(bins).size())
    print(shares.round(3), f"\n{(ours.recovered == theirs.recovered).mean():.2%} of {len(ours)} labels agree")
    assert shares.ours.max() - shares.ours.min() > 0.9
    assert ((shares.ours - shares.theirs).abs() < shares.error).all()
