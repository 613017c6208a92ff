"""A network's run: what is the same for all its stations, from their files to their results."""

import copy
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import jax

from gmwmx_jax._version import __version__
from gmwmx_jax.analysis.campaigns.prior import Prior, learn_prior
from gmwmx_jax.errors import InputError
from gmwmx_jax.estimator.devices import is_accelerator
from gmwmx_jax.gnss.names import Directory
from gmwmx_jax.gnss.results import NetworkResult, SeriesResult
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.io.files import identity
from gmwmx_jax.io.find import Source
from gmwmx_jax.io.read import Unreadable, combined, read_source, source_checksum
from gmwmx_jax.network.batching import fit_stations
from gmwmx_jax.network.common_mode import CommonMode
from gmwmx_jax.network.engine import Engine
from gmwmx_jax.network.metadata import EditSource, Metadata, Positions, Steps
from gmwmx_jax.network.plates import Frame
from gmwmx_jax.network.residuals import Residuals, Task
from gmwmx_jax.network.subtraction import Models, ModelSeries, Reference, without_loads
from gmwmx_jax.network.workers import in_processes
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.own import own_checksum

Input: TypeAlias = Station | Source
Finished: TypeAlias = Iterator[tuple[int, list[SeriesResult]]]  # by a source's number
Done: TypeAlias = dict[int, list[SeriesResult]]  # likewise


