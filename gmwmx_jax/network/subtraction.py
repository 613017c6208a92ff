"""What is taken from positions with a gain of one: models, loads and another station."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.ndimage import uniform_filter1d

from gmwmx_jax.analysis.preparation import prepare
from gmwmx_jax.errors import InputError, Note, counted, roughly
from gmwmx_jax.gnss.edits import Edits
from gmwmx_jax.gnss.grid import epoch_numbers
from gmwmx_jax.gnss.names import Directory
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.io.find import station_files
from gmwmx_jax.io.read import read
from gmwmx_jax.io.table import TableOptions
from gmwmx_jax.io.text import AnyPath
from gmwmx_jax.network.metadata import file_record

Model: TypeAlias = AnyPath | Station | Mapping[str, Station]
Models: TypeAlias = Model | Sequence[Model]

_LONGEST_BRIDGE = 10  # of a model's own steps
_LEAST_COMPARED = 20  # epochs
#: For each of `_scatters`. The last is large, since a model may rightly add a trend.
_MOST_GROWTH = np.array([2.0, 2.0, 30.0])
_LEAST_SHARE = 0.05  # the model's range, over the change from one epoch to the next


def subtracting(station: Station, name: str, rows: np.ndarray, *messages: str) -> Station:
    """The station with `rows`, shaped like its values, added to what it subtracts under `name`."""
    before = station.subtracted or {}
    subtracted = {**before, name: before.get(name, 0) + rows}
    return dataclasses.replace(with_messages(station, *messages), subtracted=subtracted)


def with_messages(station: Station, *messages: str) -> Station:
    return dataclasses.replace(station, warnings=(*station.warnings, *messages))


def without_loads(station: Station, loading: Sequence[str]) -> Station:
    for name in loading:
        rows = (station.loads or {}).get(name)
        if rows is None or np.isnan(rows).all():
            station = with_messages(station, f"the file has no {name} loading, so none was removed")
        else:
            station = subtracting(
                station, "loading", rows, *_lost(station, rows, f"the {name} loading")
            )
    return station


def _lost(station: Station, rows: np.ndarray, title: str) -> Iterable[str]:
    """Epochs at which there is nothing to subtract are left out."""
    seen = ~np.isnan(station.values)
    lost, kind = (seen & np.isnan(rows)).any(0).sum(), Note
    if lost > 0.05 * seen.any(0).sum():
        kind = str  # type: ignore[assignment]
    return [kind(f"{counted(int(lost), 'epoch')} left out: not in {title}")] if lost else []


class ModelSeries:
    """One `--subtract`: a series for all stations, or one for each. Files are read on use."""

    def __init__(self, model: Model, reading: Mapping[str, Any]) -> None:
        self._reading, self._title = reading, "the model series"
        self._series: dict[str, Station | str]
        if isinstance(model, str | os.PathLike):
            self._title = os.fspath(model)
            self._series = {(name or "").upper(): path for path, name in station_files(model)}
        elif isinstance(model, Station):
            self._series = {"": model}
        else:
            self._series = {name.upper(): series for name, series in model.items()}
        self.description = list(map(file_record, self._series.values()))
        self._directory = Directory(self._series)
        self._common = self._read(self._series[""]) if "" in self._series else None

    def _read(self, series: Station | str) -> Station:
        """The stations' options for tables serve a model that cannot be read without them."""
        if isinstance(series, Station):
            return series
        given = self._reading
        own = {"unit": given.get("subtract_unit") or given.get("unit") or "mm"}
        own |= {"columns": given["subtract_columns"]} if given.get("subtract_columns") else {}
        try:
            return read(series, **own)
        except InputError:
            return read(series, **{key: given.get(key) for key in TableOptions._fields} | own)

    def apply(self, station: Station) -> Station:
        names = self._directory.matches(station.name, station.file)
        if not self._common and len(names) != 1:
            return with_messages(
                station, f"nothing was subtracted: {self._title} lacks this station"
            )
        model = self._common or self._read(self._series[names[0]])
        own = dict(zip(model.components, model.values, strict=True))
        if len(own) == len(station.components) == 1 and "value" in (*own, *station.components):
            own = {station.components[0]: model.values[0]}
        if not own.keys() & {*station.components}:
            raise InputError(
                f"it has {', '.join(own)}, and the station {', '.join(station.components)}: "
                "label its columns, or name them as in --subtract-columns up=2",
                model.file,
            )
        rows = np.array(
            [
                _resampled(model, own[name], station) if name in own else np.zeros(len(station.mjd))
                for name in station.components
            ]
        )
        title = model.file or self._title
        said = *_lost(station, rows, title), *_misfit(station, rows, title, model.unit)
        return subtracting(station, "model", rows, *said)


