from functools import partial

import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import MODEL
from scipy import stats
from scipy.linalg import toeplitz
from scipy.optimize import minimize

import gmwmx_jax as gx
from gmwmx_jax.estimator.solvers.levinson import factorise, inverse_entries


def dense(y, design, parameters, restricted=True):
    sigma = oracles.covariance(len(y), *parameters)
    return oracles.log_likelihood(*oracles.observed_part(y, design, sigma), restricted)


def ours(y, design, parameters, solver="toeplitz", **options):
    noise = gx.White(parameters[0]) + gx.PowerLaw(*parameters[1:])
    return gx.log_likelihood(y, design, noise, solver=solver, **options)


@pytest.mark.parametrize(
    ("d", "restricted"), [(0.3, False), (0.3, True), (0.5, True), (1.0, True), (1.4, True)]
)
def test_matches_the_dense_density(d, restricted):
    y, design, _ = oracles.case(n=250, d=d)
    parameters = np.array([1.3, 0.8, d])
    designs = [design]
    if d < 0.5:
        designs.append(np.column_stack([np.sin(np.arange(250)), design[:, 1:]]))  # no intercept
    for matrix in designs:
        expected = dense(y, matrix, parameters, restricted)
        assert_allclose(ours(y, matrix, parameters, restricted=restricted), expected, rtol=1e-7)
        assert abs(ours(y, matrix, parameters, "markov", restricted=restricted) - expected) < 0.02


@pytest.mark.parametrize("size", [47, 64])
def test_entries_of_the_toeplitz_inverse_and_zeros_for_padding(size):
    lags = oracles.covariance(64, 1.0, 1.0, 0.4)[0]
    places = np.r_[0, 1, 2, 9, 20, 21, 30, 40, 45, 46, 63, [64] * 13]
    column, _ = factorise(lags, size, False)
    expected = np.pad(np.linalg.inv(toeplitz(lags[:size])), (0, 65 - size))[np.ix_(places, places)]
    assert_allclose(jax.jit(inverse_entries)(column, size, places), expected, atol=1e-12)


@pytest.mark.parametrize(("solver", "limit"), [("toeplitz", 1e-5), ("markov", 5e-3)])
def test_its_gradient_matches_the_dense_one(solver, limit):
    y, design, _ = oracles.case(n=250)
    x = np.array([1.3, 0.8, 0.6])
    expected = [
        (dense(y, design, x + h) - dense(y, design, x - h)) / 2e-5 for h in 1e-5 * np.eye(3)
    ]
    assert_allclose(
        jax.jit(jax.grad(lambda x: ours(y, design, x, solver)))(x), expected, rtol=limit
    )


@pytest.mark.parametrize(("solver", "slack"), [("toeplitz", 1), ("markov", 1000)])
def test_the_mle_is_the_dense_maximum(solver, slack):
    y, design, _ = oracles.case(n=250, d=0.7)
    best = minimize(
        lambda x: -dense(y, design, x),
        [1, 1, 0.7],
        bounds=[(0, 9), (0.01, 9), (0.1, 1.3)],
        tol=1e-12,
    )
    fit = gx.fit(y, design, MODEL, 1, "mle", solver=solver)
    assert fit.ok
    # The ripple of the Markov form moves its maximum by 0.3% along this flat ridge.
    assert_allclose(jax.tree.leaves(fit.noise), best.x, rtol=2e-3 if slack == 1 else 5e-3)
    assert_allclose(fit.log_likelihood, -best.fun, atol=1e-5 * slack)
    assert_allclose(
        [fit.aic, fit.bic],
        2 * best.fun + 11 * np.array([2, np.log(np.isfinite(y).sum())]),
        atol=1e-4 * slack,
    )
    values, a, sigma = oracles.observed_part(
        y, design, oracles.covariance(250, *map(float, jax.tree.leaves(fit.noise)))
    )
    assert_allclose(fit.coefficients, oracles.gls_weights(a, sigma) @ values, rtol=1e-6 * slack)


def test_the_toeplitz_solvers_limits():
    y, design, _ = oracles.case(n=250)
    assert np.isnan(ours(y, design, np.array([1.0, 1.0, 0.7]), restricted=False))
    assert np.isnan(ours(y, design, np.array([1.0, 1.0, 0.4]), max_gaps=4))
    with pytest.raises(ValueError, match="up to 20,000 epochs"):
        gx.fit(np.zeros(20_001), np.ones((20_001, 1)), MODEL, method="mle", solver="toeplitz")
    with pytest.raises(ValueError, match="float64"):
        ours(y.astype(np.float32), design, np.array([1.0, 1.0, 0.4]))


def test_under_jit_the_room_for_gaps_follows_the_series():
    y, design, _ = oracles.case(n=2000, gaps=0.25)
    noise = gx.White(1.0) + gx.PowerLaw(1.0, 0.4)
    assert np.isnan(y).sum() > 768
    traced = jax.jit(own := partial(gx.log_likelihood, solver="toeplitz"))
    for series in (y, np.nan_to_num(y)):
        assert_allclose(traced(series, design, noise), own(series, design, noise))


def test_the_markov_solver_takes_any_length_and_gaps():
    """A random walk's increments are independent, whatever their lengths."""
    random = np.random.default_rng(0)
    y = np.where(random.random(30_000) < 0.6, np.nan, random.normal(size=30_000).cumsum())
    (seen,) = np.nonzero(~np.isnan(y))
    steps = stats.norm.logpdf(np.diff(y[seen]), scale=np.sqrt(2.0 * np.diff(seen))).sum()
    found = gx.log_likelihood(y, np.ones((30_000, 1)), gx.RandomWalk(2.0), max_gaps=4)
    assert_allclose(found, steps + np.log(len(seen)) / 2, rtol=1e-10)
