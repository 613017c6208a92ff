"""Which columns of a table hold the values. Labels decide, and the values must bear them out."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.gnss.coordinates import (
    AXES,
    Choice,
    are_degrees,
    as_geocentric,
    calendar_field,
    choose_columns,
    find_geocentric,
    middle,
    resembles_sigma,
    scatter,
)
from gmwmx_jax.io.table.cells import Column, Table

Columns = str | Sequence[Column] | Mapping[str, Column]


def value_columns(
    table: Table, asked: Columns | None, others: list[str], mjd: np.ndarray
) -> Choice:
    """The values among the columns that are `others` than the time."""
    axes = [c for c in others if vocabulary.coordinate_of(c) in AXES]
    for label in axes if len(axes) == len(AXES) and not asked else ():
        if any(re.search(r"\d{6}", cell) for cell in table.sample(label)):
            table.numbers(label)  # a damaged coordinate is an error, and no column of text
    numeric = [c for c in others if vocabulary.component_of(c) or table.is_numeric(c)]
    if asked:
        place = choose_columns(
            [c for c in numeric if vocabulary.coordinate_of(c)], table.readable
        ).place
        choice = Choice(asked_columns(asked, table.find), place, [])
    elif table.has_header:
        choice = _labelled(table, numeric, mjd)
    else:
        choice = _unlabelled(
            table, [c for c in numeric if not calendar_field(table.readable(c), mjd)]
        )
    if not choice.labels:
        raise InputError("no column of values found, or every row is NaN: name one with --columns")
    _check_not_coordinates(table, numeric, choice.labels)
    for name, label in choice.labels.items():
        field = calendar_field(table.readable(label), mjd)
        if field and not asked and len(others) > 1:
            raise InputError(
                f"the column labelled {label} holds the {field}, so the header does not fit the "
                "rows: give the columns by number with --columns"
            )
        is_own = name in (*vocabulary.COMPONENTS, "value") or asked
        if field or (is_own and _is_sigma(table.readable(label), label)):
            what = f"the {field}" if field else "a sigma"
            choice.warnings.append(f"column {label}, read as {name}, looks like {what}")
    return choice


def _is_sigma(values: np.ndarray, label: str) -> bool:
    """Sigmas are small numbers. A large one that resembles them is a height or a delay."""
    return vocabulary.is_sigma(label) or (middle(values) < 30 and resembles_sigma(values))


def asked_columns(asked: Columns, find: Callable[[str], str]) -> dict[str, str]:
    """The label of each component, from `--columns`."""
    if isinstance(asked, str | int):
        asked = [part.strip() for part in str(asked).split(",")]
    if isinstance(asked, Mapping):
        asked = [f"{component}={column}" for component, column in asked.items()]
    pairs = [str(column).rpartition("=") for column in asked]
    found = [find(column.strip()) for _, _, column in pairs]
    defaults = vocabulary.name_components(found) if not all(name for name, _, _ in pairs) else found
    names = [
        vocabulary.standard_name(name.strip()) or d
        for (name, _, _), d in zip(pairs, defaults, strict=True)
    ]
    if len({*names}) < len(names) or len({*found}) < len(found):
        raise InputError("--columns names a component or a column twice")
    return dict(zip(names, found, strict=True))


def _labelled(table: Table, numeric: list[str], mjd: np.ndarray) -> Choice:
    numeric = [
        c
        for c in numeric
        if vocabulary.component_of(c) or not calendar_field(table.readable(c), mjd)
    ]
    choice = choose_columns(numeric, table.readable)
    unused = vocabulary.find_value_labels([c for c in numeric if c not in choice.labels.values()])
    if unused and len(choice.labels) < len(vocabulary.COMPONENTS):
        choice.warnings.append(f"not read: {listed(unused, 8)} (choose with --columns)")
    return choice


def _unlabelled(table: Table, numeric: list[str]) -> Choice:
    """Only what the values themselves show is read without being asked."""
    if len(numeric) < 2:
        return Choice(dict(zip(["value"], numeric, strict=False)), None, [])
    if xyz := find_geocentric(numeric, table.readable):
        return as_geocentric(xyz)
    for first, second in pairwise(numeric):
        if are_degrees(table.readable(first)) and are_degrees(table.readable(second)):
            height = [label for label in table.after(second)[:1] if label in numeric]
            if height or len(numeric) == 2:
                return _degrees(table, first, second, height)
    first, second, *rest = numeric
    if not rest and _is_sigma_of(table.readable(second), table.readable(first)):
        return Choice(
            {"value": first}, None, [f"column {second} was taken for a sigma, and is not fitted"]
        )
    orders = (("east", "north", "up"), ("north", "east", "up"))
    examples = (
        ",".join(f"{c}={n}" for c, n in zip(order, numeric, strict=False)) for order in orders
    )
    raise InputError(
        "not a known format, and no header says what the columns are: name them in their order, "
        f"as in --columns {' or --columns '.join(examples)}"
    )


def _is_sigma_of(sigmas: np.ndarray, values: np.ndarray) -> bool:
    """Always positive and of the size of the values' scatter, which no other component is."""
    is_near = 0.1 * scatter(values) < middle(sigmas) < 10 * scatter(values)
    return bool(is_near and len(sigmas) >= 30 and np.nanmin(sigmas) > 0.15 * middle(sigmas))


def _degrees(table: Table, first: str, second: str, height: list[str]) -> Choice:
    """Beyond 90 degrees a column can only be the longitude."""
    readings = [
        {"lat": lat, "lon": lon} | dict.fromkeys(["height"] * len(height), "".join(height))
        for lat, lon in ((first, second), (second, first))
        if abs(middle(table.readable(lat))) <= 90
    ]
    spelt = [",".join(f"{name}={label}" for name, label in reading.items()) for reading in readings]
    if len(readings) != 1:
        raise InputError(
            f"columns {first} and {second} hold degrees: "
            f"give --columns {' or --columns '.join(spelt)}"
        )
    chosen = {vocabulary.standard_name(name): label for name, label in readings[0].items()}
    return Choice(chosen, None, [f"the columns were read as {spelt[0]}"])


def _check_not_coordinates(table: Table, numeric: list[str], chosen: Mapping[str, str]) -> None:
    """East and north are no names for X and Y, or for degrees."""
    local = [label for name, label in chosen.items() if name in vocabulary.COMPONENTS[:2]]
    if local and (xyz := find_geocentric(numeric, table.readable)) and set(local) & set(xyz):
        hint = ",".join(f"{axis}={table.number_of(c)}" for axis, c in zip(AXES, xyz, strict=True))
        raise InputError(
            f"these are geocentric coordinates, not east and north: give --columns {hint}"
        )
    if len(local) == 2 and all(are_degrees(table.readable(label)) for label in local):
        east, north = (table.number_of(chosen[name]) for name in vocabulary.COMPONENTS[:2])
        up = f",height={table.number_of(chosen['up'])}" if "up" in chosen else ""
        raise InputError(f"east and north hold degrees: give --columns lon={east},lat={north}{up}")
