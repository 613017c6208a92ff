"""How the estimator's functions are compiled, and how they compose inside a transformation."""

import os
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

from gmwmx_jax.noise.precision import F, full_precision

OPTIMISATION = "xla_backend_optimization_level"
with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


#: What keeps the stages' programs in this thread, if `jit`'s own cache does not. It is called
#: with a jitted stage, its arguments and its static ones, and gives the stage's result.
STORE: ContextVar[Callable[[Any, tuple, dict], Any] | None] = ContextVar("store", default=None)


def is_traced() -> bool:
    """Whether the caller is inside a JAX transformation."""
    return get_opaque_trace_state() != _UNTRACED


@cache
def compiler_options() -> dict[str, Any]:
    """For XLA on a CPU. They only apply to a call that is outside any transformation."""
    _keep_freed_memory()
    options: dict[str, Any] = {}
    if jax.default_backend() == "cpu" and OPTIMISATION not in os.environ.get("XLA_FLAGS", ""):
        options[OPTIMISATION] = 1  # higher levels take a third longer to compile, and gain nothing
    # The older code generator compiles a fit in a third of the time, in the releases that have it.
    older = {"xla_cpu_use_fusion_emitters": False}
    with suppress(jax.errors.JaxRuntimeError):
        jax.jit(jnp.negative, compiler_options=older)(1.0)
        options |= older
    return options


def compiled(*static: int) -> Callable[[F], F]:
    """Compile with these static arguments, and with matrix products in full precision."""

    def decorate(function: F) -> F:
        precise = full_precision(function)
        inner = jax.jit(precise, static_argnums=static)

        @cache
        def outermost() -> Callable[..., Any]:
            return jax.jit(precise, static_argnums=static, compiler_options=compiler_options())

        @wraps(function)
        def call(*args: Any) -> Any:
            return (inner if is_traced() else outermost())(*args)

        return cast(F, call)

    return decorate


def stage(function: F) -> F:
    """Make a function a stage of a fit. Its keyword-only arguments are static.

    Called from Python, a stage is a program of its own, which a `STORE` may keep. Inside a
    transformation it becomes part of the caller's program.
    """
    code, precise = function.__code__, full_precision(function)
    names = code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]
    inner = jax.jit(precise, static_argnames=names)

    @cache
    def outermost() -> Any:
        return jax.jit(precise, static_argnames=names, compiler_options=compiler_options())

    @wraps(function)
    def call(*arguments: Any, **static: Any) -> Any:
        if is_traced():
            return inner(*arguments, **static)
        if store := STORE.get():
            return store(outermost(), arguments, static)
        return outermost()(*arguments, **static)

    return cast(F, call)


def _keep_freed_memory() -> None:
    """Fresh memory is slow to touch, and glibc hands back what a stage frees: a third of a fit.

    It keeps twice the largest block that was ever freed, if that is under 32 MB. This frees one.
    """
    np.empty(31 * 2**20, np.uint8)
