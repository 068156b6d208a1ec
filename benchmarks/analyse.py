"""From a new folder to the report: ``c4 analyse``, against the first release's default steps."""

import io
import shutil
import subprocess
import tarfile
from pathlib import Path

from benchmarks.measure import FIELD, cost_of, report

RELEASE = "7a4a6bf"
SMALL = "galaxy.simulation.size=600", "library.size=1000", "campaign.train_frames=9", "campaign.test_clusters=0"


def run(out):
    ours, theirs = (out.resolve() / name for name in ("analyse", "released_run"))
    cost_of("c4dask.run", *SMALL, "overwrite=true", f"out={out / 'warm-up'}")  # compiles the kernels
    for folder in (ours, theirs):
        shutil.rmtree(folder, ignore_errors=True)
    cost = cost_of("c4train.analyse", FIELD, f"out={ours}")
    report("c4 analyse", f"{cost.seconds:.0f} s; {cost.peak_bytes / 1e9:.2f} GB in the largest process")
    report("the same command again", f"{cost_of('c4train.analyse', FIELD, f'out={ours}').seconds:.0f} s")

    code = _checkout(out / "released")

    def released(module, *words):
        return cost_of(module, *words, f"out={theirs}", cwd=code).seconds

    cost_of("c4dask.run", *SMALL, "overwrite=true", "out=warm-up", cwd=code)
    injecting = released("c4dask.run", FIELD)
    # Its epochs are all alike, and all 100 would take a quarter of an hour.
    one, five = (released("c4train.fit", f"training.epochs={epochs}") for epochs in (1, 5))
    training, rest = one + 99 * (five - one) / 4, released("c4train.evaluate") + released("c4train.report")
    total = injecting + training + rest
    report(f"commit {RELEASE}", f"run {injecting:.0f} s, fit {training:.0f} s (from 5 epochs), the rest {rest:.0f} s")
    report("c4 analyse is faster by", f"{total / cost.seconds:.1f} times")


def _checkout(folder):
    if not folder.exists():
        packed = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
        with tarfile.open(fileobj=io.BytesIO(packed)) as files:
            files.extractall(folder, filter="data")
        (folder / "c4conf").symlink_to("conf")
    return folder
