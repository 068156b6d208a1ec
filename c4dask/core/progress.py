"""A progress bar on a terminal or in a notebook; an occasional plain line in a batch log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import parent_process

from tqdm import tqdm

from c4dask.core.interruptions import stop_if_interrupted

log = logging.getLogger(__name__)

SECONDS_BETWEEN_LINES, SECONDS_BEFORE_BAR = 15, 1


def is_watched() -> bool:
    """Whether a person sees what this process writes."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return parent_process() is None and (sys.stderr.isatty() or hasattr(shell, "kernel"))


def say(text: str) -> None:
    """Explain a wait. A command logs it; from Python, where the log is usually off, it is printed for a person."""
    if log.isEnabledFor(logging.INFO):
        log.info(text)
    elif is_watched():
        print(text, file=sys.stderr)


@contextmanager
def progress(label: str, total: int | None, unit: str) -> Iterator[Callable[[int], object]]:
    """Yields a function to call with each amount of work finished."""
    with _display(label, total, unit) as show:

        def advance(amount: int) -> None:
            stop_if_interrupted()
            show(amount)

        yield advance


@contextmanager
def _display(label: str, total: int | None, unit: str) -> Iterator[Callable[[int], object]]:
    if is_watched():
        look = {"unit": f" {unit}", "unit_scale": (total or 1e9) > 9999, "leave": False, "delay": SECONDS_BEFORE_BAR}
        with tqdm(desc=label, total=total, **look) as bar:
            yield bar.update
        return

    done = 0
    start = last_line = time.monotonic()

    def advance(amount: int) -> None:
        nonlocal done, last_line
        done += amount
        now = time.monotonic()
        if now - last_line >= SECONDS_BETWEEN_LINES:
            last_line = now
            of_total = f" of {total:,}" if total else ""
            log.info(f"{label}: {done:,}{of_total} {unit} after {now - start:.0f} s")

    yield advance


class Stopwatch:
    """``laps`` holds the seconds from each call of ``lap`` to the next."""

    def __init__(self) -> None:
        self.laps: dict[str, float] = {}
        self.total, self._start = 0.0, time.perf_counter()

    def lap(self, name: str) -> None:
        before, self.total = self.total, time.perf_counter() - self._start
        self.laps[f"{name}_seconds"] = self.laps.get(f"{name}_seconds", 0) + self.total - before
