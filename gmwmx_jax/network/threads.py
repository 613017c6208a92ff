"""Threads for a run's fits, where they are of any use."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from gmwmx_jax.estimator.devices import is_accelerator
from gmwmx_jax.resources import cores


def executor(threads: int) -> Executor:
    """On one core, threads would only take turns and empty each other's cache: a tenth slower."""
    return ThreadPoolExecutor(threads) if cores() > 1 or is_accelerator() else _Immediate()


class _Immediate(Executor):
    """Does each task at once, in the caller's thread."""

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future:
        future: Future = Future()
        try:
            future.set_result(task(*arguments, **options))
        except Exception as error:
            future.set_exception(error)
        return future
