"""A network's run: what is the same for all its stations, from their files to their results."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from gmwmx_jax._version import __version__
from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.results import NetworkResult, SeriesResult
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.io.find import Source
from gmwmx_jax.io.read import Unreadable, read_source, source_checksum
from gmwmx_jax.network.batching import fit_stations
from gmwmx_jax.network.metadata import EditSource, Metadata, Positions, Steps

Input: TypeAlias = Station | Source


class Job:
    def __init__(
        self,
        settings: Settings,
        steps: Steps = None,
        positions: Positions = None,
        reading: Mapping[str, Any] | None = None,
        edits: EditSource = None,
    ) -> None:
        self.settings, self.reading = settings, dict(reading or {})
        self.metadata = Metadata(steps, positions, edits)
        self.description = (
            settings.describe() | self.metadata.description | {"reading": self.reading}
        )

    def stations(self, source: Input) -> list[Station | SeriesResult]:
        """A source's stations with their offsets and positions, or else their failed results."""
        found = [source] if isinstance(source, Station) else read_source(source, **self.reading)
        return [self._complete(item, source) for item in found]

    def _complete(self, station: Station | Unreadable, source: Input) -> Station | SeriesResult:
        try:
            if isinstance(station, Unreadable):
                raise station.error
            return self.metadata.complete(station)
        except InputError as error:
            if isinstance(source, Station):
                return SeriesResult(source.file, source.name, None, error=str(error))
            checksum, parts = source_checksum(source), list(source[1:])
            return SeriesResult(
                source[0], station.name, None, error=str(error), checksum=checksum, parts=parts
            )

    def run(self, sources: Iterable[Input]) -> Iterator[tuple[int, list[SeriesResult]]]:
        """Each source's index and results, as they finish. Files are read when their turn comes."""
        pending: dict[int, list[list[SeriesResult]]] = {}  # for each of a source's stations

        def stations() -> Iterator[tuple[tuple[int, int], Station]]:
            for index, source in enumerate(sources):
                found = self.stations(source)
                pending[index] = [[] if isinstance(item, Station) else [item] for item in found]
                yield from (((index, k), s) for k, s in enumerate(found) if isinstance(s, Station))

        def finished() -> Iterator[tuple[int, list[SeriesResult]]]:
            for index in [index for index, groups in pending.items() if all(groups)]:
                yield index, [result for group in pending.pop(index) for result in group]

        for (index, number), results in fit_stations(stations(), self.settings):
            pending[index][number] = results
            yield from finished()
        yield from finished()

    def collect(self, finished: Mapping[int, list[SeriesResult]]) -> NetworkResult:
        results = [result for index in sorted(finished) for result in finished[index]]
        return NetworkResult(results, self.description, __version__)

    def warnings(self, network: NetworkResult) -> list[str]:
        """What concerns the whole run."""
        return self.metadata.warnings(network, self.settings)
