"""The networks of ``c4 analyse`` against the paper's, on the paper's own test set with the same radius law."""

import shutil

from benchmarks.measure import FIELD, cost_of, report
from c4dask.tables.files import read_json


def run(out):
    ours, paper = out / "analyse", out / "paper_bg21"
    paper.mkdir(exist_ok=True)
    if not (paper / "field.zarr").exists():
        (paper / "field.zarr").symlink_to((ours / "field.zarr").resolve())
    cost_of("c4dask.run", FIELD, "library.radii.law=bg21", f"out={paper}")
    _score("aimed, fast", paper, f"model={ours}")

    with_radius = out / "with_radius"
    with_radius.mkdir(exist_ok=True)
    shutil.copy(ours / "train.parquet", with_radius)
    cost_of("c4train.fit", f"out={with_radius}", "network=photometric", "training.extra_inputs=[r_eff]")
    floor = _score("aimed, fast, with the radius", paper, f"model={with_radius}")
    report("binomial floor", _percentiles(floor))
    if not (paper / "models").exists():
        cost_of("c4train.fit", f"out={paper}", "training=paper")
    _score("the paper's", paper)


def _score(label, folder, *words):
    cost_of("c4train.evaluate", f"out={folder}", *words)
    result = read_json(folder / "validation.json")
    for name in result["models"]:
        score = result["estimators"][name]
        report(f"{label}: {name}", f"Brier {score['brier_score']:.4f}; {_percentiles(score)}")
    return result["binomial_floor"]


def _percentiles(score):
    return "errors " + ", ".join(f"{value:.3f}" for value in score["all"].values())
