"""The paper's whole campaign on the window engine, against its first frames on the frame engine and the baseline.

Each has two processes at work at once, so that all three see the same load.
"""

import shutil
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

from benchmarks import baseline
from benchmarks.measure import FIELD, WORKERS, beside, campaign, cost_of, report
from benchmarks.sextractor import PROGRAM
from c4dask import open_survey
from c4dask.injection.plan import Campaign, frame_of

PER_FRAME, FRAME_ENGINE_FRAMES, BASELINE_FRAMES = 500, 10, 6


def run(out):
    if PROGRAM is None:
        raise SystemExit("the baseline needs SExtractor: install the package source-extractor")
    paper, few = out / "paper", ("campaign.train_frames=1", "campaign.test_clusters=0")
    shutil.rmtree(paper, ignore_errors=True)
    campaign(out / "warm-up", "galaxy.simulation.size=600", "library.size=1000", *few)  # compiles the kernels
    making = sum(cost_of(module, FIELD, f"out={paper}").seconds for module in ("c4dask.library", "c4dask.catalogue"))
    report("library, store and catalogue", f"{making:.0f} s")

    cost, timing = campaign(paper)
    window = cost.core_seconds / timing["injections"]
    disk = sum(path.stat().st_size for path in paper.rglob("*") if path.name != "white.fits")
    report(f"{timing['injections']:,} injections", f"{cost.seconds:.0f} s; {disk / 1e9:.2f} GB of disk")
    report(
        "peak memory", f"{timing['peak_worker_bytes'] / 1e9:.2f} GB a worker; {cost.peak_bytes / 1e9:.2f} GB at most"
    )
    for part in ("preparing", "planning", "labelling", "scheduler_cpu", "driver_cpu", "task_cpu"):
        seconds = timing[f"{part}_seconds"]
        report(part.replace("_cpu", ""), f"{seconds:.1f} s, {seconds / cost.core_seconds:.2%} of the core-seconds")
    report("relabelling with other cuts", f"{_relabel(paper):.0f} s")

    folder = beside(paper, "frame")
    frames = f"campaign.train_frames={FRAME_ENGINE_FRAMES}", f"engine.task_size={PER_FRAME * 5}"
    _, timing = campaign(folder, "engine=frame", *few, *frames)
    others = {"frame": timing["injections"] / timing["task_cpu_seconds"], "baseline": _baseline(paper)}
    report("window, the whole command", f"{1 / window:.0f} injections a core-second")
    for name, rate in others.items():
        report(f"{name}, its frames alone", f"{rate:.0f}; window is {1 / window / rate:.1f} times as fast")


def _relabel(paper):
    seconds = cost_of("c4dask.run", FIELD, f"out={paper}", "selection=legus").seconds
    cost_of("c4dask.run", FIELD, f"out={paper}")
    return seconds


def _baseline(paper):
    survey, library = open_survey([FIELD, f"out={paper}"]), pd.read_parquet(paper / "library.parquet")
    plan = survey.plan(library, *Campaign(PER_FRAME, BASELINE_FRAMES, 0, 0).assignments(len(library), 0), 0)
    frames = [plan.clusters(np.flatnonzero(frame_of(plan.injection) == frame)) for frame in range(BASELINE_FRAMES)]
    share = BASELINE_FRAMES // WORKERS
    task = partial(baseline.run_frames, survey.setup(library["r_eff"].to_numpy()), survey.calibration)
    with ProcessPoolExecutor(WORKERS, get_context("spawn")) as pool:
        shares = [frames[start : start + share] for start in range(0, BASELINE_FRAMES, share)]
        labels, seconds = zip(*pool.map(task, shares), strict=True)
    return sum(map(len, labels)) / sum(seconds)
