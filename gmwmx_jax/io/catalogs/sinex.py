"""SINEX discontinuities, as in soln.snx: the spans of each position (P) and velocity (V)."""

import re

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import day_of_year
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.spellings import full_year
from gmwmx_jax.io.catalogs import Kind, magnitude_in

_TIME = r"(\d\d|\d{4}):(\d{3}):(\d{5})"
_GAP = r"[ \t,;]+"
_ENTRY = _GAP.join([r"\W*(\w+)", r"\w+", r"[\w-]+", r"\w", _TIME, _TIME, r"([A-Za-z])\b(.*)"])
_BLOCK = re.compile(r"^\W?\+SOLUTION/DISCONTINUITY.*\n((?:(?!\W?-SOLUTION).*\n?)*)", re.M | re.I)


def _read(file: str, content: str) -> dict[str, tuple[Event, ...]]:
    """A span's remark tells what ended it. Other kinds of span, such as exclusions, are refused."""
    block = _BLOCK.search(content)
    if block is None and content.lstrip().startswith("%=SNX"):
        raise InputError("this SINEX file has no block SOLUTION/DISCONTINUITY")
    first = content.count("\n", 0, block.start(1)) if block else 0
    ends: dict[str, dict[float, dict[str, str]]] = {}
    for number, line in enumerate((block[1] if block else content).split("\n"), first + 1):
        if not re.search(r"\w", line) or line.lstrip('" ').startswith(("*", "#")):
            continue
        try:
            if not (entry := re.match(_ENTRY, line)) or entry[8].upper() not in "PV":
                raise ValueError
            breaks = ends.setdefault(entry[1].upper(), {})
            year, day, seconds = map(int, entry.groups()[4:7])
            if day:  # 00:000:00000 leaves a span open
                mjd = (
                    day_of_year(year if year > 99 else int(full_year(year)), day) + seconds / 86400
                )
                breaks.setdefault(mjd, {})[entry[8].upper()] = entry[9]
        except ValueError:
            raise InputError(f"cannot read the entry {line.strip()[:60]!r}", line=number) from None
    return {
        site: tuple(_event(*item) for item in sorted(breaks.items()))
        for site, breaks in ends.items()
    }


def _event(mjd: float, remarks: dict[str, str]) -> Event:
    remark = " ".join(remarks.values())
    earthquake = bool(re.search(r"\b(EQ|earthquake)\b", remark, re.I))
    magnitude = magnitude_in(remark) if earthquake else None
    return Event(mjd, "catalog", earthquake, magnitude, None, "P" in remarks, "V" in remarks)


def _recognise(content: str) -> bool:
    return "%=SNX" in content[:200] or bool(
        re.search(rf"SOLUTION/DISCONTINUITY|^{_ENTRY}", content[:4096], re.M | re.I)
    )


KINDS = [Kind(_ENTRY, _recognise, _read, r"\s*%=SNX")]
