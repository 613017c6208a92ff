"""Any table with a time and one or more columns of values."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.io import times
from gmwmx_jax.io.series import Series, middle, only_station
from gmwmx_jax.io.sheet import COMMENT_MARKS, Sheet, is_comment, is_missing

Column = str | int  # a label, or a position counted from 1
Columns = str | Sequence[Column] | Mapping[str, Column]

_UNIT = re.compile(r"[(\[]?(mm|cm|m)[)\]]?")
_CLOCK = re.compile(r"\d\d?:\d\d(:[\d.]+)?Z?")


@dataclass
class _Table:
    sheet: Sheet
    labels: list[str]  # "1", "2", ... where there is no header
    has_header: bool
    rows: list[list[str]]
    lines: list[int]

    def cells(self, label: str) -> list[str]:
        index = self.labels.index(label)
        return [row[index] for row in self.rows]

    def sample(self, label: str) -> list[str]:
        index = self.labels.index(label)
        spread = [row[index] for row in self.rows[:: 1 + len(self.rows) // 20] if row[index]]
        return spread or [cell for cell in self.cells(label) if cell][:20]

    def is_numeric(self, label: str) -> bool:
        sample = self.sample(label)
        sample = [cell for cell in sample if not is_missing(cell)]
        return 2 * sum(map(self.sheet.is_number, sample)) > len(sample)

    def numbers(self, label: str) -> np.ndarray:
        cells = self.cells(label)
        if self.sheet.decimal == "." and "_" not in "".join(cells):
            with suppress(ValueError):
                return np.array(cells, dtype=float)
        values = []
        for line, cell in zip(self.lines, cells, strict=True):
            try:
                values.append(self.sheet.checked_number(cell))
            except ValueError as error:
                if line != len(self.sheet.lines):
                    raise InputError(f"{error} (column {label})", line=line) from None
                values.append(np.nan)
        return np.array(values)

    def find(self, column: Column) -> str:
        """The label of a column given by label, in any case and with or without its unit."""
        asked = vocabulary.words(str(column))
        exact = [label for label in self.labels if vocabulary.words(label) == asked]
        if not exact and str(column).isdecimal() and 1 <= int(column) <= len(self.labels):
            return self.labels[int(column) - 1]
        near = [label for label in self.labels if vocabulary.words(label)[: len(asked)] == asked]
        if found := exact or near:
            return found[0]
        raise InputError(f"no column {column!r}: the columns are {', '.join(self.labels)}")

    def named(self, *names: str) -> str | None:
        return next((c for c in self.labels if "".join(vocabulary.words(c)) in names), None)


def read_table(
    sheet: Sheet, time_column: Column | None, columns: Columns | None, time_format: str | None
) -> tuple[Series, list[str]]:
    """The table's series, and the lines above it."""
    start = _first_row(sheet, time_format)
    header = sheet.header(start)
    table = _split(sheet, start)
    time_labels = _time_labels(table, time_column)
    chosen = _value_labels(table, columns, time_labels)
    mjd, rounding = _epochs(table, time_labels, time_format)
    unit = vocabulary.stated_unit(chosen.values()) or _unit_in_title(header)
    sigmas = {
        component: table.numbers(label) * vocabulary.unit_ratio(label, unit or "")
        for component, label in vocabulary.find_sigma_labels(table.labels, chosen).items()
    }
    values = {component: table.numbers(label) for component, label in chosen.items()}
    series = Series(mjd, table.lines, values, sigmas, unit, rounding=rounding)
    if names := table.named("station", "site", "sta", "stationid", "stationname", "siteid"):
        dated = zip(table.cells(names), np.isfinite(mjd), strict=True)
        series.name = only_station(name for name, has_time in dated if has_time)
    latitude = table.named("lat", "latitude", "latdeg", "latitudedeg")
    longitude = table.named("lon", "long", "longitude", "londeg", "longitudedeg")
    if latitude and longitude and table.is_numeric(latitude) and table.is_numeric(longitude):
        series.position = middle(table.numbers(latitude)), middle(table.numbers(longitude))
    return series, header


def _cells(sheet: Sheet, line: str) -> list[str]:
    return sheet.cells(line.partition(" #")[0])


