"""A network's fit from files or stations."""

import dataclasses
import hashlib
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gmwmx_jax._version import __version__
from gmwmx_jax.gnss.errors import InputError, counted
from gmwmx_jax.gnss.network import fit_stations
from gmwmx_jax.gnss.results import NetworkResult, SeriesResult
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Event, Station, as_events, located
from gmwmx_jax.io.catalogs import Catalog, read_catalog, read_positions
from gmwmx_jax.io.find import find_files
from gmwmx_jax.io.read import read
from gmwmx_jax.io.text import AnyPath

_PATH = str | os.PathLike
Source = Station | Path


def checksum(path: AnyPath) -> str | None:
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _listed(items: Any, single: Any) -> list[Any]:
    return [] if items is None else [items] if isinstance(items, single) else list(items)


def _file_record(source: Any) -> dict[str, str | None]:
    is_file = isinstance(source, _PATH)
    return {"file": str(source), "checksum": checksum(source)} if is_file else {"file": None}


class Job:
    """Everything that is the same for all stations of a run."""

    def __init__(
        self, settings: Settings, steps: Any = None, positions: Any = None, reading: Any = None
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


def fit_network(
    stations: Station | AnyPath | Iterable[Station | AnyPath],
    *,
    steps: Any = None,
    positions: Any = None,
    progress: bool = False,
    **settings: Any,
) -> NetworkResult:
    """Screen and fit stations, or the files and folders that hold them, in float64 by default.

    A station that cannot be read or fitted gives a failed result, and the others go on.

    Args:
        stations: from `read`, `Station.from_arrays` or `Station.from_dataframe`, or paths.
        steps: a catalog's path, a mapping from station names to dates, or a list of either.
        positions: a station list's path, or a mapping from names to (latitude, longitude).
        progress: show a progress bar.
        settings: the options of `gmwmx fit`, such as `noise="auto"` or `find_offsets=True`.
    """
    from tqdm import tqdm

    job = Job(Settings(**settings), steps, positions)

    def sources() -> Iterator[Source]:
        for item in [stations] if isinstance(stations, Station | _PATH) else stations:
            if isinstance(item, Station):
                yield item
                continue
            files, notes = find_files([item])
            for note in notes:
                warnings.warn(note, stacklevel=2)
            yield from files

    network = job.collect(dict(tqdm(job.run(sources()), unit=" stations", disable=not progress)))
    for warning in job.warnings(network):
        warnings.warn(warning, stacklevel=2)
    return network


def reread(result: SeriesResult, settings: Mapping[str, Any]) -> Station:
    """The station that a result came from. Raises if its file has gone or changed."""
    if result.file is None:
        raise InputError(f"{result.station} did not come from a file")
    station = read(result.file, **({"unit": result.unit} | settings.get("reading", {})))
    if station.checksum != result.checksum:
        raise InputError("the file has changed since the fit", result.file)
    return station
