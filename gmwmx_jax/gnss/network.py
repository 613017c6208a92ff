"""Analyse many stations side by side, with their fits padded to a few shapes and batched."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from gmwmx_jax.estimator.batch import fit_batch
from gmwmx_jax.estimator.likelihood import MAX_LENGTH, gap_capacity
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.gnss.analysis import Fitting, Request, analyse
from gmwmx_jax.gnss.errors import InputError
from gmwmx_jax.gnss.results import SeriesResult, identify
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.noise.names import spell_noise

Key = TypeVar("Key")

_DECADE = 3840  # daily epochs: 10.5 years, and a fast length for FFTs
_COLUMNS = (14, 38, 78, 158, 318, 638)  # two short of a multiple of four: see `toeplitz`
_STATIONS_AT_ONCE = {"cpu": 16}
_ACCELERATOR_STATIONS = 256
_EPOCHS_AT_ONCE = 20_000  # for each of those stations, on average


def padded_shape(n: int, p: int) -> tuple[int, int]:
    """Every shape is compiled once, so there are few: six for 30 years and 30 offsets."""
    lengths = (
        _DECADE * k
        for step in itertools.count()
        for k in ((1, 2, 3) if step == 0 else (2 ** (step + 1), 3 * 2**step))
    )
    length = next(length for length in lengths if length >= n)
    return length, next((columns for columns in _COLUMNS if columns >= p), -(-p // 128) * 128)


def fit_stations(
    stations: Iterable[tuple[Key, Station]], settings: Settings
) -> Iterator[tuple[Key, list[SeriesResult]]]:
    """Each station's results, in the order in which they finish. Few stations are held at a time."""
    room = (
        _STATIONS_AT_ONCE.get(jax.default_backend(), _ACCELERATOR_STATIONS)
        * jax.local_device_count()
    )
    waiting = iter(stations)
    running: list[tuple[Key, Station, Fitting[list[SeriesResult]], Any]] = []
    while True:
        while (
            len(running) < room and sum(len(job[1].mjd) for job in running) < room * _EPOCHS_AT_ONCE
        ):
            if (item := next(waiting, None)) is None:
                break
            running.append((*item, analyse(item[1], settings), None))
        if not running:
            return
        asking = []
        for key, station, analysis, reply in running:
            try:
                requests = (
                    analysis.throw(reply) if isinstance(reply, Exception) else analysis.send(reply)
                )
                asking.append((key, station, analysis, requests))
            except StopIteration as finished:
                yield key, finished.value
            except Exception as error:  # one station never stops a network
                yield key, _failed(station, error)
        replies = _answer([job[3] for job in asking], settings)
        running = [(*job[:3], reply) for job, reply in zip(asking, replies, strict=True)]


def _failed(station: Station, error: Exception) -> list[SeriesResult]:
    known = isinstance(error, InputError)
    reason = str(error) if known else f"the fit broke down ({type(error).__name__}: {error})"
    return [
        SeriesResult(**identify(station, component), error=reason, warnings=list(station.warnings))
        for component in station.components
    ]


def _answer(asked: Sequence[Sequence[Request]], settings: Settings) -> list[list[Fit] | Exception]:
    """For each station its fits, or what went wrong."""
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
        errors.get(s) or [fits[s, i] for i in range(len(requests))]
        for s, requests in enumerate(asked)
    ]


def _batch_key(request: Request) -> tuple:
    n, p = padded_shape(*request.design.shape)
    gaps = None
    if request.method == "mle":
        n, gaps = min(n, MAX_LENGTH), gap_capacity(request.values, None)
    return (n, p), spell_noise(request.noise), request.method, gaps


def _fit_padded(
    requests: Sequence[Request], shape: tuple[int, int], settings: Settings
) -> list[Fit]:
    """Missing epochs and zero columns change no result."""
    ys = np.full((len(requests), shape[0]), np.nan, settings.precision)
    designs = np.zeros((len(requests), *shape), settings.precision)
    for y, design, request in zip(ys, designs, requests, strict=True):
        n, p = request.design.shape
        y[:n], design[:n, :p] = request.values, request.design
    noise, method = requests[0].noise, requests[0].method
    with jax.enable_x64(settings.precision == "float64"):
        fits = jax.device_get(fit_batch(ys, designs, noise, settings.iterations, method))
    leaves, structure = jax.tree.flatten(fits)
    return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]
