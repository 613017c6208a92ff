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
    "years": (DAYS.year + (DAYS.day_of_year - 0.5) / (365 + DAYS.is_leap_year)).to_numpy(),
}


@pytest.mark.parametrize("times", SPELLINGS.values(), ids=SPELLINGS)
def test_epochs(times):
    assert_allclose(gx.design_matrix(times), gx.design_matrix(MJD), atol=1e-7)
    assert_allclose(gx.Regressor("load", times, np.ones(900)).mjd, MJD, atol=1e-6)


@pytest.mark.parametrize(
    "date", ["2011-01-01", dt.date(2011, 1, 1), DAYS[365], np.datetime64("2011-01-01"), 2011.0]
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
