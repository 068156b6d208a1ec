"""A tenth of the paper's campaign: against the whole, and with one worker against two."""

from benchmarks.measure import beside, campaign, report
from c4dask.scheduling.tasks import SMALLEST_TASK
from c4dask.tables.files import read_json

TENTH = "campaign.train_frames=49", "campaign.test_repeats=10"


def run(out):
    whole, folder = read_json(out / "paper/timing.json"), beside(out / "paper", "tenth")
    (_, two), (_, one) = campaign(folder, *TENTH), campaign(folder, *TENTH, workers=1)
    report("two workers against one", f"{one['injecting_seconds'] / two['injecting_seconds']:.2f} times the rate")
    report(
        "ten times the injections",
        f"{whole['seconds_after_store'] / two['seconds_after_store']:.1f} times the time, "
        f"{whole['peak_worker_bytes'] / two['peak_worker_bytes']:.2f} times a worker's memory",
    )
    _smallest_tasks(folder)


def _smallest_tasks(folder):
    """A large pool gets tasks of this size, so their cost bounds what it can gain."""
    _, timing = campaign(folder, *TENTH, f"engine.task_size={SMALLEST_TASK}")
    each = {part: 1e3 * timing[f"{part}_cpu_seconds"] / timing["tasks"] for part in ("task", "scheduler", "driver")}
    report(f"{timing['tasks']} small tasks, ms each", ", ".join(f"{part} {cost:.0f}" for part, cost in each.items()))
