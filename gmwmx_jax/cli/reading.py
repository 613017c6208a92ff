"""The options that say how to read a file, shared by the commands."""

import argparse
from typing import Any

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.labels import MILLIMETRES


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files")
    group.add_argument(
        "--unit",
        type=str.lower,
        choices=tuple(MILLIMETRES),
        help="unit of files that do not state their own (a mom file is in mm by default)",
    )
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
    group.add_argument(
        "--time-format",
        type=_time_format,
        metavar="FORMAT",
        help="a table's times: mjd, year, jd, excel, unix, dmy, mdy, ymd, or as in %%d/%%m/%%Y",
    )


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `read`."""
    return {name: getattr(args, name) for name in ("unit", "time_column", "columns", "time_format")}


def _time_format(text: str) -> str:
    from gmwmx_jax.io.times import check_format

    try:
        check_format(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(error.cause) from None
    return text
