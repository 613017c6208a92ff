import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.fft import dct

import gmwmx_jax as gx
from gmwmx_jax.analysis import robust, scan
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


@pytest.mark.parametrize("d", [0.3, 0.7])
def test_the_scan_matches_its_dense_form_when_gaps_crowd_at_one_end(d):
    random, n = np.random.default_rng(4), 1500
    sigma = oracles.covariance(n, 1.0, 1.0, d)
    y = np.linalg.cholesky(sigma) @ random.normal(size=n) * np.where(np.arange(n) > 1200, 4, 1)
    y[1100:1200] = y[1200:-1][random.random(299) < 0.4] = np.nan
    seen = ~np.isnan(y)
    noise = gx.White(1.0) + gx.PowerLaw(1.0, d)
    whitener = Whitener(seen, np.asarray(noise.wavelet_variance(2 ** np.arange(1, 11))))
    cosines = dct(np.eye(n), norm="ortho")
    full = (cosines * whitener.precision) @ cosines.T
    across = full[np.ix_(seen, ~seen)]
    inverse = full[np.ix_(seen, seen)] - across @ np.linalg.solve(
        full[np.ix_(~seen, ~seen)], across.T
    )
    dense = np.cumsum((inverse @ y[seen])[::-1])[::-1]
    errors = (scan._scores(whitener, y)[seen] - dense) / np.sqrt(scan._information(whitener)[seen])
    assert np.abs(errors[:1000]).max() < 0.05  # sigmas


def test_the_response_to_a_step_has_a_closed_form_without_gaps():
    whitener = Whitener(np.ones(1024, bool), 1 + 4 / 2 ** np.arange(1, 11))
    exact = scan._scores(whitener, 1.0 * (np.arange(1024) >= 300))
    assert_allclose(scan._response_without_gaps(whitener, 300), exact, atol=1e-10)


@pytest.mark.parametrize("n", [1, 2, 7, 100])
def test_medians_and_quartiles_are_numpys(n):
    values = np.random.default_rng(n).normal(size=(3, n))
    assert_allclose(robust.median(values), np.median(values, axis=1))
    assert_allclose(robust.quartiles(values[0]), np.percentile(values[0], [25, 50, 75]))
