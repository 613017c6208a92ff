import datetime as dt

import numpy as np
import pandas as pd
import pytest

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import iso_date, parse_date
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.station import Station


def gridded(time):
    return Station.from_arrays(time, np.arange(len(time)))


@pytest.mark.parametrize(
    "date", ["2011-03-11", "11mar11", "20110311", 55631, "55631.0", dt.date(2011, 3, 11)]
)
def test_a_date_in_any_form(date):
    assert parse_date(date) == 55631 and iso_date(55631.9) == "2011-03-11"


def test_times_of_day_and_decimal_years():
    assert parse_date("2011-03-11T15:00+09:00") == 55631.25
    assert parse_date(2012.5) == parse_date("2012-07-02")


@pytest.mark.parametrize("date", ["soon", "2011-02-30", "11XYZ11", "nan", 1e9, "03/04/2011"])
def test_what_is_not_a_date(date):
    with pytest.raises(InputError, match="not a date"):
        parse_date(date)


@pytest.mark.parametrize("missing", [0, 0.3, 0.8])
@pytest.mark.parametrize("period", [30 / 86400, 5 / 1440, 1 / 24, 0.5, 1, 7, 10, 30, 30.4375])
def test_the_sampling_is_found_despite_gaps_and_rounding(period, missing):
    slots = np.flatnonzero(np.random.default_rng(0).random(600) >= missing)
    station = gridded((50000.5 + period * slots).round(6))
    assert station.period == pytest.approx(period, rel=1e-12) and not station.warnings
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(station.values[0])), slots - slots[0])


def test_calendar_months_are_monthly():
    station = gridded(np.arange("1900-01", "2000-01", dtype="M8[M]"))
    assert station.period == 30.4375 and station.values.shape == (1, 1200)


@pytest.mark.parametrize("spread", [0.1, 0.49])
def test_jitter_is_removed_and_reported(spread):
    days = 55000.5 + np.arange(500)
    station = gridded(days + np.random.default_rng(0).uniform(-spread, spread, 500))
    np.testing.assert_array_equal(station.mjd, days)
    assert "moved to the regular grid" in station.warnings[0]


@pytest.mark.parametrize("days", [[0, 371, 730, 1110, 1455], [0, 1, 365, 730, 731, 1096, 1461]])
def test_campaigns_keep_their_days(days):
    days = 55000.5 + np.array(days)
    station = gridded(days)
    np.testing.assert_array_equal(station.mjd[np.isfinite(station.values[0])], days)


@pytest.mark.parametrize("decimals", [3, 4, 8])
@pytest.mark.parametrize("length", ["calendar", "julian", 365.25, 366])
def test_decimal_years_of_any_convention_make_no_false_gaps(length, decimals):
    days = pd.date_range("2003-01-01", "2012-12-30")
    if length == "julian":
        years = 2000 + (days - pd.Timestamp("2000-01-01")).days / 365.25
    else:
        length = 365 + days.is_leap_year if length == "calendar" else length
        years = days.year + (days.day_of_year - 1) / length
    station = gridded(np.round(years, decimals))
    np.testing.assert_array_equal(station.values[0], np.arange(len(days)))
    assert station.period == 1 and 52640 <= station.mjd[0] < 52641


def test_unsorted_and_repeated_rows_are_merged_by_weight():
    time, values = [55002, 55000, 55001, 55001], [5, 1, 2, 1002]
    station = Station.from_arrays(time, values, sigmas=[1, 1, 1, 1000])
    np.testing.assert_allclose(station.values, [[1, 2.001, 5]], rtol=1e-5)
    assert "sorted" in station.warnings[0] and "repeated" in station.warnings[1]


def test_an_early_survey_is_kept_with_a_warning():
    assert "check its year" in gridded([50000, *range(55000, 55100)]).warnings[0]


def test_too_long_a_grid_is_refused():
    seconds = np.arange(100) / 86400
    with pytest.raises(InputError, match="limit is 4,000,000"):
        gridded([*(55000 + seconds), *(59000 + seconds)])


def test_arrays_are_ordered_converted_and_placed():
    station = Station.from_arrays(
        np.arange("2020-01-01", "2020-01-04", dtype="M8[D]"),
        {"U": [1, 2, 3], "East": [np.nan, 5, 6]},
        name="HOME",
        unit="m",
        offsets=["2020-01-02"],
        latitude=10,
        longitude=350,
    )
    np.testing.assert_array_equal(station.values, [[np.nan, 5e3, 6e3], [1e3, 2e3, 3e3]])
    assert (station.mjd[0], station.longitude, station.events) == (58849.5, -10, (Event(58850),))
    assert repr(station).startswith("<Station HOME: east/up, 2020-01-01 to 2020-01-03, daily")


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        ([1, 2], {}, "shape"),
        (np.ones((3, 2)), {}, "components="),
        (["a", "b", "c"], {}, "numbers"),
        ([np.nan] * 3, {}, "every row is NaN"),
        ([1, 2, 3], {"unit": "feet"}, "unknown unit"),
        ([1, 2, 3], {"latitude": 100, "longitude": 0}, "not a position"),
    ],
)
def test_bad_arrays(values, options, cause):
    with pytest.raises(InputError, match=cause):
        Station.from_arrays([55000, 55001, 55002], values, **options)


def test_a_dataframe_by_column_or_index():
    days = pd.date_range("2020-01-01", periods=3)
    frame = pd.DataFrame({"date": days, "N (m)": [1, 2, 3], "sig_n (mm)": 2.0, "satellites": 9})
    for form in (frame, frame.set_index("date"), frame.assign(date=days.tz_localize("UTC"))):
        station = Station.from_dataframe(form, name="HOME")
        assert (station.name, station.components, station.mjd[0]) == ("HOME", ("north",), 58849.5)
        assert (station.values[0, 2], station.sigmas[0, 2]) == (3000, 2)
    assert Station.from_dataframe(pd.Series([1, 2, 3], days)).components == ("value",)
    with pytest.raises(InputError, match="time_column="):
        Station.from_dataframe(frame.drop(columns="date"))
