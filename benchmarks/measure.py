"""Running a command as a user would, and noting what it cost."""

import io
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from typing import NamedTuple

from c4dask.tables.files import read_json

FIELD = "galaxy=ngc628_sim"
WORKERS = 2
DATA = Path(__file__).parents[2] / "shared/data"
ROOT, RELEASE = Path(__file__).parents[1], "b0c57e3"


class Cost(NamedTuple):
    """``core_seconds`` is that of all the command's processes; ``peak_bytes``, of the largest."""

    seconds: float
    core_seconds: float
    peak_bytes: int


def cost_of(module, *words, cwd=None):
    """``cwd`` may hold other code to run."""
    options = {"cwd": cwd, "env": os.environ | ({"PYTHONPATH": str(cwd)} if cwd else {})}
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", module, *map(str, words)], stdout=subprocess.DEVNULL, **options)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{module} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak)


def campaign(out, *words, workers=WORKERS):
    """The cost of a campaign from its start, and its own account of the time."""
    cost = cost_of("c4dask.run", FIELD, f"out={out}", "overwrite=true", f"cluster.workers={workers}", *words)
    return cost, read_json(out / "timing.json")


def released_code(out):
    if not (folder := out.resolve() / "released").exists():
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))) as files:
            files.extractall(folder, filter="data")
        (folder / "c4conf").symlink_to("conf")
    return folder


def beside(paper, name):
    """A run folder that shares the paper campaign's store and library."""
    out = paper.with_name(name)
    out.mkdir(exist_ok=True)
    for shared in ("field.zarr", "library.parquet"):
        if not (out / shared).exists():
            (out / shared).symlink_to((paper / shared).resolve())
    return out


def report(label, text):
    print(f"  {label:<34} {text}", flush=True)
