"""NGL's steps.txt: a station, a `YYMMMDD` date and a code, which is 2 for an earthquake."""

import re
from functools import cache

from gmwmx_jax.gnss.dates import parse_date
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.io.catalogs import Catalog, Kind
from gmwmx_jax.io.sheet import Sheet

_STEP = r"[^\s#]\S*[ \t]+\d\d[A-Za-z]{3}\d\d[ \t]+[1-9](?:[ \t]|$)"

_parse_date = cache(parse_date)  # an earthquake's date comes again for every station near it


def _recognise(content: str) -> bool:
    return bool(re.search(f"^{_STEP}", content[:2048].replace(",", " ").replace(";", " "), re.M))


def _read(file: str, content: str) -> Catalog:
    if re.search("[,;]", content[:2048].rpartition("\n")[0].rpartition("\n")[2]):
        sheet = Sheet(content)  # saved by a spreadsheet
        content = "\n".join(map(sheet.words, sheet.lines))
    return Catalog(file, content.split("\n"), _step).index()


def _step(line: str) -> Event:
    _, date, code, *rest = line.split()
    if int(code) != 2:
        return Event(_parse_date(date), "catalog")
    distance, magnitude = map(float, rest[1:3]) if rest else (None, None)
    return Event(_parse_date(date), "catalog", True, magnitude, distance)


KINDS = [Kind(rf"{_STEP} *(?:[A-Za-z]|$|(?:\S+ +){{3}}[A-Za-z])", _recognise, _read)]
