"""The cores and the memory that this process may use, in a container or a SLURM job too."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

#: XLA's own limit on its threads. A worker is told its share of the cores by it.
THREADS = "PJRT_NPROC"
_ROOT = Path("/")
_UNKNOWN_MEMORY = 8e9


def cores() -> int:
    """The least of the visible cores, a control group's quota, and what SLURM has granted."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(seen, _cpu_quota(_ROOT), _slurm_cores(), _variable(THREADS)))


def memory() -> float:
    """In bytes: the least of the machine's, a control group's limit, and SLURM's grant."""
    installed = _UNKNOWN_MEMORY
    with suppress(AttributeError, ValueError, OSError):
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [
        _numbers(group / name)[0]
        for group in _groups(_ROOT, "memory")
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes")
    ]
    granted = min(_variable("SLURM_MEM_PER_NODE"), _variable("SLURM_MEM_PER_CPU") * _slurm_cores())
    return min(installed, 2**20 * granted, *limits)


def _slurm_cores() -> float:
    return min(_variable("SLURM_CPUS_PER_TASK"), _variable("SLURM_CPUS_ON_NODE"))


@cache
def _cpu_quota(root: Path) -> float:
    quotas = [math.inf]
    for group in _groups(root, "cpu"):
        version_1 = [_numbers(group / f"cpu.cfs_{name}_us")[0] for name in ("quota", "period")]
        for quota, *period in (_numbers(group / "cpu.max"), version_1):
            quotas += [quota / time for time in period if time < math.inf]
    return min(quotas)


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and of those above them, whose limits hold too.

    A container may see its own group at the top, and not under the path that it is told.
    """
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):  # version 2 names none
                top = root / "sys/fs/cgroup" / (controller if controllers else "")
                own = PurePosixPath(path.lstrip("/"))
                yield from (top / group for group in (own, *own.parents))


def _numbers(file: Path) -> list[float]:
    try:
        return [_limit(word) for word in file.read_text().split()] or [math.inf]
    except OSError:
        return [math.inf]


def _variable(name: str) -> float:
    return _limit(os.environ.get(name, ""))


def _limit(word: str) -> float:
    """`max`, -1, 0 and nothing all mean that there is none."""
    return int(word) if word.isdecimal() and int(word) else math.inf
