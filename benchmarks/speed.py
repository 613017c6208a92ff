"""Speed and memory beside Hector, and what the shortcuts cost in accuracy."""

import json
import os
import subprocess
import sys
import tempfile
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
    first_release,
    main,
    needs_shared,
    on_cores,
    table,
)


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


def growth(quick):
    """Each length has a process of its own, and they take turns."""
    workers = {}
    for length in (10**3, 10**4, 10**5, 10**6)[: 3 if quick else None]:
        data = cases(1, 1, years=length / 365.25)
        with tempfile.NamedTemporaryFile(suffix=".npz") as file:
            np.savez(file.name, y=data.ys[0], design=data.designs[0])
            workers[length] = worker(len(CORES), "growth", file.name)
            workers[length].stdout.readline()  # this round compiles
    times = np.mean([list(map(another_round, workers.values())) for _ in range(15)], axis=0)

    def rows():
        for (length, process), elapsed in zip(workers.items(), times, strict=True):
            working, peak = json.loads(process.communicate()[0])
            yield [f"{length:,}", f"{1e3 * elapsed:.1f}", f"{working / 1e6:.1f}", peak / 1e9]

    table("Growth", ["epochs", "ms", "working MB", "peak GB of the process"], rows())


def probe(package, *arguments):
    """One of `probes`, on one core and without a cache."""
    environment = os.environ | {"PYTHONPATH": str(package), "JAX_ENABLE_COMPILATION_CACHE": "0"}
    command = [sys.executable, ROOT / "benchmarks/probes.py", *map(str, arguments)]
    with on_cores(1):
        return json.loads(subprocess.check_output(command, env=environment))


def stacks(quick):
    """Version 0.1 fits each series on its own, so a part of the stack gives its time."""

    def row(release, folder, epochs, count, offsets, sample):
        data = cases(5, 1, epochs / 365.25, offsets=offsets)
        keys = jax.random.split(jax.random.key(5), count)
        draws = jax.lax.map(lambda key: gx.simulate(key, PAPER_NOISE, epochs), keys, batch_size=500)
        mjd = data.mjd[0] + (data.mjd - data.mjd[0]) * (12 if epochs < 1000 else 1)
        design = data.designs[0] if offsets else gx.design_matrix(mjd)
        ys = np.asarray(draws) + design @ data.truth[0] + 0 * data.ys[0]
        np.savez(path := Path(folder, "stack.npz"), ys=ys, design=design)
        ours, old = probe(ROOT, "stack", path, count), probe(release, "stack", path, sample)
        peer = ""
        if offsets:
            with on_cores(1):
                texts = (hector.mom_text(mjd, y, data.offsets(0)) for y in ys[:3])
                peer = f"{np.mean([hector.estimate_trend(t)[1] for t in texts]) / ours:.0f}"
        both = (gx.fit_batch(ys[:sample], design, MODEL, shared_gaps=s) for s in (True, False))
        stacked, single = jax.device_get(list(both))
        moved = np.abs(stacked.coefficients - single.coefficients)[:, 1] / single.stderr[:, 1]
        sigma = np.abs(stacked.stderr / single.stderr - 1)[:, 1]
        beyond = f"{np.sum(~((moved <= 0.05) & (sigma <= 0.03)))} of {sample:,}"
        return [
            f"{count:,}",
            epochs,
            1e3 * ours,
            old / ours,
            peer,
            moved.max(),
            100 * sigma.max(),
            beyond,
        ]

    sizes = [(200, 100_000, 0, 5000), (7305, 2000, 4, 300)]
    sizes = [(200, 2000, 0, 300)] if quick else sizes
    header = ["series", "epochs", "ms a series", "times version 0.1", "times Hector"]
    header += ["velocity (sigmas)", "sigma (%)", "beyond 0.05 sigma or 3%"]
    with first_release() as release, tempfile.TemporaryDirectory() as folder:
        table("Stacks on one core", header, (row(release, folder, *size) for size in sizes))


def gradients(quick):
    with first_release() as release:
        runs = {
            "the loss": (ROOT, "loss"),
            "the loss and its gradient": (ROOT, "step"),
            "the same in version 0.1": (release, "step"),
            "the same with XLA's older generator": (ROOT, "older"),
        }
        times = ((name, probe(code, "gradient", part)) for name, (code, part) in runs.items())
        rows = ([name, first, 1e3 * later] for name, (first, later) in times)
        table("32 series of 500 under jit, on one core", ["function", "first call, s", "ms"], rows)


if __name__ == "__main__":
    main(__doc__, [throughput, stages, accuracy, precision, growth, stacks, gradients])
