"""Prediction against universal kriging in dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

import gmwmx_jax as gx

N = 600
AT = np.r_[0, 19, 20, 100, 210, 499, 500, 501, np.arange(520, N, 8), N - 1]  # two blocks


def case(d=0.4):
    """Its first 20 and last 100 epochs are missing, and 210 lies in a long gap."""
    y, design, sigma = oracles.case(d=d, offsets=0)
    y[:20] = y[500:] = np.nan
    return y, np.column_stack([design, np.arange(N) >= 300]), sigma - np.eye(N)


def kriging(y, design, coloured, white=1.0):
    """The weights solve the bordered system. Each predicted epoch has a new white noise of 1."""
    seen = ~np.isnan(y)
    sigma, a = (coloured + np.eye(N) * white)[np.ix_(seen, seen)], design[seen]
    system = np.block([[sigma, a], [a.T, np.zeros((a.shape[1],) * 2)]])
    cross = coloured[np.ix_(seen, AT)]
    weights = np.linalg.solve(system, np.vstack([cross, design[AT].T]))[: seen.sum()]
    variances = 1 + coloured[AT, AT] + np.sum(weights * (sigma @ weights - 2 * cross), axis=0)
    return y[seen] @ weights, np.sqrt(variances)


@pytest.mark.parametrize("d", [0.2, 0.5, 1.0, 1.3])
@pytest.mark.parametrize(("solver", "tolerance"), [("toeplitz", 1e-4), ("markov", 1e-2)])
def test_matches_dense_kriging(d, solver, tolerance):
    y, design, coloured = case(d)
    values, stderr = kriging(y, design, coloured)
    found = gx.predict(y, design, gx.White(1.0) + gx.PowerLaw(1.0, d), AT, solver=solver)
    assert found.status == gx.Status.OK and np.isinf(found.dof).all()
    assert np.max(np.abs(found.values - values) / stderr) < tolerance
    assert_allclose(found.stderr, stderr, rtol=tolerance / 10)


def test_any_noise_with_sigmas_and_its_gradient():
    y, design, _ = case()
    sigmas = np.random.default_rng(0).uniform(1, 3, N)
    white = sigmas**2 / np.mean(sigmas[~np.isnan(y)] ** 2)

    def table(days):
        return 2 * jnp.exp(-np.arange(N) / days) * np.cos(np.arange(N) / 9)

    def ours(days, y):
        found = gx.predict(
            y, design, gx.White(1.0) + gx.Autocovariance(table(days)), AT, sigmas=sigmas
        )
        return jnp.stack([found.values, found.stderr])

    def dense(days, y):
        return np.array(kriging(y, design, toeplitz(table(days)), white))

    step, direction = 1e-4, np.cos(np.arange(N))
    found, change = jax.jit(lambda *at: jax.jvp(ours, at, (1.0, direction)))(30.0, y)
    above, below = (dense(30 + h, y + h * direction) for h in (step, -step))
    assert_allclose(found, dense(30.0, y), atol=1e-5)
    assert_allclose(change, (above - below) / (2 * step), atol=1e-5)


@pytest.mark.parametrize("errors", ["model", "averaged"])
def test_estimated_noise_gives_what_a_column_for_the_epoch_would(errors):
    """That epoch, observed as zero, has its prediction for a coefficient.

    It lies in a gap, since a later one would lengthen the record, and so change the noise.
    """
    y, design, _ = case()
    found = gx.predict(y, design, oracles.MODEL, [230], errors=errors)
    column = -1.0 * (np.arange(N) == 230)
    fit = gx.fit(np.where(column, 0, y), np.c_[design, column], oracles.MODEL, errors=errors)
    assert abs(found.values[0] - fit.coefficients[-1]) < 0.05 * fit.stderr[-1]
    assert_allclose(found.stderr[0], fit.stderr[-1], rtol=0.03)
    assert_allclose(
        np.ravel(found.interval()), np.array(fit.interval())[:, -1], atol=0.1 * fit.stderr[-1]
    )


def test_what_the_data_do_not_determine_is_nan():
    y, design, _ = case()
    noise = gx.White(1.0) + gx.PowerLaw(1.0, 0.4)
    later = gx.predict(y, np.c_[design, np.arange(N) >= 550], noise, [549, 550, -1])
    assert later.status == gx.Status.COLUMN_DROPPED
    assert np.isnan(later.values).tolist() == np.isnan(later.stderr).tolist() == [False, True, True]
    repeated = gx.predict(y, np.c_[design, design[:, 1]], noise, [549])
    assert_allclose(repeated.values, later.values[:1], rtol=1e-8)
    empty = gx.predict(y * np.nan, design, noise, [549])
    assert not empty.ok and np.isnan(empty.values).all()


@pytest.mark.parametrize("at", [[N], [-N - 1], [1.5], [], [[1]]])
def test_wrong_epochs_are_refused(at):
    with pytest.raises(ValueError, match="^at "):
        gx.predict(*case()[:2], gx.White(1.0), at)
