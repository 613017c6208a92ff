"""GAMIT's station.info: a site's sessions, each after the first a change of equipment."""

import re

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import day_of_year
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.io.catalogs import Kind

_GAP = r'[ \t,;"]+'
_TIME = rf"(\d{{4}}){_GAP}(\d{{1,3}})" + rf"{_GAP}(\d\d?)" * 3
_ENTRY = rf'[ \t"]*(\w{{4}}|\w{{9}}){_GAP}.{{0,40}}?(?<![\w.]){_TIME}{_GAP}{_TIME}(?![\d.])'


def _read(file: str, content: str) -> dict[str, tuple[Event, ...]]:
    starts: dict[str, set[float]] = {}
    for number, line in enumerate(content.split("\n"), 1):
        if not re.search(r"\w", line) or line.lstrip('"').startswith(("*", "#", "-")):
            continue
        try:
            if entry := re.match(_ENTRY, line):
                year, day, hour, minute, second = map(int, entry.groups()[1:6])
                mjd = day_of_year(year, day) + (hour + (minute + second / 60) / 60) / 24
                starts.setdefault(entry[1].upper(), set()).add(mjd)
            elif starts or re.search(r"\d{4}\W+\d+\W+\d", line):  # above the entries, a title
                raise ValueError
        except ValueError:
            raise InputError(f"cannot read the entry {line.strip()[:60]!r}", line=number) from None
    return {
        site: tuple(Event(mjd, "catalog") for mjd in sorted(own)[1:])
        for site, own in starts.items()
    }


KINDS = [
    Kind(
        _ENTRY, lambda content: bool(re.search(f"^{_ENTRY}", content[:16384], re.M)), _read, rank=1
    )
]
