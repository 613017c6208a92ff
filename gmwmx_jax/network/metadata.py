"""What catalogs, station lists and edits say of a network's stations."""

import dataclasses
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from gmwmx_jax.errors import Note, counted, listed
from gmwmx_jax.gnss.edits import Edits
from gmwmx_jax.gnss.events import Event, as_events
from gmwmx_jax.gnss.names import Directory
from gmwmx_jax.gnss.results import NetworkResult
from gmwmx_jax.gnss.settings import Offsets, Settings
from gmwmx_jax.gnss.station import Station, located
from gmwmx_jax.io.catalogs import Catalog, Events, load_catalog
from gmwmx_jax.io.edits import EVERY_STATION, edits_from, read_edits
from gmwmx_jax.io.positions import read_positions
from gmwmx_jax.io.read import source_checksum
from gmwmx_jax.io.text import AnyPath

Steps: TypeAlias = (
    AnyPath | Mapping[str, Offsets] | Sequence[AnyPath | Mapping[str, Offsets]] | None
)
Positions: TypeAlias = AnyPath | Mapping[str, tuple[float, float]] | None

EditSource: TypeAlias = AnyPath | Mapping[str, str | Sequence[str]] | None

_PATH = str | os.PathLike


def file_record(source: object) -> dict[str, str | None]:
    """How the results' settings name an input."""
    if not isinstance(source, _PATH):
        return {"file": None}
    return {"file": str(source), "checksum": source_checksum((os.fspath(source),))}


def _as_catalog(given: Any, said: list[str]) -> Mapping[str, Sequence[Event]]:
    if isinstance(given, _PATH):
        return load_catalog(given, said)
    if isinstance(given, Catalog | Events):
        return given
    return {name.upper(): as_events(dates, "catalog") for name, dates in given.items()}


class Metadata:
    def __init__(self, steps: Steps, positions: Positions, edits: EditSource) -> None:
        sources = (
            [] if steps is None else [steps] if isinstance(steps, _PATH | Mapping) else list(steps)
        )
        self._titles = [str(s) if isinstance(s, _PATH) else "the catalog" for s in sources]
        said: defaultdict[str, list[str]] = defaultdict(list)  # of each file
        catalogs = (_as_catalog(s, said[t]) for s, t in zip(sources, self._titles, strict=True))
        self._catalogs = [(catalog, Directory(catalog)) for catalog in catalogs]
        places = (
            read_positions(positions, said[str(positions)])
            if isinstance(positions, _PATH)
            else positions or {}
        )
        self._positions = {name.upper(): place for name, place in places.items()}
        self._placed = Directory(self._positions)
        self._edits: dict[str, list[list[str]]] = {}
        for key, words in (
            read_edits(edits, said[str(edits)])
            if isinstance(edits, _PATH)
            else edits_from(edits or {})
        ):
            self._edits.setdefault(key, []).append(words)
        self._edited = Directory(self._edits)
        self._said = [f"{file}: {text}" for file, texts in said.items() for text in texts]
        self.description = {
            "steps": list(map(file_record, sources)),
            "positions": None if positions is None else file_record(positions),
            "edits": None if edits is None else file_record(edits),
        }

    def complete(self, station: Station) -> Station:
        """The station with its listed offsets and position, and a word on how it was matched."""
        events, messages, is_known = list(station.events), list(station.warnings), False
        for title, (catalog, directory) in zip(self._titles, self._catalogs, strict=True):
            names = directory.matches(station.name, station.file)
            is_known |= bool(names)
            if len(names) > 1:
                messages.append(
                    f"{title} has {listed(names)}, so it gave no offsets: rename the station"
                )
            elif names:
                events += catalog[names[0]]
                if isinstance(catalog, Events) and names[0] in catalog.notes:
                    messages.append(Note(f"{title}: {catalog.notes[names[0]]}"))
                if names[0] != station.name.upper():
                    messages.append(Note(f"taken for {names[0]} in {title}"))
        if self._catalogs and not is_known:
            messages.append(Note("no catalog has this station"))
        if len(names := self._placed.matches(station.name, station.file)) == 1:
            station = located(station, *self._positions[names[0]])
        edits = Edits()
        for key in (EVERY_STATION, *self._edit_keys(station.name, station.file)):
            for words in self._edits.get(key, ()):
                edits.apply(words)
        return dataclasses.replace(
            station, events=tuple(events), warnings=tuple(messages), edits=edits
        )

    def _edit_keys(self, name: str, file: str | None) -> list[str]:
        """A station's edits stand under its name, or under its file's."""
        names = self._edited.matches(name, file)
        files = {file.upper(), Path(file).name.upper()} - {*names} if file else set()
        return names * (len(names) == 1) + sorted(files & self._edits.keys())

    def warnings(self, network: NetworkResult, settings: Settings) -> list[str]:
        """Lines that were left out, stations that no catalog has, and what had no effect."""
        stations = list(dict.fromkeys((r.station, r.file) for r in network if r.component))
        matches = [
            [directory.matches(*station) for station in stations] for _, directory in self._catalogs
        ]
        warnings = self._said + [
            f"{title} has none of these stations, so it gave no offsets"
            for title, row in zip(self._titles, matches, strict=True)
            if stations and not any(row)
        ]
        absent = [
            name for (name, _), *rows in zip(stations, *matches, strict=True) if not any(rows)
        ]
        if matches and 0 < len(absent) < len(stations):
            warnings.append(f"no catalog has {counted(len(absent), 'station')}: {listed(absent)}")
        used = {key for r in network for key in self._edit_keys(r.station, r.file)}
        if idle := sorted(self._edits.keys() - used - {EVERY_STATION}):
            warnings.append(f"the edits name stations that are not in this run: {listed(idle)}")
        if settings.min_magnitude is None and settings.earthquake_radius is None:
            return warnings
        quakes = [
            event
            for (catalog, _), row in zip(self._catalogs, matches, strict=True)
            for names in row
            for event in (catalog[names[0]] if len(names) == 1 else ())
            if event.earthquake
        ]
        for flag, value, field in (
            ("--min-magnitude", settings.min_magnitude, "magnitude"),
            ("--earthquake-radius", settings.earthquake_radius, "distance_km"),
        ):
            lacking = {e.mjd for e in quakes if None in (e.magnitude, getattr(e, field))}
            if value is not None and lacking:
                warnings.append(
                    f"{flag} does nothing for {counted(len(lacking), 'earthquake')} without a "
                    f"{field.removesuffix('_km')}, as in GAGE's catalog"
                )
        return warnings
