"""Speed and memory beside Hector, and what the shortcuts cost in accuracy."""

import itertools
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
    main,
    needs_hector,
    needs_shared,
    on_cores,
    table,
    timed,
)


def worker(cores, *arguments):
    command = [sys.executable, "-m", "benchmarks.workers", *map(str, arguments)]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "0"}
    with on_cores(cores):
        return subprocess.Popen(
            command,
            cwd=ROOT,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )


def another_round(process):
    print(file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def measured(*arguments):
    return json.loads(worker(1, *arguments).communicate()[0])


@needs_hector
def throughput(quick):
    """Three runs. Hector and we take turns, so that a drift of the machine treats both alike."""
    data, workers = cases(1, 128), {cores: worker(cores, "throughput") for cores in (1, 2)}
    names = [list(json.loads(process.stdout.readline())) for process in workers.values()][0]

    def turn(series):
        text = hector.mom_text(data.mjd, data.ys[series], data.offsets(series))
        with on_cores(1):
            theirs = hector.estimate_trend(text)[1]
        return theirs, list(another_round(workers[1]).values())

    runs = [list(map(turn, range(2 if quick else 6))) for _ in range(1 if quick else 3)]
    theirs, ours = (np.mean([[turn[k] for turn in run] for run in runs], 1) for k in (0, 1))
    both = np.mean([list(another_round(workers[2]).values()) for _ in range(3)], 0)
    for process in workers.values():
        process.communicate()
    rows = [["Hector", f"{1e3 * theirs.mean():.0f}", "", ""]]
    for name, one, two in zip(names, ours.T, both, strict=True):
        rows.append(
            [name, 1e3 * one.mean(), ", ".join(f"{r:.0f}" for r in theirs / one), 1e3 * two]
        )
    table("Throughput", ["fit", "ms, one core", "times Hector, in each run", "ms, two cores"], rows)


def shortcuts(quick):
    rows = ([name, *(1e3 * t for t in times)] for name, times in measured("shortcuts").items())
    table("The standard case without a shortcut", ["left out", "GMWMX-1, ms", "GMWMX-2, ms"], rows)


def _differences(fast, exact):
    fast, exact = jax.device_get((fast, exact))
    assert fast.ok.all() and exact.ok.all()
    velocity = np.abs(fast.coefficients - exact.coefficients)[..., 1] / exact.stderr[..., 1]
    return np.stack([velocity, 100 * np.abs(fast.stderr / exact.stderr - 1)[..., 1]], 1)


def accuracy(quick):
    """The default against `exact=True`. Several lengths are padded to one program."""
    lengths = {512: (100, 250, 500), 2048: (1000, 1900, 2048), 4096: (2600, 4096)}
    lengths |= {10_000: (6000, 10_000)}
    # The white variance, the samples for each offset, and the number of long gaps.
    kinds = (1.0, 2000, 0), (1.0, 450, 4), (10.0, 300, 4), (0.01, 400, 4), (1.0, 70, 4)

    def differences(d, padded):
        parts = []
        for n, (white, spacing, blocks) in itertools.product(lengths[padded], kinds):
            noise, offsets = gx.White(white) + gx.PowerLaw(1.0, d), min(n // spacing, 30)
            data = cases(n, 1 if quick else 3, n / 365.25, noise, 0.05, offsets, blocks)
            parts.append(data.padded(padded, 14 if padded < 1000 else 36))
        inputs = [np.concatenate(part) for part in zip(*parts, strict=True)]
        return _differences(*(gx.fit_batch(*inputs, MODEL, exact=e) for e in (False, True)))

    def row(d):
        found = np.vstack([differences(d, padded) for padded in lengths])
        return [d, len(found), *found.max(0), int(np.any(found > [0.05, 3], 1).sum())]

    header = ["d", "series", "velocity (sigmas)", "sigma (%)", "beyond 0.05 sigma or 3%"]
    indices = (-0.4, 0.0, 0.2, 0.5, 0.8, 1.0, 1.15, 1.3)
    table("Largest difference from the exact computation", header, map(row, indices))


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
            peak = json.loads(process.communicate()[0])
            yield [f"{length:,}", f"{1e3 * elapsed:.1f}", peak / 1e9]

    table("Growth", ["epochs", "ms", "peak GB of the process"], rows())


@needs_hector
def stacks(quick):
    def row(folder, epochs, count, offsets, sample):
        data = cases(5, 1, epochs / 365.25, offsets=offsets)
        keys = jax.random.split(jax.random.key(5), count)
        draws = jax.lax.map(lambda key: gx.simulate(key, PAPER_NOISE, epochs), keys, batch_size=500)
        mjd = data.mjd[0] + (data.mjd - data.mjd[0]) * (12 if epochs < 1000 else 1)
        design = data.designs[0] if offsets else gx.design_matrix(mjd)
        ys = np.asarray(draws) + design @ data.truth[0] + 0 * data.ys[0]
        np.savez(path := Path(folder, "stack.npz"), ys=ys, design=design)
        ours = measured("stack", path)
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
            peer,
            moved.max(),
            100 * sigma.max(),
            beyond,
        ]

    sizes = [(200, 100_000, 0, 5000), (7305, 2000, 4, 300)]
    sizes = [(200, 2000, 0, 300)] if quick else sizes
    header = ["series", "epochs", "ms a series", "times Hector"]
    header += ["velocity (sigmas)", "sigma (%)", "beyond 0.05 sigma or 3%"]
    with tempfile.TemporaryDirectory() as folder:
        table("Stacks on one core", header, (row(folder, *size) for size in sizes))


def device(quick):
    """All cores or GPUs, from NumPy's arrays and back. It needs neither Hector nor real files."""
    count, random = 32 if quick else 512, np.random.default_rng(6)
    stations, short = cases(1, count), cases(5, 1000, 200 / 365.25, gaps=0, offsets=0)
    pixels = random.choice(short.ys - short.truth @ short.designs[0].T, 400 * count)
    work = {
        "the standard case": (stations.ys, stations.designs),
        "a stack of 200 epochs": (pixels, gx.design_matrix(51544.0 + 12 * np.arange(200))),
    }

    def fit(arrays):
        return jax.device_get(gx.fit_batch(*arrays, MODEL))

    def rows():
        for (title, arrays), dtype in itertools.product(work.items(), ("float64", "float32")):
            with jax.enable_x64(dtype == "float64"):
                own = [array.astype(dtype) for array in arrays]
                first, *later = (timed(fit, own)[1] for _ in range(4))
            yield title, f"{len(own[0]):,}", dtype, first, 1e3 * np.median(later) / len(own[0])

    header = ["work", "series", "precision", "first call, s", "later, ms a series"]
    table(f"fit_batch on {jax.local_devices()}", header, rows())


def gradients(quick):
    runs = itertools.product((2600,) if quick else (2600, 7305), ("fit_batch", "log_likelihood"))
    rows = ([f"`{loss}`", f"{n:,}", *measured("gradient", loss, n)] for n, loss in runs)
    header = ["loss", "epochs", "first step, s", "later steps, s"]
    table("A training step through 16 series under jit, on one core", header, rows)


if __name__ == "__main__":
    main(__doc__, [throughput, shortcuts, accuracy, precision, growth, stacks, device, gradients])
