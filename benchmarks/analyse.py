"""From a new folder to the report: ``c4 analyse`` against the same command of the last release."""

import shutil

from benchmarks.measure import FIELD, RELEASE, cost_of, released_code, report
from c4dask.tables.files import read_json

SMALL = "galaxy.simulation.size=600", "campaign=aimed", "campaign.train_clusters=1000", "campaign.test_clusters=0"


def run(out):
    ours, theirs = (out.resolve() / name for name in ("analyse", "released_analyse"))
    for folder in (ours, theirs):
        shutil.rmtree(folder, ignore_errors=True)
    costs = []
    for folder, words, code in ((ours, ["variations=false"], None), (theirs, [], released_code(out))):
        # This compiles the kernels.
        cost_of("c4dask.run", *SMALL, "overwrite=true", f"out={folder}-warm-up", cwd=code)
        costs.append(cost_of("c4train.analyse", FIELD, *words, f"out={folder}", cwd=code))
    for label, cost in zip(("c4 analyse", f"commit {RELEASE}"), costs, strict=True):
        report(
            label,
            f"{cost.seconds:.0f} s, {cost.core_seconds:.0f} core-s; {cost.peak_bytes / 1e9:.2f} GB in the largest "
            "process",
        )
    report(
        "ratio",
        f"{costs[0].seconds / costs[1].seconds:.2f} of the time, {costs[0].peak_bytes / costs[1].peak_bytes:.2f} of "
        "the memory",
    )
    _scores(ours, theirs)


def _scores(ours, theirs):
    """The released simulated galaxy has other pixels, so its campaign and training are repeated on ours."""
    longer = ours.with_name("longer")
    shutil.rmtree(longer, ignore_errors=True)
    shutil.copytree(ours, longer, ignore=shutil.ignore_patterns("field.zarr", "figures"))
    (longer / "field.zarr").symlink_to(ours / "field.zarr")
    made = read_json(theirs / "inference.json")["injections"]
    cost_of(
        "c4dask.run",
        FIELD,
        "campaign=aimed",
        f"campaign.train_clusters={made}",
        "library.radii.law=bg21",
        f"out={longer}",
    )
    cost_of("c4train.fit", f"out={longer}")
    scores = []
    for model in (ours, longer):
        cost_of("c4train.evaluate", f"out={longer}", f"model={model}")
        scores.append(read_json(longer / "validation.json")["estimators"])
    for name in ("physical", "photometric"):
        report(
            f"Brier score, {name}",
            f"{scores[0][name]['brier_score']:.4f}, against {scores[1][name]['brier_score']:.4f} with {made:,} "
            "injections",
        )
