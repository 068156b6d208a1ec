import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.special import expit
from support import QUICK_FIT, succeed

from benchmarks import mocks
from c4dask.field.model import Field
from c4dask.tables.parquet import read_about
from c4train import PopulationFit, Sample, fit_population

CAMERAS = {"F275W": "WFC3/UVIS", "F336W": "WFC3/UVIS", "F475W": "ACS/WFC", "F814W": "ACS/WFC"}
DEPTHS = {"F275W": 21.0, "F336W": 21.5, "F475W": 22.5, "F814W": 21.5}
NEAR = {
    "name": "near",
    "distance_modulus": 24.7,
    "magnitude_system": "vega",
    "bands": {band: {"camera": camera} for band, camera in CAMERAS.items()},
    "completeness": {"band": "F475W", "m50": 20.0, "slope": 3.3},
}
CAMPAIGN = "campaign=lean", "campaign.train_clusters=20000", "campaign.test_clusters=0"


def published_table(field, random):
    """As a paper would list a population with slopes of -1.8 and -0.9, and its truth. Some places are far noisier."""
    clusters = mocks.population(5000, random, mass_slope=-1.8, age_slope=-0.9, mean_av=0.4, radii=(3, 0, 0))
    clusters = mocks.with_light(field, clusters, 0)
    table = clusters[["log_mass", "log_age", "av"]].add_prefix("real_")
    crowding = random.choice([0.3, 1.5], len(clusters))
    for band, depth in DEPTHS.items():
        flux = 10 ** (-0.4 * clusters[f"mag_{band}"])
        sigma = np.hypot(crowding * 10 ** (-0.4 * depth) / 5, 0.02 * flux)
        flux += random.normal(0, sigma)
        is_limit = flux < 3 * sigma
        table[f"l_{band}"] = np.where(is_limit, ">", "")
        table[band] = -2.5 * np.log10(np.maximum(flux, 3 * sigma))
        table[f"e_{band}"] = np.where(is_limit, np.nan, 1.0857 * sigma / flux)
    table["real_crowding"] = crowding
    return table[random.random(len(table)) < expit(3.3 * (20 - clusters["mag_F475W"]))].reset_index(drop=True)


@pytest.fixture(scope="session")
def near(shared):
    """A folder with ``galaxy/near.yaml``, which has no images, its ``clusters.csv``, and its ``run``."""

    def make(out):
        (out / "galaxy").mkdir()
        (out / "galaxy/near.yaml").write_text(yaml.safe_dump(NEAR))
        words = "--config-dir", out, "galaxy=near", *CAMPAIGN, f"out={out / 'run'}"
        succeed("c4dask.run", *words, "campaign.train_clusters=1000")
        field = Field.from_record(read_about(out / "run/train.parquet")["field"])
        published_table(field, np.random.default_rng(0)).to_csv(out / "clusters.csv", index=False)
        succeed("c4dask.run", *words, f"published={out / 'clusters.csv'}")

    return shared("near", make)


@pytest.fixture
def near_table(near):
    return pd.read_csv(near / "clusters.csv")


@pytest.fixture(scope="session")
def near_fit(shared, near):
    """Saved, and read again."""

    def make(out):
        sample = Sample(near / "run", near / "clusters.csv")
        fit_population(sample, **QUICK_FIT | {"library_size": 100_000}, sfr=[0.01, 0.003]).save(out)

    return PopulationFit.load(shared("near_fit", make))
