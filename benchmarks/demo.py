"""``make demo`` just after installing, and then on a new folder, against the same two of the last release."""

import re
import shlex
import shutil

from benchmarks.measure import RELEASE, ROOT, cost_of, released_code, report


def run(out):
    ours, theirs = (list(_demo(code, out, 2)) for code in (ROOT, released_code(out)))
    for label, seconds, released in zip(("the first", "a later one"), ours, theirs, strict=True):
        report(label, f"{seconds:.0f} s, against {released:.0f} s at commit {RELEASE}: {seconds / released:.2f}")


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
