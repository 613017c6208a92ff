import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import MODEL
from scipy.linalg import toeplitz
from scipy.special import digamma, softmax

import gmwmx_jax as gx
from gmwmx_jax.estimator.errors.averaging import BASIS, FAMILY


def dense_average(y, design, weights):
    """Covariance, degrees of freedom and band for the estimator with these weights."""
    seen = ~np.isnan(y)
    projection = np.eye(seen.sum()) - design[seen] @ weights
    centring = np.eye(seen.sum()) - 1 / seen.sum()
    sigmas = [np.eye(seen.sum())] + [
        centring
        @ -toeplitz(oracles.power_law_semivariogram(len(y), 1.0, d))[np.ix_(seen, seen)]
        @ centring
        for d in BASIS[1:]
    ]
    wavelet = gx.wavelet_variance(y)
    forms = [projection.T @ oracles.wavelet_form(seen, m) @ projection for m in wavelet.scales // 2]
    observed = np.array([y[seen] @ form @ y[seen] for form in forms])
    curves = FAMILY @ [[np.sum(form * sigma) for form in forms] for sigma in sigmas]
    eta = 1 / (1 / np.asarray(wavelet.dof) + 1 / 10)
    scale = observed / curves @ eta / eta.sum()
    curves *= scale[:, None]
    chance = softmax(-(observed / curves + np.log(curves)) @ eta / 2)
    members = np.tensordot(FAMILY * scale[:, None], [weights @ s @ weights.T for s in sigmas], 1)
    logs = np.log(np.diagonal(members, axis1=1, axis2=2))
    dof = 1 + 2 / (chance @ (logs - chance @ logs) ** 2 + 2 / eta.sum())
    variance = np.exp(chance @ logs + digamma(dof / 2)) / (dof / 2)
    mean = np.tensordot(chance, members, 1)
    stretch = np.sqrt(variance / np.diag(mean))
    return mean * np.outer(stretch, stretch), dof, np.exp(chance @ np.log(curves))


@pytest.mark.parametrize(("exact", "tolerance"), [(True, 1e-5), (False, 0.03)])
def test_the_average_matches_its_dense_evaluation(exact, tolerance):
    y, design, _ = oracles.case(3)
    first = gx.fit(y, design, MODEL, 1, exact=exact)
    sigma = oracles.covariance(len(y), *map(float, jax.tree.leaves(first.noise)))
    weights = oracles.gls_weights(*oracles.observed_part(y, design, sigma)[1:])
    covariance, dof, curve = dense_average(y, design, weights)
    fit = gx.fit(y, design, MODEL, errors="averaged", exact=exact)
    sizes = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    assert_allclose(fit.covariance / sizes, covariance / sizes, atol=tolerance)
    assert_allclose(fit.dof, dof, rtol=tolerance)
    low, high = np.log(fit.averaged_band)
    assert np.all(np.abs((low + high) / 2 - np.log(curve)) < tolerance * (high - low))


def test_only_the_errors_change():
    y, design, _ = oracles.case(1)
    plain, averaged = (gx.fit(y, design, MODEL, errors=errors) for errors in ("model", "averaged"))
    assert plain.model_errors is None and plain.averaged_band is None
    for name in ("coefficients", "covariance", "dof"):
        assert_allclose(getattr(averaged.model_errors, name), getattr(plain, name), rtol=1e-8)
    assert_allclose(averaged.coefficients, plain.coefficients, rtol=1e-10)
    assert_allclose(jax.tree.leaves(averaged.noise), jax.tree.leaves(plain.noise), rtol=1e-10)
    assert np.linalg.eigvalsh(averaged.covariance).min() > 0


def test_unit_precision_and_trouble():
    y, design, _ = oracles.case(2)
    base = gx.fit(y, design, MODEL, errors="averaged")
    assert_allclose(gx.fit(y / 1e3, design, MODEL, errors="averaged").stderr, base.stderr / 1e3)
    single = gx.fit(y.astype(np.float32), design, MODEL, errors="averaged")
    assert single.stderr.dtype == single.averaged_band.dtype == np.float32
    assert_allclose([single.stderr, single.dof], [base.stderr, base.dof], rtol=5e-3)
    empty = gx.fit(y * np.nan, design, MODEL, errors="averaged")
    assert not empty.ok and np.isnan(empty.stderr).all() and np.isnan(empty.averaged_band).all()
    without_intercept = design + np.eye(8)[0] * np.sin(np.arange(len(y)))[:, None]
    status = gx.fit(y, without_intercept, MODEL, errors="averaged").status
    assert status == gx.Status.NOT_STATIONARY
    with pytest.raises(ValueError, match="errors must be"):
        gx.fit(y, design, MODEL, errors="wide")


def test_a_weak_random_walk_is_covered_where_the_model_misses_it():
    runs, (y, design, _) = 300, oracles.case(d=0.5)
    truth = gx.White(1.0) + gx.Flicker(1.0) + gx.RandomWalk(0.03)
    keys = jax.random.split(jax.random.key(0), runs)
    draws = np.asarray(jax.vmap(lambda key: gx.simulate(key, truth, len(y)))(keys))
    fits = [gx.fit(draw + 0 * y, design, MODEL, errors="averaged") for draw in draws]
    fits = jax.tree.map(lambda *leaves: np.stack(leaves), *fits)
    averaged, model = (
        np.mean((low < 0) & (high > 0), axis=0)[1]
        for low, high in (fits.interval(), fits.model_errors.interval())
    )
    assert averaged > 0.92 - 3 * (0.08 * 0.92 / runs) ** 0.5 and model < averaged - 0.05
