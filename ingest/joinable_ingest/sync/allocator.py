"""Memory settings for a process whose whole job is reading tables. A library must not make them."""

import ctypes
import gc
import os
import sys
from contextlib import suppress

from joinable_index.processes import cores

# Arrow heeds this only before it is imported.
SHARED_HEAP = {"ARROW_DEFAULT_MEMORY_POOL": "system"}

# The options of glibc's `mallopt`.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def reuse_freed_memory() -> None:
    """Have numpy and Arrow share one heap that keeps its pages.

    Each batch's arrays would otherwise be fresh pages, whose faults take a fifth of the time.
    """
    gc.set_threshold(100_000)  # Reading makes few cycles, and many large lists to search for them.
    if sys.platform != "linux":
        return
    settings = {_TRIM_THRESHOLD: 2**27, _MMAP_THRESHOLD: 2**23, _ARENA_MAX: max(cores() // 2, 1)}
    with suppress(AttributeError, OSError):  # Not every C library has it.
        if all(map(ctypes.CDLL(None).mallopt, settings, settings.values())):
            os.environ.update(SHARED_HEAP | os.environ)
