"""Formats of series. A module here that has `FORMATS` is found by itself: see `Format`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

from gmwmx_jax.discovery import import_modules
from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.labels import component_of, coordinate_of, is_sigma
from gmwmx_jax.io.content import other_content
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.sheet import Sheet
from gmwmx_jax.io.table import TableOptions
from gmwmx_jax.io.table.cells import Shape
from gmwmx_jax.io.table.header import find_header
from gmwmx_jax.io.workbooks import table_text

RowTest = Callable[[list[float]], bool]  # of a line's fields as numbers, NaN for words
#: The column of each component or coordinate, counted from 1, or back from -1 for the last.
Places = Mapping[str, int]


@dataclass
class File:
    """What a format is recognised by and read from."""

    path: Path
    data: bytes
    options: TableOptions
    warnings: list[str] = field(default_factory=list)
    _starts: dict[RowTest, int] = field(default_factory=dict)
    _labels: dict[int, list[str]] = field(default_factory=dict)

    @cached_property
    def content(self) -> str:
        content = table_text(self.data, self.warnings, self.options.sheet)
        if what := other_content(content[:8192]):
            raise InputError(f"the file is {what}, not a series of positions")
        return content

    @cached_property
    def sheet(self) -> Sheet:
        return Sheet(self.content, self.warnings)

    @cached_property
    def _statements(self) -> dict[str, str]:
        lines = (self.sheet.words(line) for line in self.sheet.lines[:60] if "#" in line[:2])
        pairs = (line.lstrip("# ").partition(":") for line in lines)
        return {key.strip().lower(): value.strip() for key, _, value in pairs}

    def stated(self, key: str) -> str:
        """The value of a header line `# key: value`, or nothing."""
        return self._statements.get(key.lower(), "")

    @property
    def has_options(self) -> bool:
        """Whether the user has said how the file is laid out."""
        time_column, columns, time_format, series_column, _ = self.options
        is_keyed = series_column is not None and not self.options.averages
        return is_keyed or any(o is not None for o in (time_column, columns, time_format))

    def first_row(self, is_row: RowTest) -> int:
        """The index of the first line that has this shape."""
        if is_row not in self._starts:
            self._starts[is_row] = self.sheet.first_row(lambda x: is_row(self.sheet.numbers(x)))
        return self._starts[is_row]

    def above(self, start: int) -> list[str]:
        """The lines above `start` that are not empty, as plain words."""
        return [words for line in self.sheet.lines[:start] if (words := self.sheet.words(line))]

    def labels(self, start: int) -> list[str]:
        """The header's label for each field of the row at `start`, or none."""
        if start not in self._labels:
            first = self.sheet.fields(self.sheet.lines[start])
            last = self.sheet.fields(self.sheet.lines[start - 1].lstrip("#%*! ")) if start else []
            if start and len(last) != len(first):  # which takes a closer look
                last = (
                    find_header(Shape(self.sheet, start, first, len(first), len(first))).labels
                    or []
                )
            self._labels[start] = last
        return self._labels[start]

    def has_layout(self, is_row: RowTest, places: Places) -> bool:
        """Whether the rows have a format's shape, and no header puts its values elsewhere."""
        if not self.sheet.mostly(is_row):
            return False
        labels = self.labels(self.first_row(is_row))
        said = [component_of(label) or coordinate_of(label) for label in labels]
        for name, place in places.items() if labels else ():
            index = place - (place > 0)
            if said[index] != name and (name in said or said[index] or is_sigma(labels[index])):
                return False
        return True

    def rows(self, is_row: RowTest) -> tuple[int, list[str]]:
        """`first_row`, and the header, in which any line that may be a row is warned of."""
        start = self.first_row(is_row)
        return start, self.sheet.header(start)


class Format(NamedTuple):
    """The first format by `rank` that recognises a file reads it."""

    name: str
    recognise: Callable[[File], bool]
    read: Callable[[File], Series]
    rank: int = 0  # higher for a format that other people's files may resemble
    #: From a file's path and its start, what is equal for all parts of one station; else None.
    part_of: Callable[[Path, str], object] | None = None


def by_rows(
    name: str, is_row: RowTest, read: Callable[[Sheet, int], Series], **places: int
) -> Format:
    """A format that the shape of its rows gives away. `read` gets the index of the first."""
    return Format(
        name,
        lambda file: file.has_layout(is_row, places),
        lambda file: read(file.sheet, file.rows(is_row)[0]),
    )


@cache
def formats() -> list[Format]:
    found = (item for module in import_modules(__name__) for item in module.FORMATS)
    return sorted(found, key=lambda item: item.rank)
