"""A process's part in `gmwmx fit`: its passes over the files, and what is kept for `--resume`."""

import argparse
import shutil
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

from tqdm import tqdm

from gmwmx_jax._version import __version__
from gmwmx_jax.cli import runtime
from gmwmx_jax.cli.distributed import Team, is_distributed
from gmwmx_jax.cli.outputs import say
from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.io.find import Source
from gmwmx_jax.io.read import source_checksum
from gmwmx_jax.io.store import Journal
from gmwmx_jax.network.engine import Engine
from gmwmx_jax.network.job import Done, Finished, Job
from gmwmx_jax.network.residuals import temporary_folder


class Passes(ExitStack):
    """Finished work is kept beside the file `kept`, if there is one."""

    def __init__(
        self,
        args: argparse.Namespace,
        sources: list[Source],
        job: Job,
        engine: Engine,
        team: Team,
        kept: Path | None,
    ) -> None:
        super().__init__()
        self._args, self._sources, self._job = args, sources, job
        self._engine, self._team, self._kept = engine, team, kept
        self._own = range(team.number, len(sources), team.count)
        self._folder = kept and kept.with_name(f".{kept.name}.residuals")
        self._checksum = cache(lambda number: source_checksum(sources[number]))

    def fit(self) -> Done:
        """The results: for process 0, those of all processes."""
        if self._args.common_mode and not (self._args.resume and self._is_all_filtered()):
            self._first_pass()
        done = self._unchanged(self._own) if self._args.resume else {}
        journal, is_gathering = self._journal(), self._team.number == 0 and self._team.count > 1
        has_leftovers = is_gathering and not self._args.common_mode and bool(self._saved())
        for number, results in self._run(self._job, set(done), "fitted"):
            done[number] = results
            if journal:
                journal.append(results)
        self._team.wait_for_all()
        if not is_gathering:
            return done
        done, outdated = self._saved() | done, []
        for number, source in enumerate(self._sources):
            if number not in done:
                raise InputError("no process saved its result; do all share a folder?", source[0])
            # An earlier run may have dealt the files otherwise, and its line can hide the new one.
            if has_leftovers and done[number][0].checksum != self._checksum(number):
                outdated.append((number, source))
        return done | dict(self._job.share(outdated, self._engine, workers=1))

    def remove_kept(self) -> None:
        if journal := self._journal():
            journal.remove()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _is_all_filtered(self) -> bool:
        """All processes agree on it, since none saves a filtered result before all have asked."""
        numbers = range(len(self._sources))
        self._job.depend_on(list(map(self._checksum, numbers)))
        return len(self._unchanged(numbers)) == len(numbers)

    def _first_pass(self) -> None:
        job = self._job
        residuals = job.residuals(self._folder or Path(self.enter_context(temporary_folder())))
        done = {
            number
            for number in (self._own if self._args.resume else ())
            if (stored := residuals.find((number, self._sources[number])))
            and stored.checksum == self._checksum(number)
        }
        for _ in self._run(job.unfiltered(residuals), done, "fitted without the filter"):
            pass
        self._team.wait_for_all(again=True)
        job.filter_by(residuals, self._sources)

    def _run(self, job: Job, done: set[int], what: str) -> Finished:
        """Fit this process's sources that are not `done`."""
        args = self._args
        if args.resume:
            say(f"resuming: {len(done):,} of {counted(len(self._own), 'file')} already {what}")
        tasks = [(number, self._sources[number]) for number in self._own if number not in done]
        workers = runtime.count_workers(args.workers, len(tasks), is_distributed(args))
        set_up = partial(runtime.set_up_worker, args.no_cache)
        finished = job.share(tasks, self._engine, workers, set_up)
        quiet = True if self._team.number else None
        yield from tqdm(finished, total=len(tasks), unit=" stations", disable=quiet, leave=False)

    def _journal(self) -> Journal | None:
        if self._kept is None:
            return None
        return Journal(self._kept, self._job.description, __version__, self._team.number)

    def _saved(self) -> Done:
        journal = self._journal()
        saved = journal.saved(with_output=self._args.resume) if journal else {}
        return {n: saved[source[0]] for n, source in enumerate(self._sources) if source[0] in saved}

    def _unchanged(self, numbers: range) -> Done:
        """The results of an earlier run whose files have not changed."""
        return {
            number: results
            for number, results in self._saved().items()
            if number in numbers and results[0].checksum == self._checksum(number)
        }
