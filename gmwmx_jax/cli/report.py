"""Make the HTML page, a map or another format from a results JSON without fitting again."""

import argparse
from pathlib import Path

from gmwmx_jax.cli.modelling import add_plate_argument, add_stable_argument
from gmwmx_jax.cli.outputs import (
    add_output_arguments,
    check_outputs,
    output_files,
    say,
    write_outputs,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", metavar="RESULTS", help="from gmwmx fit --format json")
    add_plate_argument(parser.add_argument)
    add_stable_argument(parser.add_argument)
    add_output_arguments(parser)
    parser.epilog = "The page goes to -o PAGE.html or, with no option, beside RESULTS."


def run(args: argparse.Namespace) -> int:
    from gmwmx_jax.io.files import reserved
    from gmwmx_jax.io.store import load_results
    from gmwmx_jax.io.writers import format_of
    from gmwmx_jax.network.plates import Frame

    network = load_results(args.results)
    if args.plate or args.stable:
        network, messages = Frame(args.plate, args.stable).apply(network)
        for message in messages:
            say(f"warning: {message}")
    if (
        args.output
        and not (args.format or args.report)
        and format_of(args.output, "page") == "page"
    ):
        args.report, args.output = args.output, None
    if not any(
        (
            args.format,
            args.output,
            args.report,
            args.residuals,
            args.save_offsets,
            args.save_edits,
            args.save_common_mode,
        )
    ):
        args.report = Path(args.results).with_suffix(".html")
    guard = check_outputs(args, [args.results, *(f for r in network for f in (r.file, *r.parts))])
    with reserved(output_files(args)):
        write_outputs(network, args, guard, always=False)
    for path in filter(None, (args.output, args.report)):
        say(f"wrote {path}")
    return 0
