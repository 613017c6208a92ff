"""Fit one station and draw it as PNG, PDF or SVG."""

import argparse
from pathlib import Path

from gmwmx_jax.cli.modelling import add_model_arguments, build_job, model_inputs
from gmwmx_jax.cli.outputs import add_verbose_argument, say, say_messages, write_figure
from gmwmx_jax.cli.runtime import start_engine
from gmwmx_jax.errors import InputError
from gmwmx_jax.io.writers import FIGURES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="FILE", help="a station file")
    parser.add_argument("parts", nargs="*", metavar="PART", help="files with its other parts")
    parser.add_argument("-o", "--output", metavar="FIGURE", help="default: STATION.png")
    add_model_arguments(parser)
    add_verbose_argument(parser)


def run(args: argparse.Namespace) -> int:
    from gmwmx_jax.io.files import Guard, reserved
    from gmwmx_jax.io.find import find_sources
    from gmwmx_jax.io.read import reread
    from gmwmx_jax.report.figures import station_figure

    sources, _ = find_sources([args.path, *args.parts])
    if len(sources) != 1:
        raise InputError(f"plot takes one station, not {len(sources)}; use gmwmx fit --report")
    (source,) = sources
    guard = Guard([*source, *model_inputs(args)])
    kind = Path(args.output or "figure.png").suffix.lower().lstrip(".")
    if kind not in FIGURES:
        raise InputError("a figure's name must end in .png, .pdf or .svg", args.output)
    output = guard.file(args.output) if args.output else None
    engine = start_engine(args, 1)
    job = build_job(args)
    job.survey([source])
    network = job.collect(dict(job.run([source], engine)))
    say_messages(network, job.warnings(network), args.verbose)
    if not network:
        raise InputError("a station has no differences from itself", source[0])
    site, *others = network.sites()
    if others:
        say(f"drawing {site.name}, the first of the file's {len(others) + 1} stations")
    if site.fitted:
        output = output or guard.new_file(guard.folder(Path()), site.name, ".png")
        figure = station_figure(
            reread(site.results[0], network.settings), list(site.fitted.values())
        )
        with reserved([output]):
            write_figure(figure, output)
        say(f"wrote {output}")
    return 0 if site.ok else 1
