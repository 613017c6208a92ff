"""Lists of stations' positions: NGL's DataHoldings, or a name, a latitude and a longitude."""

import re
from collections.abc import Iterator

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.gnss.geodesy import wrap_longitude
from gmwmx_jax.gnss.labels import coordinate_of, is_identifier
from gmwmx_jax.io.lists import NAME, Listing, Row, load_list, mostly_matches, station_label
from gmwmx_jax.io.missing import is_missing
from gmwmx_jax.io.text import AnyPath, blaming

_HOLDINGS = r"Sta\s+Lat\(deg\)\s+Long\(deg\)"
_PLACED = rf"{NAME}(?:[\s,;]+[-+]?\d{{1,3}}\.\d+){{2}}(?:[\s,;]+[-+]?[\d.]+)?\s*"
_COORDINATES = {"lat", "lon", "hei", "hgt", "ele", "alt"}  # how their labels start


def is_position_list(head: str) -> bool:
    return bool(re.match(_HOLDINGS, head)) or mostly_matches(f"{_PLACED}$", head)


def read_positions(path: AnyPath, said: list[str] | None = None) -> dict[str, tuple[float, float]]:
    """Latitude and longitude by upper-case name, from DataHoldings or `name lat lon` lines."""
    positions: dict[str, tuple[float, float]] = {}
    said, unplaced, twice = [] if said is None else said, [], []
    with blaming(path):
        for line, (name, *angles) in _entries(load_list(path, said), said):
            if name and len(angles) == 2 and any(map(is_missing, angles)):
                unplaced.append(name)
                continue
            try:
                latitude, longitude = (float(angle.replace(",", ".")) for angle in angles)
                if not (name and abs(latitude) <= 90 and abs(longitude) <= 360):
                    raise ValueError
            except ValueError:
                cause = "expected a station, its latitude and its longitude in degrees"
                raise InputError(cause, line=line) from None
            place = latitude, wrap_longitude(longitude)
            twice += [name] * (positions.get(name.upper(), place) != place)
            positions[name.upper()] = place
        if not positions:
            raise InputError("no positions found: expected lines such as `ZIMM 46.877 7.465`")
    said += [f"no position for {listed(unplaced)}"] if unplaced else []
    said += [f"the last of several positions was taken for {listed(twice)}"] if twice else []
    return positions


def _is_known(label: str) -> bool:
    return is_identifier(label) or _angle(label) in _COORDINATES


def _is_header(labels: list[str]) -> bool:
    return {"lat", "lon"} <= {*map(_angle, labels)}


def _angle(label: str) -> str:
    return coordinate_of(label) or label.lower()[:3]


def _is_entry(row: Row) -> bool:
    return any(re.match(r"[-+]?\.?\d", cell) for cell in row.cells)


def _entries(content: str, said: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each line, with its name, latitude and longitude."""
    if re.match(_HOLDINGS, content):  # whose rows end in any number of other names
        rows = (line.partition("#")[0].split()[:3] for line in content.split("\n")[1:])
        yield from ((number, row) for number, row in enumerate(rows, 2) if row)
        return
    listing = Listing(content, said, _is_header, _is_known, _is_entry)
    labels, angles = listing.labels, list(map(_angle, listing.labels))
    name = station_label(labels) or next((c for c in labels if not _is_known(c)), None)
    for row in listing.rows:
        if row.separator is None and (name is None or name == labels[0]):
            row = row._replace(cells=_with_whole_name(row.cells))
        if name is None:
            order = slice(2, 0, -1) if angles[:1] == ["lon"] else slice(1, 3)
            yield row.line, [row.cells[0], *row.cells[order]]
        else:
            cells = listing.matched(row)
            places = labels.index(name), angles.index("lat"), angles.index("lon")
            yield row.line, [cells[place] for place in places]


def _with_whole_name(words: list[str]) -> list[str]:
    decimals = (k for k in range(1, len(words)) if re.fullmatch(r"[-+]?\d*[.,]\d+", words[k]))
    end = max(1, min(next(decimals, len(words)), len(words) - 2))
    return [" ".join(words[:end]), *words[end:]]
