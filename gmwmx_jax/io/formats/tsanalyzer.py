"""TSAnalyzer's dat files, whose header gives each column's name and its index from 0."""

import re

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.formats import File, Format
from gmwmx_jax.io.series import Series
from gmwmx_jax.io.sheet import Sheet
from gmwmx_jax.io.table import read_columns
from gmwmx_jax.io.table.cells import Body, Table, first_row


def _read(file: File) -> Series:
    # The indices count words, so a date and its time are two fields even between tabs.
    given = file.sheet
    if given.is_plain and '"' not in file.content:
        sheet = Sheet(file.content.replace("\t", " "), file.warnings)
    else:
        text = "\n".join(map(given.words, given.lines)) + "\n" * (not given.unterminated)
        sheet = Sheet(text, file.warnings)
    start = first_row(sheet, None)
    above, body = sheet.header(start), Body(sheet, start)
    names, indices = (file.stated(key).split() for key in ("column_names", "columns_index"))
    places = [int(index) for index in indices if index.isdecimal() and int(index) < body.usual]
    if not len(names) == len(indices) == len(set(places)):
        raise InputError(
            f"column_names ({' '.join(names)}) and columns_index ({' '.join(indices)}) do not fit "
            f"a row's {body.usual} fields ({' | '.join(body.first)})"
        )
    by_place = dict(zip(places, names, strict=True))
    labels = [by_place.get(place, f"unnamed [{place + 1}]") for place in range(body.usual)]
    options = file.options._replace(
        time_column=file.options.time_column or ",".join(file.stated("index_cols").split()) or None
    )
    series = read_columns(Table(body, labels), options, above)
    if not re.fullmatch(r"(1(\.0*)?)?", scale := file.stated("scale")):
        file.warnings.append(f"the header's scale of {scale} was not applied")
    return series


FORMATS = [
    Format("TSAnalyzer dat", lambda file: bool(file.stated("columns_index")), _read, rank=-1)
]
