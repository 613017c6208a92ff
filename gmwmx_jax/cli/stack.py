"""Map velocities and their errors from InSAR points or a gridded cube."""

import argparse
import functools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gmwmx_jax.cli import runtime
from gmwmx_jax.cli.modelling import add_periods_argument, add_span_arguments
from gmwmx_jax.cli.outputs import say
from gmwmx_jax.cli.reading import add_sheet_argument, add_time_format_argument, add_unit_argument
from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.gnss.settings import STACK_NOISE, Settings

if TYPE_CHECKING:
    from gmwmx_jax.stacks.streaming import Summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("path", metavar="FILE", help="a table of dates, MintPy, LiCSBAS, netCDF or Zarr")
    add(
        "-o",
        "--output",
        action="append",
        required=True,
        metavar="FILE",
        help="ending in .csv, .geojson, .nc, .tif, .h5, .png, .pdf or .svg; may be repeated",
    )
    add("--noise", default=STACK_NOISE, metavar="MODEL", help=f"as in fit (default {STACK_NOISE})")
    add_span_arguments(add)
    add_periods_argument(add)
    add("--offset", action="append", default=[], metavar="DATE", help="an offset at every point")
    add("--variable", metavar="NAME", help="the variable, or the prefix of a table's date labels")
    add(
        "--mask",
        metavar="FILE",
        help="a file, column or variable that is zero at the points to leave out; or none, "
        "to set the stack's own mask aside",
    )
    add("--crs", help="of the positions, as in EPSG:32633, in place of what the file states")
    add_sheet_argument(add)
    add_unit_argument(add)
    add_time_format_argument(add)
    runtime.add_runtime_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from gmwmx_jax.io.files import Guard, reserved
    from gmwmx_jax.io.stacks.dates import stack_dates
    from gmwmx_jax.io.stacks.formats import USED
    from gmwmx_jax.io.stacks.read import read_stack
    from gmwmx_jax.io.text import blaming
    from gmwmx_jax.stacks.model import make_model
    from gmwmx_jax.stacks.outputs import output_for
    from gmwmx_jax.stacks.streaming import stream

    source, spans = Path(args.path), {"start": args.start, "end": args.end}
    periods = Settings.periods if args.periods is None else args.periods
    settings = Settings(args.noise, periods=periods, offsets=args.offset, **spans)
    guard = Guard([source, args.mask, *source.parent.glob("*maskTempCoh.h5")])
    outputs = [guard.file(path) for path in args.output]
    for path in outputs:
        output_for(path)
    with reserved(outputs), saying_warnings():
        runtime.use_compilation_cache(args.no_cache)
        reading = ("variable", "mask", "time_format", "crs", "sheet")
        stack = read_stack(source, **{name: getattr(args, name) for name in reading})
        with blaming(source):
            model = make_model(stack_dates(stack), stack.attrs, settings, args.unit)
            if not stack.size:
                raise InputError("it has no points")
        if USED in stack.coords:
            name = stack[USED].attrs.get("source", USED)
            say(f"the mask {name} is applied; --mask none sets it aside")
        summary = stream(stack, model, source, outputs)
    _say_summary(summary, model.unit)
    return (
        0 if any(summary.statuses[word] for word in ("ok", "column_dropped", "wild_value")) else 1
    )


@contextmanager
def saying_warnings() -> Iterator[None]:
    """Print the library's warnings as plain lines, each once however many slabs give it."""
    say_once = functools.cache(say)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
        yield


def _say_summary(summary: "Summary", unit: str) -> None:
    import numpy as np

    counts = ", ".join(f"{n:,} {word.replace('_', ' ')}" for word, n in summary.statuses.items())
    say(f"{counted(summary.statuses.total(), 'point')}: {counts}")
    if (fitted := summary.sample[:, np.isfinite(summary.sample).all(0)]).size:
        velocity, sigma = np.median(fitted, axis=1)
        say(f"median velocity {velocity:.3g}, median sigma {sigma:.3g} {unit}/yr")
    if wild := summary.statuses["wild_value"]:
        say(
            f"warning: a value lies wildly off at {counted(wild, 'point')}, with the status "
            "wild_value: look for a fill value, or give a jump with --offset"
        )
    if summary.steep:
        say(
            f"warning: d ran off beyond 1.2 at {counted(summary.steep, 'point')}, whose sigmas "
            f"are then far too large; {STACK_NOISE} avoids that"
        )
