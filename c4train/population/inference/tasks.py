"""Independent steps of a fit, on as many cores as there are."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from c4dask.core.progress import progress
from c4dask.core.threads import MOST_THREADS, core_count
from c4dask.core.workers import Task


def alongside(main: Task, others: Mapping[Any, Task]) -> tuple[Any, dict[Any, Any]]:
    """Run ``main`` here, where Ctrl-C reaches it, while threads start on the ``others``. Then help with those.

    No two tasks may share a random generator, or the results would depend on their timing.
    """
    helpers = min(core_count(), MOST_THREADS) - 1
    threads = ThreadPoolExecutor(max(helpers, 1))
    try:
        futures = {key: threads.submit(task) for key, task in others.items()} if helpers else {}
        result = main()
        results = {}
        with progress("testing the fit", len(others), "steps") as advance:
            # From the end that the threads will reach last.
            for key in reversed(list(others)) if helpers else others:
                is_waiting = key not in futures or futures[key].cancel()
                results[key] = others[key]() if is_waiting else futures[key].result()
                advance(1)
        return result, {key: results[key] for key in others}
    finally:
        threads.shutdown(cancel_futures=True)
