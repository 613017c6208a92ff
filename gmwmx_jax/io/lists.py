"""Lists of offsets, edits and positions: a table's cells and labels, in rows of any length."""

import itertools
import re
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.io.dialect import find_separator, is_datum, split_cells, whole_rows
from gmwmx_jax.io.sheet import Sheet, is_comment
from gmwmx_jax.io.table.cells import Shape, Table
from gmwmx_jax.io.table.header import as_keys, label_readings
from gmwmx_jax.io.text import AnyPath, is_other_code_page, is_web_page, load_bytes
from gmwmx_jax.io.times import with_whole_dates
from gmwmx_jax.io.workbooks import table_text

# A name may have several words, but none that starts like a date: that would be a table's row.
_NO_DATE = r"(?!\d{4}|\d\d[A-Za-z]{3}\d\d|\d+-)"
NAME = rf"{_NO_DATE}(?![\d.eE+-]+[\s,;])\w*[A-Za-z][\w-]*(?: {_NO_DATE}[\w-]+)*?"
_BEFORE_COMMENT = re.compile(r"""(?: *'[^']*'(?:"'"'[^']*')*)?(?:"[^"]*"|[^#])*""")
_REMARK = re.compile(r"note|comment|remark|descr|reason|cause|why|info|text|detail|source|author")
_NOTHING = re.compile(r'[\s,;|"]*|```.*|sep=.')  # also a code fence, and Excel's hint
_TOTAL = re.compile(
    r"\W*(totals?|sum|summe|average)\b(?!.*(?<![\d.])(\d{4}|\d\d[a-z])).*", re.I
)  # undated
_UNIT = re.compile(r"[(\[]?(|-|°|deg(rees)?|k?m|d(ays)?|utc|yyyy\W?mm\W?dd)[)\]]?", re.I)
_MOST_TITLES = 30


def load_list(path: AnyPath, warnings: list[str]) -> str:
    return list_text(load_bytes(path)[0], warnings)


def list_text(data: bytes, warnings: list[str]) -> str:
    content = table_text(data, warnings)
    if not content.isascii() and is_other_code_page(data):
        warnings.append("it is not UTF-8, so names in other scripts are misspelt: save it as UTF-8")
    if is_web_page(content[:1024]):
        raise InputError("the file is a web page, not a catalog")
    return content


