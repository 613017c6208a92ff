import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gmwmx_jax as gx
from gmwmx_jax.estimator import shortcuts
from gmwmx_jax.estimator.expectation import exact_geometry, regression_kernel
from gmwmx_jax.estimator.folding import folded_lags
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.quantiles import reduced_chi_square, student
from gmwmx_jax.estimator.record import rescale, standardise
from gmwmx_jax.estimator.regression import (
    generalised,
    in_user_units,
    ordinary,
    regression_status,
    sandwich,
)
from gmwmx_jax.estimator.toeplitz import CAREFUL, FAST
from gmwmx_jax.estimator.wavelet import coefficient_sums


@pytest.mark.parametrize("method", ["corrected", "paper"])
@pytest.mark.parametrize("seed", range(3))
def test_wavelet_variance_is_the_dense_quadratic_form(method, seed):
    y, *_ = oracles.case(seed, n=200)
    seen, found = ~np.isnan(y), gx.wavelet_variance(y, method=method)
    forms = [
        oracles.wavelet_form(seen, scale // 2, method == "paper") for scale in found.scales.tolist()
    ]
    assert len(forms) == (6 if method == "paper" else 7)
    assert_allclose(found.variance, [y[seen] @ form @ y[seen] for form in forms], rtol=1e-10)


def test_wavelet_variance_matches_r_wv(shared, reference):
    mjd, y = np.loadtxt(shared / "reference/paper_case.mom").T
    design = gx.design_matrix(mjd, [53000.0])
    found = gx.wavelet_variance(y - design @ np.linalg.lstsq(design, y)[0], method="paper")
    stored = reference("paper_case")["wavelet_variance_of_ols_residuals"]
    assert_allclose(
        [found.variance, found.low, found.high],
        [stored[k] for k in ("variance", "ci_low", "ci_high")],
        rtol=1e-9,
    )


@pytest.mark.parametrize("tail", [0.25, 0.025, 0.0005])
def test_quantiles_match_scipy(tail):
    dof = np.geomspace(1, 1e6, 60)
    found = jax.jit(
        lambda dof: [student(dof, tail), *(reduced_chi_square(dof, t) for t in (tail, 1 - tail))]
    )(dof)
    assert_allclose(
        found,
        [stats.t.isf(tail, dof), stats.chi2.isf(tail, dof) / dof, stats.chi2.ppf(tail, dof) / dof],
        rtol=1e-8,
    )


@jax.jit
def expectations(y, design, truth, assumed):
    """Exact and blocked E ν̂ under `truth`, after least squares and after GLS for `assumed`."""
    record, scales = standardise(Data(y, design), truth), len(y).bit_length() - 1
    mask, span, n = record.mask, record.span, len(record.mask)
    exact = exact_geometry(mask, record.basis, span, scales)
    blocked = shortcuts.blocked_geometry(mask, record.basis, span, scales)
    sums = coefficient_sums(record.residuals, mask, span, scales, False)
    rows = []
    for solution in (ordinary(record), generalised(record, assumed, 1e-10)):
        weights, known = solution.weights, (solution.slopes, solution.covariance[1:, 1:])
        full = exact.mask_kernel + regression_kernel(exact, weights)
        fast = shortcuts.blocked_kernel(*blocked, sums, weights, *known)
        rows.append(
            [
                full @ truth.semivariogram(np.arange(n)),
                fast.folded() @ truth.semivariogram(folded_lags(n)),
                fast.dense() @ truth.semivariogram(np.arange(n)),
            ]
        )
    return rows


@pytest.mark.parametrize("d", [0.2, 0.5, 1.0])
def test_expectation_is_the_dense_trace(d):
    y, design, sigma = oracles.case(1, n=300, d=d, offsets=3)
    seen, (_, a, sigma) = ~np.isnan(y), oracles.observed_part(y, design, sigma)
    assumed = oracles.covariance(300, 2.0, 1.0, 0.3)[np.ix_(seen, seen)]
    found = expectations(
        y, design, gx.White(1.0) + gx.PowerLaw(1.0, d), gx.White(2.0) + gx.PowerLaw(1.0, 0.3)
    )
    for (exact, *_), weights in zip(
        found, (np.linalg.pinv(a), oracles.gls_weights(a, assumed)), strict=True
    ):
        projection = np.eye(len(a)) - a @ weights
        residual = projection @ sigma @ projection.T
        assert_allclose(
            exact,
            [np.sum(oracles.wavelet_form(seen, 2**j) * residual) for j in range(8)],
            rtol=1e-8,
        )


@pytest.mark.parametrize("d", [0.2, 0.5, 1.0])
def test_shortcuts_hold_with_thirty_offsets_and_a_long_gap(d):
    """Each scale's error is under a fifth of its sampling error, which is at least sqrt(τ/n)."""
    random, mjd = np.random.default_rng(2), np.arange(7305.0)
    y = np.where(
        (random.random(7305) < 0.05) | (np.abs(mjd - 3000) < 400), np.nan, random.normal(size=7305)
    )
    design = gx.design_matrix(mjd, random.choice(mjd, 30))
    truth = gx.White(1.0) + gx.PowerLaw(1.0, d)
    assumed = gx.White(1.0) + gx.PowerLaw(1.0, d - 0.05)
    for exact, fast, unfolded in expectations(y, design, truth, assumed):
        assert_allclose(fast, unfolded, rtol=1e-4)
        assert np.all(np.abs(fast / exact - 1) < 0.2 * np.sqrt(2.0 ** np.arange(1, 13) / 7305))


@jax.jit
def standard_errors(y, design, noise):
    record = standardise(Data(y, design), noise)
    forms = (sandwich(record, ordinary(record), noise, True, blocked=b)[0] for b in (False, True))
    return [jax.numpy.diag(form) ** 0.5 for form in forms]


@pytest.mark.parametrize("d", [-0.4, 0.1, 0.4, 1.0, 1.4])
def test_the_blocked_sandwich_is_close_and_leaves_rough_weights_to_the_exact_one(d):
    random, mjd = np.random.default_rng(3), np.arange(7305.0)
    y = np.where(random.random(7305) < 0.05, np.nan, random.normal(size=7305))
    noise = gx.White(1.0) + gx.PowerLaw(1.0, d)
    smooth, rough = (
        gx.design_matrix(mjd, [1500.0, 3003.0, 6010.0], periods=[365.25, days])
        for days in (182.625, 14.0)
    )
    exact, blocked = standard_errors(y, smooth, noise)
    assert_allclose(blocked, exact, rtol=5e-3)
    assert d < 0 or not np.allclose(blocked, exact, rtol=1e-9)
    assert_allclose(*standard_errors(y, rough, noise), rtol=1e-12)


@pytest.mark.parametrize(("white", "d"), [(1.0, 0.4), (1.0, 1.0), (0.0, 1.45)])
def test_the_rough_solver_is_close_to_the_careful_one(white, d):
    """Mild noise is solved in float32, and the steepest in float64."""
    random, mjd = np.random.default_rng(4), np.arange(5500.0)
    noise = gx.White(white) + gx.PowerLaw(1.0, d)
    y = np.where(random.random(5500) < 0.05, np.nan, gx.simulate(jax.random.key(4), noise, 5500))
    rough, careful = solutions(y, gx.design_matrix(mjd, [1500.0, 4000.0]), noise)
    assert rough.ok and careful.ok
    assert np.all(np.abs(rough.coefficients - careful.coefficients)[1:] < 0.02 * careful.stderr[1:])
    assert_allclose(rough.stderr[1:], careful.stderr[1:], rtol=3e-3)


@jax.jit
def solutions(y, design, noise):
    record = standardise(Data(y, design), noise)
    noise = rescale(noise, record.scale**-2)

    def regression(tolerance):
        found = generalised(record, noise, tolerance)
        covariance = sandwich(record, found, noise, False).covariance
        return in_user_units(
            record, found, covariance, np.inf, regression_status(record, found, noise)
        )

    return regression(FAST), regression(CAREFUL)
