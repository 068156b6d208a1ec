"""The window engine on an importance-sampled campaign, against the last release's on the same pixels and clusters."""

from benchmarks.measure import FIELD, RELEASE, cost_of, released_code, report
from c4dask.tables.files import read_json


def run(out):
    folder, rates = out.resolve() / "released_analyse", []
    words = (
        FIELD,
        "campaign=aimed",
        "library.radii.law=bg21",
        "campaign.train_clusters=60000",
        "campaign.test_clusters=0",
    )
    for code in (released_code(out), None):
        # A manifest of the released galaxy makes the present code go on with that one.
        for part in sorted((folder / "injections").glob("part-*")):
            part.unlink()
        cost_of("c4dask.run", *words, f"out={folder}", cwd=code)
        timing = read_json(folder / "timing.json")
        rates.append(timing["injections"] / timing["task_cpu_seconds"])
    report(
        "injections a core-second",
        f"{rates[1]:.0f}, against {rates[0]:.0f} at commit {RELEASE}: {rates[1] / rates[0]:.2f} times",
    )
