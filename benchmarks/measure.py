"""Running a command as a user would, and noting what it cost."""

import io
import os
import subprocess
import sys
import tarfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from c4dask.tables.files import read_json

FIELD = "galaxy=ngc628_sim"
WORKERS = 2
DATA = Path(__file__).parents[2] / "shared/data"
ROOT, RELEASE = Path(__file__).parents[1], "b0c57e3"


class Cost(NamedTuple):
    """``core_seconds`` is that of all the command's processes, and ``driver_seconds`` that of the first.

    ``peak_bytes`` is that of the largest process, and ``total_bytes`` the most that they were seen to hold together.
    """

    seconds: float
    core_seconds: float
    peak_bytes: int
    driver_seconds: float
    total_bytes: int


def cost_of(module, *words, cwd=None):
    """``cwd`` may hold other code to run."""
    options = {"cwd": cwd, "env": os.environ | ({"PYTHONPATH": str(cwd)} if cwd else {})}
    start = time.perf_counter()
    process = psutil.Popen([sys.executable, "-m", module, *map(str, words)], stdout=subprocess.DEVNULL, **options)
    driver_seconds, total_bytes = 0.0, 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with suppress(psutil.Error):
            driver_seconds = sum(process.cpu_times()[:2])
            held = sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
            total_bytes = max(total_bytes, held)
        time.sleep(0.25)
    _, status, usage = ended
    if os.waitstatus_to_exitcode(status):
        raise SystemExit(f"{module} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak, driver_seconds, total_bytes)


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
