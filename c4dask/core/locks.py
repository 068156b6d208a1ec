"""Keeping other processes out of a folder, where the file system can."""

import errno
import fcntl
import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from filelock import FileLock

from c4dask.core.workers import on_a_worker

log = logging.getLogger(__name__)

NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, 524}  # the last is NFS's own
# Seconds. Dask gives a retiring worker's step to another worker before the first has let go.
HANDOVER = 60


@contextmanager
def exclusive(path: Path, wait: bool = False) -> Iterator[None]:
    """Raises filelock's ``Timeout`` if the lock is held. The system drops a lock when its holder dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if not _has_flock(path.parent.resolve()):
        # A marker file would outlive a killed job, and then bar its own resumption.
        yield
        return
    with FileLock(path, timeout=-1 if wait else HANDOVER if on_a_worker() else 0):
        yield


@cache
def _has_flock(folder: Path) -> bool:
    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in NO_FLOCK:
                raise
            log.warning(f"the file system of {folder} has no locks (flock), so run only one command at a time there")
            return False
    return True
