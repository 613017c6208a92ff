import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.special import kve

import gmwmx_jax as gx
from gmwmx_jax.noise.matern import bessel_k_scaled
from gmwmx_jax.noise.names import parse_noise, spell_noise

REFERENCE = {
    "white": gx.White(2.0),
    "powerlaw": gx.PowerLaw(10.0, 0.4),
    "fgn": gx.FractionalGaussian(3.0, 0.8),
    "matern": gx.Matern(4.0, 0.05, 1.1),
    "random_walk": gx.RandomWalk(0.01),
    "ar1": gx.AR1(1.5, 0.9),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_matches_r_gmwmx(reference, name):
    stored, process = reference("theoretical_wv"), REFERENCE[name]
    model = stored["models"][name]
    assert_allclose(
        jax.jit(lambda p: p.wavelet_variance(stored["scales"]))(process),
        model["wavelet_variance"],
        rtol=1e-9,
    )
    if "autocovariance" in model:
        assert_allclose(
            jax.jit(lambda p: p.autocovariance(np.arange(6)))(process),
            model["autocovariance"],
            rtol=1e-9,
        )


@jax.jit
def curves(process):
    return process.semivariogram(np.arange(3000)), process.slopes(2999)


@pytest.mark.parametrize("d", [-0.45, 0.0, 0.2, 0.499, 0.5, 0.5001, 0.51, 1.0, 1.45])
def test_power_law_follows_its_recursion(d):
    semivariogram, slopes = curves(gx.PowerLaw(2.0, d))
    expected = oracles.power_law_semivariogram(3000, 2.0, d)
    assert_allclose(semivariogram, expected, rtol=1e-11)
    assert_allclose(slopes, np.diff(expected), rtol=1e-8, atol=1e-13)


def test_power_law_has_its_derivative_at_flicker():
    value = jax.jit(lambda d: gx.PowerLaw(1.0, d).semivariogram([1000])[0])
    assert_allclose(
        jax.jit(jax.grad(value))(0.5), (value(0.50001) - value(0.49999)) / 2e-5, rtol=1e-7
    )
    assert_allclose(curves(gx.Flicker(1.0))[0][1000], value(0.5))


def fractional_response(phi, d, n=4000):
    k = np.arange(1, n)
    return np.cumprod(np.r_[1, phi * (k - 1 + d) / k])


IMPULSE = np.eye(1, 4000)[0]


@pytest.mark.parametrize(
    ("process", "response"),
    [
        (gx.ARMA(2.0, [1.2, -0.7], [0.4]), lfilter([1, 0.4], [1, -1.2, 0.7], IMPULSE)),
        (gx.ARMA(2.0, ma=[0.4, -0.3]), lfilter([1, 0.4, -0.3], [1], IMPULSE)),
        (gx.AR1(2.0, -0.6), lfilter([1], [1, 0.6], IMPULSE)),
        (gx.Quantization(2.0), lfilter([1, -1], [1], IMPULSE)),
        (gx.GeneralizedGaussMarkov(2.0, 0.98, 0.3), fractional_response(0.98, 0.3)),
        (gx.GeneralizedGaussMarkov(2.0, 0.5, 1.7), fractional_response(0.5, 1.7)),
    ],
)
def test_covariance_follows_the_impulse_response(process, response):
    expected = 2 * np.correlate(response, response, "full")[len(response) - 1 :][:200]
    lags = np.arange(200)
    found = jax.jit(lambda p: (p.autocovariance(lags), p.semivariogram(lags), p.slopes(199)))(
        process
    )
    for ours, theirs in zip(
        found, (expected, expected[0] - expected, -np.diff(expected)), strict=True
    ):
        assert_allclose(ours, theirs, atol=1e-8 * expected[0])


def test_gauss_markov_nears_the_power_law():
    ours = curves(gx.GeneralizedGaussMarkov(1.0, 1 - 1e-6, 0.6))[0]
    assert_allclose(ours[:100], oracles.power_law_semivariogram(100, 1.0, 0.6), rtol=1e-5)


def test_bessel_k_and_its_derivative_in_the_order_match_scipy():
    x = np.geomspace(1e-6, 1e7, 300)
    both = jax.jit(
        lambda order: jax.jvp(lambda v: bessel_k_scaled(v, jnp.asarray(x)), (order,), (1.0,))
    )
    for order in (0.001, 0.3, 1.0, 2.0, 4.0):
        value, slope = both(order)
        assert_allclose(value, kve(order, x), rtol=1e-8)
        assert_allclose(
            slope / value, (kve(order + 1e-5, x) - kve(order - 1e-5, x)) / 2e-5 / value, atol=1e-6
        )


def test_models_are_pytrees_of_their_given_values():
    noise = gx.White() + gx.PowerLaw(d=0.4) + gx.Flicker(sigma2=2.0)
    assert jax.tree.leaves(noise) == [0.4, 2.0]
    assert (
        repr(jax.tree.map(lambda x: -x, noise)) == "White() + PowerLaw(d=-0.4) + Flicker(sigma2=-2)"
    )
    assert noise.free == ("White.sigma2", "PowerLaw.sigma2")


@pytest.mark.parametrize(
    "text",
    [
        "white+powerlaw(d=0.4)",
        "arma(p=2,q=1)",
        "matern(sigma2=1e+20,lambda=0.1)",
        "arma(ar=[0.5,0.1],p=2,q=0)",
    ],
)
def test_names_go_both_ways(text):
    assert spell_noise(parse_noise(text)) == text


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gx.White(-1.0), "not negative"),
        (lambda: gx.PowerLaw(d=1.5), "between"),
        (lambda: gx.ARMA(ar=[1.1]), "not stationary"),
        (lambda: gx.White().wavelet_variance([2]), "White.sigma2"),
        (lambda: gx.White(1.0).wavelet_variance([1, 2, 3]), "even filter lengths"),
        (lambda: parse_noise("white+pink"), "unknown noise process 'pink'"),
        (lambda: parse_noise("ar1(0.5)"), "name=value"),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_coefficient_near_one_does_not_print_as_one():
    assert (
        repr(gx.AR1(1.0, 0.99998) + gx.AR1(phi=-0.9999997))
        == "AR1(sigma2=1, phi=0.99998) + AR1(phi=-0.9999997)"
    )
