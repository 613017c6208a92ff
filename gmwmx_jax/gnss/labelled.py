"""An xarray object as a table."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.labels import component_of, coordinate_of, find_time_label, is_sigma

if TYPE_CHECKING:
    import pandas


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
