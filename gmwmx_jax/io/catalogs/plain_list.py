"""A plain list of stations and dates, which is tried last."""

import re

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import parse_date
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.io.catalogs import Kind
from gmwmx_jax.io.lists import NAME, entries
from gmwmx_jax.io.times import is_date, possible_dates

_DATE = r"(?:\d{4}-\d\d-\d\d(?:[T ][\d:]+Z?)?|\d\d[A-Za-z]{3}\d\d|\d{4,5}(?:\.\d*)?)"
_LISTED = rf"{NAME}[\s,;]+{_DATE}(?:[\s,;]+[A-Za-z#].*)?\s*"


def _read_list(file: str, content: str) -> dict[str, tuple[Event, ...]]:
    listed: list[tuple[int, str, str, bool]] = []
    labels = ""
    for number, fields, _ in entries(content.split("\n")):
        is_dated = is_date(fields[0]) or re.search(r"\d", "".join(fields[1:]))
        if listed or is_dated or number > 10:
            listed.append((number, *_listed(fields, number)))
        else:
            labels = " ".join(fields).lower()  # a title, or the labels of the columns
    if not listed:
        raise InputError("no offsets found: expected lines such as `ZIMM 2011-03-11`")
    events: dict[str, list[Event]] = {}
    for number, name, day, earthquake in listed:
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
    if sum(bool(re.fullmatch(r"[-+]?[\d.:]+", field)) for field in fields[1:at]) > 1:
        cause = "expected a station and a date, but several numbers come first: is it a catalog?"
        raise InputError(cause, line=line)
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


KINDS = [Kind(f"{_LISTED}$", lambda content: True, _read_list, rank=9)]
