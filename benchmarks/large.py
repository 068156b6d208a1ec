"""One campaign on the simulated mosaic, and on one with four times its pixels."""

import shutil

from benchmarks.measure import campaign, report

WORDS = "campaign=lean", "library.radii.law=bg21"


def run(out):
    costs = []
    for side in (7200, 14_400):
        shutil.rmtree(folder := out / "large", ignore_errors=True)
        cost, timing = campaign(
            folder, *WORDS, f"galaxy.simulation.size={side}", f"galaxy.simulation.disc_scale={side // 4}"
        )
        # A real mosaic is read a strip at a time, but a simulated one holds all of its stars.
        stored, _ = campaign(
            folder, *WORDS, f"galaxy.simulation.size={side}", f"galaxy.simulation.disc_scale={side // 4}"
        )
        costs.append(
            (
                cost.seconds,
                stored.seconds,
                stored.peak_bytes / 1e9,
                timing["peak_worker_bytes"] / 1e9,
                cost.peak_bytes / 1e9,
            )
        )
        report(
            f"{side}²",
            "{:.0f} s, {:.0f} s once stored; {:.2f} GB at most, {:.2f} GB a worker, {:.2f} GB to simulate".format(
                *costs[-1]
            ),
        )
        shutil.rmtree(folder)
    report("ratios", ", ".join(f"{large / small:.2f}" for small, large in zip(*costs, strict=True)))
