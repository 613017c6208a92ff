"""Estimate velocities and their intervals from station files."""

import argparse
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from gmwmx_jax._version import __version__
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
from gmwmx_jax.errors import InputError, OutputError, counted

if TYPE_CHECKING:
    from gmwmx_jax.gnss.results import NetworkResult, SeriesResult
    from gmwmx_jax.io.find import Source
    from gmwmx_jax.io.store import Journal
    from gmwmx_jax.network.engine import Engine
    from gmwmx_jax.network.job import Job

Done = dict[str, list["SeriesResult"]]  # by first file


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
    from gmwmx_jax.io.files import reserved
    from gmwmx_jax.io.find import find_sources
    from gmwmx_jax.io.store import Journal

    if args.common_mode and distributed.is_distributed(args):
        raise InputError("--common-mode needs all stations in one process: leave out --distributed")
    if not args.common_mode and (args.common_mode_radius is not None or args.save_common_mode):
        raise InputError("--common-mode-radius and --save-common-mode need --common-mode")
    if args.workers is not None and args.workers < 1:
        raise InputError(f"--workers must be at least 1, not {args.workers}")
    sources, notes = find_sources(args.paths)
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
        fit = partial(_fit, args=args, engine=runtime.start_engine(args, len(sources)))
        job = build_job(args)
        job.survey(sources)
        journal = Journal(kept, job.description, __version__, team.number) if kept else None
        network = None
        try:
            own = sources[team.number :: team.count]
            done = _saved(own, journal) if args.resume else {}
            with ExitStack() as stack:
                if args.common_mode and len(done) < len(own):
                    stack.enter_context(
                        job.filtering(own, _first_pass(own, job, kept, args.resume, fit))
                    )
                fit(own, job, journal, done, team.number)
            if not team.wait_for_all():
                raise InputError("another process stopped early; run again with --resume")
            if team.number:
                return 0
            if journal and team.count > 1:
                done = journal.saved(with_output=args.resume) | done
            if lost := [source[0] for source in sources if source[0] not in done]:
                raise InputError("no process saved its result; do all share a folder?", lost[0])
            network = job.collect(dict(enumerate(done[source[0]] for source in sources)))
            say_messages(network, job.warnings(network), args.verbose)
            write_outputs(network, args, guard)
        except OutputError as error:
            advice = "the finished stations are kept for --resume" if journal else _rescue(network)
            raise OutputError(f"{error.cause}; {advice}", error.file) from None
        if journal:
            journal.remove()
    say_summary(network, args.verbose)
    return (
        0 if all(result.ok for result in network) and bool(job.frame) == bool(network.plate) else 1
    )


def _saved(sources: list["Source"], journal: "Journal | None", what: str = "fitted") -> Done:
    """The results of an earlier run whose files have not changed."""
    from gmwmx_jax.io.read import source_checksum

    saved = journal.saved() if journal else {}
    done = {
        source[0]: saved[source[0]]
        for source in sources
        if source[0] in saved and saved[source[0]][0].checksum == source_checksum(source)
    }
    say(f"resuming: {len(done):,} of {counted(len(sources), 'file')} already {what}")
    return done


def _first_pass(
    sources: list["Source"], job: "Job", kept: Path | None, resume: bool, fit: Callable
) -> Iterator[list["SeriesResult"]]:
    """The unfiltered results, in order."""
    from gmwmx_jax.io.store import Journal

    first = job.unfiltered()
    journal = Journal(kept, first.description, __version__) if kept else None
    done = _saved(sources, journal, "fitted without the filter") if resume else {}
    fit(sources, first, journal, done, 0)
    return (done.pop(source[0]) for source in sources)


def _fit(
    sources: list["Source"],
    job: "Job",
    journal: "Journal | None",
    done: Done,
    process: int,
    args: argparse.Namespace,
    engine: "Engine",
) -> None:
    """Add what `done` lacks. Each result is saved as soon as it is finished."""
    from tqdm import tqdm

    from gmwmx_jax.network.workers import in_processes

    missing = [source for source in sources if source[0] not in done]
    work, set_up = partial(job.run, engine=engine), partial(runtime.set_up_worker, args.no_cache)
    workers = runtime.count_workers(args.workers, len(missing), distributed.is_distributed(args))
    finished = in_processes(work, missing, workers, set_up) if workers > 1 else work(missing)
    quiet = True if process else None
    for index, results in tqdm(
        finished, total=len(missing), unit=" stations", disable=quiet, leave=False
    ):
        done[missing[index][0]] = results
        if journal:
            journal.append(results)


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
