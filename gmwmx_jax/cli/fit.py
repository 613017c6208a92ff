"""Estimate velocities and their intervals from station files."""

import argparse
from pathlib import Path

from gmwmx_jax._version import __version__
from gmwmx_jax.cli import runtime
from gmwmx_jax.cli.modelling import add_model_arguments, build_job, model_inputs
from gmwmx_jax.cli.outputs import (
    add_output_arguments,
    check_outputs,
    say,
    say_messages,
    write_outputs,
)
from gmwmx_jax.gnss.errors import InputError, counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="station files, or their folders")
    add_model_arguments(parser)
    add_output_arguments(parser)
    parser.add_argument(
        "--resume",
        action="store_true",
        help="fit only what is missing or changed since the last run to this output",
    )
    runtime.add_distributed_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from gmwmx_jax.io.files import is_stream
    from gmwmx_jax.io.find import find_files
    from gmwmx_jax.io.job import checksum
    from gmwmx_jax.io.store import Journal

    files, notes = find_files(args.paths)
    guard = check_outputs(args, [*files, *model_inputs(args)])
    kept = next((Path(p) for p in (args.output, args.report) if p and not is_stream(Path(p))), None)
    if kept is None and (args.resume or runtime.is_distributed(args)):
        raise InputError(
            "--resume and --distributed keep their work beside the output: give -o FILE"
        )
    process, processes = runtime.join_processes(args)
    for note in notes if process == 0 else ():
        say(note)
    if not files:
        raise InputError("there are no station files to fit")
    runtime.use_compilation_cache(args)
    job = build_job(args)

    journal = Journal(kept, job.description, __version__, process) if kept else None
    saved = journal.saved() if journal and args.resume else {}
    mine = files[process::processes]
    done = {
        str(f): saved[str(f)]
        for f in mine
        if str(f) in saved and saved[str(f)][0].checksum == checksum(f)
    }
    if args.resume:
        say(f"resuming: {len(done):,} of {counted(len(mine), 'file')} already fitted")
    missing = [file for file in mine if str(file) not in done]
    for index, results in tqdm(
        job.run(missing),
        total=len(missing),
        unit=" stations",
        disable=True if process else None,
        leave=False,
    ):
        done[str(missing[index])] = results
        if journal:
            journal.append(results)

    if journal and runtime.is_distributed(args):
        runtime.wait_for_processes()
        if process:
            return 0
        done = journal.saved(with_output=args.resume) | done
        if lost := [file for file in files if str(file) not in done]:
            raise InputError(
                "no process saved its result; do all share the output's folder?", str(lost[0])
            )

    network = job.collect(dict(enumerate(done[str(file)] for file in files)))
    say_messages(network, job.unmatched(network))
    write_outputs(network, args, guard)
    if journal:
        journal.remove()
    return 0 if all(result.ok for result in network) else 1
