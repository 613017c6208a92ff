import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

from gmwmx_jax.analysis.trajectory import sketch
from gmwmx_jax.analysis.whitening import Whitener, rough_wavelet_variance


@pytest.mark.parametrize("d", [0.2, 0.5, 1.0])
def test_a_rough_noise_model_whitens_high_and_low_frequencies(d):
    lower = np.linalg.cholesky(oracles.covariance(1024, 1.0, 1.0, d))
    series, seen = np.random.default_rng(0).normal(size=(30, 1024)) @ lower.T, np.ones(1024, bool)
    whitened = np.array([Whitener(seen, rough_wavelet_variance(y)).whiten(y) for y in series])
    bands = np.split(whitened**2, [16, 64, 256], axis=1)[1:]
    assert_allclose([band.mean() for band in bands], 1, rtol=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_a_sketch_sizes_offsets_nearly_as_dense_gls_does(seed):
    y, design, sigma = oracles.case(seed, n=1500, d=0.5, gaps=0.03)
    values, a, sigma = oracles.observed_part(y, design, sigma)
    weights = oracles.gls_weights(a, sigma)
    errors = np.sqrt(np.diag(weights @ sigma @ weights.T))[-2:]
    quick = sketch(y, design, y - design @ weights @ values)
    assert np.all(np.abs(quick.coefficients - weights @ values)[-2:] < errors / 2)
    assert_allclose(np.sqrt(np.diag(quick.covariance))[-2:], errors, rtol=0.25)


def test_a_sketch_of_a_constant_finds_no_step():
    y, design, _ = oracles.case()
    assert sketch(0 * y + 7, design, 0 * y).chi_square(-1) == 0
