"""A station's positions on a regular time grid."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gmwmx_jax.errors import InputError, Note, counted
from gmwmx_jax.gnss import dates
from gmwmx_jax.gnss.coordinates import AXES, choose_columns, middle, to_local
from gmwmx_jax.gnss.epochs import Time, Times, station_epochs
from gmwmx_jax.gnss.events import Event, Transient, as_events
from gmwmx_jax.gnss.geodesy import wrap_longitude
from gmwmx_jax.gnss.grid import describe_period, to_grid
from gmwmx_jax.gnss.labelled import flattened
from gmwmx_jax.gnss.labels import (
    COMPONENTS,
    MILLIMETRES,
    coordinate_of,
    find_sigma_labels,
    find_time_label,
    name_components,
    standard_name,
    stated_unit,
    unit_ratio,
)

if TYPE_CHECKING:
    import pandas
    import xarray

    from gmwmx_jax.gnss.edits import Edits

Columns: TypeAlias = ArrayLike | Mapping[str, ArrayLike]

_LARGEST_VALUE = 1e15  # beyond any position in any unit, and its square cannot overflow


@dataclass(frozen=True, eq=False, repr=False)
class Station:
    """Positions in mm on a regular grid of epochs, NaN where missing.

    Attributes:
        name: the code by which catalogs know it.
        mjd: (n,) equally spaced; the first and last epochs are observed.
        values: (components, n).
        components: their names, such as `east`, `north` and `up`.
        period: days between epochs.
        sigmas: formal errors, shaped like `values`, or None.
        events: the offsets that its file or its maker declared.
        latitude: in degrees, or None.
        longitude: from -180 to 180, or None.
        warnings: what had to be mended or left out.

    Examples:
        >>> mjd = 58000.5 + np.arange(1500)
        >>> station = gx.Station.from_arrays(mjd, np.random.default_rng(0).normal(size=1500))
        >>> station.values.shape, station.period
        ((1, 1500), 1.0)
    """

    name: str
    mjd: np.ndarray
    values: np.ndarray
    components: tuple[str, ...]
    period: float
    sigmas: np.ndarray | None = None
    events: tuple[Event, ...] = ()
    transients: tuple[Transient, ...] = ()
    latitude: float | None = None
    longitude: float | None = None
    file: str | None = None
    format: str | None = None
    unit: str | None = None  # of the file; values are always mm
    checksum: str | None = None  # SHA-256 of the file's bytes
    warnings: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()  # further files that hold parts of it
    frame: str | None = None  # the reference frame, if the file states it
    loads: Mapping[str, np.ndarray] | None = None  # the file's loading models, shaped like values
    edits: "Edits | None" = None
    subtracted: Mapping[str, np.ndarray] | None = None  # what a fit takes from the values first

    def __repr__(self) -> str:
        observed = int(np.isfinite(self.values).any(axis=0).sum())
        parts = [
            "/".join(self.components),
            " to ".join(dates.iso_date(mjd) for mjd in (*self.mjd[:1], *self.mjd[-1:])),
            describe_period(self.period),
            f"{observed:,} of {counted(len(self.mjd), 'epoch')}",
            *([counted(len(self.events), "event")] if self.events else []),
            *([counted(len(self.warnings), "warning")] if self.warnings else []),
        ]
        return f"<Station {self.name}: {', '.join(parts)}>"

    @classmethod
    def from_arrays(
        cls,
        time: Times,
        values: Columns,
        *,
        name: str = "station",
        components: Sequence[str] | None = None,
        unit: str = "mm",
        sigmas: Columns | None = None,
        offsets: Time | Event | Iterable[Time | Event] = (),
        latitude: float | None = None,
        longitude: float | None = None,
    ) -> "Station":
        """Build a station from rows in any order, with any gaps.

        Args:
            time: (n,) MJD, decimal years, or dates, which go to noon if all are whole days.
            values: (n,), (n, k), or a dict by component.
            components: names for the columns. Without, one is `value` and three are east, north and
                up.
            unit: `mm`, `cm` or `m`.
            sigmas: formal errors, shaped like `values`.
            name: the station's name.
            offsets: dates or `Event`s.
            latitude: in degrees.
            longitude: in degrees.

        Returns:
            The station, in mm on a regular grid.

        Examples:
            >>> Station.from_arrays([58000.5, 58001.5, 58003.5], [1.0, 2.0, 4.0], name="DEMO")
            <Station DEMO: value, 2017-09-04 to 2017-09-07, daily, 3 of 4 epochs>
        """
        mjd, rounding = station_epochs(time)
        columns = _by_component(values, components, len(mjd), "values")
        errors = {} if sigmas is None else _by_component(sigmas, [*columns], len(mjd), "sigmas")
        events = as_events(offsets, "user")
        station = build_station(name, mjd, columns, errors, unit, rounding=rounding)
        return located(replace(station, events=tuple(events)), latitude, longitude)

    @classmethod
    def from_dataframe(
        cls,
        frame: "pandas.DataFrame | pandas.Series",
        *,
        time_column: str | None = None,
        columns: Sequence[str] | Mapping[str, str] | None = None,
        unit: str | None = None,
        name: str = "station",
        offsets: Time | Event | Iterable[Time | Event] = (),
        latitude: float | None = None,
        longitude: float | None = None,
    ) -> "Station":
        """Build a station from a pandas DataFrame or Series.

        Args:
            frame: a row for each epoch.
            time_column: by default one named like a time, or else the index.
            columns: a list of labels, or a mapping from components to labels. By default those
                named like east, north and up, or else all numeric ones.
            unit: where the labels state none, as `East (m)` does. By default mm.
            name: the station's name.
            offsets: dates or `Event`s.
            latitude: in degrees.
            longitude: in degrees.

        Returns:
            The station, in mm on a regular grid.

        Examples:
            >>> import pandas
            >>> frame = pandas.DataFrame({"mjd": [58000.5, 58001.5], "Up (m)": [0.001, 0.002]})
            >>> gx.Station.from_dataframe(frame).values.tolist()
            [[1.0, 2.0]]
        """
        frame = frame.to_frame() if frame.ndim == 1 else frame
        frame = frame.rename(columns=str)
        labels = list(frame.columns)
        if time_column is None and frame.index.dtype.kind != "M":
            time_column = find_time_label(labels)
        if time_column is None and type(frame.index).__name__ == "RangeIndex":
            raise InputError("no column is named like a time: name one with time_column=")
        if columns is None:
            numeric = [c for c in frame.select_dtypes("number").columns if c != time_column]
            columns, place, _ = choose_columns(numeric, lambda c: frame[c].to_numpy(float))
            if place and latitude is None and longitude is None:
                latitude, longitude = (middle(frame[c].to_numpy(float)) for c in place)
        chosen = dict(columns) if isinstance(columns, Mapping) else name_components(columns)
        for label in (*chosen.values(), *filter(None, [time_column])):
            if label not in labels:
                raise InputError(f"no column {label!r}: the columns are {', '.join(labels)}")
        unit = stated_unit(chosen.values()) or unit or "mm"
        sigmas = {
            component: frame[label] * unit_ratio(label, unit)
            for component, label in find_sigma_labels(labels, chosen).items()
        }
        return cls.from_arrays(
            frame.index if time_column is None else frame[time_column],
            {component: frame[label] for component, label in chosen.items()},
            unit=unit,
            sigmas=sigmas or None,
            name=name,
            offsets=offsets,
            latitude=latitude,
            longitude=longitude,
        )

    @classmethod
    def from_xarray(
        cls,
        data: "xarray.Dataset | xarray.DataArray",
        *,
        unit: str | None = None,
        name: str | None = None,
        offsets: Time | Event | Iterable[Time | Event] = (),
    ) -> "Station":
        """Build a station from xarray's variables over time, or from an array of components.

        The variables are found as a table's columns are. The name, `lat` and `lon` are taken from
        scalar coordinates or attributes, and the unit from the attribute `units`.

        Args:
            data: one station. Choose one of many with `sel`.
            unit: where the data state none. By default mm.
            name: the station's name, in place of the data's `station`.
            offsets: dates or `Event`s.

        Returns:
            The station, in mm on a regular grid.

        Examples:
            >>> import xarray
            >>> up = ("time", [0.001, 0.002], {"units": "m"})
            >>> data = xarray.Dataset({"up": up}, {"time": [58000.5, 58001.5], "station": "ZIMM"})
            >>> gx.Station.from_xarray(data)
            <Station ZIMM: up, 2017-09-04 to 2017-09-05, daily, 2 of 2 epochs>
        """
        frame, scalars = flattened(data)
        place = {coordinate_of(key): value for key, value in scalars.items()}
        return cls.from_dataframe(
            frame,
            time_column=frame.columns[0],
            unit=unit,
            name=name or str(scalars.get("station", scalars.get("site", "station"))),
            offsets=offsets,
            latitude=place.get("lat"),
            longitude=place.get("lon"),
        )


def build_station(
    name: str,
    mjd: np.ndarray,
    values: Mapping[str, np.ndarray],
    sigmas: Mapping[str, np.ndarray],
    unit: str | None,
    *,
    loads: Mapping[str, np.ndarray] | None = None,
    period: float | None = None,
    rounding: float = 0.0,
    lines: Sequence[int] | None = None,
) -> Station:
    """Convert rows to mm, set aside what is not a number, and grid the rest (see `to_grid`)."""
    if len(mjd) == 0 or not values:
        raise InputError("there are no rows of data")
    if local := to_local(values, sigmas):
        values, sigmas, unit = local.values, local.sigmas, "m"
    if unit is None:
        raise InputError("the file does not state its unit: give --unit mm, cm or m")
    if unit not in MILLIMETRES:
        raise InputError(f"unknown unit {unit!r}: use mm, cm or m")
    millimetres = MILLIMETRES[unit]
    valid = {c: (np.abs(values[c]) < _LARGEST_VALUE) & np.isfinite(mjd) for c in values}
    names = [*(c for c in COMPONENTS if c in values), *(c for c in values if c not in COMPONENTS)]
    warnings = [f"{c} is NaN on every row and was left out" for c in names if not valid[c].any()]
    names = [c for c in names if valid[c].any()]
    if not names:
        raise InputError("every row is NaN or lacks a value")
    observed = np.array([valid[c] for c in names])
    keep = observed.any(axis=0)
    if dropped := int(np.sum(~keep)):
        warnings.append(Note(f"{counted(dropped, 'row')} left out: NaN, infinite or empty"))
        lines = None if lines is None else np.asarray(lines)[keep].tolist()
    if holes := int(np.sum(~observed & keep)):
        warnings.append(Note(f"{counted(holes, 'value')} taken as missing: NaN, infinite or empty"))

    def stack(columns: Mapping[str, np.ndarray]) -> np.ndarray:
        rows = np.array([columns.get(c, np.full(len(mjd), np.nan)) for c in names])
        rows = np.where(observed, rows, np.nan).clip(-_LARGEST_VALUE, _LARGEST_VALUE)
        return rows.compress(keep, axis=1) * millimetres

    errors = stack(sigmas) if sigmas else None
    grid = to_grid(mjd[keep], stack(values), errors, period=period, rounding=rounding, lines=lines)
    if {name.lower() for name in names} == set(AXES):
        warnings.append("x, y and z are not a place on the Earth, so they were not rotated")
    gridded = {
        model: to_grid(
            mjd[keep], stack(dict(zip(COMPONENTS, rows, strict=True))), period=grid.period
        ).values
        for model, rows in (loads or {}).items()
    }
    station = Station(
        name,
        grid.mjd,
        grid.values,
        tuple(names),
        grid.period,
        grid.sigmas,
        unit=unit,
        warnings=(*warnings, *grid.warnings),
        loads=gridded or None,
    )
    return located(station, *local.position) if local else station


def located(station: Station, latitude: float | None, longitude: float | None) -> Station:
    """The station at a position in degrees, with the longitude brought into -180 to 180."""
    if latitude is None and longitude is None:
        return station
    if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(f"latitude {latitude} and longitude {longitude} are not a position")
    return replace(station, latitude=float(latitude), longitude=wrap_longitude(longitude))


def _by_component(
    data: Any, names: Sequence[str] | None, rows: int, what: str
) -> dict[str, np.ndarray]:
    def floats(column: Any) -> np.ndarray:
        try:
            if np.ma.isMaskedArray(column):
                return np.ma.filled(column.astype(float), np.nan)
            return np.asarray(column, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{what} must be numbers: {error}") from None

    if isinstance(data, Mapping):
        columns = {standard_name(str(key)): floats(column) for key, column in data.items()}
    else:
        table = floats(data)
        table = table[:, None] if table.ndim == 1 else table
        if table.ndim != 2 or len(table) != rows:
            raise InputError(f"{what} must have the shape ({rows},) or ({rows}, k): {table.shape}")
        names = [names] if isinstance(names, str) else names
        names = names or {1: ("value",), 3: COMPONENTS}.get(table.shape[1], ())
        if len({*map(standard_name, names)}) != table.shape[1]:
            raise InputError(f"{what} has {table.shape[1]} columns: name each with components=")
        columns = dict(zip(map(standard_name, names), table.T, strict=True))
    for key, column in columns.items():
        if column.shape != (rows,):
            raise InputError(f"{what} of {key} have the shape {column.shape}, and time ({rows},)")
    return columns
