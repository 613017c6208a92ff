"""Analyse many stations side by side, with their fits padded to a few shapes and batched."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from gmwmx_jax.analysis.fitting import Fitting, Request
from gmwmx_jax.analysis.station import analyse
from gmwmx_jax.errors import InputError
from gmwmx_jax.estimator.batch import fit_batch
from gmwmx_jax.estimator.likelihood import MAX_LENGTH, gap_capacity
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.gnss.results import SeriesResult, identify, sorted_messages
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.noise.names import spell_noise

Key = TypeVar("Key")

_DECADE = 3840  # daily epochs: 10.5 years, and a fast length for FFTs
_COLUMNS = (10, 14, 38, 78, 158, 318, 638)  # two short of a multiple of four: see `toeplitz`
_CPU_STATIONS, _ACCELERATOR_STATIONS = 16, 256  # at once, for each device
_EPOCHS_AT_ONCE = 20_000  # for each of those stations, on average


def padded_shape(n: int, p: int) -> tuple[int, int]:
    """Every shape is compiled once, so there are few: seven for 30 years and 30 offsets."""
    decades = -(-n // _DECADE)
    step = 2 ** max(decades.bit_length() - 2, 0)  # 1, 2, 3, 4, 6, 8, 12, ...
    length = _DECADE * step * -(-decades // step)
    widths = _COLUMNS if decades == 1 else _COLUMNS[1:]  # short records often have few offsets
    return length, next((columns for columns in widths if columns >= p), -(-p // 128) * 128)


class _Running(NamedTuple):
    key: Any
    station: Station
    analysis: Fitting[list[SeriesResult]]
    reply: Any = None  # its last fits, or what went wrong with them


def fit_stations(
    stations: Iterable[tuple[Key, Station]], settings: Settings
) -> Iterator[tuple[Key, list[SeriesResult]]]:
    """Each station's results, as they finish. Only a few stations are held at a time."""
    on_cpu = jax.default_backend() == "cpu"
    room = (_CPU_STATIONS if on_cpu else _ACCELERATOR_STATIONS) * jax.local_device_count()
    waiting = (_Running(key, station, analyse(station, settings)) for key, station in stations)
    # The host's matrices are small, and idle BLAS threads would spin on the cores that fit.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(1) as fitter:
        # Two groups take turns: one is read and screened while the other is fitted.
        groups = deque(fitter.submit(_answer, [], settings) for _ in range(2))
        while groups:
            running = _refill(groups.popleft().result(), waiting, room)
            asking = []
            for job in running:
                failed = isinstance(job.reply, Exception)
                try:
                    advance = job.analysis.throw if failed else job.analysis.send
                    asking.append((job, advance(job.reply)))
                except StopIteration as finished:
                    yield job.key, finished.value
                except Exception as error:  # one station never stops a network
                    yield job.key, _failed(job.station, error)
            if running:
                groups.append(fitter.submit(_answer, asking, settings))


def _refill(running: list[_Running], waiting: Iterator[_Running], room: int) -> list[_Running]:
    def has_room() -> bool:
        epochs = sum(len(job.station.mjd) for job in running)
        return len(running) < room and epochs < room * _EPOCHS_AT_ONCE

    while has_room() and (job := next(waiting, None)):
        running.append(job)
    return running


def _failed(station: Station, error: Exception) -> list[SeriesResult]:
    known = isinstance(error, InputError)
    reason = str(error) if known else f"the fit broke down ({type(error).__name__}: {error})"
    return [
        SeriesResult(
            **identify(station, component), error=reason, **sorted_messages(station.warnings)
        )
        for component in station.components
    ]


def _answer(asking: Sequence[tuple[_Running, list[Request]]], settings: Settings) -> list[_Running]:
    """Each station with the fits that it asked for, or with what went wrong."""
    asked = [requests for _, requests in asking]
    groups: dict[tuple, list[tuple[int, int]]] = {}
    errors: dict[int, Exception] = {}
    for station, requests in enumerate(asked):
        for index, request in enumerate(requests):
            try:
                groups.setdefault(_batch_key(request), []).append((station, index))
            except ValueError as error:
                errors[station] = InputError(str(error))
    fits: dict[tuple[int, int], Fit] = {}
    for (shape, *_), members in groups.items():
        try:
            batch = _fit_padded([asked[s][i] for s, i in members], shape, settings)
            fits.update(zip(members, batch, strict=True))
        except Exception as error:  # such as memory running out for one shape
            errors.update((station, error) for station, _ in members)
    return [
        job._replace(reply=errors.get(s) or [fits[s, i] for i in range(len(requests))])
        for s, (job, requests) in enumerate(asking)
    ]


def _batch_key(request: Request) -> tuple:
    n, p = padded_shape(*request.design.shape)
    gaps = None
    if request.method == "mle":
        n, gaps = min(n, MAX_LENGTH), gap_capacity(request.values, None)
    return (n, p), spell_noise(request.noise), request.method, request.errors, gaps


def _fit_padded(
    requests: Sequence[Request], shape: tuple[int, int], settings: Settings
) -> list[Fit]:
    """Missing epochs and zero columns change no result."""
    ys = np.full((len(requests), shape[0]), np.nan, settings.precision)
    designs = np.zeros((len(requests), *shape), settings.precision)
    for y, design, request in zip(ys, designs, requests, strict=True):
        n, p = request.design.shape
        y[:n], design[:n, :p] = request.values, request.design
    _, _, noise, method, errors = requests[0]
    with jax.enable_x64(settings.precision == "float64"):
        fits = fit_batch(ys, designs, noise, settings.iterations, method, errors=errors)
    leaves, structure = jax.tree.flatten(jax.device_get(fits))
    return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]
