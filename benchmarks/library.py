"""The paper's 750,000 library clusters."""

from benchmarks.measure import FIELD, cost_of, report


def run(out):
    words = "c4dask.library", FIELD, f"out={out / 'library'}"
    cost_of(*words, "library.size=10")  # compiles the kernels
    cost = cost_of(*words)
    report("750,000 clusters", f"{cost.seconds:.0f} s, {cost.peak_bytes / 1e9:.2f} GB")
