"""Loops of many small steps, which a CPU runs as one kernel."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata


def in_one_kernel(loop: Callable[..., Any], *arrays: Any, **static: int) -> Any:
    """Run a loop that XLA compiles whole for a CPU, as it does by itself for the smallest ones.

    That is three times as fast as calling each operation of each step. XLA fails on such a loop
    unless it is elementwise, with no matrix product or reduction, and uses all its `arrays`.
    The barrier keeps it from moving a constant one inside, which would leave that one unused.
    """
    arrays = jax.tree.map(jax.lax.optimization_barrier, arrays)
    results = jax.jit(loop, static_argnames=tuple(static))(*arrays, **static)
    return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")


def total(rows: Array) -> Any:
    """The sum along the first axis. Written out, it is elementwise and fuses with its terms."""
    return reduce(operator.add, rows) if len(rows) else 0.0
