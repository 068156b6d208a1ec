"""Two cases that strain the fit: a cutoff that only the brightest few clusters show, and ten bands."""

from functools import partial

import numpy as np
import yaml
from astropy.io import fits as fits_files

from benchmarks import fits, mocks
from c4dask import open_survey, run_survey
from c4train import Sample, fit_population

SEED = 5000
TRUTH = mocks.POPULATIONS["usual"] | {"log_age": mocks.ALL_AGES}
TEN_BANDS = "F275W", "F336W", "F390W", "F438W", "F475W", "F555W", "F606W", "F689M", "F763M", "F814W"
WORDS = "galaxy=ten", "campaign=aimed", "campaign.train_clusters=14000", "campaign.test_clusters=0"
WORDS += "selection.max_absolute_mag=-6", "library.radii.law=bg21", "injection.placement=uniform"


def run(out):
    count = fits.how_many(4)
    fits.summarise("a high cutoff", fits.side_by_side(partial(_bright_end, out), range(count), out / "bright_end.csv"))
    home = out.resolve() / "ten_bands"
    _write_blank_sky(home)
    run_survey([*WORDS, f"out={home / 'run'}"], home)
    fits.summarise("ten bands", fits.side_by_side(partial(_ten_bands, home), range(count), out / "ten_bands.csv"))


def _bright_end(out, index):
    truth = TRUTH | {"log_cutoff": 5.3}
    catalogue, clusters = mocks.galaxy(fits.showcase(out), truth, 4500, np.random.default_rng([SEED, 0, index]))
    sample = Sample(out / "analyse", catalogue, faint_limit=None)
    fit = fit_population(sample, "schechter", seed=index, **fits.QUICKLY | {"library_size": None})
    return fits.scored(fit, mocks.truths(truth, clusters, ("mass_slope", "age_slope", "log_cutoff")))


def _write_blank_sky(home):
    (home / "galaxy").mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(SEED)
    bands = {}
    for band in TEN_BANDS:
        fits_files.writeto(home / f"{band}.fits", random.normal(0.1, 0.012, (600, 600)).astype("f4"), overwrite=True)
        calibration = {"camera": "WFC3/UVIS", "unit": "electrons/s", "zeropoint": 25.0, "exposure_time": 1000}
        calibration["pivot_wavelength"] = 10.0 * int(band[1:4])
        bands[band] = {"image": str(home / f"{band}.fits"), **calibration}
    galaxy = {"name": "ten", "distance_modulus": 29.5, "pixel_scale": 0.04, "psf": "model", "bands": bands}
    (home / "galaxy/ten.yaml").write_text(yaml.safe_dump(galaxy))


def _ten_bands(home, index):
    survey = open_survey([*WORDS, f"out={home / str(index)}"], home)
    catalogue, clusters = mocks.galaxy(survey, TRUTH, 1200, np.random.default_rng([SEED, 1, index]))
    fit = fit_population(Sample(home / "run", catalogue, contaminants="none"), seed=index, **fits.QUICKLY)
    return fits.scored(fit, mocks.truths(TRUTH, clusters))
