"""From rows as they were given to a station's arrays: in mm, east to up, on a regular grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gmwmx_jax.errors import InputError, Note, counted
from gmwmx_jax.gnss.coordinates import AXES, Position, to_local
from gmwmx_jax.gnss.epochs import Times, station_epochs
from gmwmx_jax.gnss.grid import to_grid
from gmwmx_jax.gnss.labels import COMPONENTS, MILLIMETRES, coordinate_of, standard_name
from gmwmx_jax.gnss.repeats import Repeats

Columns: TypeAlias = ArrayLike | Mapping[str, ArrayLike]

_LARGEST_VALUE = 1e15  # beyond any position in any unit, and its square cannot overflow


@dataclass
class Rows:
    """`values` are by component, or are coordinates that `coordinates.to_local` converts."""

    mjd: np.ndarray  # (rows,)
    lines: Sequence[int] | None  # where each row stands in its file
    values: Mapping[str, np.ndarray]
    sigmas: Mapping[str, np.ndarray] = field(default_factory=dict)
    period: float | None = field(default=None, kw_only=True)  # as declared
    rounding: float = field(default=0.0, kw_only=True)  # of the epochs, in days
    #: (3, rows) by loading model
    loads: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    repeats: Repeats = field(default="refuse", kw_only=True)


def array_rows(
    time: Times, values: Columns, sigmas: Columns | None, components: Sequence[str] | None = None
) -> Rows:
    """Rows from the arguments of `Station.from_arrays`."""
    mjd, rounding = station_epochs(time)
    columns = _by_component(values, components, len(mjd), "values")
    errors = {} if sigmas is None else _by_component(sigmas, [*columns], len(mjd), "sigmas")
    return Rows(mjd, None, columns, errors, rounding=rounding, repeats="compare")


def gridded(rows: Rows, unit: str | None) -> tuple[dict[str, Any], Position | None]:
    """The fields of a `Station`, and its position if the values are coordinates."""
    mjd, lines, values, sigmas = rows.mjd, rows.lines, rows.values, rows.sigmas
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
        table = np.array([columns.get(c, np.full(len(mjd), np.nan)) for c in names])
        table = np.where(observed, table, np.nan).clip(-_LARGEST_VALUE, _LARGEST_VALUE)
        return table.compress(keep, axis=1) * millimetres

    grid = to_grid(
        mjd[keep],
        stack(values),
        stack(sigmas) if sigmas else None,
        period=rows.period,
        rounding=rows.rounding,
        lines=lines,
        repeats=rows.repeats,
    )
    if len(axes := [name for name in names if coordinate_of(name) in AXES]) > 1:
        warnings.append(
            f"{', '.join(axes[:-1])} and {axes[-1]} are not a place on the Earth, "
            "so they were not rotated"
        )
    loads = {
        model: to_grid(
            mjd[keep],
            stack(dict(zip(COMPONENTS, load, strict=True))),
            period=grid.period,
            repeats="average",
        ).values
        for model, load in rows.loads.items()
    }
    fields = grid._asdict() | {"components": tuple(names), "unit": unit, "loads": loads or None}
    return fields | {"warnings": (*warnings, *grid.warnings)}, local.position if local else None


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
