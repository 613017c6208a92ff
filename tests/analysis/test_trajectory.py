import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmwmx_jax as gx
from gmwmx_jax.analysis.events import place
from gmwmx_jax.analysis.screening import earthquake_days, find_outliers, implausible_sigmas
from gmwmx_jax.gnss.settings import Settings

MJD = 55000.5 + np.arange(2000)


def test_columns_are_the_documented_functions():
    terms = [
        gx.VelocityChange(55100.5),
        *(kind("2009-09-26T12:00", 50.0) for kind in (gx.Logarithmic, gx.Exponential, gx.SlowSlip)),
    ]
    terms.append(gx.Regressor("load", [55000, 57000], [0.0, 2000.0]))
    row = gx.design_matrix(MJD, [55200.5, 55201], periods=[400.0], degree=2, terms=terms)[200]
    years, angle = -799.5 / 365.25, 2 * np.pi * (55200.5 - 51544) / 400
    expected = [
        1,
        years,
        years**2,
        np.sin(angle),
        np.cos(angle),
        1,
        0,
        100 / 365.25,
        np.log(3),
        1 - np.exp(-2),
        (1 + np.tanh(2)) / 2,
        200.5,
    ]
    assert_allclose(row, expected)


def test_a_time_constant_can_be_traced():
    slope = jax.grad(
        lambda days: gx.design_matrix(MJD, terms=[gx.Logarithmic(55100.5, days)])[200, -1]
    )(50.0)
    assert_allclose(slope, -100 / (50 * 150))


def test_events_are_merged_or_dropped_with_their_reason():
    epochs = np.delete(MJD, slice(500, 600))
    quake = gx.Event(55300.0, "catalog", True, 6.0, 100.0)
    events = [*map(gx.Event, (54000.0, 55100.0, 55100.0, 55510.0, 55590.0, 59000.0)), quake]
    steps, dropped = place(events, epochs, Settings())
    assert [step.main.mjd for step in steps] == [55100.0, 55300.0, 55510.0]
    assert sorted(item.reason.split()[0] for item in dropped) == [
        "merged",
        "merged",
        "outside",
        "outside",
    ]
    for options, kept in (
        ({"min_magnitude": 6.5}, 0),
        ({"earthquake_radius": 0.5}, 0),
        ({"earthquake_radius": 0.7}, 1),
    ):
        assert len(place([quake], epochs, Settings(**options))[0]) == kept


def screen(change, offsets=()):
    values = np.random.default_rng(0).uniform(-1, 1, len(MJD)) + change
    return np.flatnonzero(
        find_outliers(MJD, values, gx.design_matrix(MJD, offsets), offsets)
    ).tolist()


def test_a_metre_takes_no_neighbours_with_it_even_between_close_offsets():
    change = np.zeros(len(MJD))
    change[[10, 1005]] = 6, 1000
    change[1500:1540] = 870
    assert screen(change, [MJD[1000], MJD[1015]]) == [10, 1005, *range(1500, 1540)]


def test_the_weeks_after_an_earthquake_are_kept_but_not_a_spike_among_them():
    change = -40 * np.exp(-(MJD - MJD[1000]).clip(0) / 15) * (MJD[1000] < MJD)
    change[1020] += 30
    assert screen(change, [MJD[1000] + 0.25]) == [1020]


def test_a_lasting_jump_is_not_screened_out():
    assert len(screen(50.0 * (MJD[1800] < MJD))) < 20


def test_earthquake_days_and_implausible_sigmas():
    values = np.random.default_rng(0).normal(size=len(MJD)) + 100.0 * (MJD[500] < MJD)
    assert np.flatnonzero(earthquake_days(MJD, values, MJD[[500, 900]] - 0.5)).tolist() == [500]
    sigmas = np.ones((3, 50))
    sigmas[1, 7], sigmas[0, 9], sigmas[2] = 7899.0, 12.0, 0.0
    assert np.flatnonzero(implausible_sigmas(sigmas)).tolist() == [7]


def test_planning_gives_the_known_sigmas():
    white = gx.expected_velocity_sigma(gx.White(4.0), 4, periods=())
    assert_allclose(white, 2 * 365.25 * (12 / (1461**3 - 1461)) ** 0.5)
    with pytest.raises(ValueError, match="samples"):
        gx.expected_velocity_sigma(gx.White(4.0), -1)
