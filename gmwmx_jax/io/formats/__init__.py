"""Formats of series. A module here that has `FORMATS` is found by itself: see `Format`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

from gmwmx_jax.discovery import import_modules
from gmwmx_jax.errors import InputError
from gmwmx_jax.io.content import other_content
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.sheet import Sheet
from gmwmx_jax.io.table import TableOptions
from gmwmx_jax.io.text import to_text

RowTest = Callable[[list[float]], bool]  # of a line's fields as numbers, NaN for words


@dataclass
class File:
    """What a format is recognised by and read from."""

    path: Path
    data: bytes
    options: TableOptions
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def content(self) -> str:
        content = to_text(self.data)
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
        return self.sheet.first_row(lambda line: is_row(self.sheet.numbers(line)))

    def above(self, start: int) -> list[str]:
        """The lines above `start` that are not empty, as plain words."""
        return [words for line in self.sheet.lines[:start] if (words := self.sheet.words(line))]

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


def by_rows(name: str, is_row: RowTest, read: Callable[[Sheet, int], Series]) -> Format:
    """A format that the shape of its rows gives away. `read` gets the index of the first."""
    return Format(
        name,
        lambda file: file.sheet.mostly(is_row),
        lambda file: read(file.sheet, file.rows(is_row)[0]),
    )


@cache
def formats() -> list[Format]:
    found = (item for module in import_modules(__name__) for item in module.FORMATS)
    return sorted(found, key=lambda item: item.rank)