def _scatters(mjd: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The median deviation of values: from one epoch to the next, about a line, and in all."""
    line = np.polyval(np.polyfit(mjd - mjd.mean(), values, 1), mjd - mjd.mean())
    parts = np.diff(values), values - line, values
    return np.array([np.median(np.abs(part - np.median(part))) for part in parts])


def _misfit(station: Station, rows: np.ndarray, title: str, unit: str | None) -> list[str]:
    """A model in another unit than it was read in swamps the positions, or does nothing."""
    values = station.values - sum((station.subtracted or {}).values())
    growth, shares = {}, []
    for name, own, row in zip(station.components, values, rows, strict=True):
        if (seen := ~np.isnan(own + row)).sum() < _LEAST_COMPARED or not np.ptp(row[seen]):
            continue
        before, after = (_scatters(station.mjd[seen], x[seen]) for x in (own, own - row))
        if before.all():
            growth[name] = (after / before).max() * np.any(after / before > _MOST_GROWTH)
            shares.append(np.ptp(row[seen]) / before[0])
    advice = f"The model was read in {unit}: if that is not its unit, give --subtract-unit"
    if any(growth.values()):
        worst = max(growth, key=growth.__getitem__)
        size = roughly(growth[worst])
        return [f"{title} makes the scatter of {worst} {size} times larger. {advice}"]
    if shares and max(shares) < _LEAST_SHARE:
        return [f"{title} is too small to change anything. {advice}"]
    return []


def _resampled(model: Station, values: np.ndarray, station: Station) -> np.ndarray:
    """Interpolated linearly; a finer model is first averaged over each of the station's epochs."""
    known = ~np.isnan(values)
    mjd, values = model.mjd[known], values[known]
    if (width := round(station.period / model.period)) > 1:
        filled = np.interp(model.mjd, mjd, values)
        means = uniform_filter1d(filled, width, mode="nearest")
        mjd, values = mjd - model.period * (1 - width % 2) / 2, means[known]
    step = np.median(np.diff(mjd)) if len(mjd) > 1 else model.period
    after = np.searchsorted(mjd, station.mjd)
    left, right = np.r_[-np.inf, mjd][after], np.r_[mjd, np.inf][after]
    is_near = np.minimum(station.mjd - left, right - station.mjd) < 0.75 * step
    covered = is_near | (right - left <= _LONGEST_BRIDGE * step)
    return np.where(covered, np.interp(station.mjd, mjd, values), np.nan)


class Reference:
    """The station from which all others' differences are fitted. Its offsets become theirs."""

    def __init__(self, station: Station, settings: Settings) -> None:
        self.station, data = station, prepare(station, settings)
        self._numbers = epoch_numbers(data.station.mjd, station.period)
        rows = {name: data.usable(name) for name in station.components}
        self._rows = {
            name: row - np.nanmedian(row) for name, row in rows.items() if name not in data.failures
        }

    def is_same(self, name: str, file: str | None) -> bool:
        return (name, file) == (self.station.name, self.station.file)

    def apply(self, station: Station) -> Station:
        base, title = self.station, f"the record of {self.station.name}"
        if self.is_same(station.name, station.file):
            return station
        if not np.isclose(station.period, base.period):
            raise InputError(f"it is sampled otherwise than {base.name}", station.file)
        index = epoch_numbers(station.mjd, station.period) - self._numbers[0]
        inside = (index >= 0) & (index < len(self._numbers))
        rows = np.full(station.values.shape, np.nan)
        for row, name in zip(rows, station.components, strict=True):
            if name in self._rows:
                row[inside] = self._rows[name][index[inside]]
        if np.isnan(station.values - rows).all():
            raise InputError(
                f"it has no epoch of a component in common with {base.name}", station.file
            )
        own, theirs = station.edits or Edits(), base.edits or Edits()
        events = [e for e in base.events if not theirs.removes("offset", e.mjd)] + theirs.events
        station = dataclasses.replace(
            station,
            events=(*station.events, *events),
            transients=tuple(dict.fromkeys([*station.transients, *base.transients])),
            edits=dataclasses.replace(
                own,
                terms=[*own.terms, *theirs.terms],
                estimated=[*own.estimated, *theirs.estimated],
            ),
        )
        shared = np.where(np.isnan(rows).all(1, keepdims=True), 0, rows)
        notes = (Note(f"differences from {base.name}"), *map(Note, _lost(station, shared, title)))
        return subtracting(station, "reference", rows, *notes)
