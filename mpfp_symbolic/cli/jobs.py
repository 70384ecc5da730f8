"""The processes of `--jobs`."""

from __future__ import annotations

import multiprocessing
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from ..limits import MAX_JOBS, whole_number

_WINDOWS_WORKERS = 61  # the most that a process pool can wait for there


@contextmanager
def pool_of(jobs: int) -> Iterator[Executor | None]:
    if whole_number(jobs, "--jobs", 1, MAX_JOBS) == 1:
        yield None
        return
    pool = ProcessPoolExecutor(
        min(jobs, _WINDOWS_WORKERS) if sys.platform == "win32" else jobs,
        multiprocessing.get_context("spawn"),
        signal.signal,
        (signal.SIGINT, signal.SIG_IGN),
    )
    try:
        yield pool
    except BaseException:
        for worker in multiprocessing.active_children():
            worker.terminate()
        raise
    finally:
        pool.shutdown()
