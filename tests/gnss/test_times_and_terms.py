"""Every time argument takes every spelling, and a user's term survives in a result."""

import dataclasses
import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from stations import moved, station

import gmwmx_jax as gx
from gmwmx_jax.gnss.terms import KINDS, Term

DAYS = pd.date_range("2010-01-01", periods=900)
MJD = 55197.5 + np.arange(900)
SPELLINGS = {
    "index": DAYS,
    "zoned": DAYS.tz_localize("UTC"),
    "datetime64": DAYS.to_numpy().astype("M8[D]"),
    "series": pd.Series(DAYS),
    "dates": [day.date() for day in DAYS],
    "text": [f"{day:%Y-%m-%d}" for day in DAYS],
    "compact": [f"{day:%Y%m%d}" for day in DAYS],
    "integers": DAYS.strftime("%Y%m%d").astype(int),
    "floats": DAYS.strftime("%Y%m%d").astype(float).tolist(),
    "bytes": np.array(DAYS.strftime("%Y%m%d"), "S"),
    "ISO bytes": np.array(DAYS.strftime("%Y-%m-%d"), "S"),
    "days of the year": DAYS.strftime("%Y%j").astype(int),
    "with a clock": DAYS.strftime("%Y%m%d120000").astype(np.int64),
    "two-digit years": DAYS.strftime("%y%m%d").astype(int),
    "years": (DAYS.year + (DAYS.day_of_year - 0.5) / (365 + DAYS.is_leap_year)).to_numpy(),
}


@pytest.mark.parametrize("times", SPELLINGS.values(), ids=SPELLINGS)
def test_epochs(times):
    assert_allclose(gx.design_matrix(times), gx.design_matrix(MJD), atol=1e-7)
    assert_allclose(gx.Regressor("load", times, np.ones(900)).mjd, MJD, atol=1e-6)
    assert_allclose(gx.Station.from_arrays(times, MJD).mjd, MJD, atol=1e-6, rtol=0)


@pytest.mark.parametrize("form", ["%Y%m", "%y%m%d", "%Y%m%d%H"])
@pytest.mark.parametrize("header", ["", "mjd up\n"])
def test_dates_as_numbers_in_a_file(tmp_path, form, header):
    months = pd.date_range("2015-01-01", periods=30, freq="MS") + pd.Timedelta(days=14)
    (tmp_path / "a.txt").write_text(header + "".join(f"{day:{form}} 1.5\n" for day in months))
    assert "2015-01-1" in repr(station := gx.read(tmp_path / "a.txt", unit="mm"))
    assert (station.period, len(station.mjd)) == (30.4375, 30)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([*range(20180201, 20180228), 20180230], "20180230 is not a date"),
        (np.arange(20180201, 20180228).astype(np.float32), "float32"),
        (1.5e9 + 86400 * np.arange(30), "Unix"),
        (DAYS.astype(np.int64), "neither days nor dates"),
    ],
)
def test_numbers_that_count_no_days_are_refused(times, cause):
    with pytest.raises(gx.InputError, match=cause):
        gx.design_matrix(times)


@pytest.mark.parametrize(
    "date",
    ["2011-01-01", dt.date(2011, 1, 1), DAYS[365], np.datetime64("2011-01-01"), 2011.0]
    + [20110101, 20110101.0, np.int32(20110101), 2011001],
)
def test_single_dates(date):
    def design(date, offsets):
        return gx.design_matrix(MJD, offsets, reference=date, terms=[gx.Logarithmic(date, 9.0)])

    for offsets in (date, [date], [gx.Event(date)]):
        assert_allclose(design(date, offsets), design(55562.0, [55562.0]))
    assert gx.Station.from_arrays(MJD, MJD, offsets=date).events[0].mjd == 55562


def test_days_counted_from_zero_are_no_years():
    days = np.arange(3000.0)
    assert gx.design_matrix(days, [2000]).sum(0)[-1] == 1000
    assert_allclose(np.diff(gx.design_matrix(days[1700:2400])[:, 1]), 1 / 365.25)
    for origin in (730120, 2458000):  # days from the year 1, and Julian days
        assert gx.design_matrix(origin + days, [origin + 2000]).sum(0)[-1] == 1000
    with pytest.raises(gx.InputError, match="durations"):
        gx.design_matrix(DAYS - DAYS[0])


def test_a_users_term_comes_back_with_or_without_its_class(tmp_path, monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Bump(Term):
        centre: float

        def columns(self, mjd):
            return [np.exp(-(((mjd - self.centre) / 40) ** 2))]

        def labels(self):
            return [("bump", "mm")]

    class Squared(gx.Logarithmic):
        def curve(self, mjd, days):
            return super().curve(mjd, days) ** 2

    base, terms = station(), [Bump(54500.0), Squared("2009-01-01", 50.0)]
    bumped = moved(base, [30, 0, 0], sum(term.columns(base.mjd)[0] for term in terms))
    gx.write_results(gx.fit_network(bumped, terms=terms), tmp_path / "results.json")
    east = gx.load_results(tmp_path / "results.json")[0]
    model = east.model(base.mjd)
    assert np.nanstd(bumped.values[0] - model) < 3 and np.isfinite(east.model(["2030-01-01"]))
    for kind in ("bump", "squared"):
        monkeypatch.delitem(KINDS, kind)
    assert_allclose(east.model(base.mjd), model)
