"""Whole runs from files: reading, real stations, the wait, and many cores."""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import gmwmx_jax as gx
from benchmarks import hector
from benchmarks.common import (
    CORES,
    GAGE_CATALOG,
    NGL_CATALOG,
    PAPER_NOISE,
    ROOT,
    SHARED,
    main,
    needs_hector,
    needs_shared,
    on_cores,
    table,
    timed,
)
from gmwmx_jax.gnss.synthetic import simulate_station
from gmwmx_jax.io.export import tenv3
from gmwmx_jax.io.text import load_bytes

CASCADIA = SHARED / "networks/cascadia"


class Run(NamedTuple):
    seconds: float
    peaks: list[float]  # GB of the command, and of each of its workers
    alone: float  # seconds before its first worker started, and after its last had ended


def _watch(pid, peaks, times):
    """Note the peak memory of a process and its children, and when it has workers."""
    while (folder := Path(f"/proc/{pid}")).exists():
        with suppress(OSError, IndexError):
            children = (folder / f"task/{pid}/children").read_text().split()
            workers = [
                c for c in children if b"network.worker" in Path(f"/proc/{c}/cmdline").read_bytes()
            ]
            times += [time.perf_counter()] * bool(workers)
            for each in (pid, *workers):
                status = Path(f"/proc/{each}/status").read_text()
                peaks[each] = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
        time.sleep(0.1)


