"""The cores and the memory that a solve may use."""

import os
from contextlib import suppress
from pathlib import Path

import psutil

# Where Linux states a container's limit, which psutil does not see.
CGROUP = Path("/sys/fs/cgroup")


def default_threads() -> int:
    """The number of cores, or OMP_NUM_THREADS, which joblib and Dask set in their workers."""
    import joblib

    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdigit() and int(limit) > 0 else joblib.cpu_count()


def free_bytes() -> int:
    """The memory that can be taken without swapping, and within a container's limit."""
    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # there is no such file, or the limit is "max"
        return min(free, int((CGROUP / "memory.max").read_text()) - psutil.Process().memory_info().rss)
    return free
