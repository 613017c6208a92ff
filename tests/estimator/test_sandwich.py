"""The sandwich by pole against dense algebra."""

import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

import gmwmx_jax as gx
from gmwmx_jax.estimator.covariance import markov_form
from gmwmx_jax.estimator.errors.poles import contrast_covariances
from gmwmx_jax.estimator.tiles import Tiles

N, SPAN = 2048, 1300  # in one tile, the states of its 64 blocks are summed in two steps


def contrasts():
    """The weights of a trend, a step, a short period, and noise, with gaps."""
    random, t = np.random.default_rng(0), np.arange(N)
    seen = (random.random(N) > 0.1) & (t < SPAN) & (np.abs(t - 500) > 60)
    step = np.sign(t - 900.5) * np.exp(-np.abs(t - 900) / 9)
    rows = np.array([t / N, step, np.sin(t / 2), random.normal(size=N)]) * seen
    return (rows - rows.sum(1, keepdims=True) / seen.sum()) * seen


ROWS = contrasts()


@jax.jit
def by_pole(rows, tiles, noise):
    form = markov_form(noise, np.zeros(N))
    covariances, variances = contrast_covariances(lambda tile: tile.of(rows), tiles, [form])
    return covariances[0], variances(form)


def assert_close(found, dense, limit):
    (covariance, variances), sizes = found, np.sqrt(np.outer(np.diag(dense), np.diag(dense)))
    assert_allclose(covariance / sizes, dense / sizes, atol=limit)
    assert_allclose(variances, np.diag(dense), rtol=limit)


@pytest.mark.parametrize("tiles", [Tiles(N), Tiles(N, np.int32(SPAN))], ids=["whole", "tiled"])
@pytest.mark.parametrize("d", [-0.49, -0.2, 0.0, 0.3, 0.5, 0.9, 1.0, 1.2, 1.49])
def test_a_power_law(d, tiles):
    dense = -ROWS @ toeplitz(oracles.power_law_semivariogram(N, 2.0, d)) @ ROWS.T
    assert_close(by_pole(ROWS, tiles, gx.PowerLaw(2.0, d)), dense, 1e-4 if d < 0 else 1e-5)
    assert_close(by_pole(ROWS.astype("f4"), tiles, gx.PowerLaw(2.0, d)), dense, 1e-3)


@pytest.mark.parametrize("phi", [-0.9, 0.0, 0.999])
def test_white_noise_a_walk_and_ar1_are_exact(phi):
    lags = np.arange(N)
    sigma = toeplitz(0.5 * (lags == 0) - 0.1 * lags / 2 + 3 * phi**lags / (1 - phi**2))
    noise = gx.White(0.5) + gx.RandomWalk(0.1) + gx.AR1(3.0, phi)
    assert_close(by_pole(ROWS, Tiles(N, np.int32(SPAN)), noise), ROWS @ sigma @ ROWS.T, 1e-10)


def test_the_degrees_of_freedom_follow_an_estimated_pole():
    y, design, _ = oracles.case(1)
    by_poles, by_fft = (
        gx.fit(y, design, gx.White() + gx.AR1(), 1, solver=solver)
        for solver in ("markov", "toeplitz")
    )
    assert_allclose([by_poles.dof, by_poles.stderr], [by_fft.dof, by_fft.stderr], rtol=1e-6)
