"""Which columns of a table hold the time, and their MJD."""

import re
from contextlib import suppress

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss import dates
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.gnss.labels import words
from gmwmx_jax.gnss.repeats import surplus
from gmwmx_jax.gnss.spellings import full_year
from gmwmx_jax.io import times
from gmwmx_jax.io.table.cells import Column, Table
from gmwmx_jax.io.table.header import CLOCK
from gmwmx_jax.limits import FIRST_YEAR, LAST_YEAR

_MONTH, _DAY = ("month", "mon", "mo", "mm"), ("day", "dd")
_DAY_OF_YEAR = ("doy", "dayofyear", "dayoftheyear", "ddd", "jday", "julianday")
_CLOCK_FIELDS = (
    ("hour", "hours", "hr", "hh"),
    ("minute", "minutes", "min", "mi", "mn"),
    ("second", "seconds", "sec", "ss"),
)


def time_labels(table: Table, asked: Column | None, form: str | None = None) -> list[str]:
    """The column that holds the time, or those that do together."""
    if asked is None:
        found = [_guess(table, form)]
    else:
        parts = [str(asked)] if str(asked) in table.labels else str(asked).split(",")
        found = [table.find(part.strip()) for part in parts]
    if len(found) == 1:
        found += _calendar_after(table, found[0])
    for label in [*table.after(found[-1])[:1], *filter(None, [table.named("time", "clock")])]:
        is_compact = "".join(words(label)) in ("hms", "hhmmss")
        if is_compact or ((sample := table.sample(label)) and all(map(CLOCK.fullmatch, sample))):
            return found if label in found else [*found, label]
    return found


def _guess(table: Table, form: str | None) -> str:
    """By its label, unless its cells show that another column is better."""
    named = vocabulary.time_labels(table.labels)
    if first := next((label for label in named if not _is_text(table, label)), None):
        is_coarse = _is_year(table, first) and not table.named(*_MONTH, *_DAY, *_DAY_OF_YEAR)
        if not is_coarse:
            return first
        others = [*named, *(label for label in table.labels if _has_dates(table, label))]
        return next((label for label in others if _refines(table, label, first)), first)
    dated = [label for label in table.labels if _has_dates(table, label)]
    for label in table.labels:
        if label in dated:
            return label
        is_number = table.is_numeric(label) and not label.startswith("unnamed")
        if is_number and not vocabulary.is_identifier(label):
            if form or len(dated) != 1:
                return label
            is_varied = 2 * len({*table.sample(label)}) >= len({*table.sample(dated[0])})
            is_time = is_varied and times.may_be_times(table.readable(label))
            return label if is_time else dated[0]
    if not named:
        raise InputError("no column holds times: name one with --time-column")
    return named[0]


def _is_text(table: Table, label: str) -> bool:
    """As in a column `datum` that names a reference frame."""
    sample = table.sample(label)
    is_words = all(cell[0].isalpha() for cell in sample) and not any(map(times.is_date, sample))
    return is_words and len({*sample}) < 4


