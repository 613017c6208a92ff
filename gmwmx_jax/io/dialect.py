"""How a text's rows were saved: their separator, their decimal mark, and their quotes."""

import csv
import math
import re

from gmwmx_jax.io.missing import is_missing
from gmwmx_jax.io.times import is_date

_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # or a fraction with three decimals
_ACCOUNTANTS = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")  # negative numbers
_GROUPED = {
    ".": re.compile(r"[-+]?\d{1,3}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?\d{1,3}([. ']\d{3})+(,\d*)?"),
}
# Four-letter words such as MEAN are left alone, since they can be a station's name.
_SUMMARY = re.compile(r'[\s",;]*(totals?|sum|summe|average|median|min|max|count)\b', re.I)
# A quoted cell that runs over a few lines.
_BROKEN_ROW = re.compile(
    r'(?<![^,;|\t\n])"(?:[^"\n]|"")*+(?:\n(?:[^"\n]|"")*+){1,20}"(?![^,;|\t\n])'
)


def whole_rows(content: str) -> list[str]:
    """The lines, with each row on the line where it starts. Every line keeps its number."""
    end = content.rfind('"') + 2  # mostly there is none below the header
    marked = _BROKEN_ROW.sub(lambda cell: cell[0].replace("\n", "\0"), content[:end])
    if marked == content[:end] or "\0" in content:
        return content.split("\n")
    rows = (marked + content[end:]).split("\n")
    return [line for row in rows for line in (row.replace("\0", " "), *[""] * row.count("\0"))]


def split_cells(line: str, separator: str | None) -> list[str]:
    """A line's cells as a spreadsheet would show them, less the empty ones at its end."""
    if '"' in line:
        spaced = line if separator else " ".join(line.split())
        try:
            reader = csv.reader([spaced], delimiter=separator or " ", skipinitialspace=True)
            cells = next(reader)
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_separator(sample: list[str]) -> str | None:
    """The separator of most rows, or None for runs of spaces.

    A remark may hold any of them, so the one that sets a number or a date apart comes first.
    """
    bare = [re.sub(r'"[^"]*"', _masked, line) for line in sample]
    common = [s for s in ";|\t," if 2 * sum(s in line.strip(" ") for line in bare) > len(bare)]
    if not common:
        return None
    if all(_has_decimal_commas(line.split()) for line in bare if "," in line):
        common = [separator for separator in common if separator != ","]
    for separator in (*common, None):
        if 2 * sum(any(map(is_datum, line.split(separator))) for line in bare) > len(bare):
            return separator
    return next(iter(common), None)


def _masked(quoted: re.Match[str]) -> str:
    return "0" if is_datum(quoted[0][1:-1]) else "x"


def is_summary(line: str) -> bool:
    """Whether a line at a table's end holds totals or the like."""
    return _SUMMARY.match(line) is not None


def is_datum(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    return bool(_NUMBER.fullmatch(cell := cell.strip())) or is_date(cell)


def _has_decimal_commas(fields: list[str]) -> bool:
    with_comma = [field for field in fields if "," in field]
    named_month = any(re.fullmatch(r"[A-Za-z]{3,9}", field) for field in fields[:2])
    spelt_date = named_month and len(with_comma) == 1
    return len(fields) > 1 and all(map(_COMMA_NUMBER.fullmatch, with_comma)) and not spelt_date


def decimal_mark(cells: list[str]) -> str:
    """The mark that the numbers use. `1,234` counts as a fraction unless a point contradicts it."""
    fields = [field for cell in cells for field in cell.split()]
    commas = sum(bool(re.fullmatch(r"[-+]?[\d.']*,\d+([eE][-+]?\d+)?", f)) for f in fields)
    points = sum(bool(re.fullmatch(r"[-+]?[\d,']*\.(\d{1,2}|\d{4,})", f)) for f in fields)
    points += sum(bool(re.fullmatch(r"[-+]?(0|\d{4,}|\d+,\d{3})\.\d{3}", f)) for f in fields)
    is_doubtful = all(_THOUSANDS.fullmatch(field) for field in fields if "," in field)
    return "," if commas > points and not (points and is_doubtful) else "."


def thousands_mark(series: list[str]) -> str | None:
    """The mark that groups thousands in whole numbers, if the cells of one quantity show that.

    Among `970` and `988`, `1,021` is no fraction: few numbers with three decimals are whole.
    """
    marked = [cell for cell in series if "." in cell or "," in cell]
    whole = sum(bool(re.fullmatch(r"[-+]?[1-9]\d\d", cell)) for cell in series)
    marks = {cell[-4] if _THOUSANDS.fullmatch(cell) else None for cell in marked}
    return marks.pop() if len(marks) == 1 and whole > len(marked) / 20 else None


def doubts_of_commas(cells: list[str], decimal: str, separator: str | None) -> list[str]:
    """A warning if commas were taken for decimal marks, and might as well group thousands."""
    commas = [cell for cell in cells if "," in cell]
    if decimal == "," and separator != ";" and commas and all(map(_THOUSANDS.fullmatch, commas)):
        return [
            f"the comma in {commas[0]} was read as a decimal mark: "
            "if it separates thousands, save the file without it"
        ]
    return []


def to_number(cell: str, decimal: str, separator: str | None) -> float:
    """A cell's value, NaN if it is marked as missing. Raises `ValueError` otherwise."""
    if is_missing(cell):
        return math.nan
    cell = cell.removeprefix("'")
    if separator and (negative := _ACCOUNTANTS.fullmatch(cell)):
        cell = f"-{negative[1] or negative[2]}"
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{decimal}]", "", cell)
    if "_" in cell:
        raise ValueError(cell)
    return float(cell.replace(",", ".").replace("D", "E"))
