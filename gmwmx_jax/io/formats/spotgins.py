"""SPOTGINS solutions: an MJD, east, north and up, and their sigmas, which it labels dE, dN, dU."""

from contextlib import suppress

from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series, east_north_up


def _is_row(row: list[float]) -> bool:
    return len(row) >= 7 and 4e4 < row[0] < 1e5


def _recognise(file: File) -> bool:
    is_titled = "SPOTGINS SOLUTION [POSITION]" in " ".join(file.above(3)).upper()
    return is_titled and file.has_layout(_is_row, {"east": 2, "north": 3, "up": 4})


def _read(file: File) -> Series:
    block = file.sheet.block(file.rows(_is_row)[0], range(1, 8))
    values, sigmas = east_north_up(block, 2, 3, 4), east_north_up(block, 5, 6, 7)
    series = Series(
        block.columns[1], block.lines, values, sigmas, "m", file.stated("STATION") or None
    )
    series.frame = file.stated("REF_FRAME") or None
    with suppress(ValueError):
        series.position = float(file.stated("Latitude")), float(file.stated("Longitude"))
    return series


FORMATS = [Format("SPOTGINS", _recognise, _read, rank=-1)]
