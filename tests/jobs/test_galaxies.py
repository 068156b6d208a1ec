"""Starting from FITS files, and several galaxies in one command."""

import shutil
from pathlib import Path

import pytest
import yaml
from astropy.io import fits
from astropy.table import Table
from support import ANALYSE, SMALL_CAMPAIGN, attempt, refusal, succeed, toy_galaxy, toy_header, toy_pixels

from c4dask.scheduling import pool
from c4dask.tables.files import read_json


def test_init_writes_a_galaxy_file_that_works_and_says_what_it_lacks():
    fits.writeto("a b.fits", toy_pixels(0), toy_header(FILTER1="CLEAR1L", FILTER2="F555W", TARGNAME="M-83: #1"))
    fits.writeto("m83_f814w_drc.fits", toy_pixels(1), toy_header(8045.0, EXPTIME=None))
    files = "a b.fits", "m83_f814w_drc.fits", "m83_f814w_wht.fits"
    printed = succeed("c4dask.init", *files)
    assert all(
        words in printed for words in ("distance_modulus", "F814W.exposure_time", "1 e-/s is 25.700", "left out")
    )
    assert "c4 catalogue --config-dir . galaxy=m-83_1" in printed
    assert list(yaml.safe_load(Path("galaxy/m-83_1.yaml").read_text())["bands"]) == ["F555W", "F814W"]
    assert "exists already" in refusal("c4dask.init", *files)
    succeed("c4dask.init", *files, "name=m83", "distance_modulus=28.3")
    assert "in the catalogue" in succeed(
        "c4dask.catalogue", "--config-dir", ".", "galaxy=m83", "galaxy.bands.F814W.exposure_time=800"
    )


@pytest.mark.slow
def test_a_galaxy_that_fails_stops_no_other_and_running_again_resumes(tmp_path, monkeypatch):
    toy_galaxy(tmp_path)
    for name in ("near", "lost", "far"):
        shutil.copy("galaxy/toy.yaml", f"galaxy/{name}.yaml")
    Path("galaxy/lost.yaml").write_text(Path("galaxy/toy.yaml").read_text().replace("F814W.fits", "late.fits"))
    pools, start = [], pool.start_pool
    monkeypatch.setattr(pool, "start_pool", lambda *arguments: pools.append(1) or start(*arguments))
    words = "--config-dir", ".", "galaxy=near,lost,far", *SMALL_CAMPAIGN, "campaign=paper", "campaign.train_frames=200"
    words += "library.size=2100", "training.epochs=5", "cluster.workers=2", "far:detection.threshold=40", "out=all"
    first = attempt("c4train.analyse", *words)
    assert (first.status, len(pools)) == (1, 1)
    assert "lost failed" in first.err
    table = Table.read("all/galaxies.ecsv")
    assert list(table["galaxy"]) == ["near", "lost", "far"]
    assert "late.fits does not exist" in table["error"][1]
    assert table["limit"][0] > table["limit"][2] + 0.5
    shutil.copy("galaxy/F814W.fits", "galaxy/late.fits")
    assert succeed("c4train.analyse", *words).count("Injecting") == 1
    table = Table.read("all/galaxies.ecsv")
    assert table["limit"][1] == table["limit"][0]
    assert Path("all/galaxies.png").exists()


@pytest.mark.slow
def test_the_comparison_holds_each_galaxys_fit(analysed):
    shutil.copytree(analysed, "all/demo")
    words = [word for word in ANALYSE if not word.startswith("galaxy=")]
    assert attempt("c4train.analyse", "galaxy=demo,absent", *words, "out=all").status == 1
    fitted = read_json(Path("all/demo/inference.json"))["parameters"]["age_slope"]["value"]
    assert Table.read("all/galaxies.ecsv")["age_slope"][0] == pytest.approx(fitted)


@pytest.mark.parametrize(
    ("word", "named"), [("catalogue=one.csv", "its own catalogue"), ("c:seed=1", "not one of a, b")]
)
def test_settings_that_cannot_be_meant_for_several_galaxies(word, named):
    assert named in refusal("c4train.analyse", "galaxy=a,b", word)


@pytest.mark.slow
def test_zones_and_variations_on_other_workers_give_the_fit_of_one_process(analysed):
    words = *ANALYSE, "zones.radii=[0,0.8,3]", "variations=true"
    for out, workers in (("one", 1), ("two", 2)):
        shutil.copytree(analysed, out)
        succeed("c4train.analyse", *words, f"cluster.workers={workers}", f"out={out}")
    one, two = (read_json(Path(out, "inference.json")) for out in ("one", "two"))
    assert [zone["clusters_used"] > 0 for zone in two["zones"]] == [True, True]
    assert len(two["variations"]) >= 2
    assert all(one[key] == two[key] for key in ("parameters", "zones", "variations"))
