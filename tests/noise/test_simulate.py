import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import OPTIMISED

import gmwmx_jax as gx


@pytest.mark.parametrize(
    "noise",
    [
        gx.White(2.0) + gx.PowerLaw(1.0, 0.3),
        gx.Flicker(1.0) + gx.RandomWalk(0.1),
        gx.PowerLaw(1.0, 1.3),
        gx.Matern(1.0, 0.01, 2.0) + gx.Quantization(1e-4),
        gx.ARMA(1.0, [1.2, -0.7], [0.4]),
    ],
    ids=repr,
)
def test_draws_have_the_semivariogram_out_to_the_whole_record(noise):
    runs, n = 8000, 50
    draw = jax.jit(jax.vmap(lambda key: gx.simulate(key, noise, n)), compiler_options=OPTIMISED)
    draws = np.asarray(draw(jax.random.split(jax.random.key(0), runs)))
    expected = np.asarray(jax.jit(lambda: noise.semivariogram(np.arange(n)))())
    for start in (0, n - 1):
        found = np.mean((draws - draws[:, [start]]) ** 2, axis=0) / 2
        assert_allclose(found, expected[np.abs(np.arange(n) - start)], rtol=4.5 * (2 / runs) ** 0.5)


def test_stationary_draws_have_their_variance():
    noise, keys = gx.PowerLaw(1.0, 0.45), jax.random.split(jax.random.key(1), 8000)
    draws = jax.vmap(lambda key: gx.simulate(key, noise, 50))(keys)
    assert_allclose(np.var(draws[:, 0]), noise.autocovariance([0])[0], rtol=4.5 * (2 / 8000) ** 0.5)


def test_an_embedding_that_is_too_short_gives_nan_rather_than_a_wrong_draw():
    draw = jax.jit(lambda noise: gx.simulate(jax.random.key(0), noise, 50))
    assert np.isnan(draw(gx.Matern(1.0, 1e-3, 2.0))).all()
    assert np.isfinite(draw(gx.Matern(1.0, 0.5, 2.0))).all()


def test_a_shape_gives_independent_series():
    draws = np.asarray(gx.simulate(jax.random.key(0), gx.White(sigma2=4.0), (2, 3, 4000)))
    assert draws.shape == (2, 3, 4000)
    np.testing.assert_allclose(np.cov(draws.reshape(6, -1)), 4 * np.eye(6), atol=0.4)
    for wrong in (0, (), (2, 0), 2.5):
        with pytest.raises(ValueError, match="at least 1"):
            gx.simulate(jax.random.key(0), gx.White(sigma2=4.0), wrong)
