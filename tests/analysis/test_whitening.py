"""The search's filters against the Cholesky factor of the very covariance that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular

from gmwmx_jax.analysis.search.noise import PARTS, POLES
from gmwmx_jax.analysis.search.whitening import Whitening
from gmwmx_jax.estimator.tiles import CAPACITY


def dense_whitening(amounts, seen, weights):
    """W (n, n) of the differences from the first observation, to which the level is nothing."""
    time, (_, walk, *own) = np.flatnonzero(seen), amounts @ PARTS
    sigma = np.diag(amounts[1] * PARTS[1, 0] + amounts[0] * weights[seen])
    sigma += walk * np.minimum.outer(time, time)
    for variance, pole in zip(own, POLES, strict=True):
        sigma += variance / (1 - pole**2) * pole ** np.abs(time - time[:, None])
    differences = np.eye(len(time))[1:] - np.eye(len(time))[0]
    lower = np.linalg.cholesky(differences @ sigma @ differences.T)
    whitening = np.zeros((len(seen), len(seen)))
    whitening[np.ix_(time[1:], time)] = solve_triangular(lower, differences, lower=True)
    return whitening


@pytest.mark.parametrize(("components", "n"), [(1, 40), (3, 1100), (6, 512)])
def test_each_component_has_its_own_noise_gaps_and_weights(components, n):
    random = np.random.default_rng(n)
    amounts = random.uniform(0.1, 2, (components, 3)) * [1, 1, 0.01]
    observed, weights = random.random((components, n)) > 0.3, random.uniform(1, 4, (components, n))
    # So many columns take several calls, and they begin anywhere. One is zero throughout.
    columns = random.normal(size=(70, n)) * (np.arange(n) >= random.integers(-9, n, (70, 1)))
    columns[5], rows = 0, random.normal(size=(components, n)) * observed
    whitening = Whitening(amounts, observed, weights)
    whitened, transposed = whitening.whiten(columns), whitening.transposed(rows)
    for k in range(components):
        dense = dense_whitening(amounts[k], observed[k], weights[k])
        assert_allclose(whitened[k], columns @ dense.T, atol=1e-4)
        assert_allclose(transposed[k], rows[k] @ dense, atol=1e-4)
        assert_allclose(whitening.spike_information[k], np.sum(dense**2, 0), atol=1e-5)
        steps = np.cumsum(dense[:, ::-1], axis=1)[:, ::-1]
        assert_allclose(whitening.step_information[k], np.sum(steps**2, 0), atol=1e-5)


@pytest.mark.parametrize("n", [CAPACITY - 1, CAPACITY, CAPACITY + 1])
def test_skipping_the_epochs_before_an_event_changes_nothing(n):
    random = np.random.default_rng(0)
    observed = random.random((2, n)) > 0.1
    observed[:, 0] = False
    whitening = Whitening(np.array([[1.0, 1.0, 0.0], [2.0, 0.5, 0.1]]), observed)
    steps = 1.0 * (
        np.arange(n) >= np.r_[1, 511:514, n - 513 : n - 510, n - 1, 3000:9000:700][:, None]
    )
    from_the_start = steps + (np.arange(n) == 0)  # which lies in a gap
    assert_allclose(whitening.whiten(steps), whitening.whiten(from_the_start), atol=1e-12)
