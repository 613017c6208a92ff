"""EarthScope's GeoCSV: a table whose `# field_unit:` line gives each column's unit."""

import re

from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.table import read_table


def _read(file: File) -> Series:
    series, header = read_table(file.sheet, file.options)
    text = "\n".join(header)
    if site := re.search(r"(?:/position/|Source File\W+|# ?station\W+)(\w{4})\b", text, re.I):
        series.name = site[1]
    if frame := re.search(r"(?:referenceFrame=|\.(?:cwu|pbo|nmt)\.)(\w+)", text, re.I):
        series.frame = frame[1]
    return series


FORMATS = [Format("GeoCSV", lambda file: bool(file.stated("field_unit")), _read, rank=-1)]
