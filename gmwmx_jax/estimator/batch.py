"""Fit many series: in chunks, on every core or device."""

import math
import os
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from gmwmx_jax.estimator.compile import compiled, is_traced
from gmwmx_jax.estimator.gmwm import Optimizer
from gmwmx_jax.estimator.gmwmx import Options, fit_checked
from gmwmx_jax.estimator.record import check_noise
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.estimator.wavelet import working_dtype
from gmwmx_jax.noise.base import Noise

_CPU_CHUNK, _CPU_CHUNK_BYTES = 16, 2**24
_WIDEST_CHUNK = 1024
_ALIGNMENT = 64  # bytes
_COPIES = 64  # a fit's working memory, in units of its design, with room to spare


def fit_batch(
    ys: ArrayLike,
    designs: ArrayLike,
    noise: Noise,
    iterations: int = 2,
    method: str = "corrected",
    *,
    errors: str = "model",
    optimizer: Optimizer = None,
    exact: bool = False,
    restricted: bool = True,
    max_gaps: int | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Fit:
    """`fit` for each row of ys (B, n), with designs (B, n, p) or one design (n, p).

    Every field of the result has a leading axis B. Series are fitted `chunk_size` at a time on
    each of the `devices`, by default all local ones, so working memory does not grow with B and
    a new B does not compile again. Inside `jit` or `grad` the caller decides the placement.

    >>> design = gx.design_matrix(51544.0 + np.arange(1000))
    >>> ys = np.random.default_rng(0).normal(size=(5, 1000))
    >>> gx.fit_batch(ys, design, gx.White()).coefficients.shape
    (5, 6)
    """
    series, matrices = (a if isinstance(a, Array) else np.asarray(a) for a in (ys, designs))
    if series.ndim != 2 or 0 in series.shape:
        raise ValueError(f"ys must have shape (B, n) and not be empty, got {series.shape}")
    if matrices.shape[:-1] not in (series.shape, series.shape[1:]) or matrices.shape[-1] == 0:
        wanted = "({0}, {1}, p) or ({1}, p)".format(*series.shape)
        raise ValueError(f"designs must have shape {wanted}, got {matrices.shape}")
    if chunk_size is not None and chunk_size < 1:
        raise ValueError(f"chunk_size must be at least 1, got {chunk_size}")
    options = Options(iterations, method, optimizer, exact, restricted, max_gaps, errors)
    options = options.checked(series)
    dtype = working_dtype(series.dtype)
    noise = check_noise(noise, dtype)
    devices = tuple(devices or jax.local_devices())
    size = chunk_size or chunk_for(devices[0], series.shape[1], matrices.shape[-1], dtype)

    if is_traced(series, matrices, noise):
        # On a CPU one series at a time stays in the cache; an accelerator wants them side by side.
        width = None if chunk_size is None and devices[0].platform == "cpu" else size
        return _mapped(
            jnp.asarray(series, dtype), jnp.asarray(matrices, dtype), noise, options, width
        )
    return _chunked(np.asarray(series), np.asarray(matrices), noise, options, size, devices)


def chunk_for(device: Any, n: int, p: int, dtype: np.dtype) -> int:
    """How many series one device takes at a time."""
    design_bytes = n * (p + 2) * np.dtype(dtype).itemsize
    if device.platform == "cpu":
        return int(np.clip(_CPU_CHUNK_BYTES // design_bytes, 1, _CPU_CHUNK))
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**32)
    fitting = int(np.clip(memory // (2 * _COPIES * design_bytes), 1, _WIDEST_CHUNK))
    return 2 ** (fitting.bit_length() - 1)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _fit_row(ys: Array, designs: Array, noise: Noise, options: Options, row: Array) -> Fit:
    return fit_checked(ys[row], designs[row] if designs.ndim == 3 else designs, noise, options)


@compiled(3, 4)
def _mapped(ys: Array, designs: Array, noise: Noise, options: Options, width: int | None) -> Fit:
    def one(row: tuple[Array, Array | None]) -> Fit:
        return fit_checked(row[0], designs if row[1] is None else row[1], noise, options)

    # Recomputing for the gradient keeps its memory from growing with the batch too.
    rows = (ys, designs if designs.ndim == 3 else None)
    return jax.lax.map(jax.checkpoint(one, prevent_cse=False), rows, batch_size=width)


@compiled(4, 5)
def _one_chunk(
    ys: Array, designs: Array, counts: Array, noise: Noise, options: Options, mesh: Mesh
) -> Fit:
    """Each device fits the first `counts` rows of its share."""

    def on_device(ys: Array, designs: Array, counts: Array, noise: Noise) -> Fit:
        one = partial(_fit_row, ys, designs, noise, options)
        if mesh.devices.flat[0].platform != "cpu":
            return jax.vmap(one)(jnp.arange(len(ys)))

        def store(row: Array, fits: Fit) -> Fit:
            return jax.tree.map(lambda rows, new: rows.at[row].set(new), fits, one(row))

        like = jax.eval_shape(one, counts[0])
        empty = jax.tree.map(lambda leaf: jnp.zeros((len(ys), *leaf.shape), leaf.dtype), like)
        return jax.lax.fori_loop(0, counts[0], store, empty)

    split, whole = PartitionSpec("series"), PartitionSpec()
    specs = (split, split if designs.ndim == 3 else whole, split, whole)
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return sharded(ys, designs, counts, noise)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that a CPU device can use where it lies. JAX's own copy is slow."""
    size = math.prod(shape) * dtype.itemsize
    room = np.empty(size + _ALIGNMENT, np.uint8)
    return room[-room.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def _chunked(
    ys: np.ndarray, designs: np.ndarray, noise: Noise, options: Options, size: int, devices: tuple
) -> Fit:
    mesh, dtype = Mesh(np.array(devices), ("series",)), working_dtype(ys.dtype)
    split, whole = (
        NamedSharding(mesh, spec) for spec in (PartitionSpec("series"), PartitionSpec())
    )
    workers = max(cores() // len(devices), 1) if devices[0].platform == "cpu" else 1
    share = min(size, -(-len(ys) // (workers * len(devices))))
    noise, x64 = jax.device_put(noise, whole), jax.config.read("jax_enable_x64")

    @cache
    def buffer(thread: int, shape: tuple[int, ...]) -> np.ndarray:
        """Used again for each of a thread's chunks, since fresh memory is slow to touch."""
        return _aligned((size * len(devices), *shape), dtype)

    def run(start: int) -> Fit:
        stop = min(start + share * len(devices), len(ys))
        device, slot = np.divmod(np.arange(stop - start), share)
        slots = device * size + slot

        def place(rows: np.ndarray) -> Array:
            chunk = buffer(threading.get_ident(), rows.shape[1:])
            chunk[np.setdiff1d(np.arange(len(chunk)), slots)] = 0
            chunk[slots] = rows[start:stop]
            return jax.device_put(chunk, split)

        with jax.enable_x64(x64):  # the caller's setting is local to its thread
            matrices = (
                place(designs)
                if designs.ndim == 3
                else jax.device_put(designs.astype(dtype), whole)
            )
            counts = jax.device_put(
                np.bincount(device, minlength=len(devices)).astype(np.int32), split
            )
            fits = _one_chunk(place(ys), matrices, counts, noise, options, mesh)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[slots], fits)

    with ThreadPoolExecutor(workers) as pool:
        chunks = list(pool.map(run, range(0, len(ys), share * len(devices))))
    return jax.device_put(jax.tree.map(lambda *leaves: np.concatenate(leaves), *chunks))
