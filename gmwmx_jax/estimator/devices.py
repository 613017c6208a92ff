"""Share the rows of a batch among cores or devices, a chunk at a time."""

import math
import os
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gmwmx_jax.estimator.compile import compiled
from gmwmx_jax.noise.own_code import OWN_CODE
from gmwmx_jax.resources import cores

#: Set to 1, it has a CPU compute as an accelerator would, so that that way can be tested anywhere.
AS_ACCELERATOR = "GMWMX_AS_ACCELERATOR"
_ALIGNMENT = 64  # bytes
_UNKNOWN_MEMORY = 2**32
_SPLIT, _WHOLE = PartitionSpec("series"), PartitionSpec()

#: From a device's rows, how many of them count, what all share, and a static plan, to the results.
Program = Callable[[Any, Array, Any, Any], Any]


def is_accelerator(platform: str | None = None) -> bool:
    """Whether to compute series side by side on this platform, or on the default one."""
    device = jax.default_device.value
    platform = platform or getattr(device, "platform", device) or jax.default_backend()
    return platform != "cpu" or os.environ.get(AS_ACCELERATOR, "0") not in ("", "0")


def side_by_side(device: Any, series_bytes: int, count: float, widest: int) -> int:
    """How many of its `count` series an accelerator takes at a time, in half its memory.

    It computes every row of a chunk, so a small batch gets a smaller one. The sizes lie a factor
    four apart, since each is compiled.
    """
    memory = (device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY)
    size = 2 ** (int(np.clip(memory // (2 * series_bytes), 1, widest)).bit_length() - 1)
    while size >= 4 * max(count, 1):
        size //= 4
    return size


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that a CPU device can use where it lies. JAX's own copy is slow."""
    size = math.prod(shape) * dtype.itemsize
    room = np.empty(size + _ALIGNMENT, np.uint8)
    return room[-room.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def in_chunks(
    program: Program, rows: Any, shared: Any, plan: Hashable, size: int, devices: tuple
) -> Any:
    """The `program`'s results for all `rows`, in NumPy. A device gets `size` rows at a time."""
    mesh, total = Mesh(np.array(devices), ("series",)), len(jax.tree.leaves(rows)[0])
    workers = 1 if is_accelerator(devices[0].platform) else max(cores() // len(devices), 1)
    share = min(size, -(-total // (workers * len(devices))))
    split, shared = NamedSharding(mesh, _SPLIT), jax.device_put(shared, NamedSharding(mesh, _WHOLE))
    x64, own_code = jax.enable_x64.value, OWN_CODE.value

    @cache
    def buffers(thread: int) -> Any:
        """Used again for each of a thread's chunks, since fresh memory is slow to touch."""
        return jax.tree.map(lambda a: aligned((size * len(devices), *a.shape[1:]), a.dtype), rows)

    def run(start: int) -> Any:
        stop = min(start + share * len(devices), total)
        device, slot = np.divmod(np.arange(stop - start), share)
        slots = device * size + slot
        unused = np.setdiff1d(np.arange(size * len(devices)), slots, assume_unique=True)

        def place(chunk: np.ndarray, values: np.ndarray) -> Array:
            chunk[slots], chunk[unused] = values[start:stop], 0
            return jax.device_put(chunk, split)

        with (
            jax.enable_x64(x64),
            OWN_CODE(own_code),
        ):  # the caller's settings are local to its thread
            counts = np.bincount(device, minlength=len(devices)).astype(np.int32)
            chunk = jax.tree.map(place, buffers(threading.get_ident()), rows)
            results = _one_chunk(chunk, jax.device_put(counts, split), shared, program, plan, mesh)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[slots], results)

    with ThreadPoolExecutor(workers) as pool:
        chunks = list(pool.map(run, range(0, total, share * len(devices))))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *chunks)


@compiled(3, 4, 5)
def _one_chunk(
    rows: Any, counts: Array, shared: Any, program: Program, plan: Hashable, mesh: Mesh
) -> Any:
    def on_device(rows: Any, counts: Array, shared: Any) -> Any:
        return program(rows, counts[0], shared, plan)

    specs = (_SPLIT, _SPLIT, _WHOLE)
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)
    return sharded(rows, counts, shared)
