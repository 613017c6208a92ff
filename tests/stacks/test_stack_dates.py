import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gmwmx_jax.stacks import gaps
from gmwmx_jax.stacks.sampling import find_sampling


def starts(first, last, unit):
    return np.arange(first, last, dtype=f"M8[{unit}]").astype("M8[D]").astype(float)


@pytest.mark.parametrize(
    ("days", "period"),
    [
        (np.cumsum([6, 12, 24, 12, 6, 6, 48] * 9), 6),
        (np.cumsum([24, 36, 24, 60] * 9), 12),
        (12 * np.arange(90) + np.random.default_rng(0).uniform(0, 0.001, 90), 12),
        (np.delete(starts("2001", "2011", "M"), [4, 5, 60]), 30.44),
        (starts("1850", "2100", "Y"), 365.24),
        (np.delete(np.arange(400.0), [7, 9]), 1),
    ],
)
def test_dates_get_their_own_grid(days, period):
    sampling = find_sampling(days.astype(float))
    assert sampling.period == pytest.approx(period, abs=0.01) and not sampling.moved
    assert_array_equal(sampling.cells, np.round((days - days[0]) / period))


@pytest.mark.parametrize("second", [5 + 11 * np.arange(100), 1 + 12 * np.arange(92)])
def test_two_satellites_get_a_near_grid_and_never_a_daily_one(second):
    days = np.union1d(12 * np.arange(92), second).astype(float)
    cells, period, moved = find_sampling(days)
    assert period > 2.5 and np.all(np.diff(cells) > 0)
    assert 0 < np.abs(days - period * cells).max() == moved < 2 * period


@pytest.mark.parametrize("shape", gaps._SHAPES.tolist())
def test_gls_of_a_filled_series_is_gls_with_its_gaps(shape, monkeypatch):
    monkeypatch.setattr(gaps, "_SHAPES", np.array([shape]))
    cells, random = np.delete(np.arange(70), [3, 40]), np.random.default_rng(0)
    design = np.column_stack([np.ones(68), cells / 30, np.sin(cells / 5), cells > 65])
    lags = np.abs(cells[:, None] - cells)
    flicker = 2 / np.pi * np.append(0, np.cumsum(1 / (2 * np.arange(1, 70) - 1)))
    covariance = 1e3 - np.tensordot(shape, [lags > 0, flicker[lags], lags / 2], 1)

    def gls(values, seen):
        weighted = np.linalg.solve(covariance[seen][:, seen], design[seen])
        inverse = np.linalg.inv(design[seen].T @ weighted)
        coefficients = inverse @ weighted.T @ values[seen]
        rest = values[seen] - design[seen] @ coefficients
        misfit = rest @ np.linalg.solve(covariance[seen][:, seen], rest)
        return coefficients, misfit / (seen.sum() - 4) * np.diag(inverse)

    values = random.normal(size=(6, 68)).cumsum(1) + 1e4
    for row, missing in enumerate([[], [0], [5, 6, 30], [9, 50, 66], range(64, 68), range(20)]):
        values[row, missing] = np.nan
    filled = gaps.Filler(design, cells).fill(values.copy())
    assert_array_equal(filled.values[4:], values[4:])  # an offset without a date, and too many
    for row in range(4):
        ours, variances = gls(filled.values[row], np.ones(68, bool))
        theirs, wanted = gls(values[row], np.isfinite(values[row]))
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)
        assert_allclose((variances * filled.noise[row] * filled.growth[row])[1:], wanted[1:], 1e-5)
