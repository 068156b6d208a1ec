"""When the allocator gives freed memory back to the system."""

import ctypes
import gc
import platform

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """glibc hands large blocks back to the system at once, and each new one then costs its page faults."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(M_TRIM_THRESHOLD, 128 << 20)


def collect_garbage_less_often() -> None:
    """At Python's own pace, the search for cycles takes a tenth of the time of importing and of drawing."""
    gc.set_threshold(50_000, 10, 10)


def return_freed_memory() -> None:
    """What a step's threads have freed stays with the process, and would add to the next step's peak."""
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def keep_what_is_imported() -> None:
    """Modules stay for good, and each search for cycles would take a quarter of a second to go through them."""
    gc.freeze()
