"""The host's shortcuts against the plain way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gmwmx_jax as gx
from gmwmx_jax.analysis import lines
from gmwmx_jax.analysis.screening import least_squares, on_days

MJD = 55000.5 + np.arange(3000)


@pytest.mark.parametrize("further", ["none", "repeated", "only in gaps"])
def test_least_squares_gives_zero_to_a_column_that_adds_nothing(further):
    random = np.random.default_rng(0)
    design, values = random.normal(size=(200, 4)), random.normal(size=200)
    gaps = random.random(200) < 0.2
    expected = np.linalg.lstsq(design[~gaps], values[~gaps])[0]
    if further != "none":
        column = design[:, 0] - design[:, 1] if further == "repeated" else gaps
        design, expected = np.insert(design, 2, column, axis=1), np.insert(expected, 2, 0)
    design[gaps, 3] = values[gaps] = np.nan
    assert_allclose(least_squares(design, values), expected, atol=1e-12)


@pytest.mark.parametrize("period", [1 / 24, 1, 7])
@pytest.mark.parametrize("dates", [[], [54000.0, 55003.0, 55003.9, 55007.2, 99000.0]])
def test_the_epochs_on_some_days(period, dates):
    mjd = 55000 + period * np.arange(300)
    assert_array_equal(on_days(mjd, dates), np.isin(np.floor(mjd), np.floor(dates)))


def test_a_slow_slip_is_its_formula_far_from_its_centre_too():
    assert_array_equal(
        gx.SlowSlip(56000, 9.0).columns(MJD)[0], (1 + np.tanh((MJD - 56000) / 9)) / 2
    )


def test_midas_of_several_series_is_that_of_each():
    random = np.random.default_rng(0)
    values = random.normal(size=(len(MJD), 4))
    values[100:400, :2] = values[900:1500, 2] = np.nan
    each = [gx.midas(MJD, column, 56700.0) for column in values.T]
    assert_array_equal(np.transpose(gx.midas(MJD, values, 56700.0)), each)


@pytest.mark.parametrize("seed", range(10))
def test_no_spectral_line_is_ruled_out_too_early(monkeypatch, seed):
    random = np.random.default_rng(seed)
    waves = np.sin(np.outer(MJD, random.uniform(0.05, 3, 3))) @ [0.15, 0.25, 0.6]
    residuals = waves + random.normal(size=len(MJD)) + 0.1 * random.normal(size=len(MJD)).cumsum()
    found = list(lines.find_lines(residuals))
    monkeypatch.setattr(lines, "minimum_filter1d", lambda levels, *_, **__: 0 * levels)
    assert found and found == list(lines.find_lines(residuals))
