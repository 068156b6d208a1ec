"""Run in an empty folder, with commit 4d49426 and its tests on PYTHONPATH."""

import inspect
import json
import shutil
from pathlib import Path

import pandas as pd
from astropy.io import fits
from support import ROOT, TOY_BANDS, galaxy_file, succeed, toy_header, toy_pixels

import c4dask
from c4dask.core.command import compose
from c4dask.core.schema import flatten
from c4dask.jobs.survey import Cutout, Survey
from c4dask.tables.parquet import read_table
from c4train import Completeness
from c4train.demographics.forward import sampling
from c4train.figures import draw
from c4train.figures.gallery import GALLERY

SHAPE = (100, 113)
SMALL = ["injection.truncation=40", "campaign.test_clusters=10", "campaign.test_repeats=2", "cluster.workers=1"]
AIMED = [
    *("campaign=aimed", "campaign.train_clusters=2000", "campaign.aim.pilot_clusters=300"),
    *("library.radii.law=bg21", "library.radii.range=[1,6]", "library.log_mass=[2.5,6]", "selection.where=ci < 2.4"),
]
EXPORTED = [
    *("library.size=100", "library.log_mass=[4,5]", "library.radii.range=[2,3]", "campaign.train_frames=1"),
    *("campaign.clusters_per_frame=4", "campaign.test_clusters=0"),
]
SIMULATED = ["galaxy.simulation.size=300", "library.size=60", "campaign.train_clusters=40"]
TRAINING = ["training.hidden=[16,16]", "training.epochs=20", "training.batch_size=64", "training.learning_rate=0.02"]
RUN_GROUPS = ("galaxy", "selection", "library", "campaign", "engine", "cluster")
GROUPS = {
    "asts": RUN_GROUPS,
    "fit": ("training", "+sweep"),
    "correct": ("priors",),
    "infer": ("population",),
    **dict.fromkeys(("analyse", "export", "evaluate", "predict", "report"), ()),
}


def run_folders():
    galaxy_file(Path(), {band: {"image": f"{band}.fits"} for band in TOY_BANDS})
    for seed, (band, pivot) in enumerate(TOY_BANDS.items()):
        fits.writeto(f"galaxy/{band}.fits", toy_pixels(seed)[: SHAPE[0], : SHAPE[1]], toy_header(pivot))
    Path("galaxy/mask.reg").write_text("image\ncircle(20,20,12)\n")
    # Named here too, so that the stored paths are relative.
    galaxy = ["--config-dir", ".", "galaxy=toy", *(f"galaxy.bands.{b}.image=galaxy/{b}.fits" for b in TOY_BANDS)]
    words = [*galaxy, *SMALL, *AIMED, "galaxy.mask=galaxy/mask.reg"]
    succeed("c4dask.run", *words, "out=run")
    succeed("c4train.fit", "out=run", *TRAINING)
    succeed("c4train.evaluate", "out=run")
    listed = pd.read_parquet("run/train.parquet").query("recovered")[:150]
    names = {f"measured_mag_{band}": f"mag_{band}" for band in TOY_BANDS} | {"ci": "ci"}
    listed[list(names)].rename(columns=names).to_csv("galaxy/clusters.csv", index=False)
    # Fewer draws than a user's, to keep the file small.
    sampling.KEPT = 200
    succeed("c4train.infer", "out=run", "catalogue=galaxy/clusters.csv", "sampler.max_steps=1")
    succeed("c4dask.export", *galaxy, *SMALL, *EXPORTED, "out=exported")
    succeed("c4dask.run", *SMALL, *SIMULATED, "out=simulated")
    succeed("c4dask.catalogue", *SMALL, *SIMULATED, "out=simulated")
    for large in ("simulated/field.zarr", "exported/field.zarr"):
        shutil.rmtree(large)
    for large in ("simulated/white.fits", "simulated/preview.npz"):
        Path(large).unlink()
    model = Completeness.load("run")
    return {
        "words": words,
        "simulated": [*SMALL, *SIMULATED],
        "physical": model.physical(log_mass=[3, 3.5, 4.5], log_age=7.5, av=0.5).tolist(),
        "photometric": model.photometric({"F555W": [22, 24, 26], "F814W": [21.5, 23.5, 25.5]}).tolist(),
    }


def surface():
    settings = []
    for config, groups in GROUPS.items():
        names = ((group, path.stem) for group in groups for path in sorted(ROOT.glob(f"conf/{group.strip('+')}/*")))
        for choice in [[], *([f"{group}={name}"] for group, name in names if name != "radii")]:
            settings.append({"config": config, "choice": choice, "values": flatten(compose(config, choice))})
    public = {name: getattr(Completeness, name) for name in dir(Completeness) if not name.startswith("_")}
    public |= {"read_table": read_table, "draw": draw, "open_survey": c4dask.open_survey}
    public |= {"run_survey": c4dask.run_survey, "Cutout": Cutout}
    public |= {f"survey.{name}": getattr(Survey, name) for name in ("bands", "catalogue", "inject", "cutout")}
    parameters = {
        name: [(each.name, each.kind.name) for each in inspect.signature(value).parameters.values()]
        for name, value in public.items()
        if callable(value)
    }
    return {"settings": settings, "names": sorted(public), "parameters": parameters, "figures": list(GALLERY)}


if __name__ == "__main__":
    for name, content in (("expected", run_folders()), ("surface", surface())):
        Path(f"{name}.json").write_text(json.dumps(content) + "\n")
