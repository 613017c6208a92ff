"""Say what was understood of each file: format, unit, span, sampling, gaps and position."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from gmwmx_jax.cli.outputs import say
from gmwmx_jax.cli.reading import add_reading_arguments, reading_options
from gmwmx_jax.errors import InputError, Note, counted, listed, printable

if TYPE_CHECKING:
    from gmwmx_jax.gnss.station import Station


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="FILE", help="station files, folders or stacks")
    parser.add_argument("--variable", metavar="NAME", help="of a stack, as in `gmwmx stack`")
    add_reading_arguments(parser, models=False)


def run(args: argparse.Namespace) -> int:
    from gmwmx_jax.io.find import find_sources
    from gmwmx_jax.io.read import Unreadable, read_source
    from gmwmx_jax.io.stacks.formats import is_stack
    from gmwmx_jax.stacks.description import describe_stack

    stacks = [path for path in args.paths if is_stack(Path(path))]
    sources, notes = find_sources([path for path in args.paths if path not in stacks])
    for note in notes:
        say(note)
    described = failed = 0

    def show(title: str, lines: list[tuple[str, str]]) -> None:
        print("\n" * bool(described) + printable(title))
        for label, text in lines:
            print(f"  {label:<11}{printable(text)}")

    for path in stacks:
        try:
            show(path, describe_stack(path, args.variable, args.time_format, args.sheet))
            described += 1
        except InputError as error:
            say(f"gmwmx info: {error}")
            failed += 1
    for source in sources:
        for station in read_source(source, **reading_options(args)):
            if isinstance(station, Unreadable):
                say(f"gmwmx info: {station.error}")
                failed += 1
                continue
            show(listed(source, 3), describe(station))
            described += 1
    return 0 if described and not failed else 1


def describe(station: "Station") -> list[tuple[str, str]]:
    """Labelled lines on a station."""
    import numpy as np

    from gmwmx_jax.gnss.dates import YEAR, iso_date
    from gmwmx_jax.gnss.grid import describe_period

    mjd = station.mjd
    observed = np.flatnonzero(np.isfinite(station.values).any(axis=0))
    missing = np.diff(observed) - 1
    gaps = "none"
    if missing.any():
        gaps = (
            f"{np.count_nonzero(missing):,}, {missing.sum() / len(mjd):.1%} of the epochs; "
            f"the longest is {counted(int(missing.max()), 'epoch')} "
            f"after {iso_date(mjd[observed[missing.argmax()]])}"
        )
    position = "not in the file"
    if station.latitude is not None:
        position = f"latitude {station.latitude:.5f}, longitude {station.longitude:.5f}"
    sigmas = "" if station.sigmas is None else ", with formal sigmas"
    years = (mjd[-1] - mjd[0]) / YEAR
    return [
        ("station", station.name),
        ("format", str(station.format)),
        ("unit", str(station.unit)),
        ("components", ", ".join(station.components) + sigmas),
        ("span", f"{iso_date(mjd[0])} to {iso_date(mjd[-1])} ({years:.2f} years)"),
        ("sampling", f"{describe_period(station.period)}, {counted(len(observed), 'epoch')}"),
        ("gaps", gaps),
        ("position", position),
        *(("offset", iso_date(event.mjd)) for event in station.events),
        *(
            ("transient", f"{t.kind}, {iso_date(t.mjd)}" + (f", {t.days:g} days" if t.days else ""))
            for t in station.transients
        ),
        *(("note" if isinstance(text, Note) else "warning", text) for text in station.warnings),
    ]
