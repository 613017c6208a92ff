"""A table with a column for each date, as text or Parquet: what its columns are, and its stack."""

import re
import tempfile
import warnings
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError, OutputError, listed
from gmwmx_jax.gnss.dates import to_datetime64
from gmwmx_jax.gnss.labels import unit_of, words
from gmwmx_jax.io.stacks.dates import spelt_dates
from gmwmx_jax.io.stacks.fills import without_fills
from gmwmx_jax.io.stacks.formats import USED, Options
from gmwmx_jax.io.stacks.geometry import points_in
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.positions import GEOMETRY
from gmwmx_jax.io.table.date_labels import MOTIONS, WideHeader

if TYPE_CHECKING:
    from xarray import DataArray

_LIKE_A_DATE = re.compile(r"\d{6}|\d+[-/.]\d+[-/.]\d")
_EGMS_COLUMNS = {"pid", "mean_velocity", "acceleration", "seasonality"}


class Columns(NamedTuple):
    places: list[int]  # of the values
    time: np.ndarray
    unit: str | None  # as their labels state it
    others: dict[int, str]  # a name for each column that has no date


class Table(NamedTuple):
    values: np.ndarray  # (points, dates)
    others: dict[str, tuple[np.ndarray, dict[str, str]]]  # each column's values and attributes


class ValueStore(ExitStack):
    """The values go through a file, so that a table larger than the memory can be read."""

    def __init__(self, dates: int) -> None:
        super().__init__()
        self._file = self.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
        self._dates = dates

    def append(self, rows: np.ndarray) -> None:
        data = without_fills(rows).tobytes()
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError:
            cause = "its values do not fit in the temporary folder: set TMPDIR to another"
            raise OutputError(cause) from None

    def values(self) -> np.ndarray:
        return np.memmap(self._file, float, "r").reshape(-1, self._dates)


def find_columns(header: WideHeader, options: Options) -> Columns:
    line, chosen = header.line + 1, _choose(header, options.variable)
    pairs = sorted(pair for key in chosen for pair in zip(*header.quantities[key], strict=True))
    places, labels = [place for place, _ in pairs], [label for _, label in pairs]
    mjd = spelt_dates(labels, options.time_format, line=line)
    if np.isnan(mjd).any():
        raise InputError(f"the label {labels[np.isnan(mjd).argmax()]!r} is no date", line=line)
    if len(units := {*filter(None, map(_unit, chosen))}) > 1:
        raise InputError(f"the dates' labels mix {' and '.join(sorted(units))}", line=line)
    time = to_datetime64(np.floor(mjd) if np.all(mjd % 1 == 0.5) else mjd)
    return Columns(places, time, next(iter(units), None), _other_names(header, places))


def _choose(header: WideHeader, asked: str | None) -> list[str]:
    """The quantities to read as one. Each is named by its labels less their dates."""
    keys: dict[str, list[str]] = {}
    for key in header.quantities:
        keys.setdefault("_".join(words(key)), []).append(key)
    advice = f"give --variable with one of {listed([*map(repr, keys)])}"
    if asked is not None:
        names = ["_".join(words(part)) for part in asked.split(",")]
        if not keys.keys() >= {*names}:
            raise InputError(f"no date's label has {asked!r}: {advice}", line=header.line + 1)
        return [key for name in dict.fromkeys(names) for key in keys[name]]
    dates = {k: {d for key in keys[k] for d in header.quantities[key].dates} for k in keys}
    motions = [name for name in keys if not name or words(name)[0] in MOTIONS] or [*keys]
    if any(own.isdisjoint(dates[motions[0]]) for own in dates.values()):
        raise InputError(
            f"the dates' labels change their form: {advice}, or with several and commas between",
            line=header.line + 1,
        )
    if len(motions) > 1:
        raise InputError(f"several quantities share the dates: {advice}", line=header.line + 1)
    if others := [name for name in keys if name != motions[0]]:
        warnings.warn(
            f"the columns of {motions[0]!r} are read, and not of {listed(others)}", stacklevel=2
        )
    return keys[motions[0]]


def _unit(quantity: str) -> str | None:
    """What stands in brackets, or a length's unit. A leading M, as in M20200103, is none."""
    if stated := re.search(r"[(\[](.+)[)\]]", quantity):
        return (stated[1].isalpha() and unit_of(f"unit {stated[1]}")) or stated[1]
    return unit_of(quantity if re.match(r"m(?![a-z])", quantity, re.I) else f"unit {quantity}")


def _other_names(header: WideHeader, places: list[int]) -> dict[int, str]:
    """A name of its own for each other column. One that looks like a date must not pass for one."""
    dated = {place for own in header.quantities.values() for place in own.places}
    names: dict[int, str] = {}
    for place, label in enumerate(header.labels):
        if place in dated:
            continue
        if places[0] < place < places[-1] and _LIKE_A_DATE.search(label):
            raise InputError(f"the label {label!r} is no date like the rest", line=header.line + 1)
        name = f"input_{label}" if label == USED else label or "index"
        taken = {*names.values(), "time", "point", *({*header.labels} - {label})}
        while name in taken:
            name += "_"
        names[place] = name
    if strays := [name for name in names.values() if _LIKE_A_DATE.search(name)]:
        warnings.warn(
            f"not fitted, since the label is no date like the rest: {listed(strays, 5)}",
            stacklevel=2,
        )
    return names


def as_stack(
    table: Table, header: WideHeader, columns: Columns, file_name: str, crs: str | None = None
) -> "DataArray":
    """The `crs` is the one that the file states for its geometries."""
    is_egms = file_name.upper().startswith("EGMS") or table.others.keys() >= _EGMS_COLUMNS
    is_on_egms_grid = is_egms and {"easting", "northing"} <= table.others.keys()
    others = _with_positions(table.others, is_on_egms_grid)
    said: dict[str, Any] = {"crs": "EPSG:3035"} if is_on_egms_grid else {"crs": crs} if crs else {}
    if unit := columns.unit or "mm" * (is_egms or header.is_stamps):
        said["units"] = unit
    else:
        said["assumed_units"] = "mm"
    coordinates = {name: ("point", *own) for name, own in others.items()}
    return library("xarray").DataArray(
        table.values, {"time": columns.time, **coordinates}, ["point", "time"], attrs=said
    )


def _with_positions(others: dict[str, Any], has_better: bool) -> dict[str, Any]:
    """With `x` and `y` from the first column of geometries. One that is no text makes way for them.

    They are the stack's positions, unless it `has_better` ones or the geometries are mere text.
    """
    found, is_placed = dict(others), False
    prefix = "geometry_" * bool({"x", "y"} & {key.lower() for key in others})
    for name, (values, _) in others.items():
        if values.dtype != object:
            continue
        is_text = all(isinstance(cell, str) for cell in values)
        if not (is_placed or (is_text and prefix)) and (places := points_in(values)) is not None:
            said, is_placed = {} if has_better else {GEOMETRY: name}, True
            found |= {f"{prefix}x": (places[0], said), f"{prefix}y": (places[1], said)}
        elif not is_text:
            warnings.warn(f"{name} is not kept: it holds neither numbers nor text", stacklevel=2)
        if not is_text:
            del found[name]
    return found
