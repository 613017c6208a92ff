import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import MODEL

import gmwmx_jax as gx


def summary(fit):
    return np.r_[fit.coefficients[1:8], fit.stderr[1:8], fit.dof[1], jax.tree.leaves(fit.noise)]


@pytest.mark.parametrize("iterations", [1, 2])
def test_the_papers_method_matches_its_dense_evaluation(shared, reference, iterations):
    mjd, y = np.loadtxt(shared / "reference/paper_case.mom").T
    stored = reference("paper_case")["paper_method"][f"iterations_{iterations}"]
    fit = gx.fit(y, gx.design_matrix(mjd, [53000.0]), MODEL, iterations, "paper", solver="toeplitz")
    assert_allclose(fit.coefficients, stored["coefficients"], rtol=1e-4)
    assert_allclose(jax.tree.leaves(fit.noise), list(stored["noise"].values()), rtol=1e-4)
    assert_allclose(fit.stderr, stored["stderr"], rtol=5e-3)
    assert_allclose(fit.interval()[1] - fit.coefficients, 1.959963985 * fit.stderr)


def test_each_iteration_is_the_dense_regression_with_the_last_noise():
    y, design, _ = oracles.case(3)
    first, second = (gx.fit(y, design, MODEL, iterations, exact=True) for iterations in (1, 2))
    (values, a, sigma1), (_, _, sigma2) = (
        oracles.observed_part(
            y, design, oracles.covariance(len(y), *map(float, jax.tree.leaves(fit.noise)))
        )
        for fit in (first, second)
    )
    for fit, weights, sigma in (
        (first, np.linalg.pinv(a), sigma1),
        (second, oracles.gls_weights(a, sigma1), sigma2),
    ):
        assert_allclose(fit.coefficients, weights @ values, rtol=1e-6)
        assert_allclose(
            fit.covariance[1:, 1:], (weights @ sigma @ weights.T)[1:, 1:], rtol=1e-5, atol=1e-7
        )


@pytest.mark.parametrize("seed", range(4))
def test_unit_origin_and_padding_change_nothing(seed):
    y, design, _ = oracles.case(seed)
    base = summary(gx.fit(y, design, MODEL))
    units = np.r_[[1e-3] * 14, 1, 1e-6, 1e-6, 1]
    assert_allclose(summary(gx.fit(y / 1000, design, MODEL)), base * units, rtol=1e-6)
    shifted = design + np.eye(8)[1] * 2010
    assert_allclose(summary(gx.fit(y + 5e6, shifted, MODEL)), base, rtol=1e-6)
    padded = np.pad(y, (37, 500), constant_values=np.nan), np.pad(design, [(37, 500), (0, 3)])
    # The length sets the Markov solver's slowest pole.
    assert_allclose(summary(gx.fit(*padded, MODEL)), base, rtol=1e-4)


def test_trouble_is_a_status():
    y, design, _ = oracles.case()
    few = np.where(np.arange(len(y)) < 9, y, np.nan)
    holed = np.where(np.arange(len(y))[:, None] == 0, np.nan, design)
    for series, matrix, status in (
        (few, design, "TOO_FEW_POINTS"),
        (y * np.nan, design, "TOO_FEW_POINTS"),
        (y * 0 + 3.7, design, "CONSTANT"),
        (design @ np.arange(8.0), design, "CONSTANT"),
        (np.r_[y[:-1], np.inf], design, "NOT_FINITE"),
        (y, holed, "NOT_FINITE"),
    ):
        fit = gx.fit(series, matrix, MODEL)
        assert f"status={status}" in repr(fit)
        assert not fit.ok and np.isnan(fit.coefficients).all() and gx.Status(int(fit.status)).advice


def test_columns_that_cannot_be_estimated_are_left_out():
    y, design, _ = oracles.case()
    extra = np.column_stack([design, design[:, -1], np.ones(len(y)), np.isnan(y)])
    fit = gx.fit(
        np.pad(y, (37, 500), constant_values=np.nan), np.pad(extra, [(37, 500), (0, 0)]), MODEL
    )
    assert fit.ok and fit.status == gx.Status.COLUMN_DROPPED
    assert np.isnan(fit.coefficients[8:]).all() and np.isnan(fit.stderr[8:]).all()
    assert_allclose(fit.coefficients[:8], gx.fit(y, design, MODEL).coefficients, rtol=1e-4)


def test_wrong_arguments_raise_at_once():
    y, design, _ = oracles.case()
    for call, message in (
        (lambda: jax.jit(gx.fit)(y[1:], design, MODEL), "design must have shape"),
        (lambda: gx.fit(y[None], design, MODEL), "y must have shape.*fit_batch"),
        (lambda: gx.fit(y, design, MODEL, 0), "iterations"),
        (lambda: gx.fit(y, design, MODEL, method="fast"), "method must be"),
        (lambda: gx.fit(y, design, gx.White(np.ones(3))), "one number"),
        (lambda: gx.fit_batch(y, design, MODEL), "ys must have shape"),
        (lambda: gx.fit_batch(y[None], np.stack([design] * 2), MODEL), "designs must have shape"),
        (lambda: gx.fit(y, design, MODEL).interval(95), "level"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("d", [0.4, 1.0])
def test_float32_stays_float32_and_agrees(d):
    y, design, _ = oracles.case(d=d)
    single, double = (gx.fit(y.astype(dtype), design, MODEL) for dtype in (np.float32, float))
    assert {leaf.dtype for leaf in jax.tree.leaves(single) if leaf.dtype.kind == "f"} == {
        np.dtype("float32")
    }
    assert abs(single.coefficients[1] - double.coefficients[1]) < 0.02 * double.stderr[1]
    assert_allclose(single.stderr[1:], double.stderr[1:], rtol=0.02)


def test_intervals_hold_the_truth_and_the_test_of_fit_has_its_size():
    runs, (y, design, sigma) = 400, oracles.case(d=0.5)
    draws = np.random.default_rng(5).normal(size=(runs, len(y))) @ np.linalg.cholesky(sigma).T
    fits = [gx.fit(draw + 0 * y, design, MODEL) for draw in draws]
    fits = jax.tree.map(lambda *leaves: np.stack(leaves), *fits)
    (low, high), (least, most) = fits.interval(), fits.noise_interval()
    slack = 3 * (0.05 * 0.95 / runs) ** 0.5
    assert fits.ok.all()
    assert_allclose(np.mean((low < 0) & (high > 0), axis=0)[1:], 0.95, atol=slack)
    assert np.mean((least[1].d < 0.5) & (most[1].d > 0.5)) > 0.88
    assert 0.01 < np.mean(fits.gof_pvalue < 0.05) < 0.1


def test_selection_prefers_the_model_that_fits():
    y, design, _ = oracles.case(d=1.0)
    selection = gx.select_noise(
        y, design, [gx.White(1.0) + gx.PowerLaw(1.0, 0.4), MODEL], iterations=1
    )
    assert selection.index == 1 and selection.best is selection.fits[1]
    assert_allclose(selection.scores[1], selection.best.gof_statistic + 2 * 2.71 + 3.84)
