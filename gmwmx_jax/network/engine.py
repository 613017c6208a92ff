"""Answer many stations' requests for fits: in threads on a CPU, in batches on an accelerator."""

import dataclasses
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from gmwmx_jax.analysis.fitting import Request
from gmwmx_jax.errors import InputError
from gmwmx_jax.estimator.batch import fit_batch
from gmwmx_jax.estimator.devices import aligned, is_accelerator
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.plan import Plan, make_plan
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.network.programs import Kind, Programs
from gmwmx_jax.network.shapes import COARSE, padded_shape
from gmwmx_jax.resources import cores

_SHARED = Programs()  # for all of a process's calls of `fit_network`
_FEW_FITS = 150  # of the commonest shape: they lose what unoptimised code saves in compiling
_FITS_A_STATION = 4
_RARE = 0.25  # the share of them that is expected in any other shape


@dataclasses.dataclass(frozen=True)
class Engine:
    """How a run's fits are computed."""

    stations: int = 0  # in the whole run, as far as is known
    programs: Programs = _SHARED
    single_use: bool = False  # the process ends with this run, so compiling counts in full

    def answer(
        self, requests: Sequence[Request], settings: Settings, started: int
    ) -> list[Fit | Exception]:
        """Each request's fit, or what went wrong with it, once so many stations have `started`."""
        replies: dict[int, Fit | Exception] = {}
        groups: dict[Kind, list[int]] = {}
        for index, request in enumerate(requests):
            try:
                groups.setdefault(self._kind(request, settings, started), []).append(index)
            except ValueError as error:
                replies[index] = InputError(str(error))
        on_cpu = not is_accelerator()
        with ThreadPoolExecutor(cores()) as pool:
            self.programs.prepare(groups if on_cpu else (), pool)
            for kind, members in groups.items():
                own = [requests[index] for index in members]
                try:
                    fits = self._in_threads(kind, own, pool) if on_cpu else _in_a_batch(kind, own)
                    replies.update(zip(members, fits, strict=True))
                except Exception as error:  # such as memory running out for one shape
                    replies.update(dict.fromkeys(members, error))
        return [replies[index] for index in range(len(requests))]

    def _kind(self, request: Request, settings: Settings, started: int) -> Kind:
        values, design, noise, method, errors, sigmas = request

        def plan(length: int) -> Plan:
            padded = np.full(length, np.nan, settings.precision)
            padded[: len(values)] = values
            data = Data(padded, None, sigmas=sigmas)
            return make_plan(data, noise, settings.iterations, method, errors=errors)

        n, p = padded_shape(len(values), design.shape[1], self.stations)
        n = int(min(n, plan(len(values)).longest))
        share = 1 if (n, p) == COARSE[0] else _RARE * max(n * p / np.prod(COARSE[0]), 1)
        is_slight = max(self.stations, started) * _FITS_A_STATION * share < _FEW_FITS
        leaves, structure = jax.tree.flatten(noise)
        given = tuple((np.shape(leaf), tuple(np.ravel(leaf).tolist())) for leaf in leaves)
        optimised = not (self.single_use and is_slight and method != "mle")
        return Kind((n, p), settings.precision, structure, given, plan(n), optimised)

    def _in_threads(
        self, kind: Kind, requests: Sequence[Request], pool: ThreadPoolExecutor
    ) -> list[Fit]:
        program, size = self.programs.get(kind), min(kind.chunk, -(-len(requests) // cores()))

        def run(start: int) -> list[Fit]:
            own = requests[start : start + size]
            return _rows(program(len(own), *_padded(own, kind, kind.chunk)), len(own))

        return [fit for fits in pool.map(run, range(0, len(requests), size)) for fit in fits]


def _in_a_batch(kind: Kind, requests: Sequence[Request]) -> list[Fit]:
    _, _, noise, method, errors, _ = requests[0]
    with jax.enable_x64(kind.precision == "float64"):
        ys, designs, sigmas, *_ = *_padded(requests, kind, len(requests)), None
        iterations = kind.plan.iterations
        fits = fit_batch(ys, designs, noise, iterations, method, errors=errors, sigmas=sigmas)
    return _rows(jax.device_get(fits), len(requests))


def _padded(requests: Sequence[Request], kind: Kind, rows: int) -> list[np.ndarray]:
    """With missing epochs and zero columns. Rows beyond the requests are not filled in."""
    arrays = [aligned((rows, *shape), np.dtype(kind.precision)) for shape in kind.inputs]
    for request, y, design, *sigmas in zip(requests, *arrays, strict=False):
        n, p = request.design.shape
        y[n:], design[:] = np.nan, 0
        y[:n], design[:n, :p] = request.values, request.design
        for row in sigmas:
            row[:n], row[n:] = request.sigmas, 1
    return arrays


def _rows(fits: Fit, count: int) -> list[Fit]:
    leaves, structure = jax.tree.flatten(fits)
    return [jax.tree.unflatten(structure, (leaf[row] for leaf in leaves)) for row in range(count)]
