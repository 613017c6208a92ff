"""GAMIT's station.info: a site's sessions, of which those with other equipment are offsets."""

import re
from itertools import pairwise

from gmwmx_jax.errors import InputError, counted, listed
from gmwmx_jax.gnss.dates import day_of_year, iso_date
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.io.catalogs import Events, Kind
from gmwmx_jax.io.dialect import split_cells

_GAP = r'[ \t,;"]+'
_TIME = rf"(\d{{4}}){_GAP}(\d{{1,3}})" + rf"{_GAP}(\d\d?)" * 3
_ENTRY = rf'[ \t"]*(\w{{4}}|\w{{9}}){_GAP}.{{0,40}}?(?<![\w.]){_TIME}{_GAP}{_TIME}(?![\d.])'
_SOPAC = (
    "Ant Ht|HtCod|Ant N|Ant E|Receiver Type|Vers|SwVer|Receiver SN|Antenna Type|Dome|Antenna SN"
)
_EQUIPMENT = re.compile(r"ant (ht|n|e)|htcod|(receiver|antenna) (type|sn)|dome|antdaz", re.I)
_LABEL = re.compile(r"(?:Ant|Antenna|Receiver|Session|Station) [A-Za-z]+|[A-Za-z]\w*", re.I)
_UNKNOWN = re.compile(r"[-*?]*|unkn(own)?|n/a", re.I)
_FIRMWARE = re.compile(r"v?\d{1,2}\.\d{1,3}([-/.]\S*)?", re.I)


def _read(file: str, content: str) -> Events:
    sessions: dict[str, list[tuple[float, dict[str, str]]]] = {}
    header = ""
    for number, line in enumerate(content.split("\n"), 1):
        if re.match(r"\W+SITE\b.*Session\W+Stop", line, re.I):
            header = line
        if not re.search(r"\w", line) or line.lstrip('"').startswith(("*", "#", "-")):
            continue
        try:
            if entry := re.match(_ENTRY, line):
                year, day, hour, minute, second = map(int, entry.groups()[1:6])
                mjd = day_of_year(year, day) + (hour + (minute + second / 60) / 60) / 24
                sessions.setdefault(entry[1].upper(), []).append((mjd, _equipment(entry, header)))
            elif sessions or re.search(r"\d{4}\W+\d+\W+\d", line):  # above the entries, a title
                raise ValueError
        except ValueError:
            raise InputError(f"cannot read the entry {line.strip()[:60]!r}", line=number) from None
    changes = {site: _changes(own) for site, own in sessions.items()}
    events = Events({site: [Event(mjd, "catalog") for mjd in own] for site, own in changes.items()})
    for site, own in sessions.items():
        if rest := sorted({mjd for mjd, _ in own} - {*changes[site]})[1:]:
            events.notes[site] = (
                f"no offset for {counted(len(rest), 'session')} with the same antenna, dome, "
                f"height and receiver as before: {listed(list(map(iso_date, rest)), 8)}"
            )
    return events


def _equipment(entry: re.Match[str], header: str) -> dict[str, str]:
    """What a session says of all that can move a position. Any columns may be there."""
    line, start = entry.string, re.search(r"Session\W+Stop", header, re.I)
    found = list(_LABEL.finditer(header, start.end())) if start else []
    labels = [label[0] for label in found] or _SOPAC.split("|")
    # A name with accents may have moved the row, so its columns count from the session's end.
    shift = entry.start(7) - start.start() if start else 0
    edges = [label.start() + shift for label in found]
    rest = line[entry.end() :].removeprefix('"').strip(" ")
    if rest[:1] in (",", ";", "\t"):
        cells = split_cells(rest, rest[0])[1:]
    elif edges and edges[0] > entry.end() and all(not line[k - 1 : k].strip() for k in edges):
        cells = [line[a:b] for a, b in pairwise([*edges, None])]
        cells[-1] = cells[-1].strip().partition("  ")[0]  # a remark may follow
    else:
        cells = re.split(" {2,}", rest)
    if len(cells) != len(labels) or not any(map(_EQUIPMENT.fullmatch, labels)):
        # The columns have run together. A row that names no equipment may be a change.
        words = [_same(w) for w in re.findall(r'[^\s,;"]+', rest) if not _FIRMWARE.fullmatch(w)]
        return {"all": " ".join(words) or entry[0]}
    pairs = ((label.lower(), _same(cell)) for label, cell in zip(labels, cells, strict=True))
    return {k: v for k, v in pairs if _EQUIPMENT.fullmatch(k) and not _UNKNOWN.fullmatch(v)}


def _same(cell: str) -> str:
    """One spelling for each value. DHPAB and DHARP are the same height."""
    text = " ".join(cell.upper().split()).replace("DHPAB", "DHARP")
    is_length = re.fullmatch(r"[-+]?(\d{0,3}[.,]\d+|\d{1,3})", text)
    return f"{float(text.replace(',', '.')) + 0:g}" if is_length else text


def _changes(sessions: list[tuple[float, dict[str, str]]]) -> list[float]:
    """The starts of the sessions that differ from what was last known."""
    ordered = sorted(sessions, key=lambda session: session[0])
    last: dict[str, str] = {}
    starts = set()
    for mjd, equipment in ordered:
        if mjd > ordered[0][0] and any(last.get(k, v) != v for k, v in equipment.items()):
            starts.add(mjd)
        last |= equipment
    return sorted(starts)


KINDS = [
    Kind(
        _ENTRY, lambda content: bool(re.search(f"^{_ENTRY}", content[:16384], re.M)), _read, rank=1
    )
]
