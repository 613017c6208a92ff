"""The two solvers on every kind of Markov noise, and their parts."""

import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

import gmwmx_jax as gx
from gmwmx_jax.estimator.devices import AS_ACCELERATOR
from gmwmx_jax.estimator.linalg import inner, solve_with_pivots
from gmwmx_jax.estimator.solvers.preconditioner import Preconditioner

N = 250
SIGMAS = np.random.default_rng(0).lognormal(0, 0.7, N)


@pytest.mark.parametrize("d", [-0.49, -0.2, 0.0, 0.3, 0.5, 0.9, 1.0, 1.2, 1.49])
@pytest.mark.parametrize("n", [100, 7305, 10**6])
def test_a_power_laws_markov_form_has_its_semivariogram(d, n):
    slopes = jax.jit(lambda noise: noise.unit_markov(n).slopes(n - 1))(gx.PowerLaw(1.0, d))
    exact = oracles.power_law_semivariogram(n, 1.0, d)[1:]
    assert_allclose(np.cumsum(slopes), exact, rtol=1e-3 if 0 <= d <= 1 else 6e-3)


@pytest.fixture(params=["cpu", "accelerator"])
def either_plan(request, monkeypatch):
    monkeypatch.setenv(AS_ACCELERATOR, str(int(request.param == "accelerator")))


def both(y, design, noise, **options):
    return gx.gls(y, design, noise, **options), gx.log_likelihood(y, design, noise, **options)


def assert_dense(y, design, sigma, found, limit, slack=None):
    part = oracles.observed_part(y, design, sigma)
    (regression, likelihood), weights = found, oracles.gls_weights(*part[1:])
    stderr = np.sqrt(np.diag(weights @ part[2] @ weights.T))
    assert regression.ok
    assert np.all(np.abs(regression.coefficients - weights @ part[0])[1:] < limit * stderr[1:])
    assert_allclose(regression.stderr[1:], stderr[1:], rtol=limit)
    assert_allclose(likelihood, oracles.log_likelihood(*part, True), atol=slack or 10 * limit)


@pytest.mark.parametrize(
    ("noise", "limit"),
    [
        (gx.White(2.0), 1e-9),
        (gx.AR1(1.0, -0.6), 1e-9),
        (gx.RandomWalk(0.1) + gx.AR1(1.0, 0.95) + gx.White(0.5) + gx.AR1(0.3, 0.0), 1e-9),
        (gx.Flicker(1.0) + gx.AR1(1.0, 0.9) + gx.PowerLaw(0.01, 1.2) + gx.White(1.0), 2e-3),
    ],
    ids=lambda value: repr(value),
)
def test_any_sum_of_markov_processes(noise, limit, either_plan):
    y, design, _ = oracles.case(n=N)
    lags = np.asarray(noise.semivariogram(np.arange(N)))
    found = jax.jit(lambda *inputs: both(*inputs))(y, design, noise)
    assert_dense(y, design, toeplitz(20 * lags.max() - lags), found, limit)


@pytest.mark.parametrize("d", [-0.4, 0.4, 1.0, 1.3, 1.45])
def test_the_filter_in_float32(d, either_plan):
    y, design, sigma = oracles.case(n=1500, d=d)
    found = both(y.astype(np.float32), design, gx.White(1.0) + gx.PowerLaw(1.0, d))
    assert found[0].stderr.dtype == found[1].dtype == np.float32
    assert_dense(y, design, sigma, found, 0.02, slack=0.5 if d > 1.3 else 0.2)


@pytest.mark.parametrize(("solver", "limit"), [("markov", 2e-3), ("toeplitz", 1e-6)])
def test_sigmas_scale_the_white_noise_whatever_their_unit(solver, limit, either_plan):
    y, design, _ = oracles.case(n=N)
    shape = SIGMAS**2 / np.mean(SIGMAS[~np.isnan(y)] ** 2)
    sigma, noise = oracles.covariance(N, 0, 1.0, 0.4), gx.White(3.0) + gx.PowerLaw(1.0, 0.4)
    for sigmas in (SIGMAS, SIGMAS * 1e-9 + 0 * y):
        found = both(y, design, noise, sigmas=sigmas, solver=solver)
        assert_dense(y, design, sigma + np.diag(3 * shape), found, limit)


