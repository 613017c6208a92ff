"""EarthScope's GeoCSV: a table whose `# field_unit:` line gives each column's unit."""

import re

from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.table import read_table


def _read(file: File) -> Series:
    series, header = read_table(file.sheet, file.options)
    series.unit = series.unit or "m"
    text = "\n".join(header)
    if site := re.search(r"(?:/position/|Source File\W+|# ?station\W+)(\w{4})\b", text, re.I):
        series.name = site[1]
    if frame := re.search(r"(?:referenceFrame=|\.(?:cwu|pbo|nmt)\.)(\w+)", text, re.I):
        series.frame = frame[1]
    return series


def _recognise(file: File) -> bool:
    return bool(re.search(r"(?im)^\W*(dataset\W+GeoCSV|field_unit\W+ISO)", file.content[:2048]))


FORMATS = [Format("GeoCSV", _recognise, _read, rank=-1)]
