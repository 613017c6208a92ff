"""Any table with a time and one or more columns of values."""

from typing import NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.sheet import Sheet
from gmwmx_jax.io.table.cells import Body, Column, Table, first_row
from gmwmx_jax.io.table.header import find_header, unit_in_title
from gmwmx_jax.io.table.time_columns import epochs, time_labels
from gmwmx_jax.io.table.value_columns import Columns, value_columns

_STATION = (
    "station",
    "site",
    "sta",
    "stationid",
    "stationname",
    "stationcode",
    "siteid",
    "sitename",
    "sitecode",
    "name",
    "code",
    "marker",
    "id",
    "group",
)


class TableOptions(NamedTuple):
    time_column: Column | None = None
    columns: Columns | None = None
    time_format: str | None = None


def read_table(sheet: Sheet, options: TableOptions) -> tuple[Series, list[str]]:
    """The table's series, and the lines above it."""
    start = first_row(sheet, options.time_format)
    above, body = sheet.header(start), Body(sheet, start)
    labels, misfit = find_header(body)
    # A title may pass for labels, which does no harm where there is nothing to mix up.
    asked = f"{options.time_column or ''} {options.columns or ''}"
    by_number = options.columns is not None and any(character.isdigit() for character in asked)
    is_doubtful = misfit is not None and not by_number and sum(map(sheet.is_number, body.first)) > 2
    try:
        series = read_columns(Table(body, labels), options)
    except InputError as error:
        raise (misfit if misfit and is_doubtful else error) from None
    if misfit and is_doubtful and len(series.values) > 1:
        raise misfit
    series.unit = series.unit or unit_in_title(above)
    return series, above


def read_columns(table: Table, options: TableOptions) -> Series:
    """The series in a table whose labels are settled."""
    times = time_labels(table, options.time_column)
    if options.time_column is None and vocabulary.component_of(times[0]) and not options.columns:
        raise InputError(f"the column labelled {times[0]} holds the times: the header does not fit")
    mjd, rounding = epochs(table, times, options.time_format)
    station = _station_label(table, times)
    others = [label for label in table.labels if label not in (*times, station)]
    names = np.where(np.isfinite(mjd), table.cells(station), "") if station else None
    if names is not None:  # values are judged within one station
        table.judged = names == names[len(names) // 2]
    chosen, place, warnings = value_columns(table, options.columns, others, mjd[table.judged])
    table.sheet.warnings += warnings
    values = {name: table.numbers(label) for name, label in chosen.items()}
    unit = vocabulary.stated_unit(chosen.values())
    if "lat" in chosen and "up" in chosen:  # whose height is in m
        values["up"], unit = values["up"] * vocabulary.unit_ratio(chosen["up"], "m"), "m"
    sigmas = {
        name: table.numbers(label) * vocabulary.unit_ratio(label, unit or "")
        for name, label in vocabulary.find_sigma_labels(table.labels, chosen).items()
    }
    series = Series(mjd, table.lines, values, sigmas, unit, rounding=rounding, names=names)
    if place:
        series.places = np.array([table.readable(label, whole=True) for label in place])
    return series


def _station_label(table: Table, times: list[str]) -> str | None:
    """A column of names. Without a header, that is a first column of words."""
    if not table.has_header:
        first = table.labels[0]
        is_words = first not in times and not table.is_numeric(first)
        is_code = is_words and len(table.cells(first)[0]) > 2  # not a flag
        return first if is_code and _repeats(table, first) else None
    if label := table.named(*_STATION[:9]):
        return label
    label = table.named(*_STATION[9:])
    return label if label and not table.is_numeric(label) and _repeats(table, label) else None


def _repeats(table: Table, label: str) -> bool:
    """Names recur, unlike a row's own number."""
    cells = table.cells(label)
    return 10 * len(set(cells)) <= len(cells)
