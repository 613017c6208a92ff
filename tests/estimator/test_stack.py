import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import MODEL

import gmwmx_jax as gx
from gmwmx_jax.estimator.moments.interpolation import node_lags
from gmwmx_jax.estimator.stack import grid, table

ONE, DESIGN, _ = oracles.case(0)


def stack(count):
    """Series with the gaps of `ONE`, and noise from mild to steeper than a random walk."""
    random = np.random.default_rng(5)
    factors = [np.linalg.cholesky(oracles.covariance(600, 1.0, 1.0, d)) for d in (0.3, 0.6, 1.1)]
    return np.array([factors[k % 3] @ random.normal(size=600) for k in range(count)]) + ONE * 0 + 5


def test_a_stack_agrees_with_single_fits_and_takes_stray_series_along():
    ys = stack(140)
    ys[1], ys[2, 20:40], ys[3] = np.nan, np.nan, ys[3] * 0
    fits = gx.fit_batch(ys, DESIGN, MODEL, errors="averaged")
    alone = gx.fit_batch(ys, DESIGN, MODEL, errors="averaged", shared_gaps=False)
    assert fits.status.tolist() == alone.status.tolist() and fits.ok.sum() == 138
    np.testing.assert_array_equal(fits.stderr[2], alone.stderr[2])
    assert not np.array_equal(fits.stderr[0], alone.stderr[0])
    for ours, theirs in ((fits, alone), (fits.model_errors, alone.model_errors)):
        assert np.nanmax(np.abs(ours.coefficients - theirs.coefficients) / theirs.stderr) < 0.05
        assert_allclose(ours.stderr, theirs.stderr, rtol=0.03)
        assert_allclose(1 / ours.dof, 1 / theirs.dof, rtol=0.05, atol=0.002)
        widths = (np.diff(fit.interval(), axis=0) for fit in (ours, theirs))
        assert_allclose(*widths, rtol=0.03)


def test_declared_gaps_under_jit_and_their_gradient():
    ys, wave = stack(6), np.sin(np.arange(600) / 7)
    ys[5, -1] = np.nan

    def loss(size):
        fits = gx.fit_batch(ys + size * wave, DESIGN, gx.Flicker() + gx.White(), shared_gaps=True)
        return jnp.sum(jnp.where(fits.ok, fits.coefficients[:, 1] + fits.stderr[:, 1], 0)), fits

    step = jax.jit(jax.value_and_grad(loss, has_aux=True))
    ((_, fits), slope), ((up, _), _), ((down, _), _) = map(step, (0.5, 0.501, 0.499))
    assert fits.status.tolist() == [0] * 5 + [gx.Status.OTHER_GAPS]
    assert_allclose(slope, (up - down) / 0.002, rtol=1e-3)
    with pytest.raises(ValueError, match="one design"):
        gx.fit_batch(ys, np.stack([DESIGN] * 6), MODEL, shared_gaps=True)


@pytest.mark.parametrize("d", [-0.3, 0.4, 1.3])
def test_the_tables_forms_are_the_dense_ones(d):
    rows = np.random.default_rng(1).normal(size=(3, 256)).cumsum(1)
    rows -= rows.mean(1, keepdims=True)
    dense = rows @ oracles.covariance(256, 2.0, 1.0, d) @ rows.T
    slopes = grid.Mixture(*jnp.array([2.0, 1.0, d])).slopes(node_lags(256))
    assert_allclose(jax.jit(table._forms)(rows) @ slopes, dense[np.triu_indices(3)], rtol=1e-4)


def test_each_node_lies_at_its_own_place_and_cubics_are_exact():
    shape, span = grid.grid_shape(MODEL, 600), jnp.array(600)
    nodes = grid.nodes(MODEL, 600, span, np.dtype(float))
    places = jax.vmap(grid.locate, (0, None))(nodes, span)
    axes = np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij")
    assert_allclose(places, np.reshape(axes, (2, -1)).T, atol=1e-9)
    for place in jnp.array([[0.0, 1.0], [0.37, 0.02], [0.99, 0.6]]):
        weights, _ = grid.interpolation(place, shape)
        assert_allclose(weights @ np.prod(places**3, 1), np.prod(place**3), atol=1e-12)
