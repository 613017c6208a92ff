"""`jit` for the estimator's entry points."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, cast

import jax
import jax.numpy as jnp

from gmwmx_jax.noise.precision import F, full_precision


def is_traced(*trees: Any) -> bool:
    """Whether these values, or the caller, are inside a JAX transformation."""
    leaves = [*jax.tree.leaves(trees), jnp.zeros(1)]
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


@cache
def _quick_options() -> dict[str, Any]:
    """XLA's older CPU code generator compiles a fit in half the time, where it still exists."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(jnp.negative, compiler_options=options)(1.0)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def compiled(*static: int) -> Callable[[F], F]:
    """Compile with these static arguments, and with matrix products in full precision.

    Compiler options are for outermost calls.
    """

    def decorate(function: F) -> F:
        precise = full_precision(function)
        inner = jax.jit(precise, static_argnums=static)

        @cache
        def outermost() -> Callable[..., Any]:
            return jax.jit(precise, static_argnums=static, compiler_options=_quick_options())

        @wraps(function)
        def call(*args: Any) -> Any:
            return (inner if is_traced(args) else outermost())(*args)

        return cast(F, call)

    return decorate
