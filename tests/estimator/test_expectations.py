"""What users of JAX expect works, or fails with the remedy in its message."""

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import MODEL

import gmwmx_jax as gx

Y, DESIGN, _ = oracles.case(n=100, offsets=0)
NOISE = gx.White(1.0) + gx.PowerLaw(1.0, 0.4)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: jax.jit(gx.fit)(Y, DESIGN, MODEL, 2), "static_argnames='iterations'"),
        (lambda: gx.fit(Y, DESIGN, gx.White), r"as in White\(\)"),
        (lambda: gx.gmwm_objective(Y, gx.White), r"as in White\(\)"),
        (lambda: gx.simulate(jax.random.key(0), gx.White, 5), r"as in White\(\)"),
        (lambda: gx.fit_network([], noise=gx.White), r"as in White\(\)"),
        (lambda: gx.White + gx.PowerLaw, r"as in White\(\)"),
        (lambda: gx.White() + gx.PowerLaw, r"as in PowerLaw\(\)"),
        (lambda: gx.PowerLaw(kappa=-1), "write d=0.5"),
        (lambda: jax.jit(NOISE.autocovariance)(np.arange(3)), "np.arange"),
    ],
)
def test_a_mistake_is_told_with_its_remedy(call, remedy):
    with pytest.raises(TypeError, match=remedy):
        call()


def test_a_wavelet_variances_scales_may_be_traced():
    found = jax.jit(lambda y: NOISE.wavelet_variance(gx.wavelet_variance(y).scales))(Y)
    assert_allclose(found, NOISE.wavelet_variance(2 ** np.arange(1, 7)))
    others = jax.jit(NOISE.wavelet_variance)(np.array([4, 6]))
    assert np.isclose(others[0], found[1]) and np.isnan(others[1])


def test_a_regressors_values_may_be_traced():
    def column(values):
        load = gx.Regressor("load", [58010, 58000, 58004], values)
        return gx.design_matrix(58000.0 + np.r_[0:13, 40], terms=[load])[:, -1]

    values = np.array([1.0, 5.0, -2.0])
    assert_allclose(jax.jit(column)(values), column(values), atol=1e-12)
    assert_allclose(jax.jit(jax.grad(lambda own: column(own)[1]))(values), [0, 0.75, 0.25])


def test_an_exported_spectrum_is_serialised():
    stored = jax.export.export(jax.jit(gx.spectrum))(Y).serialize()
    assert_allclose(jax.export.deserialize(stored).call(Y).power, gx.spectrum(Y).power)


def test_an_exported_fit_is_serialised(python, tmp_path):
    def everything(y, noise):
        others = gx.ARMA(ar=[0.5]) + gx.Autocovariance(y[:1] ** 2)
        return gx.fit(y, DESIGN, noise, 1), others

    exported = jax.export.export(jax.jit(everything))(Y, gx.White())
    fit, _ = jax.export.deserialize(exported.serialize()).call(Y, gx.White())
    seen = ~np.isnan(Y)
    (file := tmp_path / "fit.bin").write_bytes(exported.serialize())
    read = f"jax.export.deserialize(bytearray(open({str(file)!r}, 'rb').read())).out_tree"
    assert "ARMA" in python("-c", f"import jax; from gmwmx_jax import Fit; print({read})")
    assert isinstance(fit, gx.Fit) and fit.ok
    assert_allclose(fit.coefficients, np.linalg.lstsq(DESIGN[seen], Y[seen])[0], rtol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        gx.White(2.0) + gx.PowerLaw() + gx.AR1(1.0),
        gx.ARMA(p=3, q=2) + gx.Matern(),
        gx.GeneralizedGaussMarkov() + gx.FractionalGaussian(),
    ],
    ids=repr,
)
def test_any_numbers_give_a_valid_model_and_come_back(model):
    def there_and_back(reals):
        noise = model.constrain(reals)
        return jnp.array([process.is_in_range() for process in noise]), model.unconstrain(noise)

    size = len(model.free) + 3 * isinstance(model[0], gx.ARMA)
    reals = np.random.default_rng(0).normal(size=(2, size)) * [[0.5], [50]]
    is_valid, back = jax.jit(jax.vmap(there_and_back))(reals)
    assert is_valid.all() and np.allclose(back[0], reals[0])
    with pytest.raises(ValueError, match=rf"take the shape \({size},\)"):
        model.constrain(np.zeros(1))


def test_the_objective_is_not_finite_beyond_a_range():
    objective = jax.jit(lambda d: gx.gmwm_objective(Y, gx.PowerLaw(1.0, d)))
    assert np.isfinite(objective(1.49)) and np.isnan(objective(1.6))
