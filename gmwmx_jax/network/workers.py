"""Worker processes for a large network. Python runs one thread at a time, and is half the work.

Each is a new interpreter that runs `network.worker`, with a thread here to feed it. So they start
side by side, and one that dies closes its pipes, which ends any wait for it. The pools of
`multiprocessing` and loky block while a process starts, and for ever if it dies then.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from gmwmx_jax.network.worker import GREETING, main_script, receive, send
from gmwmx_jax.resources import THREADS, cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_LARGEST_SHARE = 16  # items that a worker takes at a time
_IS_WORKER = "GMWMX_WORKER"
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[3:]; "
    "from gmwmx_jax.network.worker import serve; serve(*map(int, sys.argv[1:3]))"
)


def in_processes(
    work: Callable[[Sequence[Item]], Iterator[Result]],
    items: Sequence[Item],
    workers: int,
    set_up: Callable[[], object] | None = None,
) -> Iterator[Result]:
    """What `work` gives for the items, a share at a time, from workers that ran `set_up`.

    What they leave undone is done here, with a warning. So an error in `work` is raised here.
    """
    if _IS_WORKER in os.environ:
        raise RuntimeError('a script with classes of its own needs `if __name__ == "__main__":`')
    shares, left = deque(_shares(len(items), workers)), set(range(len(items)))
    reports: SimpleQueue[tuple[range, list[Result]] | Exception | None] = SimpleQueue()
    running, causes = 0, set()

    def warn(error: Exception, what: str = "ended") -> None:
        if str(error) not in causes:
            causes.add(str(error))
            warnings.warn(f"a worker process {what} ({error}); the run goes on", stacklevel=3)

    with ExitStack() as stack:
        try:
            job = [pickle.dumps(part) for part in (main_script(), set_up, work)]
            for number in range(count := min(workers, len(shares))):
                process = _start(number, count)
                stack.callback(process.wait)
                stack.callback(process.kill)
                details = process, job, items, shares, reports
                threading.Thread(target=_feed, args=details, daemon=True).start()
                running += 1
        except (OSError, pickle.PicklingError, AttributeError, TypeError) as error:
            warn(error, "could not start")
        while left and running:
            try:
                report = reports.get(timeout=1)  # on Windows, Ctrl-C does not end a wait
            except Empty:
                continue
            if isinstance(report, tuple):
                left -= set(report[0])
                yield from report[1]
            else:
                running -= 1
                if report:
                    warn(report)
    if left:
        yield from work([items[index] for index in sorted(left)])


def _shares(count: int, workers: int) -> Iterator[range]:
    """They shrink toward the end, so that all workers finish together."""
    start = 0
    while start < count:
        size = min(max((count - start) // (3 * workers), 1), _LARGEST_SHARE)
        yield range(start, start := start + size)


def _start(number: int, workers: int) -> subprocess.Popen:
    """Out of the terminal's reach: Ctrl-C is for this process to answer."""
    threads = len(range(number, cores(), workers)) or 1
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START, str(number), str(workers), *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {_IS_WORKER: "1", THREADS: str(threads)},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _feed(
    process: Any, job: list[bytes], items: Sequence, shares: deque[range], reports: SimpleQueue
) -> None:
    """Report each share's results, and at last what went wrong, or None."""

    def ask(*messages: bytes) -> Any:
        for message in messages:
            send(process.stdin, message)
        if isinstance(answer := pickle.loads(receive(process.stdout)), str):
            raise RuntimeError(answer)
        return answer

    ending: Exception | None = None
    try:
        any(line.endswith(GREETING) for line in process.stdout)  # Python's start-up may print
        ask(*job)
        with suppress(IndexError):  # another thread may take the last share at any moment
            while share := shares.popleft():
                reports.put((share, ask(pickle.dumps([items[index] for index in share]))))
    except (EOFError, OSError):
        ending = EOFError("killed, perhaps for lack of memory")
    except Exception as error:
        ending = error
    reports.put(ending)
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            pipe.close()
