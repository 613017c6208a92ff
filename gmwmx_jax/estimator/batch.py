"""Fit many series: in chunks, on every core or device."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.estimator.choices import (
    DEFAULT_ITERATIONS,
    DEFAULT_METHOD,
    Errors,
    Method,
    Solver,
)
from gmwmx_jax.estimator.compile import compiled, is_traced
from gmwmx_jax.estimator.derivatives import run_traced
from gmwmx_jax.estimator.devices import in_chunks, is_accelerator, side_by_side
from gmwmx_jax.estimator.fit import conclude, gmwmx, iterate
from gmwmx_jax.estimator.inputs import Data, as_array, check_noise, pack
from gmwmx_jax.estimator.moments.suitability import needs_exact_kernel
from gmwmx_jax.estimator.padding import padded_together
from gmwmx_jax.estimator.plan import Optimizer, Plan, make_plan
from gmwmx_jax.estimator.record import prepare
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.estimator.stack.passes import can_tabulate, fit_together, usual_epochs
from gmwmx_jax.estimator.stack.table import has_intercept
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.own import as_it_is_now

T = TypeVar("T")

_CPU_CHUNK, _CPU_CHUNK_BYTES = 16, 2**24
_WIDEST_CHUNK = 1024
_SIDE_BY_SIDE = 2**19  # numbers in the series and designs of a batch that fits in a CPU's cache
LEAST_STACK = 128  # series; fewer are not worth a table
# A fit's working memory, with room to spare: in units of its design, and of a dense matrix.
_COPIES, _COPIES_A_SCALE, _DENSE_COPIES = 64, 8, 16


def fit_batch(
    ys: ArrayLike | Sequence[ArrayLike],
    designs: ArrayLike | Sequence[ArrayLike],
    noise: Noise,
    iterations: int = DEFAULT_ITERATIONS,
    method: Method = DEFAULT_METHOD,
    *,
    errors: Errors = "model",
    optimizer: Optimizer = None,
    exact: bool = False,
    restricted: bool = True,
    max_gaps: int | None = None,
    sigmas: ArrayLike | Sequence[ArrayLike] | None = None,
    solver: Solver = "auto",
    chunk_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    shared_gaps: bool | None = None,
) -> Fit:
    """`fit` for many series, on all local cores or devices.

    Series are fitted a chunk at a time, so working memory does not grow with their number B, and on
    a CPU a new B does not compile again. Inside `jit` or `grad` the caller decides the placement.

    Args:
        ys: (B, n), NaN where missing, or a list of series of any lengths.
        designs: (B, n, p), one design (n, p) for all, or a list with one for each series. A design
            with fewer columns than the widest has NaN for the rest of its coefficients.
        noise: one model for all.
        iterations: as in `fit`.
        method: as in `fit`.
        errors: as in `fit`.
        optimizer: as in `fit`.
        exact: as in `fit`.
        restricted: as in `log_likelihood`, for `"mle"`.
        max_gaps: as in `log_likelihood`, for `"mle"`.
        sigmas: (B, n), one row (n,) for all, or a list; as in `fit`.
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
    ys, designs, sigmas, columns = padded_together(ys, designs, sigmas)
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
    data = pack(series, matrices, sigmas)._replace(columns=columns)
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
    may_stack = shared_gaps is not False and matrices.ndim == 2 and sigmas is None
    may_stack = may_stack and can_tabulate(noise, plan, *matrices.shape[-2:])
    stacked = partial(fit_together, noise=noise, plan=plan, size=chunk_size, devices=devices)

    with as_it_is_now(noise, series.shape[1], plan.capacity):
        if is_traced():
            if may_stack and shared_gaps:
                return stacked(*_own_and_shared(data), usual_epochs(data.y))
            return run_traced(partial(_in_a_program, size=chunk_size), data, noise, plan)

        singly = partial(fit_each, noise=noise, plan=plan, size=chunk_size, devices=devices)
        data, least = jax.tree.map(np.asarray, data), 1 if shared_gaps else LEAST_STACK
        with jax.default_device(devices[0]):
            fits = _stacked_or_singly(data, stacked, singly, least) if may_stack else singly(data)
            return jax.device_put(fits)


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
        _overwrite(fits, is_stray, own)
    return fits


