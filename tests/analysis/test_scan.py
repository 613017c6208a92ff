"""The search's algebra against dense GLS with the true covariance."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

from gmwmx_jax.analysis import robust, thresholds
from gmwmx_jax.analysis.search.noise import robust_noise, wavelet_variances
from gmwmx_jax.analysis.search.regression import WhitenedRegression
from gmwmx_jax.analysis.search.scan import Scan
from gmwmx_jax.analysis.search.sensitivity import HALVES, Sensitivity
from gmwmx_jax.analysis.search.whitening import Whitening

N = 1500
TIME = np.arange(N)
COLUMNS = np.array([TIME / 365, np.sin(TIME / 58), 1.0 * (TIME >= 400)])


def true_covariance(amounts, weights=1.0):
    white, flicker, walk = amounts
    sigma = oracles.covariance(N, 0.0, flicker, 0.5) + np.diag(white * weights * np.ones(N))
    return sigma + walk * np.minimum.outer(TIME, TIME)


class Case:
    """Gaps at the start, a long one, and many that crowd at the end."""

    def __init__(self, amounts, is_weighted):
        random = np.random.default_rng(4)
        weights = np.exp(random.normal(size=N)) if is_weighted else 1.0
        sigma = true_covariance(amounts, weights)
        y = np.linalg.cholesky(sigma) @ random.normal(size=N) + 3 * COLUMNS.sum(0)
        seen = (TIME > 6) & (abs(TIME - 1100) > 70) & (random.random(N) > 0.4 * (TIME > 1200))
        self.whitening = whitening = Whitening(np.array([amounts]), seen[None], weights)
        whitened = whitening.whiten([y, *COLUMNS])
        self.regression = WhitenedRegression.of(whitened[:, 0], whitened[:, 1:])
        self.sensitivity = Sensitivity(whitening)
        self.scan = Scan(whitening.transposed(self.regression.residuals), self.sensitivity)
        inverse = np.zeros((N, N))
        inverse[np.ix_(seen, seen)] = np.linalg.inv(sigma[np.ix_(seen, seen)])
        level = inverse.sum(0)
        self.y, self.seen, self.inverse = y, seen, inverse - np.outer(level, level) / level.sum()

    def gls(self, columns):
        """Coefficients, their covariance, and the misfit."""
        covariance = np.linalg.inv(columns @ self.inverse @ columns.T)
        coefficients = covariance @ columns @ self.inverse @ self.y
        residuals = self.y - coefficients @ columns
        return coefficients, covariance, residuals @ self.inverse @ residuals


@pytest.fixture(
    scope="module",
    params=[((1.0, 1.0, 0.0), False), ((0.2, 1.0, 0.05), True), ((2.0, 0.0, 0.0), False)],
)
def case(request):
    return Case(*request.param)


def test_the_scan_of_steps_at_every_epoch(case):
    inside, steps = case.sensitivity.inside, 1.0 * (TIME[:, None] <= TIME)
    information = np.sum(steps @ case.inverse * steps, 1)[inside]
    products = (steps @ case.inverse @ (case.y - case.gls(COLUMNS)[0] @ COLUMNS))[inside]
    assert_allclose(case.sensitivity.steps[0, inside], information, rtol=0.02)
    assert np.abs((case.scan.steps[0, inside] - products) / information**0.5).max() < 0.1
    spikes = case.whitening.spike_information[0]
    assert_allclose(spikes[case.seen], np.diag(case.inverse)[case.seen], rtol=0.02)


def test_the_scan_of_ramps(case):
    """Their information is an approximation that only nominates. None lies within the long gap."""
    centres = np.array([300, 700, 1350])
    found = case.scan.ramps(centres, HALVES)[0], case.sensitivity.ramps(centres, HALVES)[0]
    weighted = case.inverse @ (case.y - case.gls(COLUMNS)[0] @ COLUMNS)
    for half, products, information in zip(HALVES, *found, strict=True):
        ramps = np.clip((TIME - centres[:, None] + half + 1) / (2 * half + 1), 0, 1)
        dense = np.sum(ramps @ case.inverse * ramps, 1)
        assert np.abs((products - ramps @ weighted) / dense**0.5).max() < 0.05
        assert_allclose(information, dense, rtol=0.25)
    assert np.isinf(case.sensitivity.ramps(np.array([1100]), HALVES)).all()


def test_the_regression_and_what_a_further_column_gains(case):
    regression, (coefficients, covariance, misfit) = case.regression, case.gls(COLUMNS)
    sigmas = np.sqrt(np.diag(covariance))
    assert np.abs((regression.coefficients[0] - coefficients) / sigmas).max() < 0.05
    assert_allclose(np.sqrt(np.diag(regression.covariance[0])), sigmas, rtol=0.02)
    lost = case.gls(COLUMNS[:1])[2] - misfit
    assert_allclose(regression.chi_square([1, 2]), lost, rtol=0.02)

    further = np.array([np.tanh((TIME - 405) / 8), 1.0 * (TIME > 1100), np.log1p(TIME / 30)])
    rows = case.whitening.whiten(further)
    products, information, _ = regression.beyond(rows)
    gains = [misfit - case.gls(np.vstack([COLUMNS, column]))[2] for column in further]
    assert_allclose(abs(products[0]) / np.diag(information[0]) ** 0.5, np.sqrt(gains), atol=0.05)
    swapped = misfit - case.gls(np.vstack([COLUMNS[:2], further[0]]))[2]
    assert_allclose(regression.swaps([2], rows[:, :1]), [[swapped]], rtol=0.03, atol=0.1)
    both = regression.plus(rows[:, 1:]).only(np.array([True, False, True, True, False]))
    dense, covariance, _ = case.gls(np.vstack([COLUMNS[::2], further[1]]))
    assert np.abs((both.coefficients[0] - dense) / np.diag(covariance) ** 0.5).max() < 0.05


def test_the_explained_sum_of_squares_is_what_the_residuals_lack(case):
    regression = case.regression.plus(case.whitening.whiten([np.log1p(TIME / 30)]))
    lacking = np.sum(regression.data**2) - np.sum(regression.residuals**2)
    assert_allclose(regression.explained, lacking, rtol=1e-12)


@pytest.mark.parametrize("sizes", [(1, 9), (7, 2), (8, 8), (3, 0)])
def test_a_regression_in_blocks_is_the_one_on_all_its_rows(sizes):
    random = np.random.default_rng(0)
    data, rows = random.normal(size=(2, 60)), random.normal(size=(2, sum(sizes), 60))
    is_kept = np.arange(sum(sizes)) % 3 != 1
    found = WhitenedRegression.of(data, rows[:, : sizes[0]]).plus(rows[:, sizes[0] :]).only(is_kept)
    for k, design in enumerate(rows[:, is_kept]):
        coefficients = np.linalg.lstsq(design.T, data[k])[0]
        assert_allclose(found.coefficients[k], coefficients, atol=1e-9)
        assert_allclose(found.residuals[k], data[k] - coefficients @ design, atol=1e-9)


def test_the_threshold_is_passed_as_often_as_it_says():
    lower = np.linalg.cholesky(true_covariance((1.0, 1.0, 0.0)))
    whitening = Whitening(np.array([[1.0, 1.0, 0.0]]), np.ones((1, N), bool))
    known, series = Sensitivity(whitening), np.random.default_rng(0).normal(size=(400, N))
    (whitened,) = whitening.whiten(series @ lower.T)
    products = [np.cumsum(whitening.transposed(r[None])[0, ::-1])[::-1] for r in whitened]
    largest = np.max((np.square(products) / known.steps)[:, known.inside], axis=1)
    assert 0.12 < np.mean(largest > known.threshold(0.2)) < 0.26


@pytest.mark.parametrize("amounts", [(1.0, 1.0, 0.0), (4.0, 0.5, 0.0), (1.0, 0.5, 0.2)])
def test_steps_and_a_change_of_rate_hardly_move_the_robust_noise(amounts):
    lower = np.linalg.cholesky(true_covariance(amounts))
    series = np.random.default_rng(1).normal(size=(20, N)) @ lower.T
    events = 100 * (TIME > 500) - 40 * (TIME > 1200) + 0.1 * np.abs(TIME - 800)
    found = np.median([robust_noise(y + events) for y in series], axis=0)
    assert_allclose(found, amounts, rtol=0.3, atol=0.01)


def test_events_too_frequent_for_a_median_are_capped_in_the_noise(monkeypatch):
    lower = np.linalg.cholesky(true_covariance((1.0, 1.0, 0.0)))
    slips = 12 * (TIME % 150) / 150  # every block of 64 epochs is near one
    series = np.random.default_rng(1).normal(size=(20, N)) @ lower.T + slips
    excess = []
    for cap in (thresholds.EXCESS, np.inf):
        monkeypatch.setattr(thresholds, "EXCESS", cap)
        found = np.median([robust_noise(y) for y in series], axis=0)
        excess.append((found - [1, 1, 0]) @ wavelet_variances()[:, 6])
    assert 0 < excess[0] < 0.8 * excess[1]


@pytest.mark.parametrize("n", [1, 2, 7, 100])
def test_medians_and_quartiles_are_numpys(n):
    values = np.random.default_rng(n).normal(size=(3, n))
    assert_allclose(robust.median(values), np.median(values, axis=1))
    assert_allclose(robust.quartiles(values[0]), np.percentile(values[0], [25, 50, 75]))
