"""The options that say how to read a file, shared by the commands."""

import argparse
from collections.abc import Callable
from typing import Any

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.labels import MILLIMETRES

_LATER = ("series_column", "sheet", "subtract_unit", "subtract_columns")


def add_reading_arguments(parser: argparse.ArgumentParser, models: bool = True) -> None:
    """With `models`, also those for the files of `--subtract`."""
    group = parser.add_argument_group("reading files")
    add_unit_argument(group.add_argument)
    group.add_argument(
        "--time-column",
        metavar="COLUMN",
        help="a table's column of times, by label or position from 1, or several: year,month,day",
    )
    group.add_argument(
        "--columns",
        metavar="LIST",
        help="a table's columns of values: dE,dN or east=2,north=3,up=4 or x=3,y=5,z=7 or "
        "lon=2,lat=3,height=4",
    )
    add_time_format_argument(group.add_argument)
    group.add_argument(
        "--series-column",
        metavar="COLUMN",
        help="a table's column that tells its series or components apart, or several; "
        "none averages the rows that share an epoch",
    )
    add_sheet_argument(group.add_argument)
    if models:
        group.add_argument(
            "--subtract-unit",
            type=str.lower,
            choices=tuple(MILLIMETRES),
            help="unit of --subtract's files that do not state their own (default: --unit, or mm)",
        )
        group.add_argument(
            "--subtract-columns", metavar="LIST", help="--columns for those files, as in up=2"
        )


def add_sheet_argument(add: Callable[..., object]) -> None:
    add("--sheet", help="a workbook's sheet, by name or position from 1")


def add_unit_argument(add: Callable[..., object]) -> None:
    add(
        "--unit",
        type=str.lower,
        choices=tuple(MILLIMETRES),
        help="unit of files that do not state their own (mm by default for a mom file or a stack)",
    )


def add_time_format_argument(add: Callable[..., object]) -> None:
    add(
        "--time-format",
        type=_time_format,
        metavar="FORMAT",
        help="a table's times: mjd, year, jd, excel, unix, dmy, mdy, ymd, or as in %%d/%%m/%%Y",
    )


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The options for `read_source` and for models.

    Results store them, and `--resume` compares them. So the later ones count only where given.
    """
    first = {key: getattr(args, key) for key in ("unit", "time_column", "columns", "time_format")}
    return first | {key: value for key in _LATER if (value := getattr(args, key, None))}


def _time_format(text: str) -> str:
    from gmwmx_jax.io.times import check_format

    try:
        check_format(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(error.cause) from None
    return text
