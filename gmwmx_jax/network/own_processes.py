"""Noise processes that a user wrote, whose code may change while their name stays.

Their source would not tell, since it may read a global or call any function. What they trace to
does.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from operator import methodcaller
from typing import Any

import jax
import numpy as np

from gmwmx_jax.noise.base import Noise, Process, own_processes

_LENGTHS = (256, 4096, 16384)  # several, since a process may hold a table that ends


def own_checksum(models: Iterable[Noise]) -> str | None:
    """Of what a fit asks of the user's processes in these models. None if they have none."""
    with jax.enable_x64(True):
        texts = [text for noise in models for p in own_processes(noise) for text in _traces(p)]
    return hashlib.sha256("".join(texts).encode()).hexdigest() if texts else None


def _traces(process: Process) -> Iterator[str]:
    yield repr((process.smooth, process.intrinsic))
    for stationary in (False, True):
        for shape in process.shapes(stationary).values():
            yield repr((shape.valid, shape.box, shape.starts, shape.size))
    yield _trace(process, methodcaller("stationary"))
    for n in _LENGTHS:
        yield _trace(process, methodcaller("unit_covariance", np.arange(n)))
        yield _trace(process, methodcaller("unit_semivariogram", np.arange(n)))
        yield _trace(process, methodcaller("unit_slopes", n))


def _trace(process: Process, method: Callable[[Any], Any]) -> str:
    """The program of a method, as a function of the given values and the fit's coordinates."""
    free = {k: shape for k, shape in process.shapes().items() if getattr(process, k) is None}

    def traced(given: Process, coordinates: dict[str, jax.Array]) -> Any:
        values = {name: shape.decode(coordinates[name]) for name, shape in free.items()}
        return method(given.replace(sigma2=1.0, **values))

    start = {name: np.zeros(shape.size or ()) for name, shape in free.items()}
    try:
        return jax.jit(traced).lower(process, start).as_text()
    except Exception as error:  # the fit reports it, if it needs this method
        return type(error).__name__
