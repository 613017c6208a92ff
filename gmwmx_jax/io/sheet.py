"""Lines as rows of fields, whichever separator and decimal mark they were saved with."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.io.dialect import (
    decimal_mark,
    doubts_of_commas,
    find_separator,
    is_summary,
    split_cells,
    to_number,
    whole_rows,
)

COMMENT_MARKS = ("#", "%", "*", "!", "//", '"#')
MAX_HEADER_LINES = 2000
CUT_OFF = "is cut off or damaged and was left out"

_COMMENT = re.compile(r' *(?:[#%*!]|//|"#)+ *(.*)')
_NUMERIC = re.compile(r"[-+]?\.?\d")
Columns = dict[int, np.ndarray]  # by their index


class Block(NamedTuple):
    """The numbers of a file in a fixed format."""

    columns: dict[int, np.ndarray]  # by position, counted from 1 as format descriptions do
    lines: Sequence[int]
    labels: set[str]  # the distinct first fields, where that column is not numeric
    words: Mapping[int, Sequence[str] | np.ndarray]  # columns of text, such as dates


class Sheet:
    """A text's lines, their dialect, and the warnings gathered while reading them."""

    def __init__(self, content: str, warnings: list[str] | None = None) -> None:
        self.lines, self._content = whole_rows(content), content
        self.unterminated = bool(self.lines[-1].strip())
        while self.lines and not self.lines[-1].strip():
            self.lines.pop()
        self.warnings = [] if warnings is None else warnings
        self.sample = self._sample()
        self.separator = find_separator(self.sample)
        cells = [cell for line in self.sample for cell in self.cells(line)]
        commas = [cell for cell in cells if "," in cell]
        self.decimal = decimal_mark(cells) if commas else "."
        self.warnings += doubts_of_commas(commas, self.decimal, self.separator)
        self._bare = self.decimal == "." and not any('"' in line for line in self.sample)
        self.is_plain = self._bare and self.separator in (None, "\t")

    def _sample(self) -> list[str]:
        """Typical rows: from the later half, which is clear of the header."""
        picked = self.lines[:: 1 + len(self.lines) // 60]
        rows = [line for line in picked if _has_data(line)]
        if len(rows) < 15:
            rows = [line for line in self.lines if _has_data(line)]
        rows = rows[len(rows) // 2 :] if len(rows) > 2 else rows
        return rows[:: 1 + len(rows) // 15]

    def cells(self, line: str) -> list[str]:
        return split_cells(line, self.separator)

    def fields(self, line: str) -> list[str]:
        """A line's fields for a fixed format, in which spaces and tabs may be mixed."""
        if self.is_plain:
            return line.partition(" #")[0].split()
        cells = self.cells(line)
        while cells and not cells[0]:
            cells.pop(0)
        if len(cells) > 3 and self.separator != "\t":
            return cells
        return [field for cell in cells for field in cell.split() or [""]]

    def number(self, cell: str) -> float:
        """A cell's value, NaN if it is marked as missing. Raises `ValueError` otherwise."""
        if self.decimal == "." and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        if self.is_plain and self.separator is None and "," in cell:
            raise ValueError(cell)  # only spreadsheets group thousands, so this is damage
        return to_number(cell, self.decimal, self.separator)

    def is_number(self, cell: str) -> bool:
        try:
            return not math.isnan(self.number(cell))
        except ValueError:
            return False

    def numbers(self, line: str) -> list[float]:
        """A line's fields as numbers, NaN for the others, for telling a format by its shape."""
        return [self.number(f) if self.is_number(f) else np.nan for f in self.fields(line)]

    def mostly(self, is_row: Callable[[list[float]], bool]) -> bool:
        """Whether the rows have a shape. Header lines of a very short file do not count."""
        rows = self._sample_rows
        return bool(rows) and 2 * sum(map(is_row, rows)) >= len(rows)

    @cached_property
    def _sample_rows(self) -> list[list[float]]:
        rows = map(self.numbers, self.sample)
        return [row for row in rows if 2 * sum(map(math.isfinite, row)) >= len(row)]

    def first_row(self, is_row: Callable[[str], bool]) -> int:
        """The index of the first line of data."""
        for index, line in enumerate(self.lines[:MAX_HEADER_LINES]):
            if _has_data(line) and is_row(line):
                return index
        raise InputError("no rows of data found: expected a time and at least one number on a line")

    def header(self, start: int) -> list[str]:
        """The lines above the data, as plain words. Warns of any that may be a damaged row."""
        width = len(self.fields(self.lines[start]))
        for number, line in enumerate(self.lines[:start], 1):
            fields = self.fields(line) if _has_data(line) else []
            numeric = sum(bool(_NUMERIC.match(field)) for field in fields)
            if fields and 2 * numeric >= max(len(fields), width - 1):
                self.warnings.append(f"line {number} is not a valid row and was taken as a header")
        self._warn_of_commented_rows(self.lines[start])
        return [self.words(line) for line in self.lines[:start]]

    def _warn_of_commented_rows(self, row: str) -> None:
        """Comments that have a row's fields, with numbers and dates in the same places."""

        def pattern(fields: list[str]) -> list[bool]:
            return [bool(_NUMERIC.match(field)) for field in fields]

        usual, found = pattern(self.fields(row)), []
        numbering = [str(k + 1) for k in range(len(usual))]
        for number, line in self.marked("#%*!/"):
            fields = self.fields(match[1]) if (match := _COMMENT.match(line)) else []
            if match and pattern(fields) == usual and fields != numbering:
                found.append(number)
        if found:
            self.warnings.append(
                f"{counted(len(found), 'row')} marked as a comment and left out "
                f"(first at line {found[0]})"
            )

    def marked(self, marks: str) -> list[tuple[int, str]]:
        """The numbered lines that hold any of these marks. Mostly none is below the header."""
        count = self._content.count("\n", 0, max(map(self._content.rfind, marks)) + 1) + 1
        has_mark = re.compile(f"[{re.escape(marks)}]").search
        return [row for row in enumerate(self.lines[:count], 1) if has_mark(row[1])]

    def words(self, line: str) -> str:
        """A header line without the separators and decimal commas that a spreadsheet gave it."""
        text = " ".join(" ".join(self.cells(line)).split())
        return re.sub(r"(?<=\d),(?=\d)", ".", text) if self.decimal == "," else text

    def body(self, start: int) -> list[str]:
        """The lines from `start` on, less totals and a last line that was cut within a number."""
        lines = self.lines[start:]
        for index in range(max(1, len(lines) - 8), len(lines)):
            if is_summary(lines[index]):
                self.warnings.append(f"line {start + index + 1} is a summary and was left out")
                lines[index] = ""
        if not self.unterminated or len(lines) < 3 or not lines[-1]:
            return lines
        ends = [(self.fields(line) or [""])[-1] for line in lines[-20:] if _has_data(line)]
        if len(ends) < 3 or not all(map(self.is_number, ends[:-1])):
            return lines
        *usual, last = [len(end.partition(self.decimal)[2]) for end in ends]
        if last < min(usual) == max(usual):
            self.cut_off(len(self.lines))
            return lines[:-1]
        if last < max(usual) or (last == 0 and len(ends[-1]) < len(ends[-2])):
            self.warnings.append(f"line {len(self.lines)} has no line break and may be cut off")
        return lines

    def cut_off(self, line: int) -> None:
        self.warnings.append(f"line {line}, the last, {CUT_OFF}")

    def passed_over(self, lines: Sequence[int]) -> None:
        if lines:
            self.warnings.append(
                f"{counted(len(lines), 'line')} of text among the rows passed over "
                f"(first at line {lines[0]})"
            )

    def block(
        self,
        start: int,
        wanted: Sequence[int],
        optional_label: bool = False,
        words: Sequence[int] = (),
    ) -> Block:
        """Read the `wanted` columns of rows of one width, not counting an `optional_label` last."""
        lines = self.body(start)
        usual = len(self.fields(lines[0]))
        delimiter = None if self.is_plain else self.separator
        if self._bare and usual >= max(wanted) and (self.is_plain or usual > 3):
            kinds = [
                "f8" if column in wanted else "U32" if column in words else None
                for column in range(1, usual + 1)
            ]
            kinds[0] = "f8" if 1 in wanted else "S16"
            if table := parse_rows(lines, kinds, delimiter):
                labels = set() if 1 in wanted else set(table[0].tolist())
                first = {label.decode("latin-1").strip() for label in labels}
                if all(label and '"' not in label and not is_comment(label) for label in first):
                    return Block(
                        {column: table[column - 1] for column in wanted},
                        range(start + 1, start + 1 + len(lines)),
                        first,
                        {column: np.strings.strip(table[column - 1]) for column in words},
                    )
        return self._careful_block(lines, start, wanted, optional_label, words)

    def _careful_block(
        self,
        lines: list[str],
        start: int,
        wanted: Sequence[int],
        optional_label: bool,
        words: Sequence[int],
    ) -> Block:
        split = [[] if is_comment(line) else self.fields(line) for line in lines]
        if optional_label:
            split = [row[:-1] if row and row[-1][:1].isalpha() else row for row in split]
        width = max(Counter(map(len, filter(None, split))).most_common(1)[0][0], *wanted)
        rows, numbers, labels, text = [], [], set(), []
        for number, fields in enumerate(split, start + 1):
            if not fields:
                continue
            try:
                if len(fields) != width:
                    raise ValueError(f"expected {width} fields, found {len(fields)}")
                rows.append([self.checked_number(fields[column - 1]) for column in wanted])
            except ValueError as error:
                if (
                    2 * sum(map(self.is_number, fields)) < len(fields)
                    and not fields[0][:1].isdigit()
                ):
                    text.append(number)
                elif number == len(self.lines):
                    self.cut_off(number)
                else:
                    raise InputError(str(error), line=number) from None
            else:
                numbers.append(number)
                labels.add("" if 1 in wanted else fields[0])
        if not rows:
            raise InputError("there are no complete rows of data")
        self.passed_over(text)
        texts = {column: [split[n - start - 1][column - 1] for n in numbers] for column in words}
        return Block(
            dict(zip(wanted, np.array(rows).T, strict=True)), numbers, labels - {""}, texts
        )

    def checked_number(self, cell: str) -> float:
        try:
            return self.number(cell)
        except ValueError:
            raise ValueError(f"{cell[:40]!r} is not a number") from None


def parse_rows(
    lines: list[str], kinds: Sequence[str | None], separator: str | None
) -> Columns | None:
    """All lines at once, or None unless each has these fields. Text may have spaces around it.

    A field's kind is `f8` for a number, such as `S16` for text, or None if it is not needed.
    """
    # Naming every column makes NumPy check each row's width, which `usecols` would not.
    fields = [(f"f{k}", kind or "S1") for k, kind in enumerate(kinds)]
    try:
        table = np.loadtxt(lines, fields, comments=None, delimiter=separator, ndmin=1)
    except ValueError:
        return None
    columns = {k: table[f"f{k}"] for k, kind in enumerate(kinds) if kind}
    return columns if len(table) == len(lines) else None


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS)


def _has_data(line: str) -> bool:
    return not is_comment(line) and re.search(r"\d", line) is not None
