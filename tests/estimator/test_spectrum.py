import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmwmx_jax as gx
from gmwmx_jax.analysis.lines import find_lines

STEEP = gx.White(sigma2=1.0) + gx.PowerLaw(sigma2=1.0, d=0.8)
spectrum = jax.jit(gx.spectrum)


@pytest.mark.parametrize("n", [40, 41])
def test_the_curve_is_the_periodograms_mean(n):
    """It is a quadratic form, so its mean is its sum over the columns of a covariance's root."""
    gaps, t = np.where(np.random.default_rng(0).random(n) < 0.3, np.nan, 0), np.arange(n)
    gamma = np.asarray(jax.jit(lambda noise: noise.semivariogram(t))(STEEP))
    values, vectors = np.linalg.eigh(gamma + gamma[:, None] - gamma[abs(t - t[:, None])])
    powers = jax.vmap(lambda y: spectrum(y + gaps).power)((vectors * np.sqrt(abs(values))).T)
    assert_allclose(spectrum(gaps + t, STEEP).expected, powers.sum(0), rtol=1e-8)


def test_white_noise_has_twice_its_variance():
    assert_allclose(gx.spectrum(np.arange(500.0), gx.White(sigma2=3.0)).expected[40:], 6, rtol=1e-3)


def test_with_a_fifth_missing_noise_follows_the_curve_and_only_a_planted_line_is_found():
    ys = np.array(gx.simulate(jax.random.key(0), STEEP, (100, 2048)))
    ys[np.random.default_rng(0).random(ys.shape) < 0.2] = np.nan
    found = jax.vmap(lambda y: spectrum(y, STEEP))(ys)
    ratios = np.reshape(found.power / found.expected, (100, 8, 128)).mean((0, 2))
    assert_allclose(ratios, 1, atol=0.06)
    assert sum(len(list(find_lines(y))) for y in ys) <= 1
    ((period, amplitude),) = find_lines(ys[0] + 2 * np.sin(np.arange(2048) * 2 * np.pi / 9.3))
    assert abs(period - 9.3) < 0.03 and abs(amplitude - 2) < 0.5
