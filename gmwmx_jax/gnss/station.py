"""A station's positions on a regular time grid."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.gnss import dates
from gmwmx_jax.gnss.epochs import Time, Times
from gmwmx_jax.gnss.events import Event, Transient, as_events
from gmwmx_jax.gnss.geodesy import wrap_longitude
from gmwmx_jax.gnss.grid import describe_period
from gmwmx_jax.gnss.labelled import flattened, frame_rows
from gmwmx_jax.gnss.labels import coordinate_of
from gmwmx_jax.gnss.rows import Columns, Rows, array_rows, gridded

if TYPE_CHECKING:
    import pandas
    import xarray

    from gmwmx_jax.gnss.edits import Edits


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
        station = build_station(name, array_rows(time, values, sigmas, components), unit)
        events = as_events(offsets, "user")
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
        rows, stated, place = frame_rows(frame, time_column, columns, unit)
        station = replace(build_station(name, rows, stated), events=(*as_events(offsets, "user"),))
        is_given = latitude is not None or longitude is not None
        return located(station, *((latitude, longitude) if is_given else place))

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


def build_station(name: str, rows: Rows, unit: str | None) -> Station:
    """The station that has these rows, which are in `unit`."""
    fields, position = gridded(rows, unit)
    return located(Station(name, **fields), *position or (None, None))


def located(station: Station, latitude: float | None, longitude: float | None) -> Station:
    """The station at a position in degrees, with the longitude brought into -180 to 180."""
    if latitude is None and longitude is None:
        return station
    if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(f"latitude {latitude} and longitude {longitude} are not a position")
    return replace(station, latitude=float(latitude), longitude=wrap_longitude(longitude))
