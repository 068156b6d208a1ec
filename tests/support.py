"""Running commands, and small made-up inputs that owe nothing to the code under test."""

import contextlib
import io
import logging
import runpy
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import yaml
from astropy.io import fits
from scipy.special import erf

from c4dask.jobs.configuration import load_settings
from c4dask.jobs.inputs import open_galaxy
from c4dask.jobs.survey import Survey
from c4train.cli import ALIASES, COMMANDS

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
DATA = SHARED / "data"
LEGUS_TABLE = DATA / "legus/hlsp_legus_hst_acs-wfc3_ngc628-c_multiband_v1_padagb-mwext-avgapcor.tab"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the reference data are not in ../shared/data")

EXPOSURE, ZEROPOINT, PIXEL_SCALE = 800.0, 25.7, 0.04
TOY_BANDS = {"F555W": 5361.0, "F814W": 8045.0}
SMALL_CAMPAIGN = (
    "library.size=1500",
    "library.radii.range=[2,3]",
    "library.log_mass=[2,5]",
    "injection.truncation=40",
    "campaign.clusters_per_frame=10",
    "campaign.train_frames=40",
    "campaign.test_clusters=20",
    "campaign.test_repeats=3",
)
ANALYSE = (
    "galaxy.simulation.disc_scale=700",
    "galaxy.simulation.richness=1",
    "training.library_rows=5000",
    "campaign.train_clusters=30000",
    "campaign.test_clusters=200",
    "campaign.test_repeats=5",
    "injection.truncation=60",
    "training.epochs=8",
    "sampler.max_steps=1",
    "library_size=40000",
    "compare_populations=false",
    "variations=false",
    "cluster.workers=1",
)
SHORT_ANALYSIS = *ANALYSE[2:], "campaign.train_clusters=12000", "max_injections=12000"
MOCK_CLUSTERS = 40_000
QUICK_FIT = {"max_steps": 1, "library_size": 40_000, "compare_populations": False, "variations": False}


def assert_slopes(result, widest=0.15):
    """Those of the usual mock population. The priors alone hold them too, with errors over 1."""
    for name, true in (("mass_slope", -2.0), ("age_slope", -0.7)):
        found = result["parameters"][name]
        assert found["error"] < widest, f"the data did not constrain {name}"
        assert abs(found["value"] - true) < 3 * found["error"]


class Result(NamedTuple):
    status: int
    out: str
    err: str


def attempt(module, *words):
    """Run a command in this process, which spares the seconds that its imports take."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}
    with (
        mock.patch.object(sys, "argv", [module, *map(str, words)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            runpy.run_module(module, run_name="__main__")
        except SystemExit as stop:
            status = stop.code
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
            for logger in map(logging.getLogger, ("c4dask", "c4train")):
                logger.handlers, logger.propagate = [], True
    return Result(status, out.getvalue(), err.getvalue())


def as_module(words):
    """From a command line that starts with c4."""
    return [COMMANDS[ALIASES.get(words[1], words[1])].removesuffix(".__main__"), *words[2:]]


def succeed(module, *words):
    """What the command printed."""
    result = attempt(module, *words)
    assert (result.status, result.err) == (0, ""), result.err
    return result.out


def refusal(module, *words):
    """The command's one error message."""
    result = attempt(module, *words)
    assert result.status == 1
    assert result.err.startswith("error: ")
    assert result.err.count("error: ") == 1
    return result.err


