"""A tenth of the paper's campaign on a mosaic of 14,400²."""

import shutil

from benchmarks.measure import campaign, report
from benchmarks.scaling import TENTH


def run(out):
    large = out / "large"
    cost, timing = campaign(large, *TENTH, "galaxy.simulation.size=14400", "galaxy.simulation.disc_scale=3600")
    report(
        "14,400², simulated, stored and run",
        f"{cost.seconds:.0f} s; {timing['peak_worker_bytes'] / 1e9:.2f} GB a worker; "
        f"{cost.peak_bytes / 1e9:.2f} GB at most",
    )
    shutil.rmtree(large)
