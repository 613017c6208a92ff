"""Analyse many stations side by side, so that their fits can be computed together."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import jax
from threadpoolctl import threadpool_limits

from gmwmx_jax.analysis.campaigns.prior import Prior
from gmwmx_jax.analysis.fitting import Fitting, Request
from gmwmx_jax.analysis.station import analyse
from gmwmx_jax.errors import InputError
from gmwmx_jax.estimator.devices import is_accelerator
from gmwmx_jax.gnss.results import SeriesResult, identify, sorted_messages
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.network.engine import Engine
from gmwmx_jax.network.threads import executor

Key = TypeVar("Key")

_CPU_STATIONS, _ACCELERATOR_STATIONS = 16, 256  # at once, for each device
_EPOCHS_AT_ONCE = 20_000  # for each of those stations, on average


class _Running(NamedTuple):
    key: Any
    station: Station
    analysis: Fitting[list[SeriesResult]]
    reply: Any = None  # its last fits, or what went wrong with them


def fit_stations(
    stations: Iterable[tuple[Key, Station]],
    settings: Settings,
    engine: Engine,
    prior: Prior | None = None,
) -> Iterator[tuple[Key, list[SeriesResult]]]:
    """Each station's results, as they finish. Only a few stations are held at a time.

    Campaigns take their noise from the `prior`, or from the built-in one.
    """
    room = (_ACCELERATOR_STATIONS if is_accelerator() else _CPU_STATIONS) * jax.local_device_count()
    waiting = (_Running(key, own, analyse(own, settings, prior or {})) for key, own in stations)
    # The host's matrices are small, and idle BLAS threads would spin on the cores that fit.
    with threadpool_limits(1, "blas"), executor(1) as fitter:
        # Two groups take turns: one is read and screened while the other is fitted.
        groups = deque(fitter.submit(_answer, [], list) for _ in range(2))
        while groups:
            running = _refill(groups.popleft().result(), waiting, room)
            asking = []
            for job in running:
                failed = isinstance(job.reply, Exception)
                try:
                    advance = job.analysis.throw if failed else job.analysis.send
                    with engine.programs.in_use():
                        asking.append((job, advance(job.reply)))
                except StopIteration as finished:
                    yield job.key, finished.value
                except Exception as error:  # one station never stops a network
                    yield job.key, _failed(job.station, error)
            if running:
                fit = partial(engine.answer, settings=settings)
                groups.append(fitter.submit(_answer, asking, fit))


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


def _answer(
    asking: Sequence[tuple[_Running, list[Request]]], fit: Callable[[list[Request]], list]
) -> list[_Running]:
    """Each station with the fits that it asked for, or with what went wrong."""
    replies = iter(fit([request for _, requests in asking for request in requests]))
    answered = []
    for job, requests in asking:
        own = list(islice(replies, len(requests)))
        answered.append(job._replace(reply=next((r for r in own if isinstance(r, Exception)), own)))
    return answered
