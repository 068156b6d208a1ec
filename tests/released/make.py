"""Run in an empty folder, with commit 7a4a6bf and its tests on PYTHONPATH."""

import inspect
import json
import shutil
from pathlib import Path

import pandas as pd
from astropy.io import fits
from support import ROOT, TOY_BANDS, galaxy_file, gaussian, succeed, toy_header, toy_pixels

from c4dask.command import compose
from c4dask.schema import flatten
from c4dask.tables.parquet import read_table
from c4train import Completeness
from c4train.figures import draw
from c4train.figures.gallery import GALLERY

SHAPE, STARS = (150, 163), [(14.2, 15.7), (147.6, 16.1), (15.4, 133.9)]
CAMPAIGN = [
    *("library.size=1500", "library.radii.range=[2,3]", "library.log_mass=[2,5]", "injection.truncation=40"),
    *("campaign.clusters_per_frame=10", "campaign.train_frames=60"),
    *("campaign.test_clusters=20", "campaign.test_repeats=3"),
]
TRAINING = ["training.hidden=[16,16]", "training.epochs=40", "training.batch_size=64", "training.learning_rate=0.02"]
GROUPS = {
    "asts": ("galaxy", "selection", "library", "campaign", "engine", "cluster"),
    "fit": ("training", "+sweep"),
    "correct": ("priors",),
    **dict.fromkeys(("evaluate", "predict", "report"), ()),
}


def run_folder():
    galaxy_file(Path(), {band: {"image": f"{band}.fits"} for band in TOY_BANDS}, psf="auto", psf_stars="stars.txt")
    for seed, (band, pivot) in enumerate(TOY_BANDS.items()):
        pixels = toy_pixels(seed, SHAPE) + sum(200 * gaussian(SHAPE, x, y, 1.05) for x, y in STARS)
        fits.writeto(f"galaxy/{band}.fits", pixels.astype("f4"), toy_header(pivot))
    Path("galaxy/stars.txt").write_text("x y\n" + "".join(f"{x} {y}\n" for x, y in STARS))
    # Named here too, so that the stored paths are relative.
    words = ["--config-dir", ".", "galaxy=toy", "galaxy.psf_stars=galaxy/stars.txt", *CAMPAIGN]
    words += [f"galaxy.bands.{band}.image=galaxy/{band}.fits" for band in TOY_BANDS]
    succeed("c4dask.run", *words, "out=run", "selection.min_ci=1.6")
    strict = int(pd.read_parquet("run/train.parquet").recovered.sum())
    succeed("c4dask.run", *words, "out=run")
    succeed("c4dask.catalogue", *words, "out=run", "published=galaxy/stars.txt")
    grid = "training.learning_rate=0.01,0.02", "training.weight_decay=0.01", "sweep.install=false"
    succeed("c4train.fit", "out=run", "+sweep=lr_wd", *TRAINING[:3], *grid)
    succeed("c4train.fit", "out=run", *TRAINING)
    succeed("c4train.evaluate", "out=run")
    pd.read_parquet("run/train.parquet").query("recovered")[["log_mass", "log_age", "av"]].to_csv(
        "galaxy/clusters.csv", index=False
    )
    succeed("c4train.correct", "out=run", "catalogue=galaxy/clusters.csv")
    succeed("c4dask.catalogue", "galaxy.simulation.size=300", "out=simulated")
    shutil.copy("simulated/simulated_clusters.ecsv", "run")
    model = Completeness.load("run")
    return {
        "words": words,
        "training": TRAINING,
        "recovered_with_min_ci_1.6": strict,
        "physical": model.physical(log_mass=[2.5, 3.5, 4.5], log_age=7.5, av=0.5).tolist(),
        "photometric": model.photometric({"F555W": [22, 24, 26], "F814W": [21.5, 23.5, 25.5]}).tolist(),
        "magnitude_limit": model.magnitude_limit(0.5),
    }


def surface():
    settings = []
    for config, groups in GROUPS.items():
        names = ((group, path.stem) for group in groups for path in sorted(ROOT.glob(f"conf/{group.strip('+')}/*")))
        for choice in [[], *([f"{group}={name}"] for group, name in names if name != "radii")]:
            settings.append({"config": config, "choice": choice, "values": flatten(compose(config, choice))})
    public = {name: getattr(Completeness, name) for name in dir(Completeness) if not name.startswith("_")}
    public |= {"read_table": read_table, "draw": draw}
    parameters = {
        name: [(each.name, each.kind.name) for each in inspect.signature(value).parameters.values()]
        for name, value in public.items()
        if callable(value)
    }
    return {"settings": settings, "names": sorted(public), "parameters": parameters, "figures": list(GALLERY)}


if __name__ == "__main__":
    for name, content in (("expected", run_folder()), ("surface", surface())):
        Path(f"{name}.json").write_text(json.dumps(content) + "\n")
