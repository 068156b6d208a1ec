"""Run in an empty folder, with commit b0c57e3 and its tests on PYTHONPATH."""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.io import fits
from support import ROOT, attempt, galaxy_file, gaussian, succeed, toy_header, toy_pixels

import c4dask
from c4dask.core.command import compose
from c4dask.core.schema import flatten
from c4dask.jobs.survey import Cutout, Survey
from c4dask.tables.parquet import read_table
from c4train import Completeness, PopulationFit, Sample, fit_population
from c4train.figures import draw
from c4train.figures.gallery import GALLERY
from c4train.population import sampling

SMALL = ["injection.truncation=30", "campaign.test_clusters=10", "campaign.test_repeats=2", "cluster.workers=1"]
GLOBULAR = [
    *("--config-dir", ".", "galaxy=old", "galaxy.bands.F555W.image=galaxy/old.fits"),
    *("selection=globular", "library=globular", "campaign=lean", "campaign.train_clusters=1000"),
    "campaign.aim.pilot_clusters=300",
]
GRIDS = [
    *("--config-dir", ".", "galaxy=toy", "galaxy.bands.F555W.image=galaxy/v.fits"),
    *("galaxy.bands.F090W.image=galaxy/z.fits", "library.size=100", "library.log_mass=[3,5]"),
    *("library.radii.range=[2,3]", "campaign.train_clusters=40"),
]
TRAINING = ["training.hidden=[16,16]", "training.epochs=20", "training.batch_size=64", "training.learning_rate=0.02"]
GROUPS = {
    "asts": ("galaxy", "selection", "library", "campaign", "engine", "cluster"),
    "fit": ("training", "+sweep"),
    "correct": ("priors",),
    "infer": ("population",),
    **dict.fromkeys(("analyse", "export", "evaluate", "predict", "report", "ingest", "init"), ()),
}


def globular_run():
    """So far away that later releases would widen its radii, and with a PSF from its stars."""
    galaxy_file(Path(), {"F555W": {"image": "old.fits"}}, name="old", distance_modulus=34.0, psf="stars")
    Path("galaxy/toy.yaml").rename("galaxy/old.yaml")
    shape, random = (150, 160), np.random.default_rng(0)
    pixels = 0.3 + 2000 * gaussian(shape, 70, 80, 35) + random.normal(0, 0.02, shape)
    for x, y in np.mgrid[20:150:30, 20:140:30].reshape(2, -1).T + random.random((20, 2)):
        pixels += random.uniform(20, 60) * gaussian(shape, x, y, 1.2)
    fits.writeto("galaxy/old.fits", pixels.astype(np.float32), toy_header())
    succeed("c4dask.run", *GLOBULAR, *SMALL, "out=all/old")
    listed = pd.read_parquet("all/old/train.parquet").query("recovered and r_eff < 10")[:120]
    names = {"measured_mag_F555W": "mag_F555W", "ci": "ci", "x": "x", "y": "y"}
    listed[list(names)].rename(columns=names).to_csv("galaxy/old.csv", index=False)
    # Fewer draws than a user's, to keep the file small.
    sampling.KEPT = 100
    fit = "old:catalogue=galaxy/old.csv", "sampler.max_steps=1", "library_size=40000", "max_injections=1000"
    words = [*GLOBULAR, *SMALL, *TRAINING, "training.library_rows=0", *fit, "out=all"]
    words[words.index("galaxy=old")] = "galaxy=old,absent"
    assert attempt("c4train.analyse", *words).status == 1
    for large in ("field.zarr", "figures", "psf"):
        shutil.rmtree(f"all/old/{large}")
    for large in ("old/report.html", "old/preview.npz", "galaxies.png", "galaxies.pdf"):
        Path("all", large).unlink()
    local = Completeness.load("all/old").photometric({"F555W": [24, 26, 28]}, r_eff=3, surface_brightness=20)
    return {"globular": [*GLOBULAR, *SMALL], "local": local.tolist()}


def run_on_two_grids():
    galaxy_file(Path(), {"F555W": {"image": "v.fits"}, "F090W": {"image": "z.fits"}})
    fits.writeto("galaxy/v.fits", toy_pixels(0)[:100, :113], toy_header())
    coarse = {"CD1_1": -0.08 / 3600, "CD2_2": 0.08 / 3600, "CRPIX1": 50.25, "CRPIX2": 50.25, "INSTRUME": "NIRCAM"}
    binned = toy_pixels(1)[:100, :112].reshape(50, 2, 56, 2).sum(axis=(1, 3))
    fits.writeto("galaxy/z.fits", binned, toy_header(9020.0, **coarse))
    succeed("c4dask.run", *GRIDS, *SMALL, "out=grids")
    Path("grids/preview.npz").unlink()
    return {"grids": [*GRIDS, *SMALL]}


def ingested_tests():
    random = np.random.default_rng(0)
    given = random.uniform(20, 29, 400).round(3)
    found = given + random.normal(0, 0.5, 400) < 26
    pd.DataFrame({"V_in": given, "V_out": np.where(found, given + 0.02, 99.999)}).to_csv("tests.csv", index=False)
    succeed("c4dask.ingest", "table=tests.csv", "out=ingested")
    succeed("c4train.fit", "out=ingested", *TRAINING)
    return {"ingested_limit": float(Completeness.load("ingested").magnitude_limit(0.5))}


def surface():
    settings = []
    for config, groups in GROUPS.items():
        names = ((group, path.stem) for group in groups for path in sorted(ROOT.glob(f"conf/{group.strip('+')}/*")))
        for choice in [[], *([f"{group}={name}"] for group, name in names if name != "radii")]:
            settings.append({"config": config, "choice": choice, "values": flatten(compose(config, choice))})
    public = {name: getattr(Completeness, name) for name in dir(Completeness) if not name.startswith("_")}
    public |= {"read_table": read_table, "draw": draw, "open_survey": c4dask.open_survey}
    public |= {"run_survey": c4dask.run_survey, "Cutout": Cutout}
    public |= {"Sample": Sample, "fit_population": fit_population, "fit.save": PopulationFit.save}
    public |= {f"survey.{name}": getattr(Survey, name) for name in ("bands", "catalogue", "inject", "cutout")}
    parameters = {
        name: [(each.name, each.kind.name) for each in inspect.signature(value).parameters.values()]
        for name, value in public.items()
        if callable(value)
    }
    return {"settings": settings, "names": sorted(public), "parameters": parameters, "figures": list(GALLERY)}


if __name__ == "__main__":
    expected = globular_run() | run_on_two_grids() | ingested_tests()
    for name, content in (("expected", expected), ("surface", surface())):
        Path(f"{name}.json").write_text(json.dumps(content) + "\n")
