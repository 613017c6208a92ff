"""Each way through a fit, end to end against dense algebra, on a record that takes that way."""

from functools import cache

import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import MODEL

import gmwmx_jax as gx
from gmwmx_jax.estimator.branches import only_where_needed
from gmwmx_jax.estimator.devices import AS_ACCELERATOR
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.plan import LONGEST_EXACT, SHORT_RECORD, make_plan

LONG, COLUMNS = SHORT_RECORD + 128, 36
ROOMY = 60 * COLUMNS  # the least length at which blocks are tried for so many columns
SIGMAS = np.where(np.arange(600) < 200, 5.0, 1.0) * np.random.default_rng(0).lognormal(0, 0.3, 600)


@cache
def record(name):
    """A series, its design, and the true noise."""
    if name in ("short", "weighted"):
        y, design, _ = oracles.case(3)
        more = np.random.default_rng(1).normal(size=600) * SIGMAS * (name == "weighted")
        return y + more, design, (1.0, 1.0, 0.4)
    d = {"steep": 1.3, "blue": -0.4}.get(name, 0.5)
    offsets = {"busy": 24, "crowded": 30}.get(name, 2)
    y, design, _ = oracles.case(3, LONG, d, offsets=offsets, gaps=0.05)
    if name == "short period":
        design = np.column_stack([design, np.sin(np.arange(LONG) * 2 * np.pi / 14)])
    if name == "padded":
        y, design, _ = oracles.case(3)
    return y, design, (1.0, 1.0, d)


@cache
def dense(name, iterations):
    y, design, truth = record(name)
    return oracles.gmwmx(y, design, truth, iterations, SIGMAS if name == "weighted" else None)


def errors(name, iterations, length=None, **options):
    """The largest error of the coefficients in sigmas, and of their sigmas and of E ν̂ as shares."""
    y, design, _ = record(name)
    coefficients, stderr, _, expected = dense(name, iterations)
    if length:  # so that several records share a program
        design = np.pad(design, [(0, length - len(y)), (0, COLUMNS - design.shape[1])])
        y = np.pad(y, (0, length - len(y)), constant_values=np.nan)
    fit, p = jax.device_get(gx.fit(y, design, MODEL, iterations, **options)), len(stderr)
    assert fit.ok
    return (
        np.max(np.abs(fit.coefficients[:p] - coefficients) / stderr),
        np.max(np.abs(fit.stderr[:p] / stderr - 1)),
        np.max(np.abs(fit.expected.sum(0)[: len(expected)] / expected - 1)),
    )


def kernels(stages):
    return [name for name in stages if name.endswith("_geometry")]


@pytest.mark.parametrize(
    ("name", "iterations", "options", "limit"),
    [
        ("short", 1, {}, 1e-5),
        ("short", 2, {}, 2e-3),
        ("short", 2, {"solver": "toeplitz"}, 2e-3),
        ("short", 2, {"exact": True}, 1e-5),
        ("weighted", 2, {"sigmas": SIGMAS}, 2e-3),
        ("weighted", 2, {"sigmas": SIGMAS, "solver": "toeplitz"}, 2e-3),
    ],
)
def test_the_exact_kernel(name, iterations, options, limit, stages):
    assert max(errors(name, iterations, **options)) < limit
    assert kernels(stages) == ["_exact_geometry"]


@pytest.mark.parametrize(
    ("name", "iterations", "length", "options"),
    [
        ("mild", 1, ROOMY, {}),
        ("short period", 1, ROOMY, {}),
        ("mild", 2, ROOMY, {}),
        ("mild", 2, ROOMY, {"solver": "toeplitz"}),
        ("mild", 2, LONGEST_EXACT + 1, {}),
    ],
)
def test_blocks(name, iterations, length, options, stages):
    moved, sigmas, expected = errors(name, iterations, length, **options)
    assert moved < 0.01 and sigmas < 0.015 and expected < 0.05
    assert kernels(stages) == ["_coarse_geometry"]


def test_blocks_with_nearly_as_many_offsets_as_they_take(stages):
    moved, sigmas, expected = errors("busy", 2, ROOMY)
    assert moved < 0.05 and sigmas < 0.03
    assert kernels(stages) == ["_coarse_geometry"]


