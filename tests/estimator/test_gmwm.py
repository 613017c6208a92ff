import jax
import jax.numpy as jnp
import numpy as np
import optax
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import MODEL

import gmwmx_jax as gx
from gmwmx_jax.estimator.errors.uncertainty import relative_covariance


@pytest.fixture(scope="module")
def paper_case(shared, reference):
    mjd, y = np.loadtxt(shared / "reference/paper_case.mom").T
    design = gx.design_matrix(mjd, [53000.0])
    wavelet = gx.wavelet_variance(y - design @ np.linalg.lstsq(design, y)[0], method="paper")
    stored = reference("paper_case")["r_gmwmx"]
    return wavelet, np.diag(stored["weights"]), stored


@pytest.mark.parametrize(
    ("name", "process"), [("powerlaw", gx.PowerLaw()), ("fgn", gx.FractionalGaussian())]
)
def test_matches_r_gmwmx(paper_case, name, process):
    wavelet, weights, stored = paper_case
    found = gx.gmwm(wavelet, gx.White() + process, weights)
    assert_allclose(jax.tree.leaves(found.noise), list(stored[f"white+{name}"].values()), rtol=1e-4)


def test_matern_is_as_good_as_r_gmwmx(paper_case):
    wavelet, weights, stored = paper_case
    white, *matern = stored["white+matern"].values()
    theirs = gx.gmwm_objective(wavelet, gx.White(white) + gx.Matern(*matern), weights)
    assert 0 < gx.gmwm(wavelet, gx.White() + gx.Matern(), weights).objective <= theirs * (1 + 1e-4)


def exact_wavelet(truth):
    """What a very long record would show."""
    scales = 2 ** np.arange(1, 11)
    variance = jax.jit(lambda: truth.wavelet_variance(scales))()
    return gx.WaveletVariance(scales, variance, variance, variance, 1e4 / scales, np.full(10, 1e4))


class Decay(gx.Process):
    length: float | None = gx.parameter(1.0, 1e4, log=True)

    def unit_covariance(self, lags):
        return jnp.exp(-lags / self.length)


@pytest.mark.parametrize(
    ("truth", "model"),
    [
        (gx.AR1(0.05, 0.98) + gx.AR1(1.0, 0.3), gx.AR1() + gx.AR1()),
        (gx.ARMA(1.0, [0.9, -0.3], [0.4]), gx.ARMA(p=2, q=1)),
        (
            gx.Quantization(3.0) + gx.GeneralizedGaussMarkov(1.0, 0.97, 0.7),
            gx.Quantization() + gx.GeneralizedGaussMarkov(),
        ),
        (
            gx.White(1.0) + Decay(2.0, 30.0) + gx.RandomWalk(0.01),
            gx.White(1.0) + Decay() + gx.RandomWalk(),
        ),
    ],
    ids=["exchangeable", "arma", "ggm", "user's"],
)
def test_exact_moments_give_the_parameters_back(truth, model):
    found = gx.gmwm(exact_wavelet(truth), model)
    expected = truth[1] + truth[0] if isinstance(truth[0], gx.AR1) else truth  # they are sorted
    assert found.ok
    assert_allclose(
        np.hstack(jax.tree.leaves(found.noise)), np.hstack(jax.tree.leaves(expected)), rtol=1e-3
    )


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.02)], ids=["lbfgs", "adam"])
def test_any_optax_optimiser_finds_the_minimum(optimizer):
    truth = gx.White(2.0) + gx.PowerLaw(1.0, 0.6)
    found = gx.gmwm(exact_wavelet(truth), MODEL, optimizer=optimizer)
    assert found.ok
    assert_allclose(jax.tree.leaves(found.noise), [2.0, 1.0, 0.6], rtol=1e-3)


def test_statuses_and_the_test_of_fit():
    noise = gx.White() + gx.Flicker()
    smooth = gx.gmwm(exact_wavelet(gx.AR1(1.0, 0.9)), noise)
    assert smooth.ok and smooth.noise[0].sigma2 == 0 and smooth.gof_pvalue < 1e-10
    stuck = gx.gmwm(
        exact_wavelet(gx.White(2.0) + gx.PowerLaw(1.0, 0.6)), MODEL, optimizer=optax.sgd(0.0)
    )
    assert stuck.status == gx.Status.NOT_CONVERGED and not stuck.ok
    y = np.ones(600)
    assert gx.gmwm(y, noise).status == gx.Status.CONSTANT
    assert gx.gmwm(y * np.nan, noise).status == gx.Status.TOO_FEW_POINTS
    assert gx.gmwm(np.r_[y[1:], np.inf], noise).status == gx.Status.NOT_FINITE


@pytest.mark.parametrize("d", [0.0, 0.5, 1.0])
def test_the_wavelet_variances_covariance_is_near_the_dense_one(d):
    n, sigma = 512, oracles.covariance(512, 1.0, 1.0, d)
    products = [oracles.wavelet_form(np.ones(n, bool), 2**j) @ sigma for j in range(9)]
    expected = np.array([np.trace(product) for product in products])
    dense = 2 * np.einsum("jab,kba->jk", products, products) / np.outer(expected, expected)
    found = jax.jit(relative_covariance)(
        expected, np.ones(9, bool), n + 1.0 - 2 ** np.arange(1, 10)
    )
    spread = np.sqrt(np.diag(dense))
    assert_allclose(found / np.outer(spread, spread), dense / np.outer(spread, spread), atol=0.2)


def test_an_optimiser_with_parameters_of_its_own_is_refused():
    lookahead = optax.lookahead(optax.adam(0.02), 5, 0.5)
    with pytest.raises(TypeError, match="plain array"):
        gx.gmwm(exact_wavelet(gx.White(2.0)), gx.White(), optimizer=lookahead)
