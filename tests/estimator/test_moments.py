import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gmwmx_jax as gx
from gmwmx_jax.estimator.errors.block_sums import sandwich_of_sums
from gmwmx_jax.estimator.errors.sandwich import sandwich
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.linalg import BLOCK
from gmwmx_jax.estimator.moments import blocks, narrow
from gmwmx_jax.estimator.moments.expectation import exact_geometry, regression_kernel
from gmwmx_jax.estimator.moments.interpolation import node_lags
from gmwmx_jax.estimator.moments.wavelet import coefficient_sums
from gmwmx_jax.estimator.passes import regress
from gmwmx_jax.estimator.plan import make_plan
from gmwmx_jax.estimator.quantiles import reduced_chi_square, student
from gmwmx_jax.estimator.record import standardise
from gmwmx_jax.estimator.regression import ordinary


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
    blocked = blocks.blocked_geometry(mask, record.basis, span, scales)
    sums = coefficient_sums(record.residuals, mask, span, scales, False)
    rows, plan = [], make_plan(Data(y, design), assumed, solver="toeplitz")._replace(tolerance=0.0)
    for solution in (ordinary(record), regress(record, assumed, plan)):
        weights, known = solution.weights, (solution.slopes, solution.covariance[1:, 1:])
        full = exact.mask_kernel + regression_kernel(exact, weights)
        fast = blocks.blocked_kernel(*blocked, sums, weights, *known)
        rows.append(
            [
                full @ truth.semivariogram(np.arange(n)),
                fast.on_nodes() @ truth.semivariogram(node_lags(n)),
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
    for exact, fast, every_lag in expectations(y, design, truth, assumed):
        assert_allclose(fast, every_lag, rtol=1e-4)
        assert np.all(np.abs(fast / exact - 1) < 0.2 * np.sqrt(2.0 ** np.arange(1, 13) / 7305))


@jax.jit
def standard_errors(y, design, noise, assumed):
    """Exact, by blocks, and whether blocks suit; after least squares and after GLS."""
    record, rows = standardise(Data(y, design), noise), []
    for solution in (ordinary(record), regress(record, assumed, make_plan(Data(y, design), noise))):
        exact, quick = sandwich(record, solution), sandwich_of_sums(record, solution, not rows)
        forms = (weights.covariance(noise, False) for weights in (exact, quick))
        rows.append([*(jax.numpy.diag(form) ** 0.5 for form in forms), quick.suits(noise)])
    return rows


@pytest.mark.parametrize("d", [-0.4, 0.1, 0.4, 1.0, 1.4])
def test_the_sandwich_of_sums_is_close_and_leaves_rough_weights_to_the_exact_one(d):
    random, mjd = np.random.default_rng(3), np.arange(7305.0)
    y = np.where(random.random(7305) < 0.05, np.nan, random.normal(size=7305))
    models = gx.White(1.0) + gx.PowerLaw(1.0, d), gx.White(1.02) + gx.PowerLaw(1.0, d - 0.005)
    smooth, rough = (
        gx.design_matrix(mjd, [1500.0, 3003.0, 6010.0], periods=[365.25, days])
        for days in (182.625, 14.0)
    )
    found = standard_errors(y, smooth, *models)
    assert (found[0][2] or d < 0) and (found[1][2] or d >= 1)
    for exact, blocked, suits in found:
        assert not suits or np.allclose(blocked, exact, rtol=5e-3, atol=0)
    (_, _, after_least_squares), (exact, blocked, suits) = standard_errors(y, rough, *models)
    assert not after_least_squares
    assert not suits or np.allclose(blocked, exact, rtol=0.01, atol=0)


def test_the_sandwich_of_sums_does_not_suit_noise_that_lost_its_long_memory():
    y = np.random.default_rng(3).normal(size=7305)
    design = gx.design_matrix(np.arange(7305.0), [1500.0, 3003.0, 6010.0])
    models = (gx.White(1.0) + gx.PowerLaw(sigma2, 1.49) for sigma2 in (0.0, 1e-8))
    assert not standard_errors(y, design, *models)[1][2]


def test_block_slopes_are_those_of_the_mean_over_pairs():
    semivariogram = np.append(0, 3 + np.arange(1.0, 129) ** 0.7)
    lags = np.abs(np.arange(128) - np.arange(BLOCK)[:, None])
    means = semivariogram[lags].reshape(BLOCK, -1, BLOCK).mean((0, 2))
    within, between = jax.jit(blocks.block_slopes)(np.diff(semivariogram))
    assert_allclose([within, *between[:-1]], [means[0], *np.diff(means)])


def test_the_narrow_grams_can_be_differentiated():
    rows, change = np.random.default_rng(4).normal(size=(2, 3, 256))
    rows[0], change[0] = 1, 0
    total = jax.jit(lambda size: narrow.grams(rows + size * change, 256).sum())
    assert_allclose(jax.grad(total)(0.0), (total(1.0) - total(-1.0)) / 2, rtol=1e-9)
