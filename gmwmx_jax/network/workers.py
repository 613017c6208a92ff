"""Worker processes for a large network. Python runs one thread at a time, and is half the work."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from itertools import islice
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Work = Callable[[Sequence[Item]], Iterator[tuple[int, Result]]]

_LARGEST_SHARE = 16  # items that a worker takes at a time
_work: list[Work] = []  # a worker's own


def in_processes(
    work: Work[Item, Result],
    items: Sequence[Item],
    workers: int,
    set_up: Callable[[], object] | None = None,
) -> Iterator[tuple[int, Result]]:
    """What `work(items)` gives, each item's index and result, from workers that ran `set_up`."""
    context = multiprocessing.get_context("spawn")  # JAX's threads do not survive a fork
    listening, speaking = context.Pipe(duplex=False)
    details = work, set_up, listening, context.Value("i", 0), workers
    pool = ProcessPoolExecutor(workers, context, _start, details)
    shares, left = _shares(len(items), workers), set(range(len(items)))
    running: dict[Future, range] = {}
    try:
        while left:
            for share in islice(shares, 2 * workers - len(running)):
                running[pool.submit(_do, [items[index] for index in share])] = share
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                share = running.pop(future)
                yield from ((share[k], result) for k, result in future.result())
                left -= set(share)
    except BrokenProcessPool:
        message = "a worker process ended, perhaps for lack of memory; this one does the rest"
        warnings.warn(message, stacklevel=2)
    finally:
        speaking.close()
        pool.shutdown(cancel_futures=True)
    rest = sorted(left)
    yield from ((rest[k], result) for k, result in work([items[index] for index in rest]))


def _shares(count: int, workers: int) -> Iterator[range]:
    """They shrink toward the end, so that all workers finish together."""
    start = 0
    while start < count:
        size = min(max((count - start) // (3 * workers), 1), _LARGEST_SHARE)
        yield range(start, start := start + size)


def _start(
    work: Work, set_up: Callable[[], object] | None, parent: Connection, started: Any, workers: int
) -> None:
    def end_with_the_run() -> None:
        with suppress(EOFError, OSError):
            parent.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers it
    threading.Thread(target=end_with_the_run, daemon=True).start()
    with started.get_lock():
        number, started.value = started.value, started.value + 1
    _keep_to_own_cores(number, workers)
    if set_up:
        set_up()
    _work.append(work)


def _keep_to_own_cores(number: int, workers: int) -> None:
    """XLA starts a thread for each core that it sees, so each worker sees only its share."""
    if hasattr(os, "sched_getaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        with suppress(OSError):
            for thread in Path("/proc/self/task").iterdir():
                os.sched_setaffinity(int(thread.name), cores[number % len(cores) :: workers])


def _do(items: Sequence) -> list[tuple[int, Any]]:
    return list(_work[0](items))
