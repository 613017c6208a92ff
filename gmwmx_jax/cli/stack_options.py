"""The options that `stack`, `decompose` and `plot` share for a stack."""

import argparse
import functools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gmwmx_jax.cli import runtime
from gmwmx_jax.cli.modelling import (
    add_exclude_argument,
    add_offset_argument,
    add_span_arguments,
    add_trajectory_arguments,
    dated_terms,
)
from gmwmx_jax.cli.outputs import say
from gmwmx_jax.cli.reading import add_time_format_argument, add_unit_argument
from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.gnss.settings import CHOICES, STACK_NOISE

if TYPE_CHECKING:
    from xarray import DataArray

    from gmwmx_jax.stacks.choices import Choices
    from gmwmx_jax.stacks.preparation import Prepared
    from gmwmx_jax.stacks.streaming import Summary

#: The options that are passed on to `Settings`, and to `read_stack`.
SETTINGS = ("start", "end", "exclude", "offsets", "periods", "degree", "rate_every")
READING = ("variable", "mask", "crs", "sheet")


def add_stack_arguments(parser: argparse.ArgumentParser, **reading: Any) -> None:
    """`reading` has further keywords for the options that can differ between two tracks."""
    parser.add_argument(
        "-o",
        "--output",
        action="append",
        required=True,
        metavar="FILE",
        help="ending in .csv, .geojson, .gpkg, .nc, .tif, .h5, .png, .pdf or .svg; may be repeated",
    )
    add = parser.add_argument_group("reference and means").add_argument
    add_reference_argument(add)
    add("--cell", type=float, metavar="METRES", help="fit the mean series of each such square")
    add("--areas", metavar="FILE", help="fit the mean series of each polygon of this file")

    add = parser.add_argument_group("noise and trajectory").add_argument
    add("--noise", metavar="MODEL", help=f"as in fit (default {STACK_NOISE})")
    add(
        "--errors",
        choices=CHOICES["errors"],
        help="error bars from an average over noise models, or from the fitted one alone (default: "
        "averaged for means of several points, unless another model is named)",
    )
    add_span_arguments(add)
    add_exclude_argument(add, "point")
    add_offset_argument(add, "point")
    add_trajectory_arguments(add, estimates_time_constants=False)

    add = parser.add_argument_group("reading files").add_argument
    add_file_arguments(functools.partial(add, **reading))
    add("--sheet", help="a workbook's sheet or a GIS file's layer, by name or position", **reading)
    add_unit_argument(add)
    add_time_format_argument(add)
    runtime.add_runtime_arguments(parser)


def add_reference_argument(add: Callable[..., object]) -> None:
    add(
        "--reference",
        metavar="LON,LAT[,METRES]",
        help="subtract the series of the nearest point, or the mean of those within the radius",
    )


def add_file_arguments(add: Callable[..., object]) -> None:
    add(
        "--variable",
        metavar="NAME",
        help="the variable, or the prefix of the dates' labels or files",
    )
    add(
        "--mask",
        metavar="FILE",
        help="a file, column or variable that is zero at the points to leave out; or none, "
        "to set the stack's own mask aside",
    )
    add("--crs", help="of the positions, as in EPSG:32633, in place of what the file states")


def stack_choices(args: argparse.Namespace) -> "Choices":
    from gmwmx_jax.stacks.choices import make_choices

    given = {name: value for name in SETTINGS if (value := getattr(args, name)) is not None}
    options = args.noise, args.errors, args.unit, args.reference, args.cell, args.areas
    return make_choices(*options, terms=dated_terms(args), **given)


def input_files(path: str) -> list[Path]:
    """A stack's file, and those beside or within it that no output may replace."""
    from gmwmx_jax.io.stacks.formats.grids import file_names
    from gmwmx_jax.io.stacks.grid_names import find_series

    source = Path(path)
    series = find_series(file_names(source)).values() if source.is_dir() else ()
    beside = ("*maskTempCoh.h5", "*geometry*.h5", "inputs/geometry*.h5")
    return [
        source,
        *(own for pattern in beside for own in source.parent.glob(pattern)),
        *(source / name for files in series if len(files) > 1 for name in files),
    ]


def read_as_asked(path: str, args: argparse.Namespace, **own: Any) -> "DataArray":
    """`own` has options in place of those of `args`."""
    from gmwmx_jax.io.stacks.formats import USED
    from gmwmx_jax.io.stacks.read import read_stack

    options = {name: getattr(args, name) for name in (*READING, "time_format")} | own
    if not (stack := read_stack(path, **options)).size:
        raise InputError("it has no points", path)
    if USED in stack.coords:
        name = stack[USED].attrs.get("source", USED)
        say(f"the mask {name} is applied; --mask none sets it aside")
    return stack


def say_reference(prepared: "Prepared", name: str = "the") -> None:
    if prepared.reference:
        say(f"{name} reference is {prepared.reference}")


@contextmanager
def saying_warnings() -> Iterator[None]:
    """Print the library's warnings as plain lines, each once however many slabs give it."""
    say_once = functools.cache(say)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
        yield


def say_summary(summary: "Summary", args: argparse.Namespace, unit: str) -> int:
    """Returns the exit status, which is 1 if nothing could be fitted."""
    import numpy as np

    thing = "cell" if args.cell else "area" if args.areas else "point"
    counts = ", ".join(f"{n:,} {word.replace('_', ' ')}" for word, n in summary.statuses.items())
    say(f"{counted(summary.statuses.total(), thing)}: {counts}")
    for name, sample in summary.samples.items():
        if (fitted := sample[:, np.isfinite(sample).all(0)]).size:
            velocity, sigma = np.median(fitted, axis=1)
            words = name.replace("_", " ")
            say(f"median {words} {velocity:.3g}, median sigma {sigma:.3g} {unit}/yr")
    if wild := summary.statuses["wild_value"]:
        say(
            f"warning: a value lies wildly off at {counted(wild, thing)}, with the status "
            "wild_value: look for a fill value, or give a jump with --offset"
        )
    if summary.steep:
        say(
            f"warning: d ran off beyond 1.2 at {counted(summary.steep, thing)}, whose sigmas "
            f"are then far too large; {STACK_NOISE} avoids that"
        )
    return int(not any(summary.statuses[word] for word in ("ok", "column_dropped", "wild_value")))
