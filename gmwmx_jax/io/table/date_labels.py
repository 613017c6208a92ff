"""The header of a table that has a column for each date."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmwmx_jax.gnss.labels import words
from gmwmx_jax.io.dialect import find_separator, split_cells
from gmwmx_jax.io.times import LAST_SERIAL, is_date, may_be_times

#: The words before a date that all mean the motion itself.
MOTIONS = {"d", "date", "def", "defo", "deformation", "dis", "disp", "displacement", "los"}
_LEAST_DATES = 8  # which no station's header has
_MATLAB_DAY = 678941  # StaMPS's day number less the MJD
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$|[ _](?:[mc]?m)$")
_LIKE_A_DATE = re.compile(r"\d{4}|\d[-/.]\d+[-/.]\d|\d-?[A-Za-z]{3}-?\d")
_NUMBER = re.compile(r"\d{4,7}(\.\d*)?")
_DATE_START = re.compile(r"(?<!\d)\d|(?<![^_\W])[A-Za-z]")


class DateLabels(NamedTuple):
    """One quantity's columns."""

    places: list[int]
    dates: list[str]


class WideHeader(NamedTuple):
    line: int  # from 0
    separator: str | None
    labels: list[str]
    quantities: dict[str, DateLabels]  # by what their labels have beside the date
    is_stamps: bool = False


def find_wide_header(lines: Sequence[str]) -> WideHeader | None:
    """Among a text's first lines. Only comments and titles may stand above it."""
    for number, line in enumerate(lines):
        if len(_LIKE_A_DATE.findall(line)) < _LEAST_DATES:
            continue
        bare = line.lstrip("#% ")
        separator = find_separator([bare, *filter(str.strip, lines[number + 1 : number + 3])])
        if len(labels := split_cells(bare, separator)) < _LEAST_DATES:
            labels = split_cells(bare, separator := find_separator([bare]))
        if len(labels) < _LEAST_DATES:
            continue
        if stamps := _stamps_dates(labels):
            labels[:3] = "longitude", "latitude", "stamps_velocity"
            return WideHeader(number, separator, labels, {"": stamps}, True)
        if quantities := dated_columns(labels):
            return WideHeader(number, separator, labels, quantities)
        if bare == line.lstrip():  # a row of data
            return None
    return None


def _stamps_dates(cells: list[str]) -> DateLabels | None:
    """Its second line has the reference's position, no velocity, and the days."""
    days = [float(cell) for cell in cells[3:] if re.fullmatch(r"7[2-5]\d{4}(\.0*)?", cell)]
    if cells[2].lower() not in ("nan", "na", "") or len(days) < len(cells) - 3:
        return None
    return DateLabels(list(range(3, len(cells))), [f"{day - _MATLAB_DAY:g}" for day in days])


def dated_columns(labels: list[str]) -> dict[str, DateLabels]:
    """The quantities, by what their labels have beside the date."""
    found: dict[str, DateLabels] = defaultdict(lambda: DateLabels([], []))
    for place, label in enumerate(labels):
        bare = _UNIT.sub("", label)
        for start in (match.start() for match in _DATE_START.finditer(bare)):
            date = bare[start:].replace("_", "-").replace(",", ".")
            if _NUMBER.fullmatch(date) or (len(date) > 5 and is_date(date)):
                own = found[bare[:start] + label[len(bare) :]]
                own.places.append(place)
                own.dates.append(date)
                break
    return {name: own for name, own in _joined(found).items() if _are_dates(own.dates)}


def _joined(found: dict[str, DateLabels]) -> dict[str, DateLabels]:
    """With a quantity whose labels change their form as one, as from `D20200103` to `20200115`."""

    def meaning(name: str, own: DateLabels) -> tuple[object, ...]:
        return *(word for word in words(name) if word not in MOTIONS), are_numbers(own.dates)

    joined: dict[str, DateLabels] = {}
    for name, own in found.items():
        alike = (
            key
            for key, other in joined.items()
            if meaning(key, other) == meaning(name, own)
            and {*other.dates}.isdisjoint(own.dates)
            and (words(key) == words(name) or not are_numbers(own.dates))
        )
        whole = joined.setdefault(next(alike, name), DateLabels([], []))
        whole.places.extend(own.places)
        whole.dates.extend(own.dates)
    return joined


def are_numbers(dates: Sequence[str]) -> bool:
    """Whether they count years or days, and spell no date."""
    return all(_NUMBER.fullmatch(date) for date in dates)


def _are_dates(dates: list[str]) -> bool:
    """A row of data has numbers too, but they do not rise in order through years or days."""
    if len(dates) < _LEAST_DATES or not are_numbers(dates):
        return sum(map(is_date, dates)) >= _LEAST_DATES
    numbers = np.array(dates, float)
    steps = np.diff(numbers)
    may_be_serial = 33000 < numbers[0] <= LAST_SERIAL  # a spreadsheet's days: their reader asks
    return (may_be_serial or may_be_times(numbers)) and bool(np.all(steps > 0) or np.all(steps < 0))
