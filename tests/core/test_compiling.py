"""What a user is told about compiling."""

import pytest
from support import start, succeed


@pytest.mark.slow
def test_a_run_with_everything_compiled_does_not_say_that_it_is_compiling(toy):
    words = *toy, "cluster.workers=1"
    succeed("c4dask.run", *words, "out=first")
    # A new process has only numba's cache.
    printed, _ = start("c4dask.run", *words, "out=second").communicate()
    assert "Injecting" in printed
    assert "Compiling" not in printed
