"""SINEX TMS: blocks between `+NAME` and `-NAME`, of which one names the columns of another."""

import re
from contextlib import suppress

from gmwmx_jax.errors import InputError, Note
from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.sheet import Sheet
from gmwmx_jax.io.table import read_columns
from gmwmx_jax.io.table.cells import Body, Table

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
    for site in _entries(file, "SITE/ID")[:1]:
        series.name = site[0]
        with suppress(ValueError, IndexError):
            series.position = float(site[5]), float(site[4])
    if unused := [name for name in _EVENTS if len(_entries(file, name)) > name.startswith("SITE")]:
        file.warnings.append(Note(f"the changes in {', '.join(unused)} were not made offsets"))
    return series


FORMATS = [Format("SINEX TMS", lambda file: "%=TMS" in file.content[:200].upper(), _read, rank=-1)]
