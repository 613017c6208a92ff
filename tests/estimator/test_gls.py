from functools import partial

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

import gmwmx_jax as gx

gls, misfit_of = (partial(function, solver="toeplitz") for function in (gx.gls, gx.gls_misfit))


def truth(d):
    return gx.White(1.0) + gx.PowerLaw(1.0, d)


def dense(y, design, sigma):
    y, design, sigma = oracles.observed_part(y, design, sigma)
    weights = oracles.gls_weights(design, sigma)
    residuals = y - design @ weights @ y
    return weights @ y, weights @ sigma @ weights.T, residuals @ np.linalg.solve(sigma, residuals)


@pytest.mark.parametrize("d", [-0.3, 0.2, 0.5, 1.0, 1.3])
@pytest.mark.parametrize("seed", range(2))
def test_matches_the_dense_solution(d, seed):
    y, design, sigma = oracles.case(seed, d=d)
    coefficients, covariance, misfit = dense(y, design, sigma)
    found = gls(y, design, truth(d))
    assert found.status == gx.Status.OK
    assert_allclose(found.coefficients, coefficients, rtol=1e-6, atol=1e-7)
    assert_allclose(found.covariance[1:, 1:], covariance[1:, 1:], rtol=1e-6, atol=1e-7)
    assert_allclose(misfit_of(y, design, truth(d)), misfit, rtol=1e-7)


@pytest.mark.parametrize("d", [0.3, 1.0])
def test_the_intercept_is_relative_to_the_power_laws_mean(d):
    y, design, sigma = oracles.case(d=d)
    _, a, sigma = oracles.observed_part(y, design, sigma)
    weights = oracles.gls_weights(a, sigma)[0]
    contrast = weights - 1 / len(a)
    expected = weights @ weights + contrast @ (sigma - np.eye(len(a))) @ contrast
    assert_allclose(gls(y, design, truth(d)).covariance[0, 0], expected, rtol=1e-7)


def test_any_matrix_is_a_design():
    y, design, sigma = oracles.case()
    hidden, none = design.copy(), design.copy()
    hidden[:, 0] = 1 - design[:, -1]  # an intercept only in the span
    none[:, 0] = np.random.default_rng(0).normal(size=len(y))
    for matrix in (design, hidden, none, design[:, ::-1]):
        coefficients, covariance, misfit = dense(y, matrix, sigma)
        found = gls(y, matrix, truth(0.4), method="paper")
        assert_allclose(found.coefficients, coefficients, rtol=1e-7)
        assert_allclose(found.covariance, covariance, rtol=1e-6, atol=1e-9)
        assert_allclose(misfit_of(y, matrix, truth(0.4)), misfit, rtol=1e-8)
    assert gls(y, none, truth(0.7)).status == gx.Status.NOT_STATIONARY


def test_a_fit_with_every_parameter_given_is_gls():
    y, design, _ = oracles.case()
    fit, plain = gx.fit(y, design, truth(0.4), iterations=1), gx.gls(y, design, truth(0.4))
    assert_allclose(
        [fit.coefficients, *fit.interval()], [plain.coefficients, *plain.interval()], rtol=1e-10
    )
    assert_allclose(plain.interval(0.9)[1], plain.coefficients + 1.644853627 * plain.stderr)


@pytest.mark.parametrize("d", [-0.4, 0.0, 0.4, 1.0, 1.3, 1.45])
def test_the_markov_solver_is_within_two_hundredths_of_a_sigma(d):
    y, design, sigma = oracles.case(d=d)
    none = np.column_stack([np.random.default_rng(0).normal(size=len(y)), design[:, 1:]])
    for matrix in (design, none) if d < 0.5 else (design,):
        coefficients, covariance, misfit = dense(y, matrix, sigma)
        found = gx.gls(y, matrix, truth(d))
        known = slice(matrix is design, None)  # an intercept's error is relative to the mean
        assert np.all(np.abs(found.coefficients - coefficients) < 0.02 * found.stderr)
        assert_allclose(found.stderr[known] ** 2, np.diag(covariance)[known], rtol=1e-4)
        assert_allclose(gx.gls_misfit(y, matrix, truth(d)), misfit, rtol=2e-3)
