"""SOPAC's raw XYZ: a site, an ISO time, X, Y and Z, their sigmas, and three correlations."""

import numpy as np

from gmwmx_jax.gnss.coordinates import AXES
from gmwmx_jax.gnss.geodesy import is_on_the_ground
from gmwmx_jax.io import times
from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series, by_name, check_dates, only_station


def _is_row(row: list[float]) -> bool:
    return len(row) == 11 and bool(np.isnan(row[1])) and is_on_the_ground(np.array(row[2:5]))


def _recognise(file: File) -> bool:
    sheet = file.sheet
    if file.has_options or not file.has_layout(_is_row, {"x": 3, "y": 4, "z": 5}):
        return False
    return times.is_date(sheet.fields(sheet.lines[file.first_row(_is_row)])[1])


def _read(file: File) -> Series:
    block = file.sheet.block(file.rows(_is_row)[0], range(3, 12), words=[2])
    mjd = check_dates(times.from_dates(list(block.words[2]), block.lines, None), block)
    sigmas = by_name(block, (*AXES, "xy", "zx", "yz"), range(6, 12))
    return Series(
        mjd, block.lines, by_name(block, AXES, (3, 4, 5)), sigmas, "m", only_station(block.labels)
    )


FORMATS = [Format("SOPAC xyz", _recognise, _read)]
