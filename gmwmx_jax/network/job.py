"""A network's run: what is the same for all its stations, from their files to their results."""

import copy
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from gmwmx_jax._version import __version__
from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.names import Directory
from gmwmx_jax.gnss.results import NetworkResult, SeriesResult
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.io.files import identity, writing
from gmwmx_jax.io.find import Source
from gmwmx_jax.io.read import Unreadable, combined, read_source, source_checksum
from gmwmx_jax.network.batching import fit_stations
from gmwmx_jax.network.common_mode import CommonMode
from gmwmx_jax.network.engine import Engine
from gmwmx_jax.network.metadata import EditSource, Metadata, Positions, Steps
from gmwmx_jax.network.plates import Frame
from gmwmx_jax.network.subtraction import Models, ModelSeries, Reference, without_loads

Input: TypeAlias = Station | Source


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
        self._messages: list[str] = []
        self.description = (
            settings.describe()
            | self.metadata.description
            | {
                "reading": self.reading,
                "subtract": [record for model in self._models for record in model.description],
            }
        )

    def survey(self, sources: Iterable[Input]) -> Iterable[Input]:
        """Learn what a station's result needs from the others, and hand the sources back.

        The description gains their checksum, so that `--resume` sees when they have changed.
        """
        if not (self.settings.common_mode or self.settings.relative_to):
            return sources
        sources = list(sources)
        if name := self.settings.relative_to:
            self._reference = Reference(self._find(name, sources), self.settings)
            checksum = self._reference.station.checksum
        else:
            checksum = combined(
                [str(s.checksum if isinstance(s, Station) else source_checksum(s)) for s in sources]
            )
        self.description["network_checksum"] = checksum
        return sources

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

    def unfiltered(self) -> "Job":
        """The first pass of the common mode, whose results do not depend on each other."""
        first = copy.copy(self)
        first.description = self.description | {"common_mode": False, "network_checksum": None}
        return first

    @contextmanager
    def filtering(
        self, sources: Iterable[Input], unfiltered: Iterable[list[SeriesResult]]
    ) -> Iterator[None]:
        """Within this block, `run` subtracts the common mode of these sources' results."""
        with writing("the temporary folder"):
            folder = tempfile.TemporaryDirectory(prefix="gmwmx-")
        with folder:
            mode = CommonMode(Path(folder.name, "residuals"), self.settings.common_mode_radius)
            for source, results in zip(sources, unfiltered, strict=True):
                for number, item in enumerate(self.stations(source)):
                    if isinstance(item, Station):
                        mode.add(
                            (source, number), item, [r for r in results if r.station == item.name]
                        )
            self._common_mode = mode
            try:
                yield
            finally:
                self._common_mode = None

    def stations(self, source: Input) -> list[Station | SeriesResult]:
        """A source's stations with their offsets and positions, or else their failed results."""
        found = [source] if isinstance(source, Station) else read_source(source, **self.reading)
        return [self._complete(item, source, number) for number, item in enumerate(found)]

    def _complete(
        self, station: Station | Unreadable, source: Input, number: int
    ) -> Station | SeriesResult:
        try:
            if isinstance(station, Unreadable):
                raise station.error
            station = without_loads(self.metadata.complete(station), self.settings.loading)
            for model in self._models:
                station = model.apply(station)
            if self._reference:
                station = self._reference.apply(station)
            return (
                self._common_mode.apply((source, number), station) if self._common_mode else station
            )
        except InputError as error:
            if isinstance(source, Station):
                return SeriesResult(source.file, source.name, None, error=str(error))
            checksum, parts = source_checksum(source), list(source[1:])
            return SeriesResult(
                source[0], station.name, None, error=str(error), checksum=checksum, parts=parts
            )

    def run(
        self, sources: Iterable[Input], engine: Engine
    ) -> Iterator[tuple[int, list[SeriesResult]]]:
        """Each source's index and results, as they finish. Files are read when their turn comes."""
        pending: dict[int, list[list[SeriesResult]]] = {}  # for each of a source's stations

        def stations() -> Iterator[tuple[tuple[int, Input, int], Station]]:
            for index, source in enumerate(sources):
                found = self.stations(source)
                pending[index] = [[] if isinstance(item, Station) else [item] for item in found]
                yield from (
                    ((index, source, k), s) for k, s in enumerate(found) if isinstance(s, Station)
                )

        def finished() -> Iterator[tuple[int, list[SeriesResult]]]:
            for index in [index for index, groups in pending.items() if all(groups)]:
                yield index, [result for group in pending.pop(index) for result in group]

        for (index, source, number), results in fit_stations(stations(), self.settings, engine):
            if self._common_mode:
                results = [self._common_mode.with_unfiltered((source, number), r) for r in results]
            pending[index][number] = results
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