def _first_row(sheet: Sheet, time_format: str | None) -> int:
    """The first line that starts with a date, or has most of a usual row's numbers and dates."""

    def data(cells: list[str]) -> int:
        return sum(sheet.is_number(c) or c.lower() == "nan" or times.is_date(c) for c in cells)

    counts = sorted(data(_cells(sheet, line)) for line in sheet.sample) or [0]
    usual = counts[len(counts) // 2]
    least = max(1 if time_format and "%" in time_format else 2, (usual + 1) // 2)

    def is_row(line: str) -> bool:
        cells = _cells(sheet, line)
        if cells and times.is_date(cells[0]) and (len(cells) > 1 or usual > 1):
            return True
        is_words = sum(cell[:1].isalpha() for cell in cells) > len(cells) - usual + 1
        return data(cells) >= least and not is_words

    return sheet.first_row(is_row)


def _split(sheet: Sheet, start: int) -> _Table:
    numbered = enumerate(sheet.body(start), start + 1)
    split = [(n, _cells(sheet, line)) for n, line in numbered if not is_comment(line)]
    split = [(n, cells) for n, cells in split if cells]
    widths = sorted(len(cells) for _, cells in split)
    usual = widths[len(widths) // 2]
    labels = _labels(sheet, start, usual, split[0][1])
    width = len(labels) if labels else usual
    rows, lines, text = [], [], []
    for number, cells in split:
        # Without separators, a short row does not say which of its values is missing.
        misfit = len(cells) > width or (len(cells) < usual and sheet.separator is None)
        is_last = number == len(sheet.lines)
        if not cells[0][:1].isdigit() and not any(map(sheet.is_number, cells)):
            text.append(number)
        elif is_last and (misfit or (len(cells) < usual and sheet.unterminated)):
            sheet.cut_off(number)
        elif misfit:
            raise InputError(f"expected {width} fields, found {len(cells)}", line=number)
        else:
            rows.append(cells + [""] * (width - len(cells)))
            lines.append(number)
    if not rows:
        raise InputError("there are no complete rows of data")
    sheet.passed_over(text)
    return _Table(sheet, labels or [str(n + 1) for n in range(width)], bool(labels), rows, lines)


def _labels(sheet: Sheet, start: int, width: int, first_row: list[str]) -> list[str] | None:
    """The labels of the nearest line above the data that has one for each column."""
    units: list[str] = []
    above = [line for line in sheet.lines[:start] if re.search(r"[^\W\d_]", line)]
    for line in reversed(above[-4:]):
        line = line.strip(" ").lstrip("".join(COMMENT_MARKS).replace('"', "")).lstrip(" ")
        if sheet.separator is None:
            line = re.sub(r"(?<=\w) +(?=[(\[])", "", line)  # `east (mm)` is one label
        cells = sheet.cells(line)
        if sheet.separator == "\t" and len(cells) < width:
            cells = line.split()
        if not units and any(map(_UNIT.fullmatch, cells)) and not _is_labelled(cells):
            units = cells
            continue
        if sheet.separator is None and len(cells) == width - 1:
            clocks = [i for i, cell in enumerate(first_row) if _CLOCK.fullmatch(cell)]
            cells.insert(*((clocks[0], "clock") if clocks else (0, "")))
            cells = cells if clocks or first_row[0] in ("0", "1") else []
        fits = len(cells) == width or (len(cells) > width and sheet.separator is not None)
        if fits and (_is_labelled(cells) or (line in above[-1] and not is_comment(above[-1]))):
            for index, unit in enumerate(units[: len(cells)]):
                cells[index] += f" ({unit.strip('()[]')})" if _UNIT.fullmatch(unit) else ""
            # Labels are keys, so empty and repeated ones get their position.
            return [
                f"{cell or 'unnamed'} [{n + 1}]" if not cell or cell in cells[:n] else cell
                for n, cell in enumerate(cells)
            ]
    return None


def _is_labelled(cells: list[str]) -> bool:
    """Whether cells name a component, or a time beside something more than units."""
    names = [cell for cell in cells if re.search(r"\w", cell) and not _UNIT.fullmatch(cell)]
    has_time = vocabulary.find_time_label(names) is not None and len(names) > 1
    return has_time or any(map(vocabulary.component_of, names))


def _unit_in_title(header: list[str]) -> str | None:
    pattern = r"\bunits?\b[ :=]*(?:in |are |is )?(mm|cm|m|(?:milli|centi)?met(?:er|re)s?)\b(?!/)"
    match = re.search(pattern, "\n".join(header), re.I)
    return vocabulary.unit_of(f"unit {match[1]}") if match else None


def _time_labels(table: _Table, asked: Column | None) -> list[str]:
    """The column that holds the time, or those that do together."""
    if asked is not None:
        whole = str(asked) in table.labels
        found = [
            table.find(part.strip()) for part in ([str(asked)] if whole else str(asked).split(","))
        ]
    else:
        found = _guess_time_labels(table)
    for label in table.labels[table.labels.index(found[-1]) + 1 :][:1]:
        if (sample := table.sample(label)) and all(map(_CLOCK.fullmatch, sample)):
            found.append(label)
    return found


def _guess_time_labels(table: _Table) -> list[str]:
    named = vocabulary.find_time_label(table.labels)
    year, month = table.named("year", "yr", "yyyy"), table.named("month", "mon", "mo")
    day, day_of_year = table.named("day", "dd"), table.named("doy", "dayofyear")
    parts = [part for part in ([month, day] if month else [day_of_year]) if part]
    if year and named == year and parts and all(cell.isdigit() for cell in table.sample(year)):
        return [year, *parts]
    if named:
        return [named]
    for label in table.labels:
        sample = table.sample(label)
        if not label.startswith("unnamed") and sample:
            if table.is_numeric(label) or times.is_date(sample[len(sample) // 2]):
                return [label]
        elif sample and times.is_date(sample[0]):
            return [label]
    raise InputError("no column holds times: name one with --time-column")


def _value_labels(table: _Table, asked: Columns | None, time_labels: list[str]) -> dict[str, str]:
    if isinstance(asked, str | int):
        asked = [part.strip() for part in str(asked).split(",")]
    if isinstance(asked, Mapping):
        asked = [f"{component}={column}" for component, column in asked.items()]
    if asked:
        pairs = [str(column).rpartition("=") for column in asked]
        found = [table.find(column.strip()) for _, _, column in pairs]
        defaults = vocabulary.name_components(found)
        return {
            vocabulary.standard_name(name.strip()) or default: label
            for (name, _, _), (default, label) in zip(pairs, defaults.items(), strict=True)
        }
    others = [label for label in table.labels if label not in time_labels]
    numeric = [c for c in others if vocabulary.component_of(c) or table.is_numeric(c)]
    found = vocabulary.find_value_labels(numeric)
    unused = vocabulary.find_value_labels([c for c in numeric if c not in found])
    if unused and len(found) < len(vocabulary.COMPONENTS):
        table.sheet.warnings.append(f"not read: {', '.join(unused)} (choose with --columns)")
    if not found:
        raise InputError("no column of values found, or every row is NaN: name one with --columns")
    if not table.has_header and len(found) > 1:
        example = ",".join(f"{c}={n}" for c, n in zip(vocabulary.COMPONENTS, found, strict=False))
        raise InputError(
            "not a known format, and no header says what the columns are: "
            f"name them, as in --columns {example}"
        )
    return vocabulary.name_components(found)


def _epochs(table: _Table, labels: list[str], form: str | None) -> tuple[np.ndarray, float]:
    form = form if form is None or "%" in form else form.lower()
    is_count = form in times.TIME_FORMATS and form not in ("dmy", "mdy", "ymd")
    is_compact = all(re.fullmatch(r"[12]\d{7}", cell) for cell in table.sample(labels[0]))
    is_numeric = len(labels) == 1 and table.is_numeric(labels[0])
    if is_numeric and (is_count or not (is_compact or (form and "%" in form))):
        return times.from_numbers(table.numbers(labels[0]), labels[0], form if is_count else None)
    parts = [table.cells(label) for label in labels]
    if table.named("doy", "dayofyear") in labels[1:2]:
        parts[1] = [cell.zfill(3) for cell in parts[1]]
    cells = [" ".join(row).strip() for row in zip(*parts, strict=True)]
    mjd = times.from_dates(cells, table.lines, None if is_count else form)
    for row in np.flatnonzero(np.isnan(mjd)):
        is_footer = table.lines[row] == len(table.sheet.lines) and row > 0
        if cells[row] and not is_footer:
            raise InputError(
                f"{cells[row][:40]!r} is not a date: correct it, or give --time-format",
                line=table.lines[row],
            )
    return mjd, 0.0
