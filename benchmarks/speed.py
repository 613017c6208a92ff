"""Speed and memory beside Hector, and what the shortcuts cost in accuracy."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import gmwmx_jax as gx
from benchmarks import hector
from benchmarks.common import (
    CORES,
    MODEL,
    PAPER_NOISE,
    ROOT,
    cases,
    cleaned_series,
    main,
    needs_shared,
    on_cores,
    table,
)
from gmwmx_jax.gnss.synthetic import simulate_station
from gmwmx_jax.io.export import tenv3


def worker(cores, *arguments):
    command = [sys.executable, "-m", "benchmarks.workers", *map(str, arguments)]
    with on_cores(cores):
        return subprocess.Popen(
            command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )


def another_round(process):
    print(file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def throughput(quick):
    """Hector and we take turns, so that a machine whose speed drifts treats both alike."""
    data = cases(1, 128)
    workers, ours, theirs = {}, {1: [], 2: []}, []
    for cores in ours:
        workers[cores] = worker(cores, "throughput")
        workers[cores].stdout.readline()  # this round compiles
    for run in range(3 if quick else 8):
        with on_cores(1):
            theirs.append(
                hector.estimate_trend(hector.mom_text(data.mjd, data.ys[run], data.offsets(run)))[1]
            )
        for cores, process in workers.items():
            ours[cores].append(another_round(process))
    for process in workers.values():
        process.communicate()
    rows = [["Hector", f"{1e3 * np.mean(theirs):.0f}", 1, "", ""]]
    for name in ours[1][0]:
        one, two = (np.mean([times[name] for times in ours[cores]]) for cores in ours)
        rows.append([name, 1e3 * one, f"{np.mean(theirs) / one:.0f}", 1e3 * two, one / two])
    table("Throughput", ["fit", "ms, one core", "times Hector", "ms, two cores", "gain"], rows)


def stages(quick):
    times = json.loads(worker(1, "stages").communicate()[0])
    rows = (
        [name, 1e3 * own, 1e3 * bare, own / bare if bare else ""]
        for name, (own, bare) in times.items()
    )
    table("Stages", ["stage", "ms", "ms of bare FFTs", "ratio"], rows)


def _differences(fast, exact):
    fast, exact = jax.device_get((fast, exact))
    assert fast.ok.all() and exact.ok.all()
    velocity = np.abs(fast.coefficients - exact.coefficients)[..., 1] / exact.stderr[..., 1]
    sigma = np.abs(fast.stderr / exact.stderr - 1)[..., 1]
    return [velocity.max(), 100 * sigma.max(), np.abs(fast.noise[1].d - exact.noise[1].d).max()]


def accuracy(quick):
    def rows():
        for years in (20, 3):
            for d in (0.2, 0.5, 0.8, 1.0):
                worst = np.zeros((2, 3))
                for offsets, blocks in ((4, 0), (4, 4), (30, 0), (30, 4)):
                    noise = gx.White(sigma2=1.0) + gx.PowerLaw(sigma2=1.0, d=d)
                    count = offsets if years == 20 else offsets // 4
                    data = cases(2, 2 if quick else 12, years, noise, 0.05, count, blocks)
                    inputs = data.padded(len(data.mjd), 36)
                    for iterations in (1, 2):
                        fits = (
                            gx.fit_batch(*inputs, MODEL, iterations, exact=e) for e in (False, True)
                        )
                        worst[iterations - 1] = np.maximum(
                            worst[iterations - 1], _differences(*fits)
                        )
                yield [years, d, *worst[1], *worst[0, 1:]]

    header = ["years", "d", "velocity (sigmas)", "sigma (%)", "d", "GMWMX-1: sigma (%)", "d"]
    table("Largest difference from the exact computation", header, rows())


@needs_shared
def precision(quick):
    stations = [station for _, station, _ in cleaned_series()]
    single, double = (
        gx.fit_network(stations, keep_outliers=True, precision=p).to_dataframe()
        for p in ("float32", "float64")
    )
    velocity = ((single.velocity - double.velocity) / double.velocity_sigma).abs().max(skipna=False)
    sigma = (single.velocity_sigma / double.velocity_sigma - 1).abs().max(skipna=False)
    table("float32 against float64", ["velocity (sigmas)", "sigma (%)"], [[velocity, 100 * sigma]])


def command(cache, *arguments):
    """Seconds, peak bytes and number of compilations of one `gmwmx` process."""
    environment = os.environ | {"GMWMX_CACHE": str(cache), "JAX_LOG_COMPILES": "1"}
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "gmwmx_jax", *map(str, arguments)],
            env=environment,
            stdout=log,
            stderr=log,
        )
        _, status, usage = os.wait4(process.pid, 0)
        elapsed = time.perf_counter() - start
        log.seek(0)
        text = log.read()
    assert status == 0, [line for line in text.splitlines() if "failed" in line or "Error" in line]
    return elapsed, usage.ru_maxrss * 1024, text.count("Finished XLA compilation")


def write_stations(folder, shapes, first=0):
    """A tenv3 file for each (years, steps), their catalog, and the first few stations."""
    folder.mkdir(exist_ok=True)
    sample = []
    with (folder.parent / "steps.txt").open("a") as catalog:
        for number, (years, steps) in enumerate(shapes, first):
            station = simulate_station(
                f"S{number:04d}", (3, number), PAPER_NOISE, years, offsets=steps
            ).station
            (folder / f"{station.name}.tenv3").write_text(tenv3(station))
            catalog.writelines(f"{station.name} {event.mjd}\n" for event in station.events)
            sample += [station][: number - first < 12]
    return sample


def hector_seconds(station, component):
    dates = [event.mjd for event in station.events]
    return hector.estimate_trend(hector.mom_text(station.mjd, station.values[component], dates))[1]


def wait(quick):
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        (station,) = write_stations(root / "one", [(20, 4)])
        arguments = ("fit", root / "one", "--steps", root / "steps.txt")
        times = []
        for turn in range(1 if quick else 3):
            with on_cores(1):
                theirs = sum(hector_seconds(station, k) + hector.start_up() for k in range(3))
                first, later = (command(root / f"cache{turn}", *arguments)[0] for _ in range(2))
            times.append([theirs, first, later])
    theirs, first, later = np.mean(times, axis=0)
    rows = [["Hector, three runs", theirs], ["first use", first], ["later uses", later]]
    table(
        "One station, whole processes on one core",
        ["run", "seconds", "times Hector"],
        [[*r, theirs / r[1]] for r in rows],
    )


def network(quick):
    count = 60 if quick else 1000
    random = np.random.default_rng(4)
    shapes = list(zip(random.uniform(3, 30, count), random.integers(0, 31, count), strict=True))
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        sample = write_stations(root / "a", shapes[: count // 10])[: 3 if quick else None]
        write_stations(root / "b", shapes[count // 10 :], count // 10)
        write_stations(root / "c", [(20, 300)], count)
        with on_cores(1):
            theirs = np.array([hector_seconds(station, k % 3) for k, station in enumerate(sample)])
        error = theirs.std(ddof=1) / len(theirs) ** 0.5
        print(f"\nHector: {theirs.mean():.2f} ± {error:.2f} s a series, from {len(theirs)} series")

        def rows():
            for label, folders, stations, cache in (
                ("first use", "ab", count, "cache"),
                ("cached", "a", count // 10, "cache"),
                ("cached, and one with 300 steps to compile", "ac", count // 10 + 1, "cache"),
            ):
                options = ("--steps", root / "steps.txt", "-o", root / "out.json")
                elapsed, peak, compiled = command(
                    root / cache, "fit", *(root / f for f in folders), *options
                )
                speed = f"{theirs.mean() * 3 * stations / elapsed / len(CORES):.0f}"
                yield [label, stations, elapsed, speed, compiled, peak / 1e9]

        header = ["run", "stations", "seconds", "times Hector, per core", "programs", "peak GB"]
        table(f"A network from files, {len(CORES)} cores", header, rows())


def growth(quick):
    """Each length has a process of its own, and they take turns."""
    workers = {}
    for length in (10**3, 10**4, 10**5, 10**6)[: 3 if quick else None]:
        data = cases(1, 1, years=length / 365.25)
        with tempfile.NamedTemporaryFile(suffix=".npz") as file:
            np.savez(file.name, y=data.ys[0], design=data.designs[0])
            workers[length] = worker(len(CORES), "growth", file.name)
            workers[length].stdout.readline()  # this round compiles
    times = np.mean([list(map(another_round, workers.values())) for _ in range(5)], axis=0)

    def rows():
        for (length, process), elapsed in zip(workers.items(), times, strict=True):
            working, peak = json.loads(process.communicate()[0])
            yield [f"{length:,}", f"{1e3 * elapsed:.1f}", f"{working / 1e6:.1f}", peak / 1e9]

    table("Growth", ["epochs", "ms", "working MB", "peak GB of the process"], rows())


if __name__ == "__main__":
    main(__doc__, [throughput, stages, accuracy, precision, wait, network, growth])