def fit_each(data: Data, noise: Noise, plan: Plan, size: int | None, devices: tuple) -> Fit:
    """Each series by itself, in chunks of `size`, with the results in NumPy.

    The few that need the exact K are fitted again together, by a program of their own.
    """

    def attempt(rows: Data, plan: Plan) -> tuple[Fit, np.ndarray]:
        own = size or chunk_for(devices[0], plan, data, len(rows.y) / len(devices))
        return in_chunks(_try_rows, rows, (shared, noise), plan, own, devices)

    rows, shared = _own_and_shared(data)
    fits, again = attempt(rows, plan)
    if again.any():
        rows = jax.tree.map(lambda leaf: leaf[again], rows)
        _overwrite(fits, again, attempt(rows, plan._replace(kernel="exact"))[0])
    return fits


def _overwrite(fits: Fit, where: np.ndarray, others: Fit) -> None:
    for leaf, new in zip(jax.tree.leaves(fits), jax.tree.leaves(others), strict=True):
        leaf[where] = new


def chunk_for(device: Any, plan: Plan, data: Data, count: float = np.inf) -> int:
    """How many of its `count` series a device takes at a time."""
    (n, p), itemsize = data.design.shape[-2:], np.dtype(data.y.dtype).itemsize
    design_bytes = n * (p + 2) * itemsize
    if not is_accelerator(device.platform):
        return int(np.clip(_CPU_CHUNK_BYTES // design_bytes, 1, _CPU_CHUNK))
    needed = _COPIES * design_bytes
    if plan.kernel == "exact":
        needed += _COPIES_A_SCALE * n.bit_length() * design_bytes
    if plan.method == "mle" and plan.solver.name == "toeplitz":
        # The determinant takes a dense matrix of the gaps, or with sigmas one of all epochs.
        order = plan.solver.gap_limits[-1] + p if plan.solver.gap_limits else plan.capacity
        needed += _DENSE_COPIES * order**2 * itemsize
    return side_by_side(device, needed, count, _WIDEST_CHUNK)


def _own_and_shared(data: Data) -> tuple[Data, Data]:
    """The arrays that have a row for each series, and the design that all share, if they do."""
    if data.design.ndim == 3:
        return data, Data(None, None)
    own = data._replace(design=None, design_origin=None)
    return own, data._replace(y=None, y_origin=None, sigmas=None)


def _joined(row: Data, shared: Data) -> Data:
    return Data._make(b if a is None else a for a, b in zip(row, shared, strict=True))


def _in_a_program(data: Data, noise: Noise, plan: Plan, size: int | None) -> Fit:
    """On a CPU one series at a time stays in the cache. An accelerator wants them side by side."""
    if size is None and plan.side_by_side:
        size = chunk_for(jax.local_devices()[0], plan, data, len(data.y))
    return _mapped(data, noise, plan, size)


@compiled(2, 3)
def _mapped(data: Data, noise: Noise, plan: Plan, width: int | None) -> Fit:
    rows, shared = _own_and_shared(data)

    def one(row: Data) -> Fit:
        return gmwmx(_joined(row, shared), noise, plan)

    if width is None and data.y.size * (data.design.shape[-1] + 2) <= _SIDE_BY_SIDE:
        return jax.vmap(one)(rows)  # whose gradient compiles much faster than a loop's
    # Recomputing for the gradient keeps its memory from growing with the batch too.
    return jax.lax.map(jax.checkpoint(one, prevent_cse=False), rows, batch_size=width)


def _try_rows(
    rows: Data, count: Array, common: tuple[Data, Noise], plan: Plan
) -> tuple[Fit, Array]:
    """The fits of the first `count` rows, and which of them need the exact K instead."""

    def attempt(row: Data) -> tuple[Fit, Array]:
        data = _joined(row, common[0])
        if not plan.is_checked:
            return gmwmx(data, common[1], plan), jnp.array(False)
        record, noise = prepare(data, common[1], capacity=plan.capacity, tiled=plan.tiled)
        solution, estimates = iterate(record, noise, plan._replace(kernel="blocks"))
        fit = conclude(record, noise, solution, estimates[-1], plan)
        return fit, needs_exact_kernel(record, estimates[0])

    return jax.vmap(attempt)(rows) if plan.side_by_side else _in_turn(attempt, rows, count)


def _in_turn(compute: Callable[[Data], T], rows: Data, count: Array) -> T:
    """The first `count` rows, one at a time. They share working memory, which is slow to get."""

    @jax.jit
    def one(index: Array) -> T:
        return compute(jax.tree.map(lambda leaf: leaf[index], rows))

    def store(index: Array, results: T) -> T:
        return jax.tree.map(lambda leaf, new: leaf.at[index].set(new), results, one(index))

    like = one.eval_shape(count)
    empty = jax.tree.map(lambda leaf: jnp.zeros((len(rows.y), *leaf.shape), leaf.dtype), like)
    return jax.lax.fori_loop(0, count, store, empty)
