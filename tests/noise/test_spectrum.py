import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import matmul_toeplitz

from gmwmx_jax.noise.spectrum import circulant_product, padded_transforms


@pytest.mark.parametrize("n", [64, 2**17 + 2**14])
def test_short_and_long_rows_get_the_toeplitz_product(n):
    rows, column = np.random.default_rng(0).normal(size=(3, n)), 0.9 ** np.arange(n)
    spectrum = np.fft.rfft(np.r_[column, 0, column[:0:-1]]).real
    assert_allclose(
        circulant_product(spectrum, jnp.array(rows)), matmul_toeplitz(column, rows.T).T, atol=1e-10
    )
    first, rest = padded_transforms(rows[:1], rows[1:])
    assert_allclose(np.vstack([first, rest]), np.fft.rfft(rows, 2 * n), atol=1e-8)