def test_the_filters_loops_compile_with_constants_and_under_any_transformation():
    """XLA ends the process on a marked loop that it cannot compile."""
    y, design, _ = oracles.case(n=N)

    def likelihood(x):
        return gx.log_likelihood(y, design, gx.Flicker(x[0]) + gx.AR1(1.0, x[1]))

    x, h = np.array([1.0, 0.5]), np.array([1e-5, 0.0])
    slopes = jax.jit(jax.vmap(jax.grad(likelihood)))(np.array([x + h, x - h] * 200))
    hessian, constant = jax.jit(lambda at: (jax.hessian(likelihood)(at), likelihood(x)))(x)
    assert_allclose(hessian[0], (slopes[0] - slopes[1]) / 2e-5, rtol=1e-5)
    assert_allclose(constant, likelihood(x))


@pytest.mark.parametrize("solver", ["markov", "toeplitz"])
def test_an_accelerators_likelihood_has_the_same_slopes_and_no_loop_of_unknown_count(
    solver, monkeypatch
):
    y, design, _ = oracles.case(n=N)

    def dense(d):
        part = oracles.observed_part(y, design, oracles.covariance(N, 1.0, 1.0, d))
        return oracles.log_likelihood(*part, True)

    def likelihood(d):
        return gx.log_likelihood(y, design, gx.White(1.0) + gx.PowerLaw(1.0, d), solver=solver)

    monkeypatch.setenv(AS_ACCELERATOR, "1")
    program = jax.jit(jax.value_and_grad(likelihood)).trace(0.6)
    value, slope = program.lower().compile()(0.6)
    limit = 0.02 if solver == "markov" else 1e-5
    assert_allclose(
        [value, slope], [dense(0.6), (dense(0.6001) - dense(0.5999)) / 2e-4], atol=limit
    )
    # Conjugate gradients have one such loop, of a few steps.
    assert str(jax.make_jaxpr(likelihood)(0.6)).count("while[") == (solver == "toeplitz")


def test_an_accelerators_likelihood_takes_float32_and_any_gaps(monkeypatch):
    y = np.random.default_rng(0).normal(size=7000)
    y[np.arange(7000) % 5 < 3] = np.nan
    inputs = np.ones((7000, 1)), gx.White(1.0) + gx.Flicker(0.1)
    wanted = gx.log_likelihood(y, *inputs)
    monkeypatch.setenv(AS_ACCELERATOR, "1")
    assert_allclose(gx.log_likelihood(y.astype(np.float32), *inputs), wanted, atol=0.01)


def test_a_system_that_needs_pivots():
    matrix, columns = np.random.default_rng(0).normal(size=(2, 5, 5))
    matrix[0, 0] = 0
    solution, log_determinant = jax.jit(solve_with_pivots)(matrix, columns)
    assert_allclose(solution, np.linalg.solve(matrix, columns))
    assert_allclose(log_determinant, np.linalg.slogdet(matrix)[1])


def test_bad_sigmas():
    y, design, _ = oracles.case(n=N)
    noise = gx.White(3.0) + gx.PowerLaw(1.0, 0.4)
    for bad in (0.0, -1.0, np.nan, np.inf):
        status = gx.gls(y, design, noise, sigmas=np.r_[bad, SIGMAS[1:]]).status
        assert status == gx.Status.NOT_FINITE
    with pytest.raises(ValueError, match="sigmas must have the series' shape"):
        gx.gls(y, design, noise, sigmas=SIGMAS[1:])
    with pytest.raises(ValueError, match="white noise, and the model"):
        gx.fit(y, design, gx.Flicker(), sigmas=SIGMAS)


def test_with_gaps_the_preconditioner_is_positive_on_contrasts_alone():
    @jax.jit
    def applied(inverse):
        precondition = Preconditioner(jax.numpy.asarray(mask), inverse)
        transforms = precondition.transform(jax.numpy.diag(mask))
        return precondition.finish(transforms), precondition.norms(transforms)

    mask = 1.0 * (np.random.default_rng(0).random(128) > 0.2)
    mask[0], mask[40:70], mask[100:] = 1, 0, 0
    matrix, _ = applied(np.arange(65.0))
    assert_allclose(matrix, matrix.T, atol=1e-10)
    assert_allclose(matrix @ mask, 0, atol=1e-10)
    assert np.sum(np.linalg.eigvalsh(matrix) > 1e-6) == mask.sum() - 1
    # `norms` does not trouble to halve the FFT's last term, so that gets no gain here.
    matrix, norms = applied(np.arange(65.0) % 32)
    assert_allclose(norms, np.diag(matrix), atol=1e-10)


def test_products_in_pieces():
    a, b = np.random.default_rng(0).normal(size=(2, 3, 300_001))
    assert_allclose(jax.jit(inner)(a, b[:2]), a @ b[:2].T, rtol=1e-9)
