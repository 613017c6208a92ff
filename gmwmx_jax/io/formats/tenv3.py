"""NGL's tenv3, whose layouts with and without a position or loads are told by their labels."""

import math
import re

import numpy as np

from gmwmx_jax.errors import Note
from gmwmx_jax.gnss import dates
from gmwmx_jax.gnss.labels import COMPONENTS
from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.formats.ngl import has_year_and_mjd
from gmwmx_jax.io.series import Series, check_agreement, only_station

# The labels, less their units and all that is no letter or digit.
_COMMON = (
    "site yymmmdd yyyyyyyy mjd week d reflon e0 east n0 north u0 up ant sige sign sigu "
    "corren correu corrnu"
)
_POSITION = ("latitude", "longitude", "height")
_LOADS = {
    name: [f"{axis}{tag}" for axis in ("ee", "nn", "uu")]
    for name, tag in (("air", "ntal"), ("ocean", "ntol"), ("water", "hydl"))
}
_NEEDED = {"mjd", "e0", "n0", "u0", *COMPONENTS}
_LARGEST_LOAD = 0.5  # m


def _is_row(row: list[float]) -> bool:
    return len(row) >= 20 and len(row) % 3 == 2 and has_year_and_mjd(row)


def _is_numbers(row: list[float]) -> bool:
    return sum(map(math.isfinite, row)) >= max(len(_NEEDED), len(row) - 4)


def _labelled(file: File) -> list[str]:
    if "e0" not in file.content[:8192].lower() or not file.sheet.mostly(_is_numbers):
        return []
    labels = file.labels(file.first_row(_is_numbers))
    keys = [re.sub(r"\(.*|[\W_]", "", label.lower()) for label in labels]
    return keys if {*keys} >= _NEEDED else []


def _recognise(file: File) -> bool:
    return file.has_layout(_is_row, {"east": 9, "north": 11, "up": 13}) or bool(_labelled(file))


def _unlabelled(row: list[float], warnings: list[str]) -> list[str]:
    """A position is far larger than a load."""
    is_placed = max(map(abs, row[20:23]), default=0) > _LARGEST_LOAD
    keys = [*_COMMON.split(), *_POSITION * is_placed]
    if len(row) > len(keys):
        warnings.append(
            Note(
                f"no header names the loads: read as air, ocean, water from column {len(keys) + 1}"
            )
        )
    return [*keys, *(key for load in _LOADS.values() for key in load)][: len(row)]


def _read(file: File) -> Series:
    sheet, keys = file.sheet, _labelled(file)
    start, _ = file.rows(_is_numbers if keys else _is_row)
    row = sheet.numbers(sheet.lines[start])
    keys = keys or _unlabelled(row, sheet.warnings)
    loads = {name: own for name, own in _LOADS.items() if {*own} <= {*keys}}
    wanted = {*_NEEDED, "yyyyyyyy", "sige", "sign", "sigu"}.union(*loads.values())
    places = {key: keys.index(key) + 1 for key in keys if key in wanted}
    site = [keys.index("site") + 1] if "site" in keys[1:] else []
    block = sheet.block(start, list(places.values()), words=site)
    columns = {key: block.columns[place] for key, place in places.items()}
    mjd = dates.at_noon(columns["mjd"])
    if "yyyyyyyy" in columns:
        check_agreement(mjd, dates.from_julian_years(columns["yyyyyyyy"]), block.lines)
    names = {*block.words[site[0]]} if site else block.labels if keys[0] == "site" else ()
    series = Series(
        mjd,
        block.lines,
        {c: columns[f"{c[0]}0"] + columns[c] for c in COMPONENTS},
        {c: columns[f"sig{c[0]}"] for c in COMPONENTS if f"sig{c[0]}" in columns},
        "m",
        only_station(map(str, names)),
        loads={name: np.array([columns[key] for key in own]) for name, own in loads.items()},
    )
    if {"latitude", "longitude"} <= {*keys}:
        series.position = row[keys.index("latitude")], row[keys.index("longitude")]
    if plate := re.search(r"\.([A-Z]{2})\.tenv3", file.path.name):  # only the name says so
        series.frame = plate[1]
    return series


FORMATS = [Format("NGL tenv3", _recognise, _read, rank=-1)]
