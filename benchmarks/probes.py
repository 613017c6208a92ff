"""Measurements through the public functions alone, so that they run on the first release too.

    python probes.py NAME ARGUMENT...

Each prints its seconds as JSON. The package is the one on PYTHONPATH.
"""

import json
import sys
import time

import jax
import numpy as np

import gmwmx_jax as gx

jax.config.update("jax_enable_x64", True)
MODEL = gx.White() + gx.PowerLaw()


def seconds(function, *arguments):
    start = time.perf_counter()
    jax.block_until_ready(function(*arguments))
    return time.perf_counter() - start


def stack(path, count):
    """A series of the stack's first `count`, once it is compiled."""
    with np.load(path) as stored:
        ys, design = stored["ys"][: int(count)], stored["design"]
    seconds(gx.fit_batch, ys[:256], design, MODEL)
    return seconds(gx.fit_batch, ys, design, MODEL) / len(ys)


def gradient(part):
    """The first call and a later one, of a training step or of its loss alone."""
    design, wave = gx.design_matrix(51544.0 + np.arange(500)), np.sin(np.arange(500) / 9)
    draws = np.random.default_rng(0).normal(size=(2, 32, 500))
    ys = draws[0] + 0.2 * draws[1].cumsum(1)

    def loss(size):
        fits = gx.fit_batch(ys - size * wave, design, MODEL)
        return (fits.coefficients[:, 1] ** 2 + fits.stderr[:, 1]).sum()

    functions = {
        "step": jax.jit(jax.value_and_grad(loss)),
        "loss": jax.jit(loss),
        "older": jax.jit(
            jax.value_and_grad(loss), compiler_options={"xla_cpu_use_fusion_emitters": False}
        ),
    }
    function = functions[part]
    return [seconds(function, 0.1), np.median([seconds(function, 0.1) for _ in range(9)])]


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
