"""Lists of stations' positions: NGL's DataHoldings, or a name, a latitude and a longitude."""

import re

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.geodesy import wrap_longitude
from gmwmx_jax.io.lists import NAME, entries, load_list, mostly_matches
from gmwmx_jax.io.text import AnyPath, blaming

_HOLDINGS = r"Sta\s+Lat\(deg\)\s+Long\(deg\)"
_PLACED = rf"{NAME}(?:[\s,;]+[-+]?\d{{1,3}}\.\d+){{2}}(?:[\s,;]+[-+]?[\d.]+)?\s*"
_COORDINATES = {"lat", "lon", "hei", "hgt", "ele", "alt"}  # how their labels start


def is_position_list(head: str) -> bool:
    return bool(re.match(_HOLDINGS, head)) or mostly_matches(f"{_PLACED}$", head)


def read_positions(path: AnyPath) -> dict[str, tuple[float, float]]:
    """Latitude and longitude by upper-case name, from DataHoldings or `name lat lon` lines."""
    positions: dict[str, tuple[float, float]] = {}
    with blaming(path):
        lines = load_list(path).split("\n")
        is_holdings = bool(re.match(_HOLDINGS, lines[0]))
        labels: list[str] = []
        for number, fields, by_spaces in entries(lines):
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
