"""From a new folder to the report: ``c4 analyse`` against the same command of the last release."""

import shutil

from benchmarks.measure import FIELD, RELEASE, cost_of, released_code, report
from c4dask.tables.files import read_json

SMALL = "campaign.train_clusters=8000", "campaign.test_clusters=0", "max_injections=8000", "training.epochs=1"
SMALL += "library_size=20000", "sampler.max_steps=1", "compare_populations=false"


def run(out):
    ours, theirs = (out.resolve() / name for name in ("analyse", "released_analyse"))
    for folder in (ours, theirs):
        shutil.rmtree(folder, ignore_errors=True)
    costs = []
    for folder, code in ((ours, None), (theirs, released_code(out))):
        # This compiles the kernels, those of the fit too.
        shutil.rmtree(warm_up := f"{folder}-warm-up", ignore_errors=True)
        cost_of("c4train.analyse", *SMALL, f"out={warm_up}", cwd=code)
        costs.append(cost_of("c4train.analyse", FIELD, f"out={folder}", cwd=code))
    for label, cost in zip(("c4 analyse", f"commit {RELEASE}"), costs, strict=True):
        report(
            label,
            f"{cost.seconds:.0f} s, {cost.core_seconds:.0f} core-s; {cost.peak_bytes / 1e9:.2f} GB in the largest "
            f"process, and {cost.total_bytes / 1e9:.2f} GB in all",
        )
    time, _, largest, _, total = (ours / theirs for ours, theirs in zip(*costs, strict=True))
    report("ratio", f"{time:.2f} of the time; {largest:.2f} of the largest's memory, and {total:.2f} of the whole")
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
