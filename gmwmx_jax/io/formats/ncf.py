"""Hector's ncf files: NetCDF, with channels over `time` and a list of offsets."""

import re
from typing import Any

import numpy as np

from gmwmx_jax.errors import InputError, Note
from gmwmx_jax.gnss.dates import at_noon, parse_date
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.labels import component_of, name_components, unit_of
from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series
from gmwmx_jax.limits import MAX_GRID_LENGTH

_MAGIC = (b"\x89HDF\r\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_DAYS = {"day": 1.0, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
_EARTHQUAKE = 2
_MOST_CHANNELS = 100


def _read(file: File) -> Series:
    try:
        import netCDF4
    except ImportError:
        raise InputError("reading NetCDF needs the package netCDF4: pip install netCDF4") from None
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
    return np.ma.filled(variable[:].astype(float), np.nan)


def _mjd(variable: Any) -> np.ndarray:
    units = getattr(variable, "units", "days since 1858-11-17")
    if not (match := re.fullmatch(rf"({'|'.join(_DAYS)})s? since (.+?)(?: UTC)?", units.strip())):
        raise InputError(
            f"the unit of {variable.name}, {units!r}, is not such as `days since DATE`"
        )
    return parse_date(match[2]) + _DAYS[match[1]] * _numbers(variable)


def _series(dataset: Any, file: File) -> Series:
    variables = dataset.variables
    if "time" not in variables or variables["time"].ndim != 1:
        raise InputError("a NetCDF file needs a variable `time`, as Hector's ncf has")
    along = [
        k
        for k, v in variables.items()
        if v.dimensions == variables["time"].dimensions and k != "time"
    ]
    channels = [name for name in along if not re.search("^sigma_|_(model|residuals?)$", name)]
    channels = [name for name in channels if component_of(name)] or channels
    if not 0 < len(channels) <= _MOST_CHANNELS:
        raise InputError(
            f"expected 1 to {_MOST_CHANNELS} variables over time, found {len(channels)}"
        )
    chosen = name_components(channels)
    sigmas = {c: f"sigma_{name}" for c, name in chosen.items() if f"sigma_{name}" in along}
    unit = getattr(variables[channels[0]], "units", None) or getattr(dataset, "physical_unit", "")
    series = Series(
        at_noon(_mjd(variables["time"])),
        None,
        {component: _numbers(variables[name]) for component, name in chosen.items()},
        {component: _numbers(variables[name]) for component, name in sigmas.items()},
        unit_of(f"unit {unit}"),
        str(getattr(dataset, "station", "")) or None,
        period=float(getattr(dataset, "sampling_period", 0)) or None,
        assumed_unit="mm",
    )
    if "offset_time" in variables:
        dates = _mjd(variables["offset_time"])
        kinds = _numbers(variables["offset_type"]) if "offset_type" in variables else 0 * dates
        pairs = sorted(zip(dates.tolist(), kinds.tolist(), strict=True))
        series.events = [
            Event(mjd, "header", kind == _EARTHQUAKE) for mjd, kind in pairs if np.isfinite(mjd)
        ]
    if unused := sorted(
        {*variables} - {*channels, *sigmas.values(), "time", "offset_time", "offset_type"}
    ):
        file.warnings.append(Note(f"the variables {', '.join(unused)} were not used"))
    return series


FORMATS = [Format("Hector ncf", lambda file: file.data.startswith(_MAGIC), _read, rank=-9)]
