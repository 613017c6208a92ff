"""The rows of a text with a column for each date, a block at a time."""

import io
import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.dialect import (
    decimal_mark,
    doubts_of_commas,
    is_summary,
    split_cells,
    thousands_mark,
)
from gmwmx_jax.io.missing import MISSING_WORDS
from gmwmx_jax.io.stacks.attributes import as_numbers, typed
from gmwmx_jax.io.stacks.wide import Columns, Table, ValueStore
from gmwmx_jax.io.table.date_labels import WideHeader

if TYPE_CHECKING:
    from pandas import DataFrame

CELLS = 2**21  # in a block
_WORD_ALONE = re.compile(r'[\s",;]*[A-Za-z]+[\s",;|:]')  # unlike the id MAX-12
_LONGEST_ROW = 2**20  # characters, of one that runs over several lines


def read_rows(text: IO[str], header: WideHeader, columns: Columns) -> Table:
    import pandas

    parts, options, decimal = [], None, "."
    with ValueStore(len(columns.places)) as store:
        for numbers, rows in _blocks(text, header):
            if options is None:
                decimal, options = _options(rows, header, columns)
            block = pandas.read_csv(io.StringIO("".join(rows)), **options)
            if len(block) != len(rows):
                raise InputError("the quotes from here on do not pair up", line=numbers[0])
            store.append(values_in(block, header, columns, options["decimal"], numbers))
            parts.append([_distinct(block[place].to_numpy()) for place in columns.others])
        if not parts:
            raise InputError("there are no rows below the dates", line=header.line + 1)
        cells = map(pandas.api.types.union_categoricals, zip(*parts, strict=True))
        named = zip(columns.others.values(), cells, strict=True)
        return Table(store.values(), {name: typed(name, own, decimal) for name, own in named})


def _distinct(cells: np.ndarray) -> Any:
    """As a `Categorical`, which holds each text once."""
    import pandas

    codes, texts = pandas.factorize(cells)
    return pandas.Categorical.from_codes(codes, pandas.Index(texts, object))


def values_in(
    block: "DataFrame", header: WideHeader, columns: Columns, decimal: str, lines: Sequence[int]
) -> np.ndarray:
    """(rows, dates) from a block whose columns are named by their places."""
    values = np.empty((len(block), len(columns.places)), order="F")
    for number, place in enumerate(columns.places):
        if (column := block[place]).dtype.kind in "iuf":
            values[:, number] = column
            continue
        codes, found = column.factorize()
        cells = [*map(str, found), "nan"]  # a missing cell has the code -1
        if (numbers := as_numbers(cells, decimal)) is None:
            bad = next(k for k, cell in enumerate(cells) if as_numbers([cell], decimal) is None)
            cause = f"{cells[bad][:40]!r} under {header.labels[place]} is not a number"
            raise InputError(cause, line=lines[int(np.argmax(codes == bad))])
        values[:, number] = numbers[codes]
    return values


def _blocks(text: IO[str], header: WideHeader) -> Iterator[tuple[tuple[int, ...], tuple[str, ...]]]:
    """Line numbers and rows."""
    rows = _without_summaries(_rows(text, header))
    while block := list(itertools.islice(rows, max(CELLS // len(header.labels), 1))):
        numbers, lines = zip(*block, strict=True)
        yield numbers, lines


def _without_summaries(rows: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Less the totals at the end. Elsewhere, a row that starts with such a word is a point."""
    waiting: list[tuple[int, str]] = []
    for row in rows:
        waiting.append(row)
        if not (is_summary(row[1]) and _WORD_ALONE.match(row[1])):
            yield from waiting
            waiting = []
    for number, _ in waiting:
        warnings.warn(f"line {number} is a summary and was left out", stacklevel=2)


def _rows(text: IO[str], header: WideHeader) -> Iterator[tuple[int, str]]:
    """Each has the header's count of cells. pandas would fill up one that is cut short."""
    separator, width = header.separator, len(header.labels)
    # A quote opens a cell only at its start: elsewhere it is an inch.
    boundary = re.escape(separator) if separator else r"\s"
    opening = rf'(?:^|(?<={boundary})) *"'
    quoted, still_open = re.compile(rf'{opening}(?:[^"]|"")*+"'), re.compile(opening)
    lines = itertools.islice(enumerate(text, 1), header.line, None)
    _, labels = next(lines)
    for number, row in lines:
        bare = quoted.sub("x", row) if '"' in row else row
        while '"' in bare and (quote := still_open.search(bare)) and row[0] not in "#%":
            _, more = next(lines, (0, ""))
            holds_a_row = len(bare[quote.end() :].split(separator)) > max(width // 2, 8)
            if not more or holds_a_row or len(row) > _LONGEST_ROW:
                raise InputError("a quote is opened and not closed", line=number)
            bare = quoted.sub("x", row := row + more)
        count = bare.count(separator) + 1 if separator else len(bare.split())
        is_blank = not bare.strip(f" \n\x1a{separator or ''}")
        if is_blank or row == labels or (row[0] in "#%" and count < width):
            continue
        if count < width or (count > width and len(split_cells(bare, separator)) > width):
            raise InputError(f"the row has {count:,} cells, and the header {width:,}", line=number)
        if not row.endswith("\n") and _ends_within_a_number(split_cells(row, separator)):
            raise InputError("the file is cut off within its last number", line=number)
        yield number, row


def _ends_within_a_number(cells: list[str]) -> bool:
    """Whether a row's last number has fewer decimals than the twenty before it all have."""
    matches = [re.fullmatch(r"[-+]?\d*(?:[.,](\d*))?", cell) for cell in cells[-21:]]
    decimals = [len(match[1] or "") for match in matches if match]
    return len(decimals) == 21 and decimals[-1] < min(decimals[:-1]) == max(decimals[:-1])


def _options(
    rows: tuple[str, ...], header: WideHeader, columns: Columns
) -> tuple[str, dict[str, Any]]:
    """The other columns' decimal mark and the options for `read_csv`, from some of the rows."""
    width, separator = len(header.labels), header.separator
    sample = [split_cells(row, separator) + [""] * width for row in rows[:: 1 + len(rows) // 20]]
    series = [row[place] for row in sample for place in columns.places]
    if thousands := thousands_mark(series):
        of_values = "." if thousands == "," else ","
        of_others = decimal_mark([row[place] for row in sample for place in columns.others])
    else:
        of_values = of_others = decimal_mark([cell for row in sample for cell in row])
        for doubt in doubts_of_commas(series, of_values, separator):
            warnings.warn(doubt, stacklevel=2)
    return of_others, {
        "sep": separator or r"\s+",
        "header": None,
        "usecols": [*columns.others, *columns.places],
        "dtype": dict.fromkeys(columns.others, object),
        "decimal": of_values,
        "skipinitialspace": True,
        "low_memory": False,
        "keep_default_na": False,
        "na_values": dict.fromkeys(columns.places, MISSING_WORDS),
    }
