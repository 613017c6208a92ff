"""GAGE's .off files: a site, a time, the sizes, and `Break` or `OffEq`."""

import datetime as dt
import re

from gmwmx_jax.gnss.dates import from_datetime
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.io.catalogs import Catalog, Kind, magnitude_in

_OFF = r" *\w+ +\d{4}(?: +\d\d?){4} .*\b(?:Break|OffEq)\b"


def _first_entry(content: str) -> int | None:
    lines = content.split("\n", 200)[:200]
    return next((index for index, line in enumerate(lines) if re.match(_OFF, line)), None)


def _read(file: str, content: str) -> Catalog:
    return Catalog(file, content.split("\n"), _off).index(_first_entry(content) or 0)


def _off(line: str) -> Event:
    entry, _, comment = line.partition("!")
    fields = entry.split()
    year, month, day, hour, minute = map(int, fields[1:6])
    time = dt.datetime(year, month, day) + dt.timedelta(hours=hour, minutes=minute)
    if fields[-1].lower() != "offeq":
        return Event(from_datetime(time), "catalog")
    distance = re.search(r"\b(\d+(?:\.\d+)?) ?km\b", comment)
    km = float(distance[1]) if distance else None
    return Event(from_datetime(time), "catalog", True, magnitude_in(comment), km)


KINDS = [Kind(_OFF, lambda content: _first_entry(content) is not None, _read, r"\s*GAGE Offset")]
