"""Processes that a user wrote, which may read a table or a global that changes between calls.

JAX keeps a program for each class, and would go on with what the class read when it was traced.
So each call traces the process by itself, and makes a checksum of that part of every program's key.
"""

import hashlib
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun

from gmwmx_jax.noise.base import Noise, Process
from gmwmx_jax.noise.own_code import OWN_CODE, is_own

_LENGTHS = (256, 4096, 16384)  # several, since a process may hold a table that ends
_within_tables: set[tuple[str, int]] = set()  # checksums and lengths that have been checked


def own_processes(noise: Noise) -> list[Process]:
    """Those that a user wrote."""
    return [process for process in noise if is_own(type(process))]


@contextmanager
def as_it_is_now(noise: Noise, epochs: int, padded: int | None = None) -> Iterator[None]:
    """Surrounds all work with a model on so many `epochs`, in arrays of the `padded` length."""
    noise.require_lags(epochs)
    checksums = []
    for process in own_processes(noise):
        program = _trace(process, padded or epochs)
        checksums.append(checksum := _checksum(process, program))
        traced = [value for value in program.consts if isinstance(value, jax.core.Tracer)]
        if traced and noise.free:
            _without_derivative(traced)
        if (checksum, epochs) not in _within_tables:
            _check_tables(process, epochs)
            _within_tables.add((checksum, epochs))
    with OWN_CODE("".join(checksums) or None):
        yield


def own_checksum(models: Iterable[Noise]) -> str | None:
    """Of the user's processes in these models, for any length. None if they have none."""
    checksums = []
    for process in (process for noise in models for process in own_processes(noise)):
        checksums.append(type(process).__name__)
        for n in _LENGTHS:
            with jax.enable_x64(True), suppress(Exception):  # a fit of that length will report it
                checksums.append(_checksum(process, _trace(process, n)))
    return hashlib.sha256("".join(checksums).encode()).hexdigest() if checksums else None


def _coordinates(process: Process) -> dict[str, np.ndarray]:
    """A fit's first value for each shape parameter that is left out."""
    free = {k: shape for k, shape in process.shapes().items() if getattr(process, k) is None}
    return {name: np.full(shape.size or (), shape.starts[0]) for name, shape in free.items()}


def _completed(process: Process, coordinates: dict[str, Any]) -> Process:
    values = {name: process.shapes()[name].decode(own) for name, own in coordinates.items()}
    return process.replace(sigma2=1.0, **values)


def _trace(process: Process, n: int) -> ClosedJaxpr:
    """All that a fit asks of a process, as a function of its parameters."""

    def everything(given: Process, coordinates: dict[str, Any]) -> list:
        own, lags, found = _completed(given, coordinates), np.arange(n), []
        methods: dict[Any, Any] = {
            own.unit_covariance: lags,
            own.unit_semivariogram: lags,
            own.unit_slopes: n - 1,
            own.unit_markov: n,
        }
        for method, argument in methods.items():
            with suppress(NotImplementedError, IndexError):  # the fit reports it if it asks too
                found.append(method and method(argument))
        return [own.stationary(), found]

    return jax.make_jaxpr(everything)(process.replace(sigma2=None), _coordinates(process))


def _checksum(process: Process, program: ClosedJaxpr) -> str:
    shapes = [process.shapes(stationary).values() for stationary in (False, True)]
    ranges = [(shape.valid, shape.box, shape.starts, shape.size) for own in shapes for shape in own]
    digest = hashlib.sha256(f"{process.smooth}{process.intrinsic}{ranges}{program}".encode())
    operands = (operand for step in program.eqns for operand in step.invars)
    for value in (*program.consts, *(own.val for own in operands if isinstance(own, Literal))):
        is_known = not isinstance(value, jax.core.Tracer)
        digest.update(np.asarray(value).tobytes() if is_known else secrets.token_bytes())
    return digest.hexdigest()


def _check_tables(process: Process, epochs: int) -> None:
    """JAX answers an index beyond a table with its last value. The answer must not matter."""
    process = jax.tree.map(lambda leaf: np.ones(leaf.shape) / 2, jax.eval_shape(lambda: process))

    def covariance() -> Any:
        return _completed(process, _coordinates(process)).unit_covariance(np.arange(epochs))

    def beyond_tables(answer: float) -> np.ndarray:
        filled = {"mode": jax.lax.GatherScatterMode.FILL_OR_DROP, "fill_value": answer}
        steps = [s.replace(params=s.params | filled) if _clamps(s) else s for s in program.eqns]
        tables = [
            np.ones(v.shape, v.dtype) if isinstance(v, jax.core.Tracer) else v
            for v in program.consts
        ]
        changed = ClosedJaxpr(program.jaxpr.replace(eqns=steps), tables)
        with jax.core.eval_context():
            return np.asarray(jaxpr_as_fun(changed)()[0])

    try:
        program = jax.make_jaxpr(covariance)()
    except NotImplementedError:
        return
    if any(map(_clamps, program.eqns)):
        lacking = np.flatnonzero(np.abs(beyond_tables(1) - beyond_tables(0)) > 0)
        if len(lacking):
            raise ValueError(
                f"{type(process).__name__} reads beyond the end of a table from lag {lacking[0]} "
                f"on, and {epochs} epochs need {epochs} lags; give it a longer one"
            )


def _clamps(step: Any) -> bool:
    unchecked = jax.lax.GatherScatterMode.PROMISE_IN_BOUNDS
    return step.primitive.name == "gather" and step.params["mode"] == unchecked


@jax.custom_jvp
def _without_derivative(captured: list) -> list:
    return captured


@_without_derivative.defjvp
def _refuse(primals: tuple, tangents: tuple) -> tuple:
    raise TypeError(
        "estimated noise has no derivative in an array that a process has captured; "
        "make that array a field of the process, or use gx.Autocovariance(values)"
    )
