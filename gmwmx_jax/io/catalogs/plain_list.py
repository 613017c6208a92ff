"""A plain list of stations and dates, which is tried last."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.names import near_twins
from gmwmx_jax.io.catalogs import Events, Kind
from gmwmx_jax.io.lists import NAME, Listing, Row, is_remark, station_label, with_point
from gmwmx_jax.io.missing import is_missing
from gmwmx_jax.io.table.time_columns import time_labels
from gmwmx_jax.io.times import is_date, listed_dates, may_be_day_number, with_whole_dates

_DATE = r"(?:\d{4}-\d\d-\d\d(?:[T ][\d:]+Z?)?|\d\d[A-Za-z]{3}\d\d|\d{4,5}(?:\.\d*)?)"
# A row with a number after its words is a long table's, unless that is a magnitude.
_MEASURED = (
    r"(?!.*(?i:quake|\beq\b)).*(?:[,;\t][ \"]*[-+(]?\d+|\s[-+]?\d+[.,]\d)[-+\d.eE)]*(?![^\s,;\"])"
)
_LISTED = rf"{NAME}[\s,;]+{_DATE}(?:[\s,;]+(?:#.*|(?!{_MEASURED})[A-Za-z].*))?\s*"
_LABEL = r"station|site|name|date|mjd|note|comment|remark|reason|type|earthquake|magnitude"
_HEADER = rf'(?i)(?=.*(?:station|site))(?:"?(?:{_LABEL})\b"?[,;\t ]*){{2,9}}\n'  # with no values
_CODE = re.compile(r"[A-Z0-9]{4}(\d\d[A-Z]{3})?")
_EXPECTED = "expected a station and a date"
_DETAILS = {
    "earthquake": r"(is)?(earthquake|eq|coseismic)",
    "magnitude": r"mag(nitude)?|mw",
    "distance": r"dist(ance)?(km)?",
    "kind": r"(event|offset)?(type|kind)|event",
}


class _Entry(NamedTuple):
    line: int
    name: str
    date: str
    remark: str
    magnitude: float | None = None
    distance_km: float | None = None


def _detail(label: str) -> str | None:
    joined = "".join(vocabulary.words(label))
    return next((name for name, spelt in _DETAILS.items() if re.fullmatch(spelt, joined)), None)


def _is_known(label: str) -> bool:
    return bool(vocabulary.is_identifier(label) or vocabulary.is_calendar(label) or _detail(label))


def _is_header(labels: list[str]) -> bool:
    return bool(station_label(labels) or vocabulary.find_time_label(labels))


def _is_entry(row: Row) -> bool:
    return any(cell[:1].isdigit() or is_date(cell) for cell in row.cells)


def _read_list(file: str, content: str) -> Events:
    said: list[str] = []
    listing = Listing(content, said, _is_header, _is_known, _is_entry)
    if not any(map(_is_entry, listing.rows)):
        raise InputError("no offsets found: expected lines such as `ZIMM 2011-03-11`")
    is_mjd = "mjd" in " ".join(listing.labels).lower()
    try:
        entries = _by_labels(listing) if listing.labels else _in_order(listing)
        events = _events(entries, is_mjd)
    except InputError:
        if not listing.is_commented:
            raise
        events = _events(entries := _in_order(listing), is_mjd)  # the comment was no header
    events.warnings = said + list(_doubts(entries))
    return events


def _doubts(entries: list[_Entry]) -> Iterator[str]:
    if again := [e for e in entries if is_date(e.remark.partition(" ")[0])]:
        yield f"line {again[0].line} has a further date, which was not read: give each a line"
    if all(_CODE.fullmatch(e.remark) and not _CODE.fullmatch(e.name.upper()) for e in entries):
        yield f"{entries[0].name!r} was taken for a station: if it is a remark, label the columns"
    yield from near_twins(entry.name for entry in entries)


def _events(entries: list[_Entry], is_mjd: bool) -> Events:
    for entry in entries:
        if may_be_day_number(entry.date) and not is_mjd:
            raise InputError(
                f"{entry.date} could be an MJD or a spreadsheet's day number: "
                "write it as 2011-03-11, or label the column mjd",
                line=entry.line,
            )
    days = listed_dates([entry.date for entry in entries], [entry.line for entry in entries])
    found: dict[str, list[Event]] = {}
    for (_, name, _, remark, magnitude, distance), mjd in zip(entries, days, strict=True):
        words = {*vocabulary.words(remark)}
        is_said = bool(words & {"earthquake", "eq"}) and not words & {"no", "not"}
        event = Event(mjd, "catalog", is_said or magnitude is not None, magnitude, distance)
        found.setdefault(name.upper(), []).append(event)
    return Events(found)


def _by_labels(listing: Listing) -> list[_Entry]:
    table, labels = listing.table, listing.labels
    is_plain = labels[1] == vocabulary.find_time_label(labels) and all(map(is_remark, labels[2:]))
    times = labels[1:2] if is_plain and not listing.sheet.separator else time_labels(table, None)
    others = [label for label in labels if label not in times and not is_remark(label)]
    if (station := station_label(others)) is None:
        texts = [
            c for c in others if not _detail(c) and table.sample(c) and not table.is_numeric(c)
        ]
        if not texts:
            raise InputError(f"no column names the stations: the columns are {', '.join(labels)}")
        station = next((c for c in texts if all(map(_CODE.fullmatch, table.sample(c)))), texts[0])
        if len(texts) > 1:
            listing.sheet.warnings.append(f"column {station} was taken for the stations' names")
    details = {_detail(label): label for label in labels}
    is_usual, entries = labels[:2] == [station, *times], []
    for row in listing.rows:
        cells = listing.matched(row)
        is_fitting = len(row.cells) == len(labels) and _is_time(cells[1])
        if row.separator is None and is_usual and not is_fitting:  # as with a name of two words
            entries.append(_unlabelled(row))
            continue
        by_label = dict(zip(labels, cells, strict=False))
        name, *parts = (by_label.pop(label) for label in (station, *times))
        if not name or not parts[0]:
            raise InputError(f"{_EXPECTED} under {station} and {times[0]}", line=row.line)
        remark = [*cells[len(labels) :], *(c for c in by_label.values() if not is_date(c))]
        flag, *sizes = (by_label.get(details.get(k, ""), "") for k in list(_DETAILS)[:3])
        remark += ["earthquake"] * (flag.lower() in ("1", "true", "yes", "y", "x"))
        magnitude, distance = (_number(cell, row.line) for cell in sizes)
        entries.append(_Entry(row.line, name, _date(parts), " ".join(remark), magnitude, distance))
    return entries


def _is_time(cell: str) -> bool:
    return bool(re.fullmatch(r"\d.{3,}", cell)) or is_date(cell)


def _date(parts: list[str]) -> str:
    """From a date and a clock time, or from a year with its day or its month, day and time."""
    if not all(part.isdigit() for part in parts):
        return " ".join(map(with_point, parts)).strip()
    if len(parts) == 2:
        return f"{parts[0]} {parts[1].zfill(3 if len(parts[0]) == 4 else 6)}"
    clock = ":".join(part.zfill(2) for part in [*parts[3:], "0"][:3]) if parts[3:] else ""
    return f"{'-'.join(parts[:3])} {clock}".strip()


def _number(cell: str, line: int) -> float | None:
    try:
        number = math.nan if is_missing(cell) else float(with_point(cell))
    except ValueError:
        raise InputError(f"{cell[:40]!r} is not a number", line=line) from None
    return number if number > 0 else None


def _in_order(listing: Listing) -> list[_Entry]:
    return list(map(_unlabelled, listing.rows))


def _unlabelled(row: Row) -> _Entry:
    """A name, a date and a remark, or the date first."""
    cells = with_whole_dates([with_point(cell) for cell in row.cells if cell])
    if len(cells) > 1 and is_date(cells[0]) and not is_date(cells[1]):
        is_code = _CODE.fullmatch(cells[1])
        end = 2 if row.separator or (is_code and not cells[-1].isdigit()) else len(cells)
        return _Entry(row.line, " ".join(cells[1:end]), cells[0], " ".join(cells[end:]))
    dated = [index for index in range(1, len(cells)) if _is_time(cells[index])]
    if not dated:
        raise InputError(f"{_EXPECTED}, as in `ZIMM 2011-03-11`", line=row.line)
    # A whole number may be part of a name, as in `Pier 1700`, so any other date comes first.
    at = next((index for index in dated if not cells[index].isdigit()), dated[-1])
    if sum(bool(re.fullmatch(r"[-+]?[\d.:]+", cell)) for cell in cells[1:at]) > 1:
        cause = f"{_EXPECTED}, but several numbers come first: is it a catalog?"
        raise InputError(cause, line=row.line)
    if re.fullmatch(r"[-+]?[\d.]+", "".join(cells[at + 1 : at + 2])):
        raise InputError(f"{_EXPECTED}, but more numbers follow", line=row.line)
    return _Entry(row.line, " ".join(cells[:at]), cells[at], " ".join(cells[at + 1 :]))


KINDS = [Kind(f"{_LISTED}$", lambda content: True, _read_list, _HEADER, rank=9)]
