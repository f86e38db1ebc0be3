"""What this machine lets a computation use."""

import os


def available_threads() -> int:
    """CALM_THREADS if it is set, and otherwise the cores that this process may use."""
    stated = os.environ.get("CALM_THREADS", "")
    if stated.isdecimal() and int(stated) > 0:
        return int(stated)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
