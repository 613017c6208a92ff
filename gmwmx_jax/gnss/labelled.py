"""pandas and xarray objects as rows."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.gnss import repeats
from gmwmx_jax.gnss.coordinates import choose_columns, middle
from gmwmx_jax.gnss.labels import component_of, coordinate_of, find_time_label, is_sigma
from gmwmx_jax.gnss.rows import Rows, array_rows

if TYPE_CHECKING:
    import pandas


def frame_rows(
    frame: Any,
    time_column: str | None,
    columns: Sequence[str] | Mapping[str, str] | None,
    unit: str | None,
) -> tuple[Rows, str, tuple[float | None, float | None]]:
    """A DataFrame's rows, their unit, and the position in its columns."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    frame = frame.rename(columns=str)
    labels = list(frame.columns)
    if time_column is None and frame.index.dtype.kind != "M":
        dated = list(frame.select_dtypes(["datetime", "datetimetz"]).columns)
        time_column = find_time_label(labels)
        if dated and (time_column is None or vocabulary.words(time_column) in (["year"], ["yr"])):
            time_column = dated[0]
    if time_column is None and type(frame.index).__name__ == "RangeIndex":
        raise InputError("no column is named like a time: name one with time_column=")
    place = None
    if columns is None:
        numeric = [c for c in frame.select_dtypes("number").columns if c != time_column]
        columns, place, _ = choose_columns(numeric, lambda c: frame[c].to_numpy(float))
    chosen = dict(columns) if isinstance(columns, Mapping) else vocabulary.name_components(columns)
    for label in (*chosen.values(), *filter(None, [time_column])):
        if label not in labels:
            raise InputError(f"no column {label!r}: the columns are {', '.join(labels)}")
    unit = vocabulary.stated_unit(chosen.values()) or unit or "mm"
    sigmas = {
        component: frame[label] * vocabulary.unit_ratio(label, unit)
        for component, label in vocabulary.find_sigma_labels(labels, chosen).items()
    }
    time = frame.index if time_column is None else frame[time_column]
    rows = array_rows(time, {name: frame[label] for name, label in chosen.items()}, sigmas or None)
    _check_one_series(frame.drop(columns=[time_column] if time_column else []), rows.mjd)
    if place is None:
        return rows, unit, (None, None)
    return (
        rows,
        unit,
        (middle(frame[place[0]].to_numpy(float)), middle(frame[place[1]].to_numpy(float))),
    )


def _check_one_series(frame: "pandas.DataFrame", mjd: np.ndarray) -> None:
    if not repeats.are_mostly_repeated(epochs := repeats.codes(mjd)):
        return
    columns = {
        str(label): cells.to_numpy(float) if cells.dtype.kind in "iuf" else cells.to_numpy(str)
        for label, cells in frame.items()
    }
    if len(columns) > 1 and (keys := repeats.telling_apart(epochs, columns)):
        raise InputError(
            f"the rows are several series, told apart by {' and '.join(keys)}: "
            "give one at a time, as from groupby, or pivot components into columns"
        )


def flattened(data: Any) -> tuple["pandas.DataFrame", dict[str, Any]]:
    """An xarray object as a table whose first column is the time, and its single values."""
    import pandas

    dimensions = [str(name) for name in data.dims if data.sizes[name] > 1] or [*map(str, data.dims)]
    dated = [name for name in dimensions if data[name].dtype.kind == "M"]
    time = dated[0] if dated else find_time_label(dimensions) or dimensions[0]
    data = data.squeeze([name for name in data.dims if name != time and data.sizes[name] == 1])
    variables = data.data_vars if hasattr(data, "data_vars") else {data.name or "value": data}
    scalars = dict(data.attrs) | {
        str(key): item.item() for key, item in {**data.coords, **variables}.items() if not item.ndim
    }
    columns = {time: data[time].to_numpy()}
    for key, variable in ((k, v) for k, v in variables.items() if time in v.dims):
        units = variable.attrs.get("units", data.attrs.get("units"))
        others = [name for name in variable.dims if name != time]
        parts = variable[others[0]].to_numpy().astype(str).tolist() if others else [key]
        if len(others) > 1 or (
            others and not all(component_of(p) or coordinate_of(p) for p in parts)
        ):
            raise InputError(
                f"{key} also runs over {', '.join(others)}: "
                "choose one station with sel, or name the components"
            )
        prefix = "sigma " * bool(others and is_sigma(str(key)))
        for part, values in zip(parts, np.atleast_2d(variable.transpose(..., time)), strict=True):
            if (label := f"{prefix}{part}" + f" ({units})" * bool(units)) in columns:
                raise InputError(f"several variables hold {part}: choose one")
            columns[label] = values
    return pandas.DataFrame(columns), scalars
