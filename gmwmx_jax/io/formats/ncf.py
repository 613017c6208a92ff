"""Hector's ncf files: NetCDF, with channels over `time` and a list of offsets."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from gmwmx_jax.errors import InputError, Note, listed
from gmwmx_jax.gnss.dates import at_noon, parse_date
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.labels import (
    component_of,
    coordinate_of,
    find_value_labels,
    name_components,
    stated_unit,
    unit_of,
    unit_ratio,
)
from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.table.cells import find_label
from gmwmx_jax.io.table.value_columns import Columns, asked_columns
from gmwmx_jax.io.times import from_numbers
from gmwmx_jax.limits import MAX_GRID_LENGTH

MAGIC = (b"\x89HDF\r\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_DAYS = {"day": 1.0, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_EARTHQUAKE = 2
_MOST_CHANNELS = 100


def _read(file: File) -> Series:
    try:
        import netCDF4
    except ImportError:
        raise InputError("reading NetCDF needs netCDF4: pip install 'gmwmx-jax[netcdf]'") from None
    try:
        with netCDF4.Dataset("memory", memory=file.data) as dataset:
            return _series(dataset, file)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"the NetCDF file is cut off or damaged ({error})") from None


def _numbers(variable: Any) -> np.ndarray:
    if variable.size > MAX_GRID_LENGTH:
        raise InputError(f"{variable.name} has over the limit of {MAX_GRID_LENGTH:,} values")
    return np.ma.filled(variable[:].astype(float), np.nan).ravel()


def _mjd(variable: Any) -> np.ndarray:
    units = str(getattr(variable, "units", "days since 1858-11-17")).strip()
    if not (match := re.fullmatch(rf"({'|'.join(_DAYS)})s? since (.+?)(?: UTC)?", units)):
        raise InputError(
            f"the unit of {variable.name}, {units!r}, is not such as `days since DATE`"
        )
    if (calendar := str(getattr(variable, "calendar", "standard")).lower()) not in _CALENDARS:
        raise InputError(f"{variable.name} is in the calendar {calendar}, which no station has")
    return parse_date(match[2]) + _DAYS[match[1]] * _numbers(variable)


def _label(variable: Any) -> str:
    """With its unit, as a table would have it."""
    unit = str(getattr(variable, "units", "")).strip()
    return f"{variable.name} ({unit})" if unit else variable.name


def _is_length(variable: Any) -> bool:
    """As far as it says: Hector's channels state no unit."""
    unit = str(getattr(variable, "units", "")).strip()
    return not unit or (unit.isalpha() and unit_of(f"unit {unit}") is not None)


def _channels(variables: Mapping[str, Any], asked: Columns | None) -> dict[str, Any]:
    """The variables that hold one station's positions, by component."""
    time = variables["time"]
    over_time = {
        name: v
        for name, v in variables.items()
        if time.dimensions[0] in v.dimensions
        and np.dtype(v.dtype).kind in "iuf"
        and not re.search(r"(?i)(^|_)time(_|$)|_(bnds|bounds)$", name)
        and " since " not in _label(v)
    }
    along = {_label(v): v for v in over_time.values() if v.size == time.size}
    if asked:
        chosen = asked_columns(asked, lambda column: find_label(list(along), column))
        return {component: along[label] for component, label in chosen.items()}
    own = [c for c, v in along.items() if not re.search("_(model|residuals?)$", v.name)]
    values = find_value_labels(own)
    lengths = [label for label in values if _is_length(along[label])]
    grids = [v for v in over_time.values() if v.size > time.size]
    if grids and sum(bool(component_of(c) or coordinate_of(c)) for c in lengths) < 2:
        raise InputError(
            f"this is no station: {grids[0].name} runs over {', '.join(grids[0].dimensions)}. "
            "Fit all its points with `gmwmx stack`, or give one to Station.from_xarray"
        )
    if not 0 < len(lengths) <= _MOST_CHANNELS:
        found = f"{listed(values, 5)}, which --columns can choose from" if values else "none"
        raise InputError(
            f"this is no station: expected 1 to {_MOST_CHANNELS} lengths over time, found {found}"
        )
    return {component: along[label] for component, label in name_components(lengths).items()}


def _series(dataset: Any, file: File) -> Series:
    variables = dataset.variables
    if "time" not in variables or variables["time"].ndim != 1:
        raise InputError("this is no station: it lacks a variable `time`, which Hector's ncf has")
    chosen, time = _channels(variables, file.options.columns), variables["time"]
    sigmas = {c: variables.get(f"sigma_{v.name}") for c, v in chosen.items()}
    sigmas = {c: v for c, v in sigmas.items() if v is not None and v.size == time.size}
    unit = stated_unit(_label(v) for v in chosen.values() if _is_length(v))
    unit = unit or unit_of(f"unit {getattr(dataset, 'physical_unit', '')}")
    series = Series(
        at_noon(_mjd(time))
        if hasattr(time, "units")
        else from_numbers(_numbers(time), "time", None)[0],
        None,
        {component: _numbers(v) for component, v in chosen.items()},
        {c: _numbers(v) * unit_ratio(_label(v), unit or "") for c, v in sigmas.items()},
        unit,
        str(getattr(dataset, "station", "")) or None,
        period=float(getattr(dataset, "sampling_period", 0)) or None,
        assumed_unit="mm" if all(map(_is_length, chosen.values())) else None,
    )
    place = {coordinate_of(k): v for k, v in variables.items() if coordinate_of(k) and v.size == 1}
    if {"lat", "lon"} <= place.keys():
        series.position = _numbers(place["lat"])[0], _numbers(place["lon"])[0]
    used = {v.name for v in (*chosen.values(), *sigmas.values(), *place.values())}
    if "offset_time" in variables:
        dates = _mjd(variables["offset_time"])
        kinds = _numbers(variables["offset_type"]) if "offset_type" in variables else 0 * dates
        pairs = sorted(zip(dates.tolist(), kinds.tolist(), strict=True))
        series.events = [
            Event(mjd, "header", kind == _EARTHQUAKE) for mjd, kind in pairs if np.isfinite(mjd)
        ]
    if unused := sorted({*variables} - used - {"time", "offset_time", "offset_type"}):
        file.warnings.append(Note(f"the variables {', '.join(unused)} were not used"))
    return series


FORMATS = [Format("Hector ncf", lambda file: file.data.startswith(MAGIC), _read, rank=-9)]
