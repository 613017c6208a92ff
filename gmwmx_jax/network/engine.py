"""Answer many stations' requests for fits: in threads on a CPU, in batches on an accelerator."""

import dataclasses
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import numpy as np

from gmwmx_jax.analysis.fitting import Request
from gmwmx_jax.errors import InputError
from gmwmx_jax.estimator.batch import fit_batch
from gmwmx_jax.estimator.devices import is_accelerator
from gmwmx_jax.estimator.fit import gmwmx
from gmwmx_jax.estimator.inputs import Data, check_noise
from gmwmx_jax.estimator.moments.wavelet import count_scales
from gmwmx_jax.estimator.padding import pad, run_padded_in_numpy, trim
from gmwmx_jax.estimator.plan import Plan, make_plan
from gmwmx_jax.estimator.predict import predict_at
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.network.programs import Programs, shared_programs
from gmwmx_jax.network.threads import executor
from gmwmx_jax.resources import cores


@dataclasses.dataclass(frozen=True)
class Engine:
    """How a run's fits are computed."""

    programs: Programs = shared_programs(None)
    optimised: bool = True  # a run of a few stations is over before optimised code pays
    _kinds: set[Hashable] = dataclasses.field(default_factory=set, compare=False)

    def answer(self, requests: Sequence[Request], settings: Settings) -> list[Fit | Exception]:
        """Each request's fit, or what went wrong with it."""
        if is_accelerator():
            fits = iter(_in_batches([own for own in requests if own.at is None], settings))
            return [next(fits) if own.at is None else self._fit(own, settings) for own in requests]
        with executor(cores()) as pool:
            for request in requests if cores() > 1 else ():
                self._compile_ahead(request, settings, pool)
            return list(pool.map(partial(self._fit, settings=settings), requests))

    def _compile_ahead(self, request: Request, settings: Settings, pool: Executor) -> None:
        """For the first request of its kind. If it is faulty, its own fit will say so."""
        with suppress(Exception):
            kind = _planned(request, settings)[1], jax.tree.structure(request.noise)
            if request.at is None and kind not in self._kinds:
                self._kinds.add(kind)
                self.programs.compile_ahead(partial(_fit, request, settings), pool, self.optimised)

    def _fit(self, request: Request, settings: Settings) -> Fit | Exception:
        try:
            with self.programs.in_use(self.optimised):
                return _fit(request, settings)
        except Exception as error:  # such as memory running out; it fails this station alone
            return error


def _fit(request: Request, settings: Settings) -> Fit:
    with jax.enable_x64(settings.precision == "float64"):
        data, plan = _planned(request, settings)
        method: Any = gmwmx if request.at is None else partial(predict_at, at=request.at)
        return run_padded_in_numpy(method, data, check_noise(request.noise, data.y.dtype), plan)


def _planned(request: Request, settings: Settings) -> tuple[Data, Plan]:
    values, design, noise, method, errors, sigmas, _ = request
    data = Data(values.astype(settings.precision, copy=False), design, sigmas=sigmas)
    try:
        return data, make_plan(
            data, noise, settings.iterations, method, errors=errors, among_many=True
        )
    except ValueError as error:  # the record is beyond the limits of this method
        raise InputError(str(error)) from None


def _in_batches(requests: Sequence[Request], settings: Settings) -> list[Fit | Exception]:
    """One batch for each plan and noise model."""
    replies: dict[int, Fit | Exception] = {}
    groups: dict[Hashable, dict[int, Data]] = {}
    for index, request in enumerate(requests):
        try:
            data, plan = _planned(request, settings)
        except InputError as error:
            replies[index] = error
            continue
        leaves, structure = jax.tree.flatten(request.noise)
        given = tuple(tuple(np.ravel(leaf).tolist()) for leaf in leaves)
        key = plan, structure, given, data.sigmas is None
        groups.setdefault(key, {})[index] = pad(data, plan.capacity, plan.width)
    for members in groups.values():
        try:
            fits = _one_batch([requests[i] for i in members], list(members.values()), settings)
            replies.update(zip(members, fits, strict=True))
        except Exception as error:  # such as memory running out for one shape
            replies.update(dict.fromkeys(members, error))
    return [replies[index] for index in range(len(requests))]


def _one_batch(requests: list[Request], padded: list[Data], settings: Settings) -> list[Fit]:
    _, _, noise, method, errors, *_ = requests[0]
    data = jax.tree.map(lambda *rows: np.stack(rows), *padded)
    with jax.enable_x64(settings.precision == "float64"):
        batch = fit_batch(
            data.y,
            data.design,
            noise,
            settings.iterations,
            method,
            errors=errors,
            sigmas=data.sigmas,
        )
    fits, shapes = jax.device_get(batch), (request.design.shape for request in requests)
    return [trim(fits[row], p, count_scales(n, method)) for row, (n, p) in enumerate(shapes)]
