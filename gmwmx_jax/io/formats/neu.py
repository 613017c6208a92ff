"""The neu files of SOPAC/MEaSUREs and of CATS: a decimal year, then north, east and up."""

import re
from functools import partial

import numpy as np

from gmwmx_jax.errors import Note
from gmwmx_jax.gnss.coordinates import middle
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.grid import year_convention
from gmwmx_jax.gnss.labels import component_of, coordinate_of
from gmwmx_jax.io.formats import File, Format, RowTest, pbo
from gmwmx_jax.io.series import Series, check_agreement, east_north_up
from gmwmx_jax.limits import FIRST_YEAR, LAST_YEAR

_CATS_OFFSET = re.compile(r"# ?offset (\d{4}(?:\.\d*)?)(?: |$)", re.I)
_SOPAC_OFFSET = re.compile(r"# ?(\*?) ?offset ?\d+ ?:.*[(\[](\d{4}\.\d+)[)\]]", re.I)
_ANGLE = r"(\d+) (\d+) (\d+(?:\.\d*)?)"
_POSITION = re.compile(rf"Reference position ?: ?([NS]){_ANGLE} ([EW]){_ANGLE}", re.I)


def is_sopac(row: list[float]) -> bool:
    if len(row) not in (9, 12, 13) or not FIRST_YEAR < row[1] < LAST_YEAR:
        return False
    return abs(row[1] + row[2] / 365.25 - row[0]) < 0.01 and row[1] % 1 == row[2] % 1 == 0


def is_cats(row: list[float]) -> bool:
    is_year = len(row) == 7 and FIRST_YEAR < row[0] < LAST_YEAR
    # Whole numbers after the year are a month and a day, and a sigma is never negative.
    return is_year and any(number % 1 for number in row[:3]) and not any(s < 0 for s in row[4:])


def _recognise(is_row: RowTest, file: File) -> bool:
    """These shapes may well be somebody's own table, whose labels then decide the order."""
    if not file.sheet.mostly(is_row):
        return False
    if not file.sheet.mostly(lambda row: row[0] % 1 > 0):
        return False  # whole years, with a day after them
    above = (file.above(file.first_row(is_row)) or ["#"])[-1]
    named = [component for word in above.split() if (component := component_of(word))]
    is_claimed = ".neu" in file.path.name.lower() or (is_row is is_sopac and not file.has_options)
    if len({*named}) == 3 and not (is_claimed and "north east up" in " ".join(named)):
        return False
    is_labelled = not above.startswith("#") and len(above.split()) >= 7
    is_labelled |= len({*map(coordinate_of, above.split())} - {None}) > 1
    return is_claimed or not (file.has_options or is_labelled)


def _read(is_row: RowTest, north: int, file: File) -> Series:
    sheet, (start, header) = file.sheet, file.rows(is_row)
    block = sheet.block(start, range(1, north + 6))
    # SOPAC's day of the year counts from 0 or from 1, so the decimal year is the safer time.
    to_mjd, rounding = year_convention(block.columns[1])
    mjd = to_mjd(block.columns[1])
    if north == 4:
        check_agreement(mjd, to_mjd(block.columns[2]) + block.columns[3], block.lines)
    events = {}
    for line in header:
        if match := _CATS_OFFSET.match(line):
            # An offset written with an epoch's own digits must stay at or before that epoch.
            offset = float(to_mjd(float(match[1])))
            on_epoch = np.any(np.abs(mjd - offset) <= rounding)
            events[offset] = Event(offset - 2 * rounding if on_epoch else offset, "header")
        elif match := _SOPAC_OFFSET.match(line):
            day = float(np.floor(to_mjd(float(match[2])) + 0.1))
            if match[1] or day not in events:
                events[day] = Event(day, "header", earthquake=bool(match[1]))
    sigmas = east_north_up(block, north + 4, north + 3, north + 5)
    series = Series(
        mjd,
        block.lines,
        east_north_up(block, north + 1, north, north + 2),
        sigmas,
        _unit(header, middle(sigmas["north"])),
        position=_position("\n".join(header)),
        rounding=rounding,
        events=[events[day] for day in sorted(events)],
    )
    if any(re.search(r"\b(ps|post-?seismic)\b", line, re.I) for line in header):
        sheet.warnings.append(Note("the header's post-seismic terms were not taken over"))
    sheet.warnings += pbo.add_header(series, header)  # some exporters keep it
    return series


def _unit(header: list[str], sigma: float) -> str | None:
    if any("(mm)" in line.lower() for line in header):
        return "mm"
    return None if sigma > 0.2 else "m"  # no GNSS position is that poor, so these are not metres


def _position(header: str) -> tuple[float, float] | None:
    if not (match := _POSITION.search(header)):
        return None

    def angle(side: str, degrees: str, minutes: str, seconds: str) -> float:
        size = int(degrees) + int(minutes) / 60 + float(seconds) / 3600
        return -size if side.upper() in "SW" else size

    return angle(*match.groups()[:4]), angle(*match.groups()[4:])


FORMATS = [
    Format("SOPAC neu", partial(_recognise, is_sopac), partial(_read, is_sopac, 4), rank=1),
    Format("CATS neu", partial(_recognise, is_cats), partial(_read, is_cats, 2), rank=1),
]