@pytest.mark.parametrize("name", ["steep", "blue", "crowded", "padded"])
def test_where_blocks_do_not_suit_the_kernel_is_exact(name, stages):
    moved, sigmas, expected = errors(name, 2, ROOMY)
    assert moved < 0.01 and sigmas < 0.01 and expected < 4e-3
    assert kernels(stages) == ["_coarse_geometry", "_exact_geometry"]


@pytest.mark.parametrize("name", ["mild", "steep"])
def test_an_accelerators_way(name, monkeypatch, stages):
    monkeypatch.setenv(AS_ACCELERATOR, "1")
    moved, sigmas, _ = errors(name, 2)
    assert moved < 0.01 and sigmas < 0.015
    assert kernels(stages) == ["_coarse_geometry"] + ["_exact_geometry"] * (name == "steep")


def test_under_vmap_each_series_keeps_its_own_way():
    ys, designs, _ = zip(*map(record, ("steep", "mild", "blue")), strict=True)
    together = jax.jit(jax.vmap(lambda *data: gx.fit(*data, MODEL)))(*map(np.array, (ys, designs)))
    for fit, y, design in zip(together, ys, designs, strict=True):
        assert_allclose(fit.stderr, gx.fit(y, design, MODEL).stderr, rtol=1e-5)


@pytest.mark.parametrize("groups", [None, 3])
def test_under_vmap_dear_work_is_done_only_where_it_is_needed(groups):
    def doubled(x):
        jax.debug.callback(lambda value: computed.add(int(value)), x)
        return 2 * x

    def one(x):
        return only_where_needed(x % 3 == 1, doubled, (x,), -x, groups)

    computed = set()
    assert jax.jit(jax.vmap(one))(np.arange(5)).tolist() == [0, 2, -2, -3, 8]
    assert computed == {1, 4}


def test_in_a_batch_each_series_keeps_its_own_way():
    ys, designs, _ = zip(*map(record, ("mild", "steep", "blue")), strict=True)
    fits = gx.fit_batch(np.array(ys), np.array(designs), MODEL, 1)
    for fit, y, design in zip(fits, ys, designs, strict=True):
        assert_allclose(fit.expected, gx.fit(y, design, MODEL, 1).expected, rtol=1e-4)


def test_a_stack():
    y, design, _ = record("short")
    coefficients, stderr, _, _ = dense("short", 2)
    (fit,) = gx.fit_batch(y[None], design, MODEL, errors="averaged", shared_gaps=True)
    assert np.all(np.abs(fit.coefficients - coefficients) < 0.02 * stderr)
    assert_allclose(fit.model_errors.stderr, stderr, rtol=0.01)


class Damped(gx.AR1):
    def unit_covariance(self, lags):
        return super().unit_covariance(lags) / (1 + lags)


def plan(n=LONG, noise=MODEL, dtype=float, sigmas=None, columns=1, **options):
    made = make_plan(
        Data(np.zeros(n, dtype), np.zeros((n, columns)), sigmas=sigmas), noise, **options
    )
    return made.solver.name, made.kernel, made.sandwich


def test_the_plan():
    everything = MODEL + gx.Flicker() + gx.RandomWalk() + gx.AR1()
    assert plan() == plan(noise=everything) == ("markov", "checked", "rounded poles")
    assert plan(noise=gx.White(1.0)) == ("markov", "checked", "poles")
    assert plan(SHORT_RECORD) == plan(sigmas=np.ones(LONG)) == ("markov", "exact", "poles")
    assert plan(columns=COLUMNS)[1] == "exact" and plan(ROOMY, columns=COLUMNS) == plan()
    assert plan(LONGEST_EXACT + 1) == ("markov", "blocks", "poles")
    assert plan(platform="gpu") == plan()
    assert plan(exact=True) == ("toeplitz", "exact", "fft")
    assert plan(10**5, exact=True) == ("toeplitz", "exact", "fft")
    assert plan(10**5, exact=True, dtype="f4") == ("toeplitz", "blocks", "fft")
    for process in (gx.Matern(), Damped()):
        assert plan(noise=gx.White() + process)[0] == "toeplitz"
        with pytest.raises(ValueError, match=f"{type(process).__name__} has no Markov form"):
            plan(noise=gx.White() + process, solver="markov")
    with pytest.raises(ValueError, match="solver must be one of"):
        plan(solver="kalman")
