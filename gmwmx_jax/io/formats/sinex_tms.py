"""SINEX TMS: blocks between `+NAME` and `-NAME`, of which one names the columns of another."""

import re

import numpy as np

from gmwmx_jax.errors import InputError, Note
from gmwmx_jax.gnss.geodesy import is_on_the_ground, latitude_longitude
from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.sheet import Sheet
from gmwmx_jax.io.table import read_columns
from gmwmx_jax.io.table.cells import Body, Table

_ANGLE = r"([-+]?\d{1,3}(?: \d\d? \d\d?)?\.\d+)"
_EVENTS = ("SITE/ANTENNA", "SITE/RECEIVER", "TIMESERIES/EVENT", "SOLUTION/DISCONTINUITY")


def _block(file: File, name: str) -> tuple[int, list[str]]:
    """The index of a block's first line, and its lines with the comments left empty."""
    found = re.search(rf'^"?\+{name}\b.*\n((?:(?!"?-{name}).*\n)*)', file.content, re.M | re.I)
    if not found:
        return 0, []
    lines = [
        "" if line.lstrip('" ').startswith("*") else line for line in found[1].split("\n")[:-1]
    ]
    return file.content.count("\n", 0, found.start(1)), lines


def _entries(file: File, name: str) -> list[list[str]]:
    return [words for line in _block(file, name)[1] if (words := file.sheet.words(line).split())]


def _position(file: File) -> tuple[float, float] | None:
    """From SITE/ID, in degrees or with minutes and seconds, or else from the reference X, Y, Z.

    Fields may be blank and a description has spaces, so the numbers are found by their form.
    """
    title = re.search(r"SITE/ID.*\n\W*\*(.*)", file.content, re.I)
    step = -1 if title and re.search("LAT.*LON", title[1], re.I) else 1
    for words in _entries(file, "SITE/ID")[:1]:
        line = " ".join(words)
        if match := re.search(rf" {_ANGLE} {_ANGLE}(?!\S)", line):
            longitude, latitude = list(map(_degrees, match.groups()))[::step]
            if abs(latitude) <= 90 and (latitude or longitude):
                return latitude, longitude
    for words in _entries(file, "TIMESERIES/REF_COORDINATE")[:1]:
        xyz = [float(word) for word in words if re.fullmatch(r"[-+]?\d+\.\d+(?i:e[-+]\d+)?", word)]
        if len(xyz) >= 3 and is_on_the_ground(np.array(xyz[-3:])):
            return latitude_longitude(*xyz[-3:])
    return None


def _degrees(angle: str) -> float:
    size = sum(abs(float(part)) / 60**k for k, part in enumerate(angle.split()))
    return -size if angle.startswith("-") else size


def _read(file: File) -> Series:
    columns, (start, rows) = _entries(file, "TIMESERIES/COLUMNS"), _block(file, "TIMESERIES/DATA")
    if not columns or not any(rows):
        raise InputError("the block TIMESERIES/COLUMNS or TIMESERIES/DATA is missing or empty")
    if not re.search("-TIMESERIES/DATA", file.content, re.I):
        file.warnings.append("the block TIMESERIES/DATA has no end: the file may be cut off")
    labels = [
        f"{words[1]} ({words[2]})" if words[2:3] in (["m"], ["mm"], ["cm"]) else "".join(words[1:2])
        for words in columns
    ]
    sheet = Sheet("\n" * start + "\n".join(rows) + "\n", file.warnings)
    body = Body(sheet, start + next(k for k, row in enumerate(rows) if row.strip()))
    if body.usual != len(labels):
        raise InputError(
            f"TIMESERIES/COLUMNS names {len(labels)} columns, but a row has {body.usual} fields",
            line=body.start + 1,
        )
    series = read_columns(Table(body, labels), file.options, [])
    stations = _entries(file, "SITE/ID") or _entries(file, "TIMESERIES/REF_COORDINATE")
    series.name = stations[0][0] if stations else None
    series.position = _position(file)
    if series.position is None and stations and "x" not in series.values:
        file.warnings.append("no position could be read from SITE/ID or TIMESERIES/REF_COORDINATE")
    if unused := [name for name in _EVENTS if len(_entries(file, name)) > name.startswith("SITE")]:
        file.warnings.append(Note(f"the changes in {', '.join(unused)} were not made offsets"))
    return series


FORMATS = [Format("SINEX TMS", lambda file: "%=TMS" in file.content[:200].upper(), _read, rank=-1)]