def command(cache, *arguments, verb="fit"):
    """One `gmwmx` process, whose bytecode is compiled as that of an installed package is."""
    subprocess.run([sys.executable, "-m", "compileall", "-q", ROOT / "gmwmx_jax"], check=True)
    environment = os.environ | {"GMWMX_CACHE": str(cache), "PYTHONPATH": str(ROOT)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    words = [sys.executable, "-m", "gmwmx_jax", verb, *map(str, arguments)]
    peaks, times, start = {}, [], time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(words, cwd=ROOT, env=environment, stdout=log, stderr=log)
        threading.Thread(target=_watch, args=(process.pid, peaks, times), daemon=True).start()
        status, elapsed = process.wait(), time.perf_counter() - start
        log.seek(0)
        assert status == 0, log.read()[-2000:]
    return Run(elapsed, list(peaks.values()), elapsed - (np.ptp(times) if times else 0))


@contextmanager
def simulated_files(shapes):
    """A folder with `stations`, a tenv3 file for each (years, steps), and their `steps.txt`."""
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        (root / "stations").mkdir()
        with (root / "steps.txt").open("w") as catalog:
            for number, (years, steps) in enumerate(shapes):
                made = simulate_station(
                    f"S{number:04d}", (3, number), PAPER_NOISE, years, offsets=steps
                )
                (root / f"stations/{made.station.name}.tenv3").write_text(tenv3(made.station))
                catalog.writelines(f"{made.station.name} {e.mjd}\n" for e in made.station.events)
        yield root


def _arguments(root):
    return root / "stations", "--steps", root / "steps.txt", "-o", root / "out.json"


def hector_seconds(station, result):
    """On the series as we screened it, with the offsets that we estimated."""
    mjd, values, outlier = result.series(station)
    dates = [offset["mjd"] for offset in result.offsets]
    return hector.estimate_trend(hector.mom_text(mjd[~outlier], values[~outlier], dates))[1]


@needs_shared
def reading(quick):
    """The shortest of several times, for the files of each format that have 1,000 rows or more."""

    def least(function, *arguments, **options):
        return min(timed(function, *arguments, **options)[1] for _ in range(2 if quick else 7))

    rows = []
    for path in (*sorted((SHARED / "data").rglob("*.*")), *sorted(CASCADIA.iterdir())[:5]):
        with suppress(gx.InputError, UnicodeError):
            lines = load_bytes(path)[0].decode().splitlines()
            if len(lines) >= 1000 and (format := gx.read(path).format):
                separator = next((mark for mark in ";,\t" if mark in lines[-5]), r"\s+")
                usual = len(re.split(separator, lines[-5].strip()))
                is_row = [len(re.split(separator, line.strip())) == usual for line in lines[:300]]
                start = next(k for k in range(280) if all(is_row[k : k + 20])) + 1
                options = {"sep": separator, "header": None, "skiprows": start}
                with on_cores(1):
                    theirs = least(pd.read_csv, path, on_bad_lines="skip", **options)
                    rows.append([format, 1e3 * least(gx.read, path), 1e3 * theirs])
    means = pd.DataFrame(rows).groupby(0).mean()
    header = ["format", "ms", "ms of `pandas.read_csv`", "ratio"]
    table("Reading", header, ([name, *row, row[0] / row[1]] for name, *row in means.itertuples()))


@needs_shared
@needs_hector
def real_files(quick):
    """Hector takes every seventh series, between our runs of the whole folder."""
    network = gx.fit_network(CASCADIA, steps=GAGE_CATALOG)  # which compiles
    ours, theirs = [], []
    with on_cores(1):
        for turn in range(1 if quick else 3):
            sample = network.results[7 * turn :: 21]
            theirs += [hector_seconds(gx.read(result.file), result) for result in sample]
            ours.append(timed(gx.fit_network, CASCADIA, steps=GAGE_CATALOG)[1] / len(network))
    rows = [[f"Hector, {len(theirs)} series", theirs], ["`fit_network`, from the files", ours]]
    table(
        "Cascadia on one core",
        ["program", "ms a series", "times Hector"],
        ([n, f"{1e3 * np.mean(t):.0f}", f"{np.mean(theirs) / np.mean(t):.0f}"] for n, t in rows),
    )


@needs_shared
def searches(quick):
    """From the files, on one core, once compiled: the least of two runs."""

    def rows():
        for name, catalog in (
            ("cascadia", GAGE_CATALOG),
            ("japan", NGL_CATALOG),
            ("chile", NGL_CATALOG),
        ):
            files, row = sorted((CASCADIA.parent / name).iterdir())[:: 8 if quick else 1], [name]
            for options in ({"steps": catalog}, {"find_offsets": True}):
                count = len(gx.fit_network(files, **options))
                with on_cores(1):
                    seconds = min(timed(gx.fit_network, files, **options)[1] for _ in range(2))
                row.append(f"{1e3 * seconds / count:.0f}")
            yield row

    table("ms a series", ["network", "with the catalog", "`--find-offsets`"], rows())


@needs_hector
def wait(quick):
    with simulated_files([(20, 4)]) as root, on_cores(1):
        station, times = gx.read(root / "stations/S0000.tenv3"), []
        for turn in range(1 if quick else 3):
            first, later = (command(root / f"{turn}", *_arguments(root)).seconds for _ in range(2))
            results = gx.load_results(root / "out.json")
            theirs = sum(hector_seconds(station, result) + hector.start_up() for result in results)
            times.append([theirs, first, later])
    rows = zip(
        ["Hector, three runs", "first use", "later uses"], means := np.mean(times, 0), strict=True
    )
    header = ["run", "seconds", "times Hector"]
    table("One station, whole processes on one core", header, ([*r, means[0] / r[1]] for r in rows))


@needs_shared
def first_run(quick):
    with tempfile.TemporaryDirectory() as name:
        arguments = (CASCADIA, "--steps", GAGE_CATALOG, "-o", Path(name, "out.json"))
        times = [command(Path(name, "cache"), *arguments).seconds for _ in range(2)]
    table(f"Cascadia on {len(CORES)} cores", ["first run, s", "later, s"], [times])


def _like_the_earths(count):
    """Years and steps: lengths drawn from NGL's holdings, and a step in four years."""
    holdings = pd.read_csv(next(SHARED.rglob("DataHoldings.txt")), sep=r"\s+", usecols=[7, 8])
    first, last = (pd.to_datetime(holdings[column]) for column in holdings)
    random = np.random.default_rng(4)
    years = np.maximum(random.choice((last - first).dt.days, count) / 365.25, 0.25)
    return list(zip(years, random.poisson(years / 4), strict=True))


def _multiply(root, copies):
    """Each file under further names, since writing a file takes longer than fitting it."""
    steps = (root / "steps.txt").read_text()
    for file in list((root / "stations").iterdir()):
        text = file.read_text()
        for name in (f"{file.stem}C{copy:02d}" for copy in range(1, copies)):
            file.with_stem(name).write_text(text.replace(file.stem, name))
    more = (steps.replace(" ", f"C{copy:02d} ") for copy in range(1, copies))
    (root / "steps.txt").write_text("".join([steps, *more]))


@needs_shared
def network(quick):
    count, copies = (300, 2) if quick else (1000, 22)
    with simulated_files(_like_the_earths(count)) as root:

        def row(title, cores, stations):
            with on_cores(cores):
                run = command(root / "cache", *_arguments(root))
            alone, (own, *workers) = f"{run.alone:.1f}" * (cores > 1), run.peaks
            return [
                title,
                stations,
                cores,
                f"{run.seconds:.0f}",
                alone,
                own,
                max(workers, default=""),
            ]

        def rows():
            yield row("first use", len(CORES), count)
            yield from (row("cached", cores, count) for cores in (1, len(CORES)))
            _multiply(root, copies)
            yield row("cached", len(CORES), count * copies)

        header = ["run", "stations", "cores", "seconds", "of them serial", "peak GB", "of a worker"]
        table("A simulated network from files", header, rows())


if __name__ == "__main__":
    main(__doc__, [real_files, searches, reading, wait, first_run, network])
