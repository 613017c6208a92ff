"""A network's fit from files or stations."""

import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from gmwmx_jax._version import __version__
from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.gnss.results import NetworkResult, SeriesResult
from gmwmx_jax.gnss.settings import Offsets, Settings
from gmwmx_jax.gnss.station import Event, Station, as_events, located
from gmwmx_jax.io.catalogs import Catalog, read_catalog
from gmwmx_jax.io.files import checksum
from gmwmx_jax.io.positions import read_positions
from gmwmx_jax.io.read import read
from gmwmx_jax.io.text import AnyPath
from gmwmx_jax.network.batching import fit_stations

_PATH = str | os.PathLike
Source = Station | Path
Steps: TypeAlias = (
    AnyPath | Mapping[str, Offsets] | Sequence[AnyPath | Mapping[str, Offsets]] | None
)
Positions: TypeAlias = AnyPath | Mapping[str, tuple[float, float]] | None


def _listed(items: Any, single: Any) -> list[Any]:
    return [] if items is None else [items] if isinstance(items, single) else list(items)


def _file_record(source: Any) -> dict[str, str | None]:
    is_file = isinstance(source, _PATH)
    return {"file": str(source), "checksum": checksum(source)} if is_file else {"file": None}


class Job:
    """Everything that is the same for all stations of a run."""

    def __init__(
        self,
        settings: Settings,
        steps: Steps = None,
        positions: Positions = None,
        reading: Mapping[str, Any] | None = None,
    ) -> None:
        self.settings, self.reading = settings, dict(reading or {})
        self._sources = _listed(steps, _PATH | Mapping)
        self._catalogs = [
            read_catalog(source) if isinstance(source, _PATH) else _as_catalog(source)
            for source in self._sources
        ]
        places = read_positions(positions) if isinstance(positions, _PATH) else positions or {}
        self._positions = {name.upper(): place for name, place in places.items()}
        self._unrated: set[float] = set()  # the dates of earthquakes without a magnitude
        self._unplaced: set[float] = set()  # or without a distance
        self.description = settings.describe() | {
            "steps": list(map(_file_record, self._sources)),
            "positions": None if positions is None else _file_record(positions),
            "reading": self.reading,
        }

    def _complete(self, station: Station) -> Station:
        name, events = station.name.upper(), station.events
        for catalog in self._catalogs:
            events += tuple(catalog.get(name, ()))
        quakes = [event for event in events if event.earthquake]
        self._unrated |= {e.mjd for e in quakes if e.magnitude is None}
        self._unplaced |= {e.mjd for e in quakes if None in (e.magnitude, e.distance_km)}
        if name in self._positions:
            station = located(station, *self._positions[name])
        return dataclasses.replace(station, events=events)

    def run(self, sources: Iterable[Source]) -> Iterator[tuple[int, list[SeriesResult]]]:
        """Each source's index and results, as they finish. Files are read when their turn comes."""
        unread: list[tuple[int, list[SeriesResult]]] = []

        def stations() -> Iterator[tuple[int, Station]]:
            for index, source in enumerate(sources):
                try:
                    station = (
                        source if isinstance(source, Station) else read(source, **self.reading)
                    )
                    yield index, self._complete(station)
                except InputError as error:
                    unread.append((index, [_unreadable(source, error)]))

        for item in fit_stations(stations(), self.settings):
            yield item
            while unread:
                yield unread.pop()
        yield from unread

    def collect(self, finished: Mapping[int, list[SeriesResult]]) -> NetworkResult:
        results = [result for index in sorted(finished) for result in finished[index]]
        return NetworkResult(results, self.description, __version__)

    def warnings(self, network: NetworkResult) -> list[str]:
        """What concerns the whole run: catalogs and filters that had no effect."""
        names = {result.station.upper() for result in network}
        warnings = [
            f"{source if isinstance(source, _PATH) else 'the catalog'} has none of these "
            "stations, so it gave no offsets"
            for source, catalog in zip(self._sources, self._catalogs, strict=True)
            if names and not any(name in catalog for name in names)
        ]
        for flag, value, needs, lacking in (
            ("--min-magnitude", self.settings.min_magnitude, "magnitude", self._unrated),
            (
                "--earthquake-radius",
                self.settings.earthquake_radius,
                "magnitude or distance",
                self._unplaced,
            ),
        ):
            if value is not None and lacking:
                warnings.append(
                    f"{flag} does nothing for {counted(len(lacking), 'earthquake')} without a "
                    f"{needs}, as in GAGE's catalog; --earthquakes significant needs none"
                )
        return warnings


def _as_catalog(given: Mapping[str, Any]) -> Mapping[str, Sequence[Event]]:
    if isinstance(given, Catalog):
        return given
    return {name.upper(): as_events(dates, "catalog") for name, dates in given.items()}


def _unreadable(source: Source, error: InputError) -> SeriesResult:
    if isinstance(source, Station):
        return SeriesResult(source.file, source.name, None, error=str(error))
    name = source.name.split(".")[0] or source.name
    return SeriesResult(str(source), name, None, error=str(error), checksum=checksum(source))