def mostly_matches(pattern: str, head: str) -> bool:
    """Whether most lines at the start of a text begin with this pattern."""
    lines = _first_lines(head)
    misses = itertools.filterfalse(re.compile(pattern).match, lines)
    return len(list(itertools.islice(misses, half := (len(lines) + 1) // 2))) < half


@lru_cache(maxsize=1)
def _first_lines(head: str) -> list[str]:
    lines = [line for line in head.split("\n", 60)[:60] if line.strip() and not is_comment(line)]
    return [line[:200] for line in (lines[:-1] if len(lines) > 2 else lines)]


def is_remark(label: str) -> bool:
    return bool(_REMARK.search(label.lower()))


def station_label(labels: Sequence[str]) -> str | None:
    """The label most like a station's. A row's own number comes last."""
    ids = [c for c in labels if vocabulary.is_identifier(c) and not is_remark(c)]
    ids = [c for c in ids if not re.search("(?i)event|ant|rec|quake|edit|offset", c)]
    ranks = {c: (not vocabulary.is_station(c), not re.search("(?i)name|code", c)) for c in ids}
    return min(ids, key=ranks.__getitem__, default=None)


class Row(NamedTuple):
    line: int
    text: str  # less its comment
    cells: list[str]
    separator: str | None


class Listing:
    """A list's rows, and its labels if it has any. `#` starts a comment.

    Args:
        content: the text.
        warnings: gets a word on each line that might be an entry, and is not taken for one.
        is_header: whether labels name what the list needs.
        is_known: whether a label has a meaning here, which tells a header from a title.
        is_entry: whether a row is meant as an entry, be it right or wrong.
    """

    def __init__(
        self,
        content: str,
        warnings: list[str],
        is_header: Callable[[list[str]], bool],
        is_known: Callable[[str], bool],
        is_entry: Callable[[Row], bool],
    ) -> None:
        self._lines = whole_rows(content)
        self._is_header, self._is_known, self._is_entry = is_header, is_known, is_entry
        texts = [without_comment(line) for line in self._lines]
        self.sheet = Sheet("\n".join(texts), warnings)
        filled = ((n, text) for n, text in enumerate(texts, 1) if not _NOTHING.fullmatch(text))
        self.rows = [self._split(number, text) for number, text in filled]
        self.labels = self._take_header()
        if len(self.rows) > 2 and _TOTAL.fullmatch(self.rows[-1].text):
            self._left_out([self.rows.pop()], "as a summary")
        self.is_commented = bool(self.rows) and not self.labels  # where any labels stand
        if self.is_commented:
            self._take_titles()
            above = reversed(self._lines[: self.rows[0].line - 1][-4:])
            found = (self._labels(without_comment(line.lstrip("# ")), None) for line in above)
            self.labels = next(filter(None, found), [])

    def _split(self, number: int, text: str) -> Row:
        """By the file's separator, unless the line was typed with another."""
        separator = self.sheet.separator
        cells = split_cells(text, separator)
        if not (separator and len(cells) > 1 and any(map(is_datum, cells))):
            cells = split_cells(text, separator := find_separator([text]))
        marks = "\"' " if separator else "\"',;"
        cells = [cell.strip(marks) for cell in cells]
        return Row(number, text, cells if separator else with_whole_dates(cells), separator)

    def _take_header(self) -> list[str]:
        for index, row in enumerate(self.rows[:_MOST_TITLES]):
            below = self.rows[index + 1 :]
            if not self._is_entry(row) and (labels := self._labels(row.text, below)):
                self._left_out(list(filter(self._is_entry, self.rows[:index])), "above the labels")
                self.rows = [other for other in below if other.cells != row.cells]
                if self.rows and all(map(_UNIT.fullmatch, self.rows[0].cells)):
                    del self.rows[0]
                if is_remark(labels[0]):  # which may start with `#` and mean no comment
                    rest = enumerate(self._lines[row.line :], row.line + 1)
                    marked = (self._split(n, line) for n, line in rest if line.startswith("#"))
                    self._left_out([r for r in marked if self._is_entry(r)], "as a comment")
                return labels
        return []

    def _take_titles(self) -> None:
        first = self.rows[:_MOST_TITLES]
        titles = list(itertools.takewhile(lambda row: not self._is_entry(row), first))
        if len(titles) < len(first):
            self._left_out(titles, "taken for a title")
            self.rows = self.rows[len(titles) :]

    def _labels(self, text: str, below: list[Row] | None) -> list[str] | None:
        """Words that only spaces part, or a comment, may just as well be a sentence."""
        for labels in label_readings(text, Shape(self.sheet, 0, [], 2, 2)):
            known = sum(self._is_known(label) or is_remark(label) for label in labels)
            is_sure = known == len(labels)
            if below is not None:
                is_sure |= 2 * known > len(labels) or {len(r.cells) for r in below} == {len(labels)}
                is_sure |= bool(self.sheet.separator) and labels == self.sheet.cells(text)
            if is_sure and len(list(filter(None, labels))) > 1 and self._is_header(labels):
                return as_keys(labels, [])
        return None

    def _left_out(self, rows: list[Row], why: str) -> None:
        if rows:
            self.sheet.warnings.append(
                f"{counted(len(rows), 'line')} left out, {why} "
                f"(first at line {rows[0].line}: {rows[0].text[:60]!r})"
            )

    def matched(self, row: Row) -> list[str]:
        """A cell for each label. The words or cells that are over belong to the remark."""
        cells, width = row.cells, len(self.labels)
        if len(cells) < width and is_remark(self.labels[max(len(cells), 1) - 1]):
            whole = self._split(row.line, self._lines[row.line - 1]).cells  # as in `antenna #2`
            cells = whole if len(whole) == width else cells
        if (over := len(cells) - width) <= 0:
            return cells + [""] * -over
        free = next((k for k, label in enumerate(self.labels) if is_remark(label)), None)
        if free is None:
            return cells
        return [*cells[:free], " ".join(cells[free : free + over + 1]), *cells[free + over + 1 :]]

    @cached_property
    def table(self) -> Table:
        return Table(self.sheet, self.labels, {row.line: self.matched(row) for row in self.rows})


def without_comment(line: str) -> str:
    found = _BEFORE_COMMENT.match(line) if "#" in line else None
    return (found[0] if found else line).strip(" ")


def with_point(cell: str) -> str:
    """A number with a point for its decimal comma."""
    return cell.replace(",", ".") if re.fullmatch(r"[-+]?\d*,\d+", cell) else cell
