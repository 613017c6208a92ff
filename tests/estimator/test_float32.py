"""JAX's default precision against float64, where digits are most easily lost."""

import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import MODEL

import gmwmx_jax as gx

Y, DESIGN, _ = oracles.case(2)


def single(function, *arguments, **options):
    with jax.enable_x64(False):
        return jax.device_get(function(*arguments, **options))


@pytest.mark.parametrize("gaps", [0.0, 0.05])
def test_a_long_series(gaps):
    n, random = 2**18, np.random.default_rng(0)
    y = 0.1 * random.normal(size=n) + np.cumsum(1e-4 * random.normal(size=n))
    y[random.random(n) < gaps] = np.nan
    found = single(gx.gmwm, y, gx.White() + gx.RandomWalk())
    white, walk = (float(process.sigma2) for process in found.noise)
    assert abs(white - 0.01) < 4 * found.noise_stderr[0].sigma2
    assert abs(walk - 1e-8) < 4 * found.noise_stderr[1].sigma2
    # Whatever the gaps, white noise has σ²/τ for each unit of the coefficients' weight.
    seen = 1.0 * np.isfinite(y)
    sums = np.cumsum(np.r_[0, seen])
    for j in (0, 3, 10, 16):
        counts = sums[2**j :] - sums[: -(2**j)]
        a, b = counts[: -(2**j)], counts[2**j :]
        weights = (2 * a * b / np.maximum(a + b, 1) / 2**j)[a * b > 0]
        assert_allclose(found.expected[0, j], white / 2 ** (j + 1) / weights.mean(), rtol=1e-4)


def test_zhangs_formula_at_a_million_samples():
    scales = np.array([2, 2**20])
    assert_allclose(single(gx.White(2.0).wavelet_variance, scales), 2 / scales, rtol=1e-5)


def test_a_distant_origin_of_the_data_or_of_a_column():
    base = gx.fit(Y, DESIGN, MODEL)
    shifted = DESIGN + 1e6 * np.eye(8)[1]
    for fit in (
        single(gx.fit, Y + 4e9, shifted, MODEL),
        single(gx.fit_batch, np.stack([Y, Y + 4e9]), shifted, MODEL)[1],
    ):
        assert fit.status == gx.Status.OK
        assert_allclose(fit.stderr[1:], base.stderr[1:], rtol=1e-3)
        assert np.all(np.abs(fit.coefficients - base.coefficients)[1:] < 0.01 * base.stderr[1:])
        assert_allclose(fit.coefficients[0], 4e9 - 1e6 * base.coefficients[1], rtol=1e-5)
    found = single(gx.wavelet_variance, Y + 4e9)
    assert_allclose(found.variance, gx.wavelet_variance(Y).variance, rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_an_extreme_unit(unit):
    base, fit = (single(gx.fit, Y * factor, DESIGN, MODEL) for factor in (1.0, unit))
    errors = [np.array(jax.tree.leaves(f.noise_stderr), float) for f in (fit, base)]
    assert_allclose(errors[0] / [unit**2, unit**2, 1], errors[1], rtol=1e-2)


def test_masked_values_are_missing():
    masked = np.ma.masked_array(np.nan_to_num(Y), np.isnan(Y))
    assert gx.fit(masked, DESIGN, MODEL).stderr[1] == gx.fit(Y, DESIGN, MODEL).stderr[1]
