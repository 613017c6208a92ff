"""Map east and up velocities from an ascending and a descending InSAR track."""

import argparse
from functools import partial
from pathlib import Path

from gmwmx_jax.cli import runtime, stack_options
from gmwmx_jax.cli.outputs import say
from gmwmx_jax.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "--cell or --areas is needed. --variable, --mask, --crs and --sheet serve both tracks, or "
        "one each if they are given twice."
    )
    parser.add_argument("ascending", metavar="ASCENDING", help="a stack, as for `gmwmx stack`")
    parser.add_argument("descending", metavar="DESCENDING", help="one from the other side")
    for track, heading in (("ascending", -12), ("descending", -168)):
        parser.add_argument(
            f"--{track}-angles",
            metavar="INCIDENCE,HEADING",
            help=f"degrees from the vertical and clockwise from north, as in 39,{heading}, in "
            "place of the file's line of sight",
        )
    stack_options.add_stack_arguments(parser, action="append", default=[])


def run(args: argparse.Namespace) -> int:
    from gmwmx_jax.io.files import Guard, reserved
    from gmwmx_jax.stacks.decomposition import (
        TRACKS,
        Track,
        check_grouping,
        east_and_up,
        pair_tracks,
    )
    from gmwmx_jax.stacks.outputs import checked_outputs
    from gmwmx_jax.stacks.streaming import write_means

    paths, reading = [args.ascending, args.descending], _reading_options(args)
    check_grouping(choices := stack_options.stack_choices(args))
    inputs = [own for path in paths for own in stack_options.input_files(path)]
    outputs = checked_outputs(map(Guard([*inputs, *args.mask, args.areas]).file, args.output))
    with reserved(outputs), stack_options.saying_warnings():
        runtime.use_compilation_cache(args.no_cache)
        tracks = [
            Track(
                stack_options.read_as_asked(path, args, **own), path, vars(args)[f"{word}_angles"]
            )
            for path, own, word in zip(paths, reading, TRACKS, strict=True)
        ]
        pair = pair_tracks(tracks, choices)
        for prepared, word in zip(pair.prepared, TRACKS, strict=True):
            stack_options.say_reference(prepared, f"the {word} track's")
        if pair.groups.unshared:
            say(f"cells that only one track sees are left out: {pair.groups.unshared:,}")
        summary = write_means(
            pair.results, [*map(Path, paths)], outputs, partial(east_and_up, pair)
        )
    say("north is taken for zero")
    return stack_options.say_summary(summary, args, pair.prepared[0].model.unit)


def _reading_options(args: argparse.Namespace) -> list[dict[str, str | None]]:
    """For each track."""
    given = {name: getattr(args, name) or [None] for name in stack_options.READING}
    for name, values in given.items():
        if len(values) > 2:
            raise InputError(f"give --{name} once for both tracks, or once for each")
    return [{name: values[place] for name, values in given.items()} for place in (0, -1)]
