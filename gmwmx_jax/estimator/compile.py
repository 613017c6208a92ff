"""`jit` for the estimator's entry points."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp

from gmwmx_jax.noise.precision import F, full_precision
from gmwmx_jax.resources import cores as cores

T = TypeVar("T")


def is_traced(*trees: Any) -> bool:
    """Whether these values, or the caller, are inside a JAX transformation."""
    leaves = [*jax.tree.leaves(trees), jnp.zeros(1)]
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


@cache
def cpu_options() -> dict[str, Any]:
    """Options for XLA. Its older CPU code generator compiles a fit in a third of the time.

    That generator is only asked for in the releases that have it.
    """
    older = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(jnp.negative, compiler_options=older)(1.0)
    except jax.errors.JaxRuntimeError:
        return {}
    return older


def compiled(*static: int) -> Callable[[F], F]:
    """Compile with these static arguments, and with matrix products in full precision.

    Compiler options are for outermost calls.
    """

    def decorate(function: F) -> F:
        precise = full_precision(function)
        inner = jax.jit(precise, static_argnums=static)

        @cache
        def outermost() -> Callable[..., Any]:
            return jax.jit(precise, static_argnums=static, compiler_options=cpu_options())

        @wraps(function)
        def call(*args: Any) -> Any:
            return (inner if is_traced(args) else outermost())(*args)

        return cast(F, call)

    return decorate


def where_needed(is_needed: jax.Array, compute: Callable[[], T], otherwise: T) -> T:
    """`compute()` if it is needed. Under `vmap`, it runs only if some series needs it."""

    def unless(flag: jax.Array, branch: Callable[[], T]) -> T:
        return jax.lax.cond(flag, branch, lambda: otherwise)

    return unless(_in_any_series(is_needed), lambda: unless(is_needed, compute))


@jax.custom_batching.custom_vmap
def _in_any_series(flag: jax.Array) -> jax.Array:
    """`vmap` runs both branches of a condition that differs among its series. This one does not."""
    return flag


_in_any_series.def_vmap(lambda _size, _batched, flags: (_in_any_series(flags.any()), False))
