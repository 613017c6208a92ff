"""A stack's passes, each over all its series in chunks."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.compile import is_traced
from gmwmx_jax.estimator.devices import Program, in_chunks, is_accelerator, side_by_side
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.plan import SHORT_RECORD, Plan
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.estimator.stack.grid import grid_shape, is_mixture
from gmwmx_jax.estimator.stack.series import Stack, last_pass, next_places
from gmwmx_jax.estimator.stack.table import grid_table, least_squares_table
from gmwmx_jax.noise.base import Noise

_LARGEST_TABLE = 2**26  # numbers
_CPU_SAMPLES = 2**17  # in a chunk
_WIDEST_CHUNK = 2**16
_COPIES, _SEARCH_NUMBERS = 64, 2**14  # a series' working memory, with room to spare
_FEW_NODES = 64
_LEAST_CHUNK = 64  # series; fewer would wait for the table to come from memory


def can_tabulate(noise: Noise, plan: Plan, n: int, p: int) -> bool:
    is_default = plan.method == "corrected" and plan.interpolated and not plan.optimizer
    if not (is_default and is_mixture(noise)):
        return False
    return max(math.prod(grid_shape(noise, n)), 4 * p) * (p + 1) * n <= _LARGEST_TABLE


def usual_epochs(ys: Any) -> Any:
    """The samples (n,) that most of the series (B, n) have, of those that are not empty."""
    seen = ys == ys  # in NumPy or in JAX
    return 2 * seen.sum(0) > seen.any(1).sum()


def fit_together(
    rows: Data,
    shared: Data,
    observed: Array,
    noise: Noise,
    plan: Plan,
    size: int | None,
    devices: tuple,
) -> Fit:
    """In chunks of `size`. Outside a transformation the result is in NumPy."""
    if plan.kernel == "checked":  # a table serves all series, so it can afford the exact K
        plan = plan._replace(kernel="exact")
    table = least_squares_table(shared, observed, noise, plan)
    is_inside = is_traced()
    count = len(rows.y) / (1 if is_inside else len(devices))
    size = size or chunk_for_stack(devices[0], len(observed), rows.y.dtype, count)
    each: Any = _in_a_loop if is_inside else partial(in_chunks, devices=devices)
    stack = Stack(shared, observed, noise, table)
    places = np.zeros((len(rows.y), 2), rows.y.dtype)
    for _ in range(plan.iterations - 1):
        places, nearby = each(next_places, (rows, places), stack, plan, size)
        needed, numbers = nearby.any(0), np.arange(nearby.shape[1])
        # Long series lie near a few nodes. Each size of table is compiled, so there are two.
        if not is_inside and len(observed) > SHORT_RECORD and needed.sum() <= _FEW_NODES:
            numbers = np.argsort(~needed, kind="stable")[:_FEW_NODES]
        stack = stack._replace(
            table=grid_table(shared, observed, noise, jnp.asarray(numbers), needed, plan)
        )
    return each(last_pass, (rows, places), stack, plan, size)


def chunk_for_stack(device: Any, n: int, dtype: np.dtype, count: float) -> int:
    """How many of its `count` series a device takes at a time."""
    if not is_accelerator(device.platform):
        return max(2 ** (_CPU_SAMPLES // n).bit_length() // 2, _LEAST_CHUNK)
    needed = (_COPIES * n + _SEARCH_NUMBERS) * np.dtype(dtype).itemsize
    return side_by_side(device, needed, count, _WIDEST_CHUNK)


def _in_a_loop(program: Program, rows: Any, stack: Stack, plan: Plan, size: int) -> Any:
    total = len(rows[-1])
    count = -(-total // size)
    order = np.minimum(np.arange(count * -(-total // count)), total - 1).reshape(count, -1)
    chunks = jax.tree.map(lambda leaf: jnp.asarray(leaf)[order], rows)
    results = jax.lax.map(lambda chunk: program(chunk, jnp.array(size), stack, plan), chunks)
    return jax.tree.map(lambda leaf: leaf.reshape(order.size, *leaf.shape[2:])[:total], results)