def _heed_ctrl_c():
    """A shell's background jobs ignore it, and so would their children."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(module, *words):
    """Run a command in a process group of its own."""
    command = [sys.executable, "-m", module, *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, start_new_session=True, preexec_fn=_heed_ctrl_c, **pipes)


def instrument(out, *overrides):
    """Without the lock, since tests side by side read one folder."""
    return Survey(*open_galaxy(load_settings([f"out={out}", *overrides])))


def injections(out):
    return pd.concat([pd.read_parquet(Path(out) / f"{part}.parquet") for part in ("train", "test")], ignore_index=True)


def gaussian(shape, x, y, sigma):
    """A star of unit flux, integrated over each pixel."""
    edges = (np.arange(length + 1) - 0.5 - centre for length, centre in zip(shape, (y, x), strict=True))
    return np.outer(*(np.diff(erf(edge / (sigma * np.sqrt(2)))) / 2 for edge in edges))


def toy_pixels(seed=0, shape=(250, 283)):
    """Electrons a second: a sky with a hump, noise, and a few dozen sources. No side is a multiple of the mesh."""
    random, places = np.random.default_rng(seed), np.random.default_rng(99)
    image = 0.3 + 3000 * gaussian(shape, 140, 120, 70) + random.normal(0, 0.02, shape)
    for _ in range(45):
        x, y = places.uniform(25, np.array(shape[::-1]) - 25)
        image += 10 ** places.uniform(0.8, 2.2) * gaussian(shape, x, y, places.uniform(1.0, 2.0))
    return image.astype(np.float32)


def toy_header(pivot=5361.0, **changes):
    """A keyword that is changed to None is left out."""
    cards = {
        "BUNIT": "ELECTRONS/S",
        "EXPTIME": EXPOSURE,
        "PHOTPLAM": pivot,
        "PHOTFLAM": 10 ** (-0.4 * (ZEROPOINT + 2.408)) / pivot**2,
        "INSTRUME": "ACS",
        "DETECTOR": "WFC",
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CRVAL1": 204.25,
        "CRVAL2": -29.87,
        "CRPIX1": 100.0,
        "CRPIX2": 100.0,
        "CD1_1": -PIXEL_SCALE / 3600,
        "CD2_2": PIXEL_SCALE / 3600,
    }
    header = fits.Header()
    header.update({key: value for key, value in (cards | changes).items() if value is not None})
    return header


def galaxy_file(folder, bands, **keys):
    """Writes ``folder/galaxy/toy.yaml``, and returns the words that choose it."""
    (folder / "galaxy").mkdir(parents=True, exist_ok=True)
    content = {"name": "toy", "distance_modulus": 30.0, "psf": "model", "bands": bands} | keys
    (folder / "galaxy/toy.yaml").write_text(yaml.safe_dump(content, sort_keys=False, allow_unicode=True), "utf-8")
    return "--config-dir", str(folder), "galaxy=toy"


def toy_galaxy(folder, **keys):
    (folder / "galaxy").mkdir(parents=True, exist_ok=True)
    for seed, (band, pivot) in enumerate(TOY_BANDS.items()):
        fits.writeto(folder / f"galaxy/{band}.fits", toy_pixels(seed), toy_header(pivot), overwrite=True)
    return galaxy_file(folder, {band: {"image": f"{band}.fits"} for band in TOY_BANDS}, **keys)


WIDTH_SLOPE = -0.12
QUICK_SURVEY = (
    "campaign.train_clusters=12000",
    "campaign.test_clusters=0",
    "max_injections=12000",
    "training.epochs=3",
    "training.library_rows=0",
    "library_size=40000",
    "sampler.max_steps=1",
    "compare_populations=false",
)


def globular_survey(names):
    """The words for a survey with no images, whose systems of 900 clusters share one catalogue and narrow in dwarfs."""
    random, parts = np.random.default_rng(5), []
    hosts = pd.DataFrame({"name": names, "host": range(len(names)), "M_B": np.linspace(-22, -17, len(names))})
    for host in hosts.itertuples():
        z = random.normal(22.8, 1.1 + WIDTH_SLOPE * (host.M_B + 20), 900)
        z = z[random.random(len(z)) < 1 / (1 + np.exp(3 * (z - 25.2)))]
        colour = random.normal(np.where(random.random(len(z)) < 0.6, 0.95, 1.35), 0.1)
        true = {"mag_F475W": (z + colour, 26.3), "mag_F850LP": (z, 25.2)}
        noisy = {name: random.normal(m, 0.217 * 10 ** (0.4 * (m - depth))) for name, (m, depth) in true.items()}
        parts.append(pd.DataFrame({"host": host.host} | noisy))
    pd.concat(parts).to_csv("clusters.csv", index=False)
    hosts.to_csv("survey.csv", index=False)
    galaxy = {
        "distance_modulus": 31.1,
        "bands": {"F475W": {"camera": "ACS/WFC"}, "F850LP": {"camera": "ACS/WFC"}},
        "completeness": {"band": "F850LP", "m50": 25.2, "slope": 3.0, "depths": {"F475W": 26.3, "F850LP": 25.2}},
    }
    Path("galaxy").mkdir(exist_ok=True)
    Path("galaxy/host.yaml").write_text(yaml.safe_dump(galaxy))
    shared = "catalogue=clusters.csv", "rows.host={host}", "where=mag_F850LP < 24.5"
    return "--config-dir", ".", "survey=survey.csv", "galaxy=host", "library=globular", *shared


def ngc1261(folder):
    bands = {band: {"image": str(DATA / f"hst/ngc1261_wfpc2_{band.lower()}.fits")} for band in ("F336W", "F555W")}
    return galaxy_file(folder, bands, name="ngc1261", psf="auto")
