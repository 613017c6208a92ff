"""Fit one station, or one point of a stack, and draw it as PNG, PDF or SVG."""

import argparse
from pathlib import Path

from gmwmx_jax.cli import stack_options
from gmwmx_jax.cli.modelling import add_model_arguments, build_job, model_inputs, term_options
from gmwmx_jax.cli.outputs import add_verbose_argument, say, say_messages, write_figure
from gmwmx_jax.cli.runtime import start_engine, use_compilation_cache
from gmwmx_jax.errors import InputError
from gmwmx_jax.io.writers import FIGURES

_STACK_ONLY = ("reference", "variable", "mask", "crs")
_FOR_STACKS_TOO = ("path", "output", "at", "noise", "errors", "unit", "time_format", "no_cache")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="FILE", help="a station file, or a stack")
    parser.add_argument("parts", nargs="*", metavar="PART", help="files with its other parts")
    parser.add_argument(
        "-o", "--output", metavar="FIGURE", help="default: STATION.png or point.png"
    )
    add = parser.add_argument_group("a stack").add_argument
    add(
        "--at",
        metavar="LON,LAT[,METRES]",
        help="draw the nearest point, or the mean of those within the radius",
    )
    stack_options.add_reference_argument(add)
    stack_options.add_file_arguments(add)
    parser.set_defaults(cell=None, areas=None)
    add_model_arguments(parser)
    add_verbose_argument(parser)


def run(args: argparse.Namespace) -> int:
    from gmwmx_jax.io.stacks.formats import is_stack

    if Path(args.output or "figure.png").suffix.lower().lstrip(".") not in FIGURES:
        raise InputError("a figure's name must end in .png, .pdf or .svg", args.output)
    if args.at is not None:
        return _plot_point(args)
    if is_stack(Path(args.path)):
        raise InputError("this is a stack: choose its point with --at LON,LAT", args.path)
    if given := [name for name in _STACK_ONLY if getattr(args, name) is not None]:
        raise InputError(f"--{given[0]} is for a point of a stack, with --at")
    return _plot_station(args)


def _plot_point(args: argparse.Namespace) -> int:
    from gmwmx_jax.io.files import Guard, reserved
    from gmwmx_jax.io.stacks.libraries import blaming_damage
    from gmwmx_jax.stacks.circles import as_circle
    from gmwmx_jax.stacks.point_figure import point_figure
    from gmwmx_jax.stacks.preparation import prepare

    _refuse_station_options(args)
    at, choices = as_circle(args.at, "--at"), stack_options.stack_choices(args)
    output = Guard([args.path, args.mask]).file(args.output or "point.png")
    with reserved([output]), stack_options.saying_warnings():
        use_compilation_cache(args.no_cache)
        stack = stack_options.read_as_asked(args.path, args)
        with blaming_damage(args.path):
            prepared = prepare(stack, choices)
            stack_options.say_reference(prepared)
            figure, outcome = point_figure(prepared, choices, at, Path(args.path).name)
        write_figure(figure, output)
    say(outcome)
    say(f"wrote {output}")
    return 0


def _refuse_station_options(args: argparse.Namespace) -> None:
    add_arguments(parser := argparse.ArgumentParser())
    known = (*_STACK_ONLY, *_FOR_STACKS_TOO, *stack_options.SETTINGS, *term_options())
    known += ("sheet", "verbose")
    if args.parts:
        raise InputError("plot takes one stack")
    for name, default in vars(parser.parse_args(["FILE"])).items():
        if name not in known and getattr(args, name) != default:
            raise InputError(f"--{name.replace('_', '-')} is for stations, and not for a stack")


def _plot_station(args: argparse.Namespace) -> int:
    from gmwmx_jax.io.files import Guard, reserved
    from gmwmx_jax.io.find import find_sources
    from gmwmx_jax.io.read import reread
    from gmwmx_jax.report.figures import station_figure

    sources, _ = find_sources([args.path, *args.parts])
    if len(sources) != 1:
        raise InputError(f"plot takes one station, not {len(sources)}; use gmwmx fit --report")
    (source,) = sources
    guard = Guard([*source, *model_inputs(args)])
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
