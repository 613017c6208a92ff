from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

import gmwmx_jax as gx

Y, DESIGN, _ = oracles.case(3, n=300)


def directions(seed, inputs):
    """One for each input, with the others held still. The intercept stays an intercept."""
    random = np.random.default_rng(seed)
    moves = [random.normal(size=np.shape(value)) for value in inputs]
    if len(moves) > 2:
        moves[1][:, 0] = 0
        moves[1] /= 20
    return [tuple(move * (i == k) for i, move in enumerate(moves)) for k in range(len(inputs))]


def check(function, *inputs):
    """Reverse-mode derivatives against central differences of the plain function."""
    jacobians = jax.jit(jax.jacrev(function, range(len(inputs))))(*inputs)
    assert all(np.isfinite(jacobian).all() for jacobian in jacobians)
    for moves in directions(0, inputs):
        up, down = (
            function(*(x + h * v for x, v in zip(inputs, moves, strict=True)))
            for h in (1e-4, -1e-4)
        )
        found = sum(np.tensordot(j, v, np.ndim(v)) for j, v in zip(jacobians, moves, strict=True))
        assert_allclose(found, (up - down) / 2e-4, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize(("iterations", "errors"), [(1, "model"), (2, "averaged")])
def test_fit(iterations, errors):
    def outputs(y, design, white):
        fit = gx.fit(y, design, gx.White(white) + gx.PowerLaw(), iterations, errors=errors)
        sigmas = [fit.stderr[1], (fit.model_errors or fit).stderr[1], fit.covariance[1, 6]]
        return jnp.stack([*fit.coefficients[:2], *sigmas, fit.noise[1].sigma2, fit.noise[1].d])

    check(outputs, Y, DESIGN, np.float64(0.8))


@pytest.mark.parametrize("solver", ["markov", "toeplitz"])
def test_gls_and_its_misfit(solver):
    def outputs(y, design, d, sigmas):
        noise = gx.White(1.0) + gx.PowerLaw(1.0, d)
        options = {"sigmas": sigmas, "solver": solver}
        found = gx.gls(y, design, noise, **options)
        return jnp.stack(
            [found.coefficients[1], found.stderr[1], gx.gls_misfit(y, design, noise, **options)]
        )

    check(outputs, Y, DESIGN, np.float64(0.5), 2 + np.sin(np.arange(300.0)))


def test_gmwm_forward_with_a_variance_at_zero():
    smooth = np.convolve(np.random.default_rng(0).normal(size=304), np.ones(5), "valid") + 0 * Y

    def outputs(y, d):
        found = gx.gmwm(y, gx.White() + gx.PowerLaw(d=d))
        return jnp.stack(
            [
                found.noise[0].sigma2,
                found.noise[1].sigma2,
                found.objective,
                found.noise_stderr[1].sigma2,
            ]
        )

    move = np.random.default_rng(1).normal(size=300)
    values, found = jax.jit(lambda *x: jax.jvp(outputs, x, (move, 1.0)))(smooth, 0.5)
    up, down = (outputs(smooth + h * move, np.float64(0.5 + h)) for h in (1e-5, -1e-5))
    assert values[0] == 0
    assert_allclose(found, (up - down) / 2e-5, rtol=1e-4)


def test_failed_series_leave_their_neighbours_gradients_intact():
    def loss(y, design, white):
        fit = gx.fit(y, design, gx.White(white) + gx.PowerLaw(), errors="averaged")
        return jnp.where(fit.ok, fit.coefficients[1] + fit.stderr[1] + fit.noise[1].d, 0)

    gradients = jax.jit(jax.vmap(jax.grad(loss, (0, 1, 2)), (0, None, None)))
    white = np.random.default_rng(0).normal(size=300) / 2  # leaves the power law no variance
    bad = np.stack([Y, Y * np.nan, Y * 0, np.r_[Y[:-1], np.inf], white])
    for mixed, clean in zip(
        gradients(bad, DESIGN, 0.8), gradients(np.stack([Y] * 5), DESIGN, 0.8), strict=True
    ):
        assert np.isfinite(mixed).all() and np.any(clean[0] != 0)
        assert_allclose(mixed[0], clean[0], rtol=1e-8, atol=1e-12)
        assert not np.any(mixed[1:4])


def test_on_a_long_record_the_derivative_is_that_of_the_exact_fit():
    y, design, _ = oracles.case(3, n=2048, d=0.5, gaps=0.05)
    days = np.maximum(np.arange(2048.0) - 900, 0)
    move = np.random.default_rng(0).normal(size=2048) / 10

    def outputs(x, **options):
        wider = jnp.column_stack([design, jnp.log1p(days / jnp.exp(x[0]))])
        fit = gx.fit(y + x[1] * move, wider, oracles.MODEL, **options)
        return jnp.stack([fit.coefficients[1], fit.stderr[1], fit.noise[1].d, fit.objective])

    x = np.array([3.0, 0.0])
    found = jax.jit(jax.jacrev(outputs))(x)
    # The Markov form is itself an approximation, which the Toeplitz solver does not make.
    for solver, limit in (("markov", 1e-4), ("toeplitz", 0.03)):
        exactly = partial(outputs, exact=True, solver=solver)
        wanted = [(exactly(x + h) - exactly(x - h)) / 2e-3 for h in 1e-3 * np.eye(2)]
        assert_allclose(found.T, wanted, rtol=limit)


LOSSES = {
    "likelihood": gx.log_likelihood,
    "toeplitz likelihood": partial(gx.log_likelihood, solver="toeplitz", max_gaps=300),
    "misfit": gx.gls_misfit,
    "toeplitz misfit": partial(gx.gls_misfit, solver="toeplitz"),
    "objective": lambda y, design, noise: gx.gmwm_objective(y - design[:, 1], noise),
    "mle": lambda y, design, noise: gx.fit(y, design, noise[0] + gx.RandomWalk(), 1, "mle").aic,
    "gls": lambda *inputs: gx.gls(*inputs).stderr[1],
    "gmwm": lambda y, design, noise: gx.gmwm(y - design[:, 1], noise[0] + gx.Flicker()).objective,
}


@pytest.mark.parametrize("name", LOSSES)
def test_a_failed_series_spoils_the_gradient_of_no_loss(name):
    def total(x, design, ys):
        noise = gx.White(x[0]) + gx.PowerLaw(1.0, x[1])
        losses = jax.vmap(LOSSES[name], (0, None, None))(ys, design, noise)
        return jnp.where(jnp.isfinite(losses), losses, 0).sum(), losses

    gradient = partial(jax.jit(jax.grad(total, (0, 1), has_aux=True)), np.array([0.8, 0.4]), DESIGN)
    lone = np.where(np.arange(300) == 5, 1.0, np.nan)
    mixed, losses = gradient(np.stack([Y, Y * np.nan, lone, np.r_[Y[:-1], np.inf]]))
    clean, _ = gradient(np.stack([Y] * 4))
    assert np.isfinite(losses).tolist() == [True, False, False, False]
    for found, wanted in zip(mixed, clean, strict=True):
        assert_allclose(found, wanted / 4, rtol=1e-8, atol=1e-12, equal_nan=False)
