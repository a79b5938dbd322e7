"""Lets a task reuse the memory that it frees.

Dask starts its workers with a setting that makes glibc hand every freed array back to the system.
The next array then has to fault all its pages in again, which can double the time of an analysis.
"""

from __future__ import annotations

import ctypes
import os
import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

# The parameters of mallopt(3).
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_DASKS_TRIM = 65_536
_AS_DASK_STARTS = {_TRIM_THRESHOLD: _DASKS_TRIM, _MMAP_THRESHOLD: 128 << 10}
# The highest values that glibc comes to by itself, in a process that leaves them alone.
_FOR_ARRAYS = {_TRIM_THRESHOLD: 64 << 20, _MMAP_THRESHOLD: 32 << 20}

# The settings belong to the process, so the last of its threads to finish puts them back.
_lock = threading.Lock()
_tasks: list[None] = []


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Keep freed memory until the block ends, then release it and restore Dask's setting."""
    library = _glibc() if _has_dasks_setting() else None
    if library is None:
        yield
        return
    with _lock:
        _tasks.append(None)
        _configure(library, _FOR_ARRAYS)
    try:
        yield
    finally:
        with _lock:
            _tasks.pop()
            if not _tasks:
                _configure(library, _AS_DASK_STARTS)
            library.malloc_trim(0)


def _has_dasks_setting() -> bool:
    """Tell whether this is a worker that Dask started, whose allocator nobody else has tuned."""
    distributed = sys.modules.get("distributed")
    if (
        distributed is None
        or os.environ.get("MALLOC_TRIM_THRESHOLD_") != str(_DASKS_TRIM)
        or "MALLOC_MMAP_THRESHOLD_" in os.environ
        or "malloc" in os.environ.get("GLIBC_TUNABLES", "")
    ):
        return False
    try:
        # A local cluster leaves the variable in the user's own process too, where it has no effect.
        return distributed.get_worker().nanny is not None
    except ValueError:
        return False


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def _configure(library: ctypes.CDLL, settings: dict[int, int]) -> None:
    for parameter, value in settings.items():
        library.mallopt(parameter, value)
