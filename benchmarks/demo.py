"""``make demo`` just after installing, and then on a new folder, against the last release's first."""

import re
import shlex
import shutil

from benchmarks.measure import RELEASE, ROOT, cost_of, released_code, report


def run(out):
    first, later = _demo(ROOT, out, 2)
    (theirs,) = _demo(released_code(out), out, 1)
    report(f"commit {RELEASE}, the first", f"{theirs:.0f} s")
    for label, seconds in (("the first", first), ("a later one", later)):
        report(label, f"{seconds:.0f} s, {seconds / theirs:.2f} of that")


def _demo(code, out, times):
    words, folder = (
        shlex.split(re.search(r"c4 analyse (.*)", (code / "Makefile").read_text())[1]),
        out.resolve() / "demo",
    )
    for package in ("c4dask", "c4train"):
        for compiled in (code / package).rglob("*.nb[ic]"):
            compiled.unlink()
    for _ in range(times):
        shutil.rmtree(folder, ignore_errors=True)
        yield cost_of("c4train.analyse", *words, f"out={folder}", cwd=code).seconds
