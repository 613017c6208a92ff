"""Many processes that share a network's files: who is who, and when all have finished.

Stations are independent, so no process needs another's arrays. Each fits as a single JAX process,
and leaves `jax.distributed` to a small helper, this module run as a program. That keeps the
compilation cache and signals working as usual, and turns an abort there into a message here.
"""

import argparse
import os
import queue
import re
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

from gmwmx_jax.errors import InputError

_FOREVER = 7 * 86400  # seconds: the wait for the slowest process
# Each launcher's variables for a process's number and for their count. JAX reads SLURM's itself.
_LAUNCHERS = (("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"), ("PMI_RANK", "PMI_SIZE"))
_LOCAL_NUMBERS = ("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID")


def add_distributed_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "many processes, on a shared file system (needs -o)"
    ).add_argument
    add(
        "--distributed",
        action="store_true",
        help="share the files among a SLURM or MPI job's tasks",
    )
    add("--coordinator", metavar="HOST:PORT", help="process 0's address; SLURM needs none")
    add("--processes", type=int, metavar="N", help="how many processes there are")
    add("--process-id", type=int, metavar="K", help="this one's number, from 0")
    add(
        "--join-timeout",
        type=float,
        default=300.0,
        metavar="SECONDS",
        help="how long to wait for all processes to start (default 300)",
    )


def is_distributed(args: argparse.Namespace) -> bool:
    given = (args.coordinator, args.processes, args.process_id)
    return args.distributed or any(value is not None for value in given)


def own_gpu(environment: Mapping[str, str]) -> int | None:
    """Which of the visible GPUs this task takes, or None for all that it sees.

    With `--gpus-per-task` each task sees only its own, numbered from 0 whatever its local number.
    """
    local = next((environment[name] for name in _LOCAL_NUMBERS if name in environment), None)
    is_bound = "SLURM_GPUS_PER_TASK" in environment or "gpu" in environment.get(
        "SLURM_TRES_PER_TASK", ""
    )
    if local is None or is_bound:
        return None
    visible = environment.get("CUDA_VISIBLE_DEVICES") or environment.get("ROCR_VISIBLE_DEVICES")
    return int(local) % len(visible.split(",")) if visible else int(local)


def _place(args: argparse.Namespace) -> list[str]:
    """The helper's arguments: the coordinator, the count and the number, each empty if unknown."""
    address, count, number = args.coordinator, args.processes, args.process_id
    port = re.fullmatch(r".+:(\d{1,5})", address or "")
    if address is not None and not (port and 0 < int(port[1]) < 65536):
        raise InputError(
            f"--coordinator needs a host and a port, as in node1:29500, not {address!r}"
        )
    for own, total in _LAUNCHERS:
        if count is None and number is None and {own, total} <= os.environ.keys():
            count, number = int(os.environ[total]), int(os.environ[own])
    if count is not None and number is not None and not 0 <= number < count:
        raise InputError(f"--process-id must be from 0 to below --processes, not {number}")
    if not 0 < args.join_timeout < _FOREVER:
        raise InputError("--join-timeout must be a positive number of seconds, under a week")
    return ["" if value is None else str(value) for value in (address, count, number)]


class Team:
    """This process's `number` among `count`."""

    def __init__(self, args: argparse.Namespace, stack: ExitStack) -> None:
        self._args, self._stack = args, stack
        self._helper: subprocess.Popen | None = None
        self.number, self.count = self._meet() if is_distributed(args) else (0, 1)

    def _meet(self) -> tuple[int, int]:
        pipe, command = subprocess.PIPE, [sys.executable, "-m", __name__, *_place(self._args)]
        self._helper = self._stack.enter_context(
            subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True)
        )
        self._stack.callback(self._helper.kill)
        return _introductions(self._helper, self._args.join_timeout)

    def wait_for_all(self, again: bool = False) -> None:
        """Until every process has reached this point, and will wait `again` later.

        Parting is the only barrier that `jax.distributed` offers, so the next needs a new meeting.
        """
        if self._helper is None or (again and self.count == 1):
            return
        if "finished" not in self._helper.communicate("finish\n")[0]:
            raise InputError("another process stopped early; run again with --resume")
        if again:
            self._meet()


@contextmanager
def joining(args: argparse.Namespace) -> Iterator[Team]:
    """Meet the other processes, if there are any. Call it before JAX computes anything."""
    with ExitStack() as stack:
        team = Team(args, stack)
        if is_distributed(args) and (gpu := own_gpu(os.environ)) is not None:
            import jax

            for vendor in ("cuda", "rocm"):
                jax.config.update(f"jax_{vendor}_visible_devices", str(gpu))
        yield team


def _introductions(helper: subprocess.Popen, seconds: float) -> tuple[int, int]:
    lines: queue.Queue[str] = queue.Queue()
    assert helper.stdout is not None
    threading.Thread(
        target=lambda out=helper.stdout: lines.put(out.readline()), daemon=True
    ).start()
    line = f"not all had started after {seconds:g} s"
    with suppress(queue.Empty):
        line = (
            lines.get(timeout=seconds).strip() or "is the port free, and has each its own number?"
        )
    if not (found := re.fullmatch(r"joined (\d+) (\d+)", line)):
        raise InputError(
            f"the processes cannot meet ({line}); outside SLURM give --coordinator, "
            "and outside MPI also --processes and --process-id"
        )
    return int(found[1]), int(found[2])


def _help(address: str, count: str, number: str) -> None:
    """Say who this process is, and on a line of input wait until all have had theirs."""
    told = threading.Event()

    def listen() -> None:
        if not sys.stdin.readline():  # the fitting process has gone
            os._exit(1)
        told.set()

    threading.Thread(target=listen, daemon=True).start()
    import jax

    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    try:
        jax.distributed.initialize(
            address or None,
            int(count) if count else None,
            int(number) if number else None,
            coordinator_bind_address=address or None,
            initialization_timeout=_FOREVER,
            shutdown_timeout_seconds=_FOREVER,
        )
    except (ValueError, RuntimeError) as error:
        print(" ".join(str(error).split()), flush=True)
        os._exit(1)
    print("joined", jax.process_index(), jax.process_count(), flush=True)
    told.wait()
    jax.distributed.shutdown()  # a barrier
    print("finished", flush=True)


if __name__ == "__main__":
    _help(*sys.argv[1:])
