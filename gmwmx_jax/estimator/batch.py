"""Fit many series: in chunks, on every core or device."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from gmwmx_jax.estimator.choices import (
    DEFAULT_ITERATIONS,
    DEFAULT_METHOD,
    Errors,
    Method,
    Solver,
)
from gmwmx_jax.estimator.compile import compiled, cores, is_traced
from gmwmx_jax.estimator.fit import fit_planned
from gmwmx_jax.estimator.inputs import Data, as_array, check_noise, pack
from gmwmx_jax.estimator.plan import Optimizer, Plan, make_plan
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.estimator.stack.fit import can_tabulate, fit_stack, usual_epochs
from gmwmx_jax.estimator.stack.table import has_intercept
from gmwmx_jax.noise.base import Noise

_CPU_CHUNK, _CPU_CHUNK_BYTES = 16, 2**24
_WIDEST_CHUNK = 1024
_SIDE_BY_SIDE = 2**19  # numbers in the series and designs of a batch that fits in a CPU's cache
_LEAST_STACK = 128  # series; fewer are not worth a table
_ALIGNMENT = 64  # bytes
_GAP_COPIES = 16  # the likelihood's, in units of its matrix of gaps
_COPIES = 64  # a fit's working memory, in units of its design, with room to spare


def fit_batch(
    ys: ArrayLike,
    designs: ArrayLike,
    noise: Noise,
    iterations: int = DEFAULT_ITERATIONS,
    method: Method = DEFAULT_METHOD,
    *,
    errors: Errors = "model",
    optimizer: Optimizer = None,
    exact: bool = False,
    restricted: bool = True,
    max_gaps: int | None = None,
    sigmas: ArrayLike | None = None,
    solver: Solver = "auto",
    chunk_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    shared_gaps: bool | None = None,
) -> Fit:
    """`fit` for many series, on all local cores or devices.

    Series are fitted a chunk at a time, so working memory does not grow with their number B, and on
    a CPU a new B does not compile again. Inside `jit` or `grad` the caller decides the placement.

    Args:
        ys: (B, n), NaN where missing.
        designs: (B, n, p), or one design (n, p) for all.
        noise: one model for all.
        iterations: as in `fit`.
        method: as in `fit`.
        errors: as in `fit`.
        optimizer: as in `fit`.
        exact: as in `fit`.
        restricted: as in `log_likelihood`, for `"mle"`.
        max_gaps: as in `log_likelihood`, for `"mle"`.
        sigmas: (B, n), or one row (n,) for all; as in `fit`.
        solver: as in `fit`.
        chunk_size: series at a time on each device; by default as its memory or cache allows.
        devices: by default all local ones.
        shared_gaps: whether the series are a stack, with one design and the same gaps. Under white
            noise plus a power law their common work is then done once, which is many times faster
            and agrees with `fit` to a few hundredths of a sigma. By default that is found out, from
            128 series on, except inside `jit` or `grad`. There a series whose gaps are not as
            declared gets the status `OTHER_GAPS`.

    Returns:
        A `Fit` in which every array has a leading axis B. `fits[0]` is the first series.

    Examples:
        >>> design = gx.design_matrix(51544.0 + np.arange(1000))
        >>> ys = np.random.default_rng(0).normal(size=(5, 1000))
        >>> gx.fit_batch(ys, design, gx.White()).coefficients.shape
        (5, 6)
    """
    series, matrices = as_array(ys), as_array(designs)
    if series.ndim != 2 or 0 in series.shape:
        raise ValueError(f"ys must have shape (B, n) and not be empty, got {series.shape}")
    if matrices.shape[:-1] not in (series.shape, series.shape[1:]) or matrices.shape[-1] == 0:
        wanted = "({0}, {1}, p) or ({1}, p)".format(*series.shape)
        raise ValueError(f"designs must have shape {wanted}, got {matrices.shape}")
    if chunk_size is not None and chunk_size < 1:
        raise ValueError(f"chunk_size must be at least 1, got {chunk_size}")
    if shared_gaps and matrices.ndim == 3:
        raise ValueError(f"shared_gaps needs one design (n, p) for all, got {matrices.shape}")
    data = pack(series, matrices, sigmas)
    noise = check_noise(noise, data.y.dtype)
    devices = tuple(devices or jax.local_devices())
    plan = make_plan(
        data,
        noise,
        iterations,
        method,
        errors=errors,
        optimizer=optimizer,
        exact=exact,
        restricted=restricted,
        max_gaps=max_gaps,
        solver=solver,
        platform=devices[0].platform,
    )
    n, p = matrices.shape[-2:]
    count, gaps = len(series) / len(devices), plan.gaps[-1] if plan.gaps else 0
    size = chunk_size or chunk_for(devices[0], n, p, data.y.dtype, gaps, count)

    may_stack = shared_gaps is not False and matrices.ndim == 2 and sigmas is None
    may_stack = may_stack and can_tabulate(noise, plan, n, p)
    stacked = partial(fit_stack, noise=noise, plan=plan, size=chunk_size)

    if is_traced(data, noise):
        if may_stack and shared_gaps:
            return stacked(*_own_and_shared(data), usual_epochs(data.y))
        # On a CPU one series at a time stays in the cache; an accelerator wants them side by side.
        width = None if chunk_size is None and devices[0].platform == "cpu" else size
        return _mapped(data, noise, plan, width)
    data = jax.tree.map(np.asarray, data)
    singly = partial(_chunked, noise=noise, plan=plan, size=size, devices=devices)
    if not may_stack:
        return singly(data)
    with jax.default_device(devices[0]):
        return _stacked_or_singly(data, stacked, singly, 1 if shared_gaps else _LEAST_STACK)


def _stacked_or_singly(data: Data, stacked: Callable, singly: Callable, least: int) -> Fit:
    """A stack of the series with the usual gaps, if they are enough. Any others go one by one."""
    rows, shared = _own_and_shared(data)
    observed, seen = usual_epochs(data.y), ~np.isnan(data.y)
    is_usual = (seen == observed).all(1)
    if is_usual.sum() < least or not has_intercept(shared, observed):
        return singly(data)
    fits = stacked(rows, jax.device_put(shared), observed)
    if (is_stray := seen.any(1) & ~is_usual).any():
        strays = jax.tree.map(lambda leaf: leaf[is_stray], rows)
        own = singly(data._replace(y=strays.y, y_origin=strays.y_origin))
        for leaf, new in zip(jax.tree.leaves(fits), jax.tree.leaves(own), strict=True):
            leaf[is_stray] = new
    return jax.device_put(fits)


def chunk_for(
    device: Any, n: int, p: int, dtype: np.dtype, gaps: int = 0, count: float = np.inf
) -> int:
    """How many of its `count` series a device takes at a time.

    An accelerator computes every row of a chunk, so a small batch gets a smaller one. The sizes
    lie a factor four apart, since each is compiled.
    """
    design_bytes = n * (p + 2) * np.dtype(dtype).itemsize
    if device.platform == "cpu":
        return int(np.clip(_CPU_CHUNK_BYTES // design_bytes, 1, _CPU_CHUNK))
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**32)
    needed = _COPIES * design_bytes + _GAP_COPIES * (gaps + p) ** 2 * np.dtype(dtype).itemsize
    size = 2 ** (int(np.clip(memory // (2 * needed), 1, _WIDEST_CHUNK)).bit_length() - 1)
    while size >= 4 * max(count, 1):
        size //= 4
    return size


def _own_and_shared(data: Data) -> tuple[Data, Data]:
    """The arrays that have a row for each series, and the design that all share, if they do."""
    if data.design.ndim == 3:
        return data, Data(None, None)
    own = data._replace(design=None, design_origin=None)
    return own, data._replace(y=None, y_origin=None, sigmas=None)


def _fit_row(row: Data, shared: Data, noise: Noise, plan: Plan) -> Fit:
    data = Data(*(b if a is None else a for a, b in zip(row, shared, strict=True)))
    return fit_planned(data, noise, plan)


@compiled(2, 3)
def _mapped(data: Data, noise: Noise, plan: Plan, width: int | None) -> Fit:
    rows, shared = _own_and_shared(data)
    one = partial(_fit_row, shared=shared, noise=noise, plan=plan)
    if width is None and data.y.size * (data.design.shape[-1] + 2) <= _SIDE_BY_SIDE:
        return jax.vmap(one)(rows)  # whose gradient compiles much faster than a loop's
    # Recomputing for the gradient keeps its memory from growing with the batch too.
    return jax.lax.map(jax.checkpoint(one, prevent_cse=False), rows, batch_size=width)


def fit_in_turn(rows: Data, count: Array, shared: Data, noise: Noise, plan: Plan) -> Fit:
    """The first `count` rows, one at a time. They share working memory, which is slow to get."""

    def one(index: Array) -> Fit:
        return _fit_row(jax.tree.map(lambda leaf: leaf[index], rows), shared, noise, plan)

    def store(index: Array, fits: Fit) -> Fit:
        return jax.tree.map(lambda leaf, new: leaf.at[index].set(new), fits, one(index))

    like = jax.eval_shape(one, count)
    empty = jax.tree.map(lambda leaf: jnp.zeros((len(rows.y), *leaf.shape), leaf.dtype), like)
    return jax.lax.fori_loop(0, count, store, empty)


@compiled(4, 5)
def _one_chunk(
    rows: Data, counts: Array, shared: Data, noise: Noise, plan: Plan, mesh: Mesh
) -> Fit:
    """Each device fits the first `counts` rows of its share."""

    def on_device(rows: Data, counts: Array, shared: Data, noise: Noise) -> Fit:
        if mesh.devices.flat[0].platform == "cpu":
            return fit_in_turn(rows, counts[0], shared, noise, plan)
        return jax.vmap(partial(_fit_row, shared=shared, noise=noise, plan=plan))(rows)

    split, whole = PartitionSpec("series"), PartitionSpec()
    specs = (split, split, whole, whole)
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return sharded(rows, counts, shared, noise)


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that a CPU device can use where it lies. JAX's own copy is slow."""
    size = math.prod(shape) * dtype.itemsize
    room = np.empty(size + _ALIGNMENT, np.uint8)
    return room[-room.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def _chunked(data: Data, noise: Noise, plan: Plan, size: int, devices: tuple) -> Fit:
    mesh, total = Mesh(np.array(devices), ("series",)), len(data.y)
    split, whole = (
        NamedSharding(mesh, spec) for spec in (PartitionSpec("series"), PartitionSpec())
    )
    workers = max(cores() // len(devices), 1) if devices[0].platform == "cpu" else 1
    share = min(size, -(-total // (workers * len(devices))))
    rows, shared = _own_and_shared(data)
    shared, noise = jax.device_put((shared, noise), whole)
    x64 = jax.config.read("jax_enable_x64")

    @cache
    def buffers(thread: int) -> Data:
        """Used again for each of a thread's chunks, since fresh memory is slow to touch."""
        return jax.tree.map(lambda a: aligned((size * len(devices), *a.shape[1:]), a.dtype), rows)

    def run(start: int) -> Fit:
        stop = min(start + share * len(devices), total)
        device, slot = np.divmod(np.arange(stop - start), share)
        slots = device * size + slot

        def place(chunk: np.ndarray, values: np.ndarray) -> Array:
            if devices[0].platform != "cpu":  # which computes the unused rows too
                chunk[np.setdiff1d(np.arange(len(chunk)), slots)] = 0
            chunk[slots] = values[start:stop]
            return jax.device_put(chunk, split)

        with jax.enable_x64(x64):  # the caller's setting is local to its thread
            counts = np.bincount(device, minlength=len(devices)).astype(np.int32)
            chunk = jax.tree.map(place, buffers(threading.get_ident()), rows)
            fits = _one_chunk(chunk, jax.device_put(counts, split), shared, noise, plan, mesh)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[slots], fits)

    with ThreadPoolExecutor(workers) as pool:
        chunks = list(pool.map(run, range(0, total, share * len(devices))))
    return jax.device_put(jax.tree.map(lambda *leaves: np.concatenate(leaves), *chunks))
