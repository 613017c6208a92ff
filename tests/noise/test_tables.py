"""An autocovariance as an array, and a user's process that captures one."""

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

import gmwmx_jax as gx
from gmwmx_jax.noise.simulate import _times_cholesky_factor

N = 250
LAGS = np.arange(N)
Y, DESIGN, SIGMA = oracles.case(n=N, d=0.45)
VALUES = SIGMA[0]
# Its memory is so smooth and long that the table does not embed in a circulant.
SMOOTH = np.exp(-((LAGS / 200) ** 2)) * np.cos(LAGS / 9) + 0.01 * (LAGS == 0)


def dense(values):
    """The velocity, its sigma, and the restricted likelihood."""
    y, design, sigma = oracles.observed_part(Y, DESIGN, toeplitz(values))
    weights = oracles.gls_weights(design, sigma)[1]
    likelihood = oracles.log_likelihood(y, design, sigma, True)
    return np.array([weights @ y, np.sqrt(weights @ sigma @ weights), likelihood])


def ours(noise):
    found = gx.gls(Y, DESIGN, noise)
    return jnp.stack([found.coefficients[1], found.stderr[1], gx.log_likelihood(Y, DESIGN, noise)])


@pytest.mark.parametrize("values", [VALUES, SMOOTH], ids=["power law", "smooth"])
def test_n_values_give_the_dense_results_on_n_epochs(values):
    assert_allclose(ours(gx.Autocovariance(values / 2, 2.0)), dense(values), rtol=1e-6)
    forms = [oracles.wavelet_form(np.ones(N, bool), m) for m in (1, 8, 64)]
    wanted = [np.sum(form * toeplitz(values)) for form in forms]
    assert_allclose(gx.Autocovariance(values).wavelet_variance([2, 16, 128]), wanted)


def test_the_values_have_gradients():
    move = 0.9**LAGS
    found = jax.jit(jax.jacrev(lambda values: ours(gx.Autocovariance(values))))(VALUES) @ move
    wanted = (dense(VALUES + 1e-5 * move) - dense(VALUES - 1e-5 * move)) / 2e-5
    assert_allclose(found, wanted, rtol=1e-5)


def test_the_scale_is_estimated_and_the_table_has_no_errors():
    fit = gx.fit(Y, DESIGN, gx.Autocovariance(VALUES / 3, None), method="mle")
    y, design, sigma = oracles.observed_part(Y, DESIGN, SIGMA / 3)
    residuals = y - design @ oracles.gls_weights(design, sigma) @ y
    scale = residuals @ np.linalg.solve(sigma, residuals) / (len(y) - design.shape[1])
    assert fit.ok and fit.noise_covariance.shape == (1, 1) and not fit.noise_stderr.values.any()
    assert_allclose(fit.noise.sigma2, scale, rtol=1e-3)
    assert_allclose(fit.noise_interval()[0].values, VALUES / 3)


@pytest.mark.parametrize(
    "use",
    [
        lambda noise: gx.gls(Y, DESIGN, gx.White(1.0) + noise),
        lambda noise: gx.fit_batch([Y], DESIGN, noise),
        lambda noise: gx.gmwm_objective(Y, noise),
        lambda noise: gx.simulate(jax.random.key(0), noise, 128),
        lambda noise: noise.autocovariance([127]),
        lambda noise: noise.wavelet_variance([128]),
    ],
)
def test_too_few_values_are_refused(use):
    with pytest.raises(ValueError, match=r"has 127 values, and this needs (128|250)"):
        use(gx.Autocovariance(VALUES[:127]))


@pytest.mark.parametrize("values", [[], [[1.0]], [1.0, np.nan], [1.0, 2.0], [-1.0], None])
def test_what_is_no_autocovariance_is_refused(values):
    with pytest.raises(ValueError, match="values must"):
        gx.Autocovariance(values)


@pytest.mark.parametrize("values", [VALUES, SMOOTH], ids=["embedded", "by its factor"])
def test_draws_have_the_covariance_and_a_gradient(values):
    def draw(values):
        return gx.simulate(jax.random.key(0), gx.Autocovariance(values, 4.0), (40, N))

    draws, slopes = jax.jit(lambda values: jax.jvp(draw, (values,), (values,)))(values)
    white = np.linalg.solve(np.linalg.cholesky(4 * toeplitz(values)), draws.T)
    assert abs(white.var() - 1) < 0.05 and abs(np.mean(white[1:] * white[:-1])) < 0.04
    assert_allclose(slopes, draws / 2, atol=1e-7)


def test_schurs_factor_is_choleskys_and_fails_where_there_is_none():
    white = np.random.default_rng(0).normal(size=N)
    found = jax.jit(_times_cholesky_factor)(SMOOTH, white)
    assert_allclose(found, np.linalg.cholesky(toeplitz(SMOOTH)) @ white, atol=1e-9)
    with pytest.raises(ValueError, match="not positive definite"):
        gx.simulate(jax.random.key(0), gx.Autocovariance([1.0, 0.9, -0.9]), 3)


captured = {}


class Captured(gx.Process):
    def unit_covariance(self, lags):
        return jnp.asarray(captured["table"])[lags]


def test_a_captured_table_is_never_stale():
    def results(table):
        captured["table"] = table
        noise = Captured(1.0)
        return gx.gls(Y, DESIGN, noise).stderr[1], gx.simulate(jax.random.key(0), noise, N)[0]

    table = 0.5**LAGS
    assert_allclose(results(4 * table), 2 * np.array(results(table)))
    for scale in (1.0, 4.0):
        value, slope = jax.value_and_grad(lambda x: results(x * table)[0])(scale)
        assert_allclose([value, 2 * scale * slope], dense(scale * table)[1], rtol=1e-6)


def test_a_captured_table_that_is_too_short_or_cannot_be_differentiated_says_so():
    def estimate(table):
        captured["table"] = table
        return gx.fit(Y, DESIGN, Captured()).stderr[1]

    for call in (estimate, jax.jit(estimate)):
        with pytest.raises(ValueError, match="beyond the end of a table from lag 100"):
            call(VALUES[:100])
    with pytest.raises(TypeError, match="use gx.Autocovariance"):
        jax.grad(estimate)(VALUES)


def test_a_process_may_end_its_table_itself():
    class Short(gx.Process):
        def unit_covariance(self, lags):
            return jnp.array([2.0, 0.5])[lags] * (lags < 2)

    assert np.isfinite(gx.simulate(jax.random.key(0), Short(1.0), 10)).all()
