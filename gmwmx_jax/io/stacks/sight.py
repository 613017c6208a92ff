"""A radar's line of sight: east and up of the unit vector from the ground to the satellite.

Motion toward the satellite is positive, as in EGMS, MintPy, LiCSBAS, GMTSAR and OPERA. A reader
that finds the vector gives it to its stack as the coordinates `SIGHT`, which are EGMS's names.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.stacks.attributes import as_numbers
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.metadata import stated

if TYPE_CHECKING:
    from xarray import DataArray, Variable

SIGHT = ("los_east", "los_up")


def with_sight(stack: "DataArray", east: Any, up: Any, is_known: np.ndarray) -> "DataArray":
    """A cube (dates, rows, columns) with the line of sight of each pixel."""
    parts = (np.where(is_known, own, np.nan).astype(np.float32) for own in (east, up))
    named = zip(SIGHT, parts, strict=True)
    return stack.assign_coords({name: (stack.dims[1:], own) for name, own in named})


def from_azimuth(incidence: Any, azimuth: Any) -> tuple[Any, Any]:
    """From MintPy's angles in degrees. The azimuth is the satellite's, anticlockwise from north."""
    incidence, azimuth = np.radians(incidence), np.radians(azimuth)
    return -np.sin(incidence) * np.sin(azimuth), np.cos(incidence)


def heading_to_azimuth(heading: ArrayLike) -> Any:
    """For a radar that looks to the right. The heading of its flight is clockwise from north."""
    return np.subtract(90, heading)


def stated_azimuth(attributes: Mapping[Any, Any]) -> float | None:
    """From MintPy's `HEADING`. Its `ANTENNA_SIDE` is 1 for a radar that looks to the left."""
    heading, side = (_number(attributes, name) for name in ("HEADING", "ANTENNA_SIDE"))
    return None if heading is None else float(heading_to_azimuth(heading)) + 180 * (side == 1)


def _number(attributes: Mapping[Any, Any], *names: str) -> float | None:
    numbers = as_numbers([str(stated(attributes, *names))])
    return None if numbers is None or np.isnan(numbers[0]) else float(numbers[0])


def line_of_sight(
    stack: "DataArray", angles: str | Sequence[float] | None, option: str
) -> list["Variable"]:
    """East and up, from the given incidence and heading, or else from what the stack has."""
    columns = {str(name).lower(): own.variable for name, own in stack.coords.items()}
    incidence = _number(stack.attrs, "CENTER_INCIDENCE_ANGLE", "INCIDENCE_ANGLE")
    if angles is not None:
        incidence, heading = _as_angles(angles, option)
        parts = from_azimuth(incidence, heading_to_azimuth(heading))
    elif columns.keys() >= {*SIGHT}:
        parts = _numeric(columns, SIGHT[0]), _numeric(columns, SIGHT[1])
    elif columns.keys() >= {"incidence_angle", "track_angle"}:
        azimuth = heading_to_azimuth(_numeric(columns, "track_angle"))
        parts = from_azimuth(_numeric(columns, "incidence_angle"), azimuth)
    elif incidence and (azimuth := stated_azimuth(stack.attrs)) is not None:
        cause = f"without a file of geometry, all pixels get the incidence {incidence:.1f}°"
        warnings.warn(cause, stacklevel=2)
        parts = from_azimuth(incidence, azimuth)
    else:
        raise InputError(f"it does not state its line of sight: give {option} INCIDENCE,HEADING")
    xarray = library("xarray")
    east, up = (own if hasattr(own, "dims") else xarray.Variable((), own) for own in parts)
    if not (float(up.median()) > 0 and float(np.hypot(east, up).median()) < 1.01):
        raise InputError(
            f"{' and '.join(SIGHT)} are no unit vector from the ground up to the satellite: "
            f"give {option} INCIDENCE,HEADING"
        )
    return [east, up]


def _as_angles(given: str | Sequence[float], option: str) -> tuple[float, float]:
    try:
        incidence, heading = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        incidence = heading = np.nan
    if not (0 < incidence < 90 and abs(heading) <= 360):
        raise InputError(
            f"{option} takes INCIDENCE,HEADING in degrees, as in 39,-12, not {given!r}"
        )
    return incidence, heading


def _numeric(columns: Mapping[str, "Variable"], name: str) -> "Variable":
    """A table's column is text if its numbers are spelt in several ways."""
    if (column := columns[name].compute()).dtype.kind in "iuf":
        return column
    if (
        numbers := as_numbers([str(cell).replace(",", ".") for cell in column.values.flat])
    ) is None:
        raise InputError(f"the column {name} must hold numbers")
    return column.copy(data=numbers.reshape(column.shape))
