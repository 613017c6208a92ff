"""Catalogs of offsets (NGL steps, GAGE off, plain lists) and of station positions."""

import datetime as dt
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache

from gmwmx_jax.gnss.dates import from_datetime, parse_date
from gmwmx_jax.gnss.errors import InputError
from gmwmx_jax.gnss.station import Event, wrap_longitude
from gmwmx_jax.io.sheet import Sheet, is_comment
from gmwmx_jax.io.text import AnyPath, blaming, is_web_page, load
from gmwmx_jax.io.times import is_date, possible_dates

_STEP = r"[^\s#]\S*[ \t]+\d\d[A-Za-z]{3}\d\d[ \t]+[1-9](?:[ \t]|$)"
_OFF = r" *\w+ +\d{4}(?: +\d\d?){4} .*\b(?:Break|OffEq)\b"
_HOLDINGS = r"Sta\s+Lat\(deg\)\s+Long\(deg\)"
_DATE = r"(?:\d{4}-\d\d-\d\d(?:[T ][\d:]+Z?)?|\d\d[A-Za-z]{3}\d\d|\d{4,5}(?:\.\d*)?)"
# A name may have several words, but none that starts like a date: that would be a table's row.
_NO_DATE = r"(?!\d{4}|\d\d[A-Za-z]{3}\d\d|\d+-)"
_NAME = rf"{_NO_DATE}(?![\d.eE+-]+[\s,;])\w*[A-Za-z][\w-]*(?: {_NO_DATE}[\w-]+)*?"
_LISTED = rf"{_NAME}[\s,;]+{_DATE}(?:[\s,;]+[A-Za-z#].*)?\s*"
_PLACED = rf"{_NAME}(?:[\s,;]+[-+]?\d{{1,3}}\.\d+){{2}}(?:[\s,;]+[-+]?[\d.]+)?\s*"
_COORDINATES = {"lat", "lon", "hei", "hgt", "ele", "alt"}  # how their labels start

_parse_date = cache(parse_date)  # an earthquake's date comes again for every station near it


class Catalog(Mapping[str, tuple[Event, ...]]):
    """Events by upper-case station name. A station's lines are parsed when it is looked up."""

    def __init__(self, file: str, lines: list[str], parse: Callable[[str], Event]) -> None:
        self._file, self._lines, self._parse = file, lines, parse
        self._rows: dict[str, list[int]] = {}

    def __getitem__(self, station: str) -> tuple[Event, ...]:
        events = []
        for index in self._rows[station.upper()]:
            try:
                events.append(self._parse(self._lines[index]))
            except (ValueError, IndexError, OverflowError):
                cause = f"cannot read the entry {self._lines[index].strip()[:60]!r}"
                raise InputError(cause, self._file, index + 1) from None
        return tuple(sorted(events, key=lambda event: event.mjd))

    def __contains__(self, station: object) -> bool:
        return isinstance(station, str) and station.upper() in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Catalog {self._file}: {len(self):,} stations>"

    def index(self, start: int = 0) -> "Catalog":
        """Note each station's lines from `start` on, by their first word."""
        for index, line in enumerate(self._lines[start:], start):
            if (words := line.split(None, 1)) and words[0][0] not in "#*.":
                self._rows.setdefault(words[0].upper(), []).append(index)
        return self


def catalog_kind(head: str) -> str | None:
    """What kind of catalog a text is, judging by its start, or None."""
    lines = [line for line in head.split("\n")[:60] if line.strip() and not is_comment(line)]
    lines = [line[:200] for line in (lines[:-1] if len(lines) > 2 else lines)]

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.match(pattern, line)) for line in lines) > len(lines)

    if re.match(r"\s*GAGE Offset", head) or mostly(_OFF):
        return "a catalog of offsets"
    if mostly(f"{_STEP} *(?:[A-Za-z]|$|(?:\\S+ +){{3}}[A-Za-z])") or mostly(f"{_LISTED}$"):
        return "a catalog of offsets"
    if re.match(_HOLDINGS, head) or mostly(f"{_PLACED}$"):
        return "a catalog of positions"
    return None


def read_catalog(path: AnyPath) -> Mapping[str, tuple[Event, ...]]:
    """Read NGL's steps, a GAGE off file or a plain list of stations and dates.

    Keys are upper-case station names, and each station's events are in order of time.
    """
    with blaming(path):
        content = _load(path)
        if re.search(f"^{_STEP}", content[:2048].replace(",", " ").replace(";", " "), re.M):
            if re.search("[,;]", content[:2048].rpartition("\n")[0].rpartition("\n")[2]):
                sheet = Sheet(content)  # saved by a spreadsheet
                content = "\n".join(map(sheet.words, sheet.lines))
            return Catalog(str(path), content.split("\n"), _step).index()
        lines = content.split("\n")
        for index, line in enumerate(lines[:200]):
            if re.match(_OFF, line):
                return Catalog(str(path), lines, _off).index(index)
        return _read_list(lines)


def _load(path: AnyPath) -> str:
    content = load(path).content
    if is_web_page(content[:1024]):
        raise InputError("the file is a web page, not a catalog")
    return content


def _step(line: str) -> Event:
    _, date, code, *rest = line.split()
    if int(code) != 2:
        return Event(_parse_date(date), "catalog")
    distance, magnitude = map(float, rest[1:3]) if rest else (None, None)
    return Event(_parse_date(date), "catalog", True, magnitude, distance)


