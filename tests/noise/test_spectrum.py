import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import matmul_toeplitz

import gmwmx_jax as gx
from gmwmx_jax.estimator.moments.interpolation import node_lags, on_nodes
from gmwmx_jax.noise.spectrum import circulant_product


@pytest.mark.parametrize("n", [64, 2**17 + 2**14])
def test_short_and_long_rows_get_the_toeplitz_product(n):
    rows, column = np.random.default_rng(0).normal(size=(3, n)), 0.9 ** np.arange(n)
    spectrum = np.fft.rfft(np.r_[column, 0, column[:0:-1]]).real
    assert_allclose(
        circulant_product(spectrum, jnp.array(rows)), matmul_toeplitz(column, rows.T).T, atol=1e-10
    )


def test_long_tables_continue_the_short_ones():
    noise, n = gx.PowerLaw(1.0, 0.7), 2**18 + 2**17 + 64
    expected = oracles.power_law_semivariogram(n + 1, 1.0, 0.7)
    assert_allclose(jax.jit(lambda noise: noise.slopes(n))(noise), np.diff(expected), rtol=1e-7)
    lags = np.unique(np.geomspace(1, n - 1, 40).astype(int))
    picks = jnp.zeros((len(lags), n)).at[np.arange(len(lags)), lags].set(1)
    found = jax.jit(lambda picks, noise: on_nodes(picks) @ noise.semivariogram(node_lags(n)))
    assert_allclose(found(picks, noise), expected[lags], 1e-5)
