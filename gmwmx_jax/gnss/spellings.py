"""The ways in which a date is spelt: the one grammar of options, lists, tables and stacks."""

import datetime as dt
import re
from typing import Any, NamedTuple

MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_CLOCK = re.compile(
    r"(?:T|,? +|_)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)? ?"
    r"(?:Z|UTC|GMT)?(?:([-+])(\d\d):?(\d\d)?)?$"
)
# Each spelling of a date, with the orders that its parts may have. J is the day of the year.
_SPELLINGS = (
    (r"(\d{4})[-/. ]+(\d\d?|[A-Z]{3,9})[-/. ]+(\d\d?)\.?", ["YMD"]),
    (r"(\d{4})(\d\d)(\d\d)", ["YMD"]),
    (r"(\d{4})[-/: ]?(\d{3})", ["YJ"]),
    (r"(\d{4})[-/ ](\d\d?|[A-Z]{3,9})", ["YM"]),
    (r"(\d\d?|[A-Z]{3,9})[-/ ](\d{4})", ["MY"]),
    (r"(\d\d)([A-Z]{3})(\d\d)", ["YMD", "DMY"]),
    (r"(\d\d?)(?:ST|ND|RD|TH)?[-/. ]*([A-Z]{3,9})[-/., ]*(\d{4}|\d\d)", ["DMY"]),
    (r"([A-Z]{3,9})[-/. ]+(\d\d?)(?:ST|ND|RD|TH)?[-/, ]+(\d{4}|\d\d)", ["MDY"]),
    (r"(\d\d?)\. ?(\d\d?)\. ?(\d{4}|\d\d)", ["DMY"]),
    (r"(\d\d?)[-/ ](\d\d?)[-/ ](\d{4})", ["DMY", "MDY"]),
    (r"(\d\d?)[-/](\d\d?)[-/](\d\d)", ["DMY", "MDY", "YMD"]),
)
_PATTERNS = [(re.compile(pattern), orders) for pattern, orders in _SPELLINGS]
_COMPACT_CLOCK = re.compile(r"^(\d{8}|\d{4}-\d\d-\d\d)[T _]*(\d\d)(\d\d)(\d\d)?Z?$")
# ISO 8601 has further forms: weeks, and times such as T05 or T054624+0900.
_OTHER_ISO = re.compile(r"\d{4}-W\d\d.*|(\d{4}-\d\d-\d\d[T ]|\d{8}T)\d\d.*")


class Moment(NamedTuple):
    day: dt.date  # the 15th, if only a month is named
    fraction: float  # of that day, in UTC
    names_day: bool = True


def full_year(two_digits: Any) -> Any:
    """From 1980, when GPS time starts, to 2079."""
    return two_digits + 1900 + 100 * (two_digits < 80)


def read_moment(text: str, order: str) -> Moment | None:
    """A date, read in one of the `ORDERS` if its spelling leaves a choice. None if it is none."""
    whole, fraction = text.upper().removeprefix("'"), 0.0
    text = _COMPACT_CLOCK.sub(lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or '00'}", whole)
    try:
        if clock := _CLOCK.search(text):
            text, fraction = text[: clock.start()], _day_fraction(clock)
        for pattern, orders in _PATTERNS:
            if match := pattern.fullmatch(text):
                if len(orders) > 1 and order.upper() not in orders:
                    return None
                parts = order.upper() if len(orders) > 1 else orders[0]
                day = _day(dict(zip(parts, match.groups(), strict=True)))
                return Moment(day, fraction, parts not in ("YM", "MY"))
        return _iso_moment(whole) if _OTHER_ISO.fullmatch(whole) else None
    except (ValueError, OverflowError):
        return None


def _iso_moment(text: str) -> Moment:
    moment = dt.datetime.fromisoformat(text)
    midnight = dt.datetime.combine(moment.date(), dt.time(), moment.tzinfo and dt.UTC)
    return Moment(moment.date(), (moment - midnight) / dt.timedelta(days=1))


def _day(parts: dict[str, str]) -> dt.date:
    year = int(parts["Y"])
    if len(parts["Y"]) <= 2:
        year = full_year(year)
    if "J" in parts:
        if not 1 <= int(parts["J"]) <= 366:
            raise ValueError(parts["J"])
        return dt.date(year, 1, 1) + dt.timedelta(int(parts["J"]) - 1)
    month = int(parts["M"]) if parts["M"].isdigit() else MONTHS.index(parts["M"][:3]) + 1
    return dt.date(year, month, int(parts.get("D", 15)))


def _day_fraction(clock: re.Match[str]) -> float:
    hour, minute, second, half, sign, zone_hours, zone_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * (half == "PM") if half else int(hour)
    seconds = float((second or "0").replace(",", "."))
    if hours > 24 or int(minute) > 59 or seconds >= 61:
        raise ValueError(clock[0])
    zone = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0)) if sign else 0
    return (60 * hours + int(minute) - zone + seconds / 60) / 1440
