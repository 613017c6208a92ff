"""SPOTGINS events: a site, an MJD, the same as a date, CHANGE or EQ, and text."""

import re

from gmwmx_jax.gnss.dates import parse_date
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.io.catalogs import Catalog, Kind, magnitude_in

_ENTRY = r'(?i:\W*\w{9}[ \t,;"]+\d{5}[.,]?\d*[ \t,;"]+\d{12}[ \t,;"]+(?:CHANGE|EQ)\b)'


def _event(line: str) -> Event:
    _, mjd, date, kind, *text = line.split()
    if abs(parse_date(date[:8]) + 0.5 - float(mjd)) > 1 or kind.upper() not in ("CHANGE", "EQ"):
        raise ValueError(line)
    earthquake = kind.upper() == "EQ"
    return Event(
        float(mjd), "catalog", earthquake, magnitude_in(" ".join(text)) if earthquake else None
    )


def _read(file: str, content: str) -> Catalog:
    plain = re.sub(r'[,;"]', " ", re.sub(r"(?<=[ \t;\"]\d{5}),(?=\d{1,8}\b)", ".", content))
    return Catalog(file, plain.split("\n"), _event).index()


KINDS = [Kind(_ENTRY, lambda content: bool(re.search(f"^{_ENTRY}", content[:8192], re.M)), _read)]