def _has_dates(table: Table, label: str) -> bool:
    sample = table.sample(label)
    is_dated = bool(sample) and times.is_date(sample[len(sample) // 2])
    return is_dated and (not table.is_numeric(label) or all(map(times.COMPACT.fullmatch, sample)))


def _refines(table: Table, label: str, year: str) -> bool:
    """Whether a column has times within the whole years of another."""
    years = table.readable(year)
    if label == year or np.any(years % 1 > 0):
        return False
    try:
        mjd, _ = epochs(table, [label], None)
    except InputError:
        return False
    return bool(np.mean(np.abs(mjd - dates.from_calendar_years(years + 0.5)) < 200) > 0.9)


def clock_fields(table: Table) -> tuple[list[str], np.ndarray]:
    """The columns of hours, minutes and seconds, and the part of a day that they make."""
    labels = [table.named(*names) for names in _CLOCK_FIELDS]
    if not labels[0] or not _within(table, labels[0], 0, 24, whole=False):
        return [], np.zeros(len(table.lines))
    fields = {c: size for c, size in zip(labels, (24, 1440, 86400), strict=True) if c}
    return list(fields), np.sum([table.numbers(c) / size for c, size in fields.items()], axis=0)


def _within(table: Table, label: str, low: float, high: float, whole: bool = True) -> bool:
    values = table.readable(label) if table.is_numeric(label) else np.zeros(0)
    values = values[np.isfinite(values)]
    fits = (low <= values) & (values <= high) & ((values % 1 == 0) | (not whole))
    return len(values) > 0 and bool(fits.mean() > 0.98)  # a mistyped row is refused later


def _calendar_after(table: Table, year: str) -> list[str]:
    """The month and day, or the day of the year, that go with a column of whole years."""
    is_named = year == table.named("year", "yr", "yyyy", "yy")
    if not _within(table, year, 0 if is_named else FIRST_YEAR, LAST_YEAR):
        return []
    month, day = table.named(*_MONTH), table.named(*_DAY)
    if named := [
        part for part in ([month, day] if month else [table.named(*_DAY_OF_YEAR) or day]) if part
    ]:
        clock = [label for names in _CLOCK_FIELDS if (label := table.named(*names))]
        return named + clock * (len(named) == 2 and table.named(*_CLOCK_FIELDS[0]) is not None)
    years, rest = table.readable(year), table.after(year)
    ids = (c for c in table.labels if vocabulary.is_identifier(c) or not table.is_numeric(c))
    ids = (label for label in ids if not vocabulary.is_calendar(label))
    if surplus(years) < len(years) / 2 or any(
        surplus(years, table.keys(c)) < len(years) / 50 < len(years) / 2 <= surplus(table.keys(c))
        for c in ids
    ):
        return []  # yearly values, of one series or of several
    is_other = bool({*words("".join(rest[:1]))} & {"week", "quarter", "season"})
    for limits in () if is_other else ((12, 31, 24, 59, 60), (12, 31), (367,)):
        fields = list(zip(rest, limits, strict=False))
        fits = (
            _within(table, label, 0, most, whole=most not in (60, 367)) for label, most in fields
        )
        if len(rest) > len(limits) and all(fits):
            return rest[: len(limits)]
    raise InputError(
        f"column {year} holds whole years: name it with the month and day, or with the day of "
        "the year, as in --time-column 1,2,3"
    )


def epochs(table: Table, labels: list[str], form: str | None) -> tuple[np.ndarray, float]:
    """MJD, and their precision in days."""
    form = form if form is None or "%" in form else form.lower()
    is_count = form in times.TIME_FORMATS and form not in ("dmy", "mdy", "ymd")
    are_numbers = all(map(table.is_numeric, labels)) and not (form and "%" in form)
    if are_numbers and len(labels) == 1 and form in (None, "ymd"):
        with suppress(InputError):  # which is raised below with its line
            if (spelt := dates.from_digits(table.numbers(labels[0]))) is not None:
                return dates.at_noon(spelt), 0.0
    is_compact = all(times.COMPACT.fullmatch(cell) for cell in table.sample(labels[0]))
    if are_numbers and len(labels) == 1 and (is_count or not is_compact):
        return times.from_numbers(table.numbers(labels[0]), labels[0], form if is_count else None)
    if are_numbers and not is_compact and form in (None, "ymd") and _is_year(table, labels[0]):
        mjd = _from_fields(table, labels)
    elif form is None and (quick := _at_once(table, labels, is_compact)) is not None:
        mjd = quick
    else:
        parts = [table.cells(label) for label in labels]
        if is_compact:  # a spreadsheet drops a clock's leading zeros, and may add a fraction
            parts = [
                [re.sub(r"\.0*$", "", cell).zfill(6 * bool(cell)) for cell in part]
                for part in parts
            ]
        cells = [" ".join(row).strip() for row in zip(*parts, strict=True)]
        mjd = times.from_dates(cells, table.lines, None if is_count else form)
    _check_dates(table, labels, mjd)
    return mjd, 0.0


def _at_once(table: Table, labels: list[str], is_compact: bool) -> np.ndarray | None:
    """MJD from ISO dates, or from yyyymmdd and hhmmss. None if any row needs a closer look."""
    if not is_compact or len(labels) > 2 or not all(map(table.is_numeric, labels)):
        return times.from_iso(table.text(labels[0])) if len(labels) == 1 else None
    numbers = np.array([table.readable(label, whole=True) for label in labels])
    if not np.all((numbers >= 0) & (numbers < 1e8) & (numbers == np.floor(numbers))):
        return None
    whole = numbers.astype(np.int32)
    date, *clock = np.stack([whole // 10000, whole // 100 % 100, whole % 100], axis=1)
    mjd = dates.from_calendar(*date) + sum([3600, 60, 1] @ fields for fields in clock) / 86400
    is_valid = np.isfinite(mjd).all() and all(np.all(f.T <= [23, 59, 59]) for f in clock)
    return dates.at_noon(mjd) if is_valid else None


def _is_year(table: Table, label: str) -> bool:
    return label == table.named("year", "yr", "yy") or _within(table, label, FIRST_YEAR, LAST_YEAR)


def _from_fields(table: Table, labels: list[str]) -> np.ndarray:
    year, *rest = map(table.numbers, labels)
    year = np.where(year < 100, full_year(year), year)
    is_monthly = np.nanmax(rest[0]) <= 12 and np.nanmax(year) > np.nanmin(year)
    if len(rest) == 1 and labels[1] != table.named(*_MONTH) and not is_monthly:
        first = 0 if np.nanmin(rest[0]) < 1 else 1  # some count the days from 0
        day = np.where(rest[0] < 367, rest[0] + 1 - first, np.nan)
        return dates.at_noon(dates.from_calendar(year, 1, 1) + day - 1)
    month, day, *clock = rest if len(rest) > 1 else (rest[0], np.array(15))
    fraction = sum(field / parts for field, parts in zip(clock, (24, 1440, 86400), strict=False))
    return dates.at_noon(dates.from_calendar(year, month, day) + fraction)


def _check_dates(table: Table, labels: list[str], mjd: np.ndarray) -> None:
    bad = np.flatnonzero(np.isnan(mjd)).tolist()
    parts = [table.cells(label) for label in labels] if len(bad) else []
    for row in bad:
        cell = " ".join(part[row] for part in parts).strip()
        is_footer = table.lines[row] == len(table.sheet.lines) and row > 0
        if cell and not is_footer:
            cause = f"{cell[:40]!r} is not a date: correct it, or give --time-format"
            raise InputError(cause, line=table.lines[row])
