"""Anyone's table, which is tried last."""

from gmwmx_jax.io.formats import File, Format, mom, pbo
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.table import read_table


def _read(file: File) -> Series:
    """Tables are often cut from files of other formats, and keep their headers."""
    series, header = read_table(file.sheet, file.options)
    file.sheet.warnings += pbo.add_header(series, header)
    if mom.has_declarations(header):
        mom.add_declarations(series, file.sheet)
    return series


FORMATS = [Format("table", lambda file: True, _read, rank=9)]