def _off(line: str) -> Event:
    entry, _, comment = line.partition("!")
    fields = entry.split()
    year, month, day, hour, minute = map(int, fields[1:6])
    time = dt.datetime(year, month, day) + dt.timedelta(hours=hour, minutes=minute)
    if fields[-1].lower() != "offeq":
        return Event(from_datetime(time), "catalog")
    magnitude = re.search(r"\bM(?:w|ag|agnitude)? ?=? ?(\d\.\d+)", comment)
    distance = re.search(r"\b(\d+(?:\.\d+)?) ?km\b", comment)
    size, km = (float(match[1]) if match else None for match in (magnitude, distance))
    return Event(from_datetime(time), "catalog", True, size, km)


def _entries(lines: list[str]) -> Iterator[tuple[int, list[str], bool]]:
    """Each line's number and fields, and whether spaces were all that separated them."""
    for number, line in enumerate(lines, 1):
        line = line.partition("#")[0].strip()
        separator = next((mark for mark in ";\t," if mark in line), None)
        fields = [field.strip(" \"'") for field in line.split(separator)]
        if fields := [field.replace(",", ".") for field in fields if field.strip("`")]:
            yield number, fields, separator is None


def _read_list(lines: list[str]) -> dict[str, tuple[Event, ...]]:
    entries: list[tuple[int, str, str, bool]] = []
    labels = ""
    for number, fields, _ in _entries(lines):
        is_dated = is_date(fields[0]) or re.search(r"\d", "".join(fields[1:]))
        if entries or is_dated or number > 10:
            entries.append((number, *_listed(fields, number)))
        else:
            labels = " ".join(fields).lower()  # a title, or the labels of the columns
    if not entries:
        raise InputError("no offsets found: expected lines such as `ZIMM 2011-03-11`")
    events: dict[str, list[Event]] = {}
    for number, name, day, earthquake in entries:
        try:
            mjd = _listed_date(day, is_mjd="mjd" in labels)
        except InputError as error:
            raise InputError(error.cause, line=number) from None
        events.setdefault(name.upper(), []).append(Event(mjd, "catalog", earthquake))
    return {name: tuple(sorted(found, key=lambda e: e.mjd)) for name, found in events.items()}


def _listed(fields: list[str], line: int) -> tuple[str, str, bool]:
    """A list entry's name, its date, and whether its remark calls it an earthquake."""
    if len(fields) > 1 and is_date(fields[0]) and not is_date(fields[1]):
        return " ".join(fields[1:]), fields[0], False
    dated = [index for index in range(1, len(fields)) if re.fullmatch(r"\d.{3,}", fields[index])]
    if not dated:
        raise InputError("expected a station and a date, as in `ZIMM 2011-03-11`", line=line)
    # A whole number may be part of a name, as in `Pier 1700`, so any other date comes first.
    at = next((index for index in dated if not fields[index].isdigit()), dated[-1])
    date, remark = fields[at], fields[at + 1 :]
    if remark and re.fullmatch(r"\d\d:\d\d(:[\d.]+)?Z?", remark[0]):
        date += f"T{remark.pop(0)}"
    elif remark and re.fullmatch(r"[-+]?[\d.]+", remark[0]):
        raise InputError("expected a station and a date, but more numbers follow", line=line)
    return " ".join(fields[:at]), date, bool({"earthquake", "eq"} & {*map(str.lower, remark)})


def _listed_date(text: str, is_mjd: bool) -> float:
    if re.fullmatch(r"(2[5-9]|3\d|4[0-6])\d{3}(\.\d*)?", text) and not is_mjd:
        raise InputError(
            f"{text} could be an MJD or a spreadsheet's day number: "
            "write it as 2011-03-11, or label the column mjd"
        )
    try:
        return parse_date(text)
    except InputError:
        if len(readings := possible_dates(text)) == 1:
            return readings.pop()
        raise


def read_positions(path: AnyPath) -> dict[str, tuple[float, float]]:
    """Latitude and longitude by upper-case name, from DataHoldings or `name lat lon` lines."""
    positions: dict[str, tuple[float, float]] = {}
    with blaming(path):
        lines = _load(path).split("\n")
        is_holdings = bool(re.match(_HOLDINGS, lines[0]))
        labels: list[str] = []
        for number, fields, by_spaces in _entries(lines):
            if not positions and not re.search(r"\d", "".join(fields[1:])):
                labels = [] if is_holdings else fields
                continue
            try:
                name, latitude, longitude = _placed(fields, labels, by_spaces and not is_holdings)
            except ValueError:
                cause = "expected a station, its latitude and its longitude in degrees"
                raise InputError(cause, line=number) from None
            positions[name.upper()] = latitude, wrap_longitude(longitude)
        if not positions:
            raise InputError("no positions found: expected lines such as `ZIMM 46.877 7.465`")
    return positions


def _placed(fields: list[str], labels: list[str], may_split: bool) -> tuple[str, float, float]:
    """A name, a latitude and a longitude. Spaces `may_split` a name into several fields."""
    if may_split:
        decimals = (i for i in range(1, len(fields)) if re.fullmatch(r"[-+]?\d*\.\d+", fields[i]))
        end = max(1, min(next(decimals, len(fields)), len(fields) - 2))
        fields = [" ".join(fields[:end]), *fields[end:]]
    by_label = {label.lower()[:3]: field for label, field in zip(labels, fields, strict=False)}
    if {"lat", "lon"} <= by_label.keys() and by_label.keys() - _COORDINATES:
        name = next(field for label, field in by_label.items() if label not in _COORDINATES)
        fields = [name, by_label["lat"], by_label["lon"]]
    latitude, longitude = map(float, fields[1:3])
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise ValueError
    return fields[0], latitude, longitude
