"""Any table with a time and one or more columns of values."""

from typing import NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError, Note, listed
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.gnss.coordinates import AXES, without_restarts
from gmwmx_jax.gnss.names import near_twins
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.sheet import Sheet
from gmwmx_jax.io.table.cells import Body, Column, Table, first_row
from gmwmx_jax.io.table.header import find_header, unit_in_title
from gmwmx_jax.io.table.series_columns import (
    attributes,
    find_keys,
    other_names,
    series_names,
    widened,
)
from gmwmx_jax.io.table.time_columns import epochs, time_labels
from gmwmx_jax.io.table.units import in_one_unit
from gmwmx_jax.io.table.value_columns import Columns, value_columns
from gmwmx_jax.io.times import is_date


class TableOptions(NamedTuple):
    time_column: Column | None = None
    columns: Columns | None = None
    time_format: str | None = None
    series_column: Column | None = None
    sheet: str | int | None = None

    @property
    def averages(self) -> bool:
        """Whether the rows that share an epoch are to be averaged, however they differ."""
        return isinstance(self.series_column, str) and self.series_column.lower() == "none"


def read_table(sheet: Sheet, options: TableOptions) -> tuple[Series, list[str]]:
    """The table's series, and the lines above it."""
    start = first_row(sheet, options.time_format)
    above, body = sheet.header(start), Body(sheet, start)
    labels, misfit, warning = find_header(body.shape)
    sheet.warnings += filter(None, [warning])
    # A title may pass for labels, which does no harm where there is nothing to mix up.
    asked = f"{options.time_column or ''} {options.columns or ''}"
    by_number = options.columns is not None and any(character.isdigit() for character in asked)
    is_doubtful = (
        misfit is not None
        and not by_number
        and sum(sheet.is_number(c) or is_date(c) for c in body.first) > 2
    )
    try:
        series = read_columns(Table(body, labels), options, above)
    except InputError as error:
        raise (misfit if misfit and is_doubtful else error) from None
    if misfit and is_doubtful and len(series.values) > 1:
        raise misfit
    return series, above


def read_columns(table: Table, options: TableOptions, above: list[str]) -> Series:
    """The series in a table whose labels are settled. The lines `above` it may state the unit."""
    times = time_labels(table, options.time_column, options.time_format)
    if options.time_column is None and vocabulary.component_of(times[0]) and not options.columns:
        raise InputError(f"the column labelled {times[0]} holds the times: the header does not fit")
    mjd, rounding = epochs(table, times, options.time_format)
    others = [label for label in table.labels if label not in times]
    asked = None if options.averages else options.series_column
    keys = find_keys(table, others, mjd, asked, search=not options.averages)
    names = series_names(table, keys)
    table.sheet.warnings += [] if names is None else near_twins(names.tolist())
    groups = [] if names is None else [names]
    groups += [table.keys(keys.component)] if keys.component else []
    if groups:  # values are judged within one series
        table.judged = np.all([cells == cells[len(cells) // 2] for cells in groups], axis=0)
    others = [
        c for c in others if c not in keys.labels or vocabulary.coordinate_of(c) in ("lat", "lon")
    ]
    described = attributes(table, others, names)
    measured = [label for label in others if label not in described]
    if described and vocabulary.find_value_labels(list(filter(table.is_numeric, measured))):
        others = measured
        if fixed := vocabulary.find_value_labels(list(filter(table.is_numeric, described))):
            said = f"not read, since constant within a series: {listed(fixed, 8)}"
            table.sheet.warnings += [] if options.columns else [Note(said)]
    chosen, place, warnings = value_columns(table, options.columns, others, keys.mjd[table.judged])
    table.sheet.warnings += warnings
    values, sigmas, unit = in_one_unit(table, chosen, keys.component)
    unit = unit or unit_in_title(above, chosen.values())
    if unit and names is None and values.keys() == {*vocabulary.COMPONENTS}:
        values = _checked_by_xyz(table, values, unit)
    series = Series(keys.mjd, table.lines, values, sigmas, unit, rounding=rounding, names=names)
    series.remarks = other_names(described, names)
    if place:
        series.places = np.array([table.readable(label, whole=True) for label in place])
    return widened(series, table, keys.component) if keys.component else series


def _checked_by_xyz(
    table: Table, values: dict[str, np.ndarray], unit: str
) -> dict[str, np.ndarray]:
    """East, north and up without restarts, if the table also has X, Y and Z."""
    axes = {vocabulary.coordinate_of(label): label for label in table.labels}
    if not axes.keys() >= {*AXES}:
        return values
    metres = vocabulary.MILLIMETRES[unit] / 1000
    local = {name: metres * column for name, column in values.items()}
    joined, said = without_restarts(local, [table.readable(axes[a]) for a in AXES], table.lines)
    table.sheet.warnings += said
    return values if joined is local else {name: own / metres for name, own in joined.items()}
