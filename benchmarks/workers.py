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
from gmwmx_jax.estimator.batch import fit_each
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.plan import make_plan

VARIANTS = {
    "paper, 1": {"iterations": 1, "method": "paper"},
    "GMWMX-1": {"iterations": 1},
    "GMWMX-2": {},
    "GMWMX-2, averaged errors": {"errors": "averaged"},
    "GMWMX-2, Toeplitz solver": {"solver": "toeplitz"},
    "maximum likelihood": {"method": "mle"},
}
#: What each shortcut changes in the default's plan when it is left out.
SHORTCUTS = {
    "none": {},
    "blocks for K": {"kernel": "exact"},
    "the sandwich by pole": {"sandwich": "fft"},
    "interpolation of γ": {"interpolated": False},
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


def shortcuts():
    """Seconds a series without each shortcut, for one and two iterations. They take turns."""
    made = cases(1, 16)
    data, programs = Data(made.ys, made.designs), {}
    for name, change in SHORTCUTS.items():
        for iterations in (1, 2):
            plan = make_plan(data, MODEL, iterations)._replace(**change)
            programs[name, iterations] = partial(fit_each, data, MODEL, plan, 16, (*jax.devices(),))
    rounds = [[seconds(fit) / 16 for fit in programs.values()] for _ in range(10)]
    times = np.median(rounds[1:], 0).reshape(-1, 2)
    print(json.dumps(dict(zip(SHORTCUTS, times.tolist(), strict=True))))


def stack(path):
    """Seconds a series, once it is compiled."""
    with np.load(path) as stored:
        ys, design = stored["ys"], stored["design"]
    seconds(gx.fit_batch, ys[:256], design, MODEL)
    print(seconds(gx.fit_batch, ys, design, MODEL) / len(ys))


def gradient(name, epochs):
    """The first call and a later one, of a training step for a time constant in the design."""
    made = cases(0, 16, int(epochs) / 365.25, offsets=0)

    def through_fit(ys, design, _):
        fits = gx.fit_batch(ys, design, MODEL)
        return (fits.stderr[:, 1] + fits.objective).sum()

    def through_likelihood(ys, design, noises):
        each = jax.vmap(lambda y, x: gx.log_likelihood(y, design, MODEL.constrain(x)))
        return -each(ys, noises).sum()

    def loss(log_days, noises, ys):
        quake = made.mjd[len(made.mjd) // 2]
        design = gx.design_matrix(
            made.mjd, [quake], terms=[gx.Logarithmic(quake, jnp.exp(log_days))]
        )
        return (through_fit if name == "fit_batch" else through_likelihood)(ys, design, noises)

    step = jax.jit(jax.grad(loss, (0, 1)))
    first, *later = (seconds(step, 3.4, np.zeros((16, 3)), made.ys) for _ in range(6))
    print(json.dumps([first, np.median(later)]))


def growth(path):
    """For each line of input, the seconds of one default fit. Then its peak bytes."""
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
    print(peak)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
