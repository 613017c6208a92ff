"""Measurements that need a process of their own. Each prints one JSON value a line."""

import json
import sys
import time
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import gmwmx_jax as gx
from benchmarks.common import MODEL, cases
from gmwmx_jax.estimator import gmwm, matching, record, regression, shortcuts, toeplitz, wavelet
from gmwmx_jax.estimator.inputs import Data

VARIANTS = {
    "paper, 1": {"iterations": 1, "method": "paper"},
    "GMWMX-1": {"iterations": 1},
    "GMWMX-2": {},
    "GMWMX-2, averaged errors": {"errors": "averaged"},
}


def seconds(function, *arguments):
    start = time.perf_counter()
    jax.block_until_ready(function(*arguments))
    return time.perf_counter() - start


def throughput():
    """For each line of input, the seconds a series of each variant."""
    data = cases(1, 128 if jax.default_backend() == "cpu" else 2048)
    while True:
        times = {
            name: seconds(partial(gx.fit_batch, **options), data.ys, data.designs, MODEL)
            / len(data.ys)
            for name, options in VARIANTS.items()
        }
        print(json.dumps(times), flush=True)
        if not sys.stdin.readline():
            return


def _each(function, *arguments, copies=16):
    """Seconds a call, inside a compiled loop as in `fit_batch`."""
    stacked = jax.tree.map(lambda leaf: jnp.stack([leaf] * copies), arguments)

    def body(row):
        leaves = jax.lax.optimization_barrier(jax.tree.leaves(function(*row)))
        return [leaf.ravel()[:64] for leaf in leaves]

    looped = jax.jit(lambda rows: jax.lax.map(body, rows))
    return float(np.median([seconds(looped, stacked) for _ in range(16)])) / copies


def stages():
    """Seconds of each stage, and of bare FFTs of the sizes and number that it makes."""
    data = cases(1, 1)
    y, design = jnp.asarray(data.ys[0]), jnp.asarray(data.designs[0])
    rec = record.standardise(Data(y, design), MODEL)
    n, p = len(rec.mask), len(rec.basis)
    first = regression.ordinary(rec)
    sums = wavelet.coefficient_sums(rec.residuals, rec.mask, rec.span, 12, False)
    geometry = shortcuts.blocked_geometry(rec.mask, rec.basis, rec.span, 12)

    def problem(geometry, sums, first):
        assumed = first.slopes, first.covariance[1:, 1:]
        kernel = shortcuts.blocked_kernel(*geometry, sums, first.weights, *assumed)
        return matching.matching(
            wavelet.from_sums(sums), kernel, MODEL, paper=False, stationary=False
        )

    posed = problem(geometry, sums, first)
    noise = posed.model(gmwm.estimate(posed, None)[0]).noise
    long, short, coarse = (_each(jnp.fft.rfft, jnp.ones((4, k))) / 4 for k in (2 * n, n, n // 8))
    solver_steps = 2 * (p + 2)  # two steps for each row
    rows = {
        "least squares": (_each(lambda *a: record.standardise(Data(*a), MODEL), y, design), 0),
        "wavelet variance": (
            _each(lambda r: wavelet.coefficient_sums(r.residuals, r.mask, r.span, 12, False), rec),
            0,
        ),
        "geometry of mask and design": (
            _each(lambda r: shortcuts.blocked_geometry(r.mask, r.basis, r.span, 12), rec),
            8 * (p + 6) * coarse,
        ),
        "kernel K": (_each(problem, geometry, sums, first), (p + 12) * coarse),
        "GMWM fit": (_each(lambda posed: gmwm.estimate(posed, None), posed), 0),
        "GLS": (
            _each(lambda *a: regression.generalised(*a, toeplitz.FAST), rec, noise),
            2 * solver_steps * (long + short) + (p + 2) * (long + short),
        ),
        "covariance and degrees of freedom": (
            _each(lambda *a: regression.sandwich(*a, False, rec.basis[:3]), rec, first, noise),
            (p + 6) * long,
        ),
        "the same by blocks, after least squares": (
            _each(
                lambda *a: regression.sandwich(*a, False, rec.basis[:3], None, True),
                rec,
                first,
                noise,
            ),
            (p + 6) * coarse,
        ),
    }
    print(json.dumps(rows))


def growth(path):
    """For each line of input, the seconds of one default fit. Then its working and peak bytes."""
    with np.load(path) as stored:
        inputs = jnp.asarray(stored["y"]), jnp.asarray(stored["design"]), MODEL
    assert gx.fit(*inputs).ok
    while True:
        repeats = min(max(300_000 // len(inputs[0]), 1), 99)
        print(np.mean([seconds(gx.fit, *inputs) for _ in range(repeats)]), flush=True)
        if not sys.stdin.readline():
            break
    # Not getrusage, whose peak includes that of the parent process.
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    memory = jax.jit(gx.fit).lower(*inputs).compile().memory_analysis()
    print(json.dumps([memory.temp_size_in_bytes, peak]))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
