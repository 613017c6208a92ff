"""The files of ../shared/awkward against the least squares velocities that its README gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmwmx_jax as gx
from gmwmx_jax.gnss.dates import day_of_year, parse_date

MM = {"unit": "mm"}
SERIES = {
    "YNSM.dat": ({}, [27.645, -13.697, 10.518]),
    "DLHA_res.dat": ({}, [3.915, -10.764, -3.671]),
    "cas1.dat": ({}, [-0.822]),
    "G001neu9818.csv": (MM, [-4.392, 37.688, -3.292]),
    "yell.xyz": ({}, [-16.960, -11.052, 6.309]),
    "dyng.cts": ({}, [7.461, -12.925, -1.389]),
    "G103.txt": ({}, [49.013, -62.658, 9.733]),
    "BANC.txt": ({}, [30.136, -9.920, -6.824]),
    "CHLM.pos": (MM | {"columns": "north=3,east=4,up=5"}, [-14.709, -38.354, 13.096]),
    "canp.e": (MM, [-6.524]),
    "SPOTGINS_CRAL00FRA.enu": ({}, [19.181, 16.314, -0.441]),
    "mb_JPLM_GNR.dat1": ({}, [23.803]),
    "sinex_tms_zimm": ({}, [19.491, 16.331, 0.819]),
    "828.rlrdata": ({}, [6.590]),
    "7ODM.rad": ({}, [0.079]),
    "tabs_date_time.txt": (MM, [10, 20, 30]),
    "tabs_decimal_year.txt": (MM, [10, 20, 30]),
}


def velocities(station):
    periods = (365.25, 182.625) if np.ptp(station.mjd) > 730 else ()
    design = gx.design_matrix(station.mjd, periods=periods)
    return [np.linalg.lstsq(design[~np.isnan(y)], y[~np.isnan(y)])[0][1] for y in station.values]


@pytest.mark.parametrize("name", SERIES)
def test_series(shared, name):
    options, answer = SERIES[name]
    station = gx.read(shared / "awkward" / name, **options)
    assert_allclose(velocities(station), answer, atol=0.05)
    assert not any("looks like" in warning for warning in station.warnings)


def test_coordinates_by_number(shared):
    for name, columns in (("dyng.cts", "x=3,y=5,z=7"), ("BANC.txt", "lon=2,lat=3,height=4")):
        station = gx.read(shared / "awkward" / name, columns=columns)
        assert_allclose(velocities(station), SERIES[name][1], atol=0.05)
    assert_allclose([station.latitude, station.longitude], [24.99765, 121.44211], atol=1e-5)
    with pytest.raises(gx.InputError, match="x=3,y=5,z=7"):
        gx.read(shared / "awkward/dyng.cts", columns="east=3,north=5,up=7", unit="m")


def test_ncf_has_the_days_and_offsets_of_its_source(shared):
    ncf, tenv = gx.read(shared / "awkward/ZIMM.ncf"), gx.read(shared / "data/tenv/ZIMM.tenv")
    _, ours, theirs = np.intersect1d(ncf.mjd, tenv.mjd, return_indices=True)
    assert (
        len(ours) > 9000 and np.nanstd(ncf.values[:, ours] - tenv.values[:, theirs], 1).max() < 0.01
    )
    assert (ncf.name, len(ncf.events)) == ("ZIMM", 34)


def test_breaks_are_velocity_changes(shared):
    station = gx.read(shared / "awkward/MULTITREND.mom")
    assert [(t.kind, t.mjd) for t in station.transients] == [
        ("velocity_change", d) for d in (52639, 53734)
    ]


def test_catalogs(shared):
    soln, info, events = (
        gx.read_catalog(shared / "awkward" / name)
        for name in ("soln.snx", "station.info", "SPOTGINS_events.dat")
    )
    days = [
        (1995, 276, 28800),
        (1999, 232, 0),
        (2009, 105, 47700),
        (2011, 46, 61200),
        (2018, 198, 36000),
    ]
    assert [e.mjd for e in soln["POTS"]] == [day_of_year(y, d) + s / 86400 for y, d, s in days]
    assert [e.mjd for e in soln["ZIMM"]] == [day_of_year(1998, 310)]
    assert [(e.magnitude, e.velocity_change) for e in soln["AB07"][1:4]] == [
        (None, True),
        (7.9, False),
        (7.8, True),
    ]
    changes = [event.mjd for event in info["CRAL"]]
    receivers = ["2014-10-29T13:32", "2015-02-19T11:15", "2015-04-13T06:45", "2017-04-06T13:50"]
    assert_allclose(changes, list(map(parse_date, receivers)), rtol=1e-12)
    assert "5 sessions" in info.notes["CRAL"] and "2019-01-31" in info.notes["CRAL"]  # firmware
    assert len(events["CRAL00FRA"]) == 10 and events["CRAL00FRA"][0].mjd == 56959.5639
    assert events["ABER00GLP"][0].magnitude == 7.4
