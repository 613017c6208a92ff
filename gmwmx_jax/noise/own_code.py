"""The checksum of a user's processes in the call that is running, as part of `jit`'s keys."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax


class _OwnCode:
    """A context of JAX's, which is made when a user defines a first process.

    Making one changes the key of every program, so that JAX compiles each of them again. On import
    that would come too late, since `gx.fit` may be imported while the caller's function is traced.
    """

    _context: Any = None

    def begin(self) -> None:
        if self._context is None:
            self._context = jax.make_user_context()

    @property
    def value(self) -> str | None:
        return None if self._context is None else self._context.value

    def __call__(self, checksum: str | None) -> AbstractContextManager:
        return nullcontext() if self._context is None else self._context(checksum)


OWN_CODE = _OwnCode()


def is_own(kind: type) -> bool:
    """Whether a user wrote this class."""
    return not kind.__module__.startswith("gmwmx_jax.")
