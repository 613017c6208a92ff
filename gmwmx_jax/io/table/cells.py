"""A table's rows, split into cells."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.labels import unit_of, words
from gmwmx_jax.io import times
from gmwmx_jax.io.missing import is_missing
from gmwmx_jax.io.sheet import Columns, Sheet, is_comment, parse_rows

Column = str | int  # a label, or a position counted from 1

_WITH_UNIT = re.compile(r"[-+]?(?:\d*[.,]\d+ ?|\d+ )([mc]?m)")


def split(sheet: Sheet, line: str) -> list[str]:
    return sheet.cells(line.partition(" #")[0])


def find_label(labels: list[str], column: Column) -> str:
    """The label of a column given by number or label, in any case and with or without its unit."""
    asked = words(str(column))
    exact = sorted((c for c in labels if words(c) == asked), key=lambda label: label != column)
    if not exact and str(column).isdecimal() and 1 <= int(column) <= len(labels):
        return labels[int(column) - 1]
    near = [label for label in labels if words(label)[: len(asked)] == asked]
    if found := exact or near:
        return found[0]
    raise InputError(f"no column {column!r}: the columns are {', '.join(labels)}")


def first_row(sheet: Sheet, time_format: str | None) -> int:
    """The first line that starts with a date, or has most of a usual row's numbers and dates."""

    def data(cells: list[str]) -> int:
        return sum(sheet.is_number(c) or c.lower() == "nan" or times.is_date(c) for c in cells)

    sample = [split(sheet, line) for line in sheet.sample]
    counts = sorted(map(data, sample)) or [0]
    last = sample[-1] if sample else []
    dated, width = [k for k, cell in enumerate(last) if times.is_date(cell)], max(3, len(last) - 1)
    usual = counts[len(counts) // 2]
    least = max(1 if time_format and "%" in time_format else 2, (usual + 1) // 2)

    def is_row(line: str) -> bool:
        cells = split(sheet, line)
        if cells and times.is_date(cells[0]) and (len(cells) > 1 or usual > 1):
            return True
        if len(cells) >= width and any(times.is_date("".join(cells[k : k + 1])) for k in dated):
            return True  # whose value may be missing
        is_words = sum(cell[:1].isalpha() for cell in cells) > len(cells) - usual + 1
        return data(cells) >= least and not is_words

    return sheet.first_row(is_row)


class Shape(NamedTuple):
    """What a header must fit."""

    sheet: Sheet
    start: int  # the index of the first row
    first: list[str]  # its cells
    usual: int  # numbers of cells
    widest: int


class Body:
    """The lines of data. A regular block is parsed at once, and any other line by line."""

    def __init__(self, sheet: Sheet, start: int) -> None:
        self.sheet, self.start, self.lines = sheet, start, sheet.body(start)
        self.first = split(sheet, self.lines[0])
        self.parsed = self._parse_regular()
        self.rows: list[tuple[int, list[str]]] = []
        self.usual = self.widest = len(self.first)  # numbers of cells
        if self.parsed is None:
            numbered = (
                (n, line) for n, line in enumerate(self.lines, start + 1) if not is_comment(line)
            )
            self.rows = [(n, cells) for n, line in numbered if (cells := split(sheet, line))]
            widths = sorted(len(cells) for _, cells in self.rows)
            self.usual, self.widest = widths[len(widths) // 2], widths[-1]
        if sheet.separator:  # empty cells at a row's end count here
            self.widest = max(self.widest, self.lines[0].count(sheet.separator) + 1)

    @property
    def shape(self) -> Shape:
        return Shape(self.sheet, self.start, self.first, self.usual, self.widest)

    def _parse_regular(self) -> Columns | None:
        sheet, text = self.sheet, "\n".join(self.lines)
        numeric = [sheet.is_number(cell) for cell in self.first]
        is_plain = (
            sheet.decimal == "." and text.isascii() and not any(mark in text for mark in '"#%*!')
        )
        is_plain &= not any(map(_WITH_UNIT.fullmatch, self.first))
        if not is_plain or not any(numeric) or ("/" in text and "//" in text):
            return None
        spare = self.lines[0].count(sheet.separator) + 1 - len(numeric) if sheet.separator else 0
        kinds = [*("f8" if is_number else "S40" for is_number in numeric), *["S2"] * spare]
        if (table := parse_rows(self.lines, kinds, sheet.separator)) is None:
            return None
        lengths = {k: np.strings.str_len(table[k]).max() for k in table if kinds[k] != "f8"}
        is_whole = all(length < (40 if k < len(numeric) else 1) for k, length in lengths.items())
        return table if is_whole else None


class Table:
    """Columns by label: "1", "2", ... where there is no header."""

    def __init__(
        self,
        body: Body | Sheet,
        labels: list[str] | None,
        rows: Mapping[int, list[str]] | None = None,
    ) -> None:
        """In place of a body, a sheet's `rows` may be given, by their lines."""
        self.has_header, self.labels = bool(labels), labels or []
        self._numeric: dict[str, bool] = {}
        self._numbers: dict[str, np.ndarray] = {}
        self.judged: slice | np.ndarray = slice(None)  # the rows by which columns are told apart
        self.lines: Sequence[int] = list(rows or ())
        self._rows = list((rows or {}).values())
        if isinstance(body, Sheet):
            self.sheet = body
        else:
            self.sheet, self._body = body.sheet, body
            self.labels = labels or [str(n + 1) for n in range(body.usual)]
            self.lines = range(body.start + 1, body.start + 1 + len(body.lines))
            if body.parsed is None:
                self._keep_complete_rows()
                self._move_units_to_labels()
        spread = range(0, len(self.lines), 1 + len(self.lines) // 20)
        self._sample = [self._row(index) for index in spread]

    def _keep_complete_rows(self) -> None:
        sheet, usual, width = self.sheet, self._body.usual, len(self.labels)
        lines, text = [], []
        for number, cells in self._body.rows:
            # Without separators, a short row does not say which of its values is missing.
            misfit = len(cells) > width or (len(cells) < usual and sheet.separator is None)
            is_last = number == len(sheet.lines)
            if not cells[0][:1].isdigit() and not any(
                sheet.is_number(c) or times.is_date(c) for c in cells
            ):
                text.append(number)
            elif is_last and (misfit or (len(cells) < usual and sheet.unterminated)):
                sheet.cut_off(number)
            elif misfit:
                raise InputError(f"expected {width} fields, found {len(cells)}", line=number)
            else:
                self._rows.append(cells)
                lines.append(number)
        if not lines:
            raise InputError("there are no complete rows of data")
        sheet.passed_over(text)
        self.lines = lines

    def _move_units_to_labels(self) -> None:
        """From cells such as `1.25 mm`. One in another unit is then no number."""
        middle = self._rows[len(self._rows) // 2]
        for index, (label, cell) in enumerate(zip(self.labels, middle, strict=False)):
            found = _WITH_UNIT.fullmatch(cell)
            if found and self.has_header and unit_of(label) in (None, found[1]):
                self.labels[index] = label if unit_of(label) else f"{label} ({found[1]})"
                for row in (row for row in self._rows if len(row) > index):
                    row[index] = re.sub(rf"(?<=\d) ?{found[1]}$", "", row[index])

    def _row(self, index: int) -> list[str]:
        cells = self._rows[index] if self._rows else split(self.sheet, self._body.lines[index])
        return cells + [""] * (len(self.labels) - len(cells))

    def _parsed(self, label: str, kind: str) -> np.ndarray | None:
        index, table = self.labels.index(label), None if self._rows else self._body.parsed
        if table is None or index >= len(self._body.first) or table[index].dtype.kind != kind:
            return None
        return table[index]

    def text(self, label: str) -> np.ndarray | None:
        """A column of words as bytes, if the block is regular."""
        return None if (parsed := self._parsed(label, "S")) is None else np.strings.strip(parsed)

    def cells(self, label: str) -> list[str]:
        if (text := self.text(label)) is not None:
            return [cell.decode() for cell in text.tolist()]
        index = self.labels.index(label)
        return [self._row(row)[index] for row in range(len(self.lines))]

    def sample(self, label: str) -> list[str]:
        index = self.labels.index(label)
        spread = [row[index] for row in self._sample if row[index]]
        return spread or [cell for cell in self.cells(label) if cell][:20]

    def head(self, label: str) -> list[str]:
        """The first cells, where rows that take turns are all seen."""
        return [self._row(row)[self.labels.index(label)] for row in range(min(len(self.lines), 12))]

    def is_numeric(self, label: str) -> bool:
        if label not in self._numeric:
            self._numeric[label] = self._is_numeric(label)
        return self._numeric[label]

    def _is_numeric(self, label: str) -> bool:
        if (parsed := self._parsed(label, "f")) is not None:
            return not np.isnan(parsed).all()
        sample = [cell for cell in self.sample(label) if not is_missing(cell)]
        return 2 * sum(map(self.sheet.is_number, sample)) > len(sample)

    def numbers(self, label: str) -> np.ndarray:
        if label not in self._numbers:
            parsed = self._parsed(label, "f")
            self._numbers[label] = self._convert(label) if parsed is None else parsed.copy()
        return self._numbers[label]

    def _convert(self, label: str) -> np.ndarray:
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

    def readable(self, label: str, whole: bool = False) -> np.ndarray:
        """`numbers` of a column that is only being looked at: NaN if a cell is not one."""
        rows = slice(None) if whole else self.judged
        with suppress(InputError):
            return self.numbers(label)[rows]
        return np.full(len(self.lines), np.nan)[rows]

    def keys(self, label: str) -> np.ndarray:
        """A column by which rows are compared: its numbers, or else its text."""
        if self.is_numeric(label) and not np.isnan(numbers := self.readable(label, True)).all():
            return numbers
        return np.array(self.cells(label))

    def find(self, column: Column) -> str:
        return find_label(self.labels, column)

    def named(self, *names: str) -> str | None:
        return next((label for label in self.labels if "".join(words(label)) in names), None)

    def after(self, label: str) -> list[str]:
        return self.labels[self.labels.index(label) + 1 :]

    def number_of(self, label: str) -> int:
        return self.labels.index(label) + 1
