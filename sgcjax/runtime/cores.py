"""How many threads are worth starting on this machine."""

import os

_MOST_THREADS = 8


def cores() -> int:
    """The cores that this process may use, up to the number that the library's work can fill."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, _MOST_THREADS)
