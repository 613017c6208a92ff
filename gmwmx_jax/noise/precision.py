"""Matrix products in full precision. GPUs otherwise round float32 factors to ten bits (TF32)."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax

F = TypeVar("F", bound=Callable[..., Any])


def full_precision(function: F) -> F:
    """The setting holds while `function` is traced.

    A custom derivative rule is traced later than the function that it serves, so it needs its own.
    """

    @wraps(function)
    def precise(*args: Any, **options: Any) -> Any:
        with jax.default_matmul_precision("highest"):
            return function(*args, **options)

    return cast(F, precise)
