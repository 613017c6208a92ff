"""The residuals of the common mode's first pass: a file for each source, in one folder.

Whichever process fits a source writes its file, so workers, other hosts and a resumed run all share
them in the same way. A file has a line of JSON, and then each series in float32.
"""

import hashlib
import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gmwmx_jax._version import __version__
from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.geodesy import RADIUS, local_axes
from gmwmx_jax.gnss.grid import epoch_numbers
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.io.files import replacing, writing
from gmwmx_jax.io.find import Source

Task = tuple[int, Station | Source]  # an input, and its number in the whole run
DTYPE = np.dtype("<f4")


class Series(NamedTuple):
    offset: int  # in bytes, after the line of JSON
    first: int  # the number of its first epoch
    length: int
    scatter: float
    velocity: float | None
    sigma: float | None


class Member(NamedTuple):
    """A station of the network."""

    name: str | None  # if it came from a file
    place: list[float] | None  # km from the Earth's centre, on a sphere
    period: float
    series: dict[str, Series]
    slow_slips: list[str]  # as edits
    file: str = ""
    start: int = 0  # of the residuals in it

    def residuals(self, component: str, start: int, stop: int) -> np.ndarray:
        """Between these epoch numbers."""
        series = self.series[component]
        offset = self.start + series.offset + DTYPE.itemsize * (start - series.first)
        return np.fromfile(self.file, DTYPE, stop - start, offset=offset)


class Stored(NamedTuple):
    checksum: str | None  # of the source
    members: dict[int, Member]  # by their places in it


class Residuals:
    """Those in a folder that were fitted with these settings."""

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self._folder = folder
        self._key = _digest([__version__, settings])

    def _path(self, task: Task) -> Path:
        number, source = task
        return self._folder / _digest(number if isinstance(source, Station) else source)

    def save(
        self,
        task: Task,
        stations: Sequence[Station | SeriesResult],
        results: Sequence[list[SeriesResult]],
    ) -> None:
        """Of a source's stations, each with the results of its unfiltered fit."""
        content = bytearray()
        members = {
            k: _member(station, own, content)
            for k, (station, own) in enumerate(zip(stations, results, strict=True))
            if isinstance(station, Station)
        }
        checksum = next((result.checksum for own in results for result in own), None)
        head = {"key": self._key, "checksum": checksum, "members": members}
        with writing(self._folder):
            self._folder.mkdir(exist_ok=True)
            with replacing(self._path(task)) as partial:
                partial.write_bytes(json.dumps(head).encode() + b"\n" + content)

    def find(self, task: Task) -> Stored | None:
        """None if they are missing, cut short, or from other settings."""
        path = self._path(task)
        try:
            with path.open("rb") as file:
                head, start, size = json.loads(file.readline()), file.tell(), file.seek(0, 2)
        except (OSError, ValueError):
            return None
        if head["key"] != self._key:
            return None
        members = {}
        for k, fields in head["members"].items():
            member = Member(*fields)
            series = {name: Series(*numbers) for name, numbers in member.series.items()}
            members[int(k)] = member._replace(series=series, file=str(path), start=start)
        values = sum(s.length for member in members.values() for s in member.series.values())
        is_whole = size == start + DTYPE.itemsize * values
        return Stored(head["checksum"], members) if is_whole else None

    def load(self, task: Task) -> Stored:
        if stored := self.find(task):
            return stored
        raise InputError("a station's residuals are missing; do all share it?", str(self._folder))


def temporary_folder() -> "tempfile.TemporaryDirectory[str]":
    with writing("the temporary folder"):
        return tempfile.TemporaryDirectory(prefix="gmwmx-", ignore_cleanup_errors=True)


def _digest(values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]


def _member(station: Station, results: Sequence[SeriesResult], content: bytearray) -> Member:
    """Its residuals are added to `content`."""
    series = {}
    for result in (result for result in results if result.ok):
        mjd, values, outlier = result.series(station)
        residuals = (values - result.model(mjd))[~outlier]
        numbers = epoch_numbers(mjd[~outlier], station.period)
        row = np.full(numbers[-1] - numbers[0] + 1, np.nan, DTYPE)
        row[numbers - numbers[0]] = residuals - np.median(residuals)
        scatter = 1.4826 * float(np.nanmedian(np.abs(row))) + 1e-12
        series[str(result.component)] = Series(
            len(content), int(numbers[0]), len(row), scatter, result.velocity, result.velocity_sigma
        )
        content += row.tobytes()
    place = None
    if station.latitude is not None and station.longitude is not None:
        place = (RADIUS / 1000 * local_axes(station.latitude, station.longitude)[2]).tolist()
    name = station.name.upper() if station.file else None
    edits = next((result.edits for result in results if result.ok), [])
    slips = [line for line in edits if line.startswith("add slow-slip")]
    return Member(name, place, float(station.period), series, slips)
