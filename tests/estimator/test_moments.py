import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gmwmx_jax as gx
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.linalg import BLOCK
from gmwmx_jax.estimator.moments import blocks, narrow
from gmwmx_jax.estimator.moments.expectation import exact_geometry, regression_kernel
from gmwmx_jax.estimator.moments.interpolation import node_lags
from gmwmx_jax.estimator.moments.wavelet import coefficient_sums
from gmwmx_jax.estimator.plan import SolverPlan
from gmwmx_jax.estimator.quantiles import reduced_chi_square, student
from gmwmx_jax.estimator.record import standardise
from gmwmx_jax.estimator.regression import generalised, ordinary
from gmwmx_jax.estimator.tiles import Tiles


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
    blocked = blocks.blocked_geometry(mask, record.basis, span, scales, record.tiles)
    sums = coefficient_sums(record.residuals, mask, span, scales, False)
    rows, solver = [], SolverPlan("toeplitz", tolerance=0.0)
    for solution in (ordinary(record), generalised(record, assumed, solver=solver)):
        weights, known = solution.weights, (solution.slopes, solution.covariance[1:, 1:])
        full = exact.mask_kernel + regression_kernel(exact, weights)
        fast = blocks.blocked_kernel(blocked, sums, weights, *known)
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


def test_block_slopes_are_those_of_the_mean_over_pairs():
    semivariogram = np.append(0, 3 + np.arange(1.0, 129) ** 0.7)
    lags = np.abs(np.arange(128) - np.arange(BLOCK)[:, None])
    means = semivariogram[lags].reshape(BLOCK, -1, BLOCK).mean((0, 2))
    within, between = jax.jit(blocks.block_slopes)(np.diff(semivariogram))
    assert_allclose([within, *between[:-1]], [means[0], *np.diff(means)])


def test_the_narrow_grams_can_be_differentiated():
    (rows, change), mask = np.random.default_rng(4).normal(size=(2, 2, 256)), np.ones(256)
    total = jax.jit(
        lambda size: narrow.grams(mask, rows + size * change, 256, Tiles(256), float).sum()
    )
    assert_allclose(jax.grad(total)(0.0), (total(1.0) - total(-1.0)) / 2, rtol=1e-9)


@pytest.mark.parametrize("span", [511, 512, 513, 1100])
def test_the_narrow_grams_by_tiles_are_the_dense_ones(span):
    """Windows of m samples start at every (m / 4)-th one."""
    mask = np.random.default_rng(span).random(1536) > 0.1
    mask[[0, span - 1]], mask[span:] = True, False
    epochs = np.arange(1536)
    basis = np.array([epochs / 1e3, epochs > 500, np.sin(epochs / 20)]) * mask
    found = jax.jit(narrow.grams)(1.0 * mask, basis, span, Tiles(1536, np.int32(span)))
    for j, gram in enumerate(found):
        rows = basis[:, :span][:, mask[:span]]
        dense = rows @ oracles.wavelet_form(mask[:span], 2**j, stride=max(2**j // 4, 1)) @ rows.T
        sizes = np.sqrt(np.outer(np.diag(dense), np.diag(dense)))
        assert np.all(np.abs(gram - dense) <= 1e-4 * sizes + 1e-15)
