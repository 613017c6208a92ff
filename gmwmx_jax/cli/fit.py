"""Estimate velocities and their intervals from station files."""

import argparse
import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from gmwmx_jax.cli import distributed, runtime
from gmwmx_jax.cli.modelling import (
    add_model_arguments,
    add_network_arguments,
    build_job,
    model_inputs,
)
from gmwmx_jax.cli.outputs import (
    add_output_arguments,
    add_verbose_argument,
    check_outputs,
    output_files,
    say,
    say_messages,
    say_summary,
    write_outputs,
)
from gmwmx_jax.errors import InputError, OutputError, printable

if TYPE_CHECKING:
    from gmwmx_jax.gnss.results import NetworkResult


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="station files, or their folders")
    add_model_arguments(parser)
    add_network_arguments(parser)
    add_output_arguments(parser)
    add_verbose_argument(parser)
    parser.add_argument(
        "--resume",
        action="store_true",
        help="fit only what is missing or changed since the last run to this output",
    )
    runtime.add_workers_argument(parser)
    distributed.add_distributed_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from gmwmx_jax.cli.passes import Passes
    from gmwmx_jax.io.files import reserved
    from gmwmx_jax.io.find import find_sources

    if not args.common_mode and (args.common_mode_radius is not None or args.save_common_mode):
        raise InputError("--common-mode-radius and --save-common-mode need --common-mode")
    if args.workers is not None and args.workers < 1:
        raise InputError(f"--workers must be at least 1, not {args.workers}")
    sources, notes = find_sources(args.paths)
    if len(sources) == 1:
        _refuse_control_file(Path(sources[0][0]))
    guard = check_outputs(
        args, [*(file for source in sources for file in source), *model_inputs(args)]
    )
    outputs = output_files(args)
    kept = next((Path(p) for p in (args.output, args.report) if p and Path(p) in outputs), None)
    if kept is None and (args.resume or distributed.is_distributed(args)):
        raise InputError(
            "--resume and --distributed keep their work beside the output: give -o FILE"
        )
    with distributed.joining(args) as team, reserved(outputs, team.number):
        for note in notes if team.number == 0 else ():
            say(note)
        if not sources:
            raise InputError("there are no station files to fit")
        engine = runtime.start_engine(args, len(sources))
        job = build_job(args)
        job.survey(sources)
        network = None
        try:
            with Passes(args, sources, job, engine, team, kept) as passes:
                done = passes.fit()
                if team.number:
                    return 0
                network = job.collect(job.with_learnt_prior(done, engine, sources))
                say_messages(network, job.warnings(network), args.verbose)
                write_outputs(network, args, guard)
                passes.remove_kept()
        except OutputError as error:
            advice = "the finished stations are kept for --resume" if kept else _rescue(network)
            raise OutputError(f"{error.cause}; {advice}", error.file) from None
    say_summary(network, args.verbose)
    return (
        0 if all(result.ok for result in network) and bool(job.frame) == bool(network.plate) else 1
    )


def _refuse_control_file(path: Path) -> None:
    """If it is one of Hector's, print the command that does the same, and end."""
    from gmwmx_jax.io.find import start_of
    from gmwmx_jax.io.hector_control import is_control_file, translate

    if is_control_file(text := start_of(path)):
        command, lacking = translate(text, path.name)
        print(printable(command))
        rest = f". These have no counterpart: {'; '.join(lacking)}" * bool(lacking)
        cause = "this is a control file of Hector's: run the command above in Hector's folder"
        raise InputError(cause + rest, str(path))


def _rescue(network: "NetworkResult | None") -> str:
    """Save results that have no journal in the temporary folder, and say where."""
    from gmwmx_jax.io.writers import write_results

    try:
        path = Path(tempfile.gettempdir(), f"gmwmx-results-{os.urandom(4).hex()}.json")
        if network is not None:
            write_results(network, path)
            return f"the results are in {path}, for gmwmx report"
    except (OSError, OutputError):
        pass
    return "the temporary folder could not take the results either"