class Job:
    def __init__(
        self,
        settings: Settings,
        steps: Steps = None,
        positions: Positions = None,
        reading: Mapping[str, Any] | None = None,
        edits: EditSource = None,
        subtract: Models = (),
        frame: Frame | None = None,
    ) -> None:
        self.settings, self.reading, self.frame = settings, dict(reading or {}), frame or Frame()
        if self.frame and settings.relative_to:
            raise InputError("choose between differences from a station and a plate")
        self.metadata = Metadata(steps, positions, edits)
        given: Any = subtract if isinstance(subtract, list | tuple) else [subtract]
        self._models = [ModelSeries(model, self.reading) for model in given]
        self._reference: Reference | None = None
        self._common_mode: CommonMode | None = None
        self._residuals: Residuals | None = None  # where a first pass leaves them
        self._campaigns: dict[int, Input] = {}  # the sources that had one, by their numbers
        self._messages: list[str] = []
        self.description = (
            settings.describe()
            | self.metadata.description
            | {
                "reading": self.reading,
                "subtract": [record for model in self._models for record in model.description],
            }
        )
        self._noise_checksum = own_checksum(settings.models)
        if self._noise_checksum:
            self.description["noise_checksum"] = self._noise_checksum

    def survey(self, sources: Iterable[Input]) -> Iterable[Input]:
        """Find the reference station among the sources, if there is one, and hand them back."""
        if name := self.settings.relative_to:
            sources = list(sources)
            self._reference = Reference(self._find(name, sources), self.settings)
            self.depend_on([self._reference.station.checksum])
        return sources

    def depend_on(self, checksums: Sequence[str | None]) -> None:
        """Describe the other stations that a result rests on, so that `--resume` sees a change."""
        self.description["network_checksum"] = (
            checksums[0] if len(checksums) == 1 else combined(list(map(str, checksums)))
        )

    def _find(self, name: str, sources: Sequence[Input]) -> Station:
        """A station by its name or its file. Files that are named like it are tried first."""
        if Path(name).is_file():
            own = [
                s
                for s in sources
                if not isinstance(s, Station) and identity(Path(s[0])) == identity(Path(name))
            ]
            sources = own or [(name,)]
        wanted = Directory([name.upper()])
        for source in sorted(sources, key=lambda s: name.upper() not in str(s).upper()):
            for item in self.stations(source):
                own_name = item.name if isinstance(item, Station) else item.station
                if Path(name).is_file() or wanted.matches(own_name, item.file):
                    if isinstance(item, Station):
                        return item
                    raise InputError(f"the reference station cannot be used: {item.error}")
        raise InputError(f"the reference station {name} is neither in this run nor a file")

    def residuals(self, folder: Path) -> Residuals:
        """Those of the common mode's first pass, whose results do not depend on each other."""
        aside = ("common_mode", "common_mode_radius", "network_checksum")
        return Residuals(folder, self.description | dict.fromkeys(aside))

    def unfiltered(self, residuals: Residuals) -> "Job":
        """That first pass, which saves each source's residuals while it has its stations."""
        first = copy.copy(self)
        first._residuals = residuals
        return first

    def filter_by(self, residuals: Residuals, sources: Iterable[Input]) -> None:
        """From now on, subtract the common mode of all these sources of the run."""
        stored = list(map(residuals.load, enumerate(sources)))
        self.depend_on([entry.checksum for entry in stored])
        self._common_mode = CommonMode(
            {(n, k): one for n, entry in enumerate(stored) for k, one in entry.members.items()},
            self.settings.common_mode_radius,
        )

    def stations(self, source: Input, number: int = 0) -> list[Station | SeriesResult]:
        """A source's stations with their offsets and positions, or else their failed results."""
        found = [source] if isinstance(source, Station) else read_source(source, **self.reading)
        return [self._complete(item, source, (number, k)) for k, item in enumerate(found)]

    def _complete(
        self, station: Station | Unreadable, source: Input, key: tuple[int, int]
    ) -> Station | SeriesResult:
        try:
            if isinstance(station, Unreadable):
                raise station.error
            station = without_loads(self.metadata.complete(station), self.settings.loading)
            for model in self._models:
                station = model.apply(station)
            if self._reference:
                station = self._reference.apply(station)
            return self._common_mode.apply(key, station) if self._common_mode else station
        except InputError as error:
            if isinstance(source, Station):
                return SeriesResult(source.file, source.name, None, error=str(error))
            checksum, parts = source_checksum(source), list(source[1:])
            return SeriesResult(
                source[0], station.name, None, error=str(error), checksum=checksum, parts=parts
            )

    def run(self, sources: Iterable[Input], engine: Engine) -> Finished:
        """Each source's index and results, as they finish. Files are read when their turn comes."""
        return self._run(enumerate(sources), engine)

    def share(
        self,
        tasks: Iterable[Task],
        engine: Engine,
        workers: int,
        set_up: Callable[[], object] | None = None,
    ) -> Finished:
        """As `run`, for any of a run's sources, and among workers that have run `set_up`."""
        if workers > 1 and is_accelerator():
            warnings.warn(
                "one process drives the accelerator, since each worker would claim its memory",
                stacklevel=2,
            )
            workers = 1
        if workers == 1:
            return self._noting_campaigns(tasks, partial(self._run, engine=engine))
        plain = {k: v for k, v in jax.config.values.items() if isinstance(v, str | int | float)}
        set_up = partial(_set_up_worker, plain, self.settings.models, self._noise_checksum, set_up)
        work = partial(self._run, engine=engine)
        return self._noting_campaigns(
            tasks, lambda own: in_processes(work, list(own), workers, set_up)
        )

    def _noting_campaigns(
        self, tasks: Iterable[Task], run: Callable[[Iterable[Task]], Finished]
    ) -> Finished:
        """Other sources are let go when they finish, since a caller may make them one by one."""
        running: dict[int, Input] = {}
        for number, results in run((n, running.setdefault(n, source)) for n, source in tasks):
            source = running.pop(number)
            if any(result.n_visits for result in results):
                self._campaigns[number] = source
            yield number, results

    def with_learnt_prior(
        self, finished: Done, engine: Engine, sources: Sequence[Input] | None = None
    ) -> Done:
        """With the campaigns fitted again, under the noise of the run's continuous stations.

        All the `sources` are needed if some were fitted by another process or an earlier run.
        """
        numbers = [n for n, results in finished.items() if any(r.n_visits for r in results)]
        if not numbers:
            return finished
        prior = learn_prior(result for n in sorted(finished) for result in finished[n])
        tasks = [(n, self._campaigns[n] if sources is None else sources[n]) for n in numbers]
        return finished | dict(self._run(tasks, engine, prior)) if prior or sources else finished

    def _run(self, tasks: Iterable[Task], engine: Engine, prior: Prior | None = None) -> Finished:
        pending: dict[int, tuple[Input, list[Station | SeriesResult]]] = {}
        groups: dict[int, list[list[SeriesResult]]] = {}  # for each of a source's stations

        def stations() -> Iterator[tuple[tuple[int, int], Station]]:
            for number, source in tasks:
                found = self.stations(source, number)
                pending[number] = source, found
                groups[number] = [[] if isinstance(item, Station) else [item] for item in found]
                yield from (((number, k), s) for k, s in enumerate(found) if isinstance(s, Station))

        def finished() -> Finished:
            for number in [number for number, own in groups.items() if all(own)]:
                (source, found), own = pending.pop(number), groups.pop(number)
                if self._residuals:
                    self._residuals.save((number, source), found, own)
                yield number, [result for group in own for result in group]

        for (number, k), results in fit_stations(stations(), self.settings, engine, prior):
            if self._common_mode:
                results = [self._common_mode.with_unfiltered((number, k), r) for r in results]
            groups[number][k] = results
            yield from finished()
        yield from finished()

    def collect(self, finished: Mapping[int, list[SeriesResult]]) -> NetworkResult:
        results = [result for index in sorted(finished) for result in finished[index]]
        if self._reference:
            results = [r for r in results if not self._reference.is_same(r.station, r.file)]
        network = NetworkResult(results, self.description, __version__)
        try:
            network, self._messages = self.frame.apply(network)
        except InputError as error:  # the fits are still worth having
            network, self._messages = (
                Frame().apply(network)[0],
                [f"no rotation was removed: {error}"],
            )
        return network

    def warnings(self, network: NetworkResult) -> list[str]:
        """What concerns the whole run."""
        messages = [*self.metadata.warnings(network, self.settings), *self._messages]
        if self.settings.common_mode and not any("common_mode" in r.subtracted for r in network):
            messages.append("no station has enough neighbours for a common mode")
        elif self.settings.common_mode and all(r.latitude is None for r in network):
            messages.append("no station has a position, so the common mode is that of all")
        return messages


def _set_up_worker(
    settings: Mapping[str, Any],
    models: Sequence[Noise],
    checksum: str | None,
    more: Callable[[], object] | None,
) -> None:
    """Like the process that started it: with its JAX settings, and the same code of the user's."""
    for name, value in jax.config.values.items():
        if settings.get(name, value) != value:
            jax.config.update(name, settings[name])
    if own_checksum(models) != checksum:
        raise RuntimeError("a noise process has changed since its file was imported")
    if more:
        more()
