import numpy as np
import pytest

import gmwmx_jax as gx


@pytest.fixture(scope="module")
def everything(shared):
    with pytest.warns(UserWarning, match="passed over"):
        network = gx.fit_network(shared / "data", steps=shared / "data/catalogs/steps.txt")
    return {site.results[0].file.rsplit("/", 1)[1]: site for site in network.sites()}


def test_every_file_is_fitted_or_refused_with_its_reason(everything):
    refused = {name: site.results[0].error for name, site in everything.items() if not site.ok}
    assert len(everything) == 35 and len(refused) == 1
    assert everything["ONSA.series"].results[0].n_visits == 9
    assert "1 row" in refused["ALAB.wum.rapid_igs14.pos"]
    assert "jump at 2012-09-06" in str(everything["PNHG.ngl.csv"].messages)


@pytest.mark.parametrize(
    ("one", "other", "limit"), [("00NA.tenv3", "00NA.tenv", 0.1), ("POTS.tenv3", "POTS.txyz2", 0.2)]
)
def test_two_formats_of_a_station_agree(everything, one, other, limit):
    for a, b in zip(everything[one].results, everything[other].results, strict=True):
        assert abs(a.velocity - b.velocity) < limit * a.velocity_sigma


def test_published_velocities(everything, reference):
    sites = {site.name: site for name, site in everything.items() if ".tenv" in name}
    for name, published in reference("midas").items():
        for component, result in sites[name].fitted.items():
            velocity, sigma = published[component]
            assert abs(result.velocity - velocity) < 3 * np.hypot(sigma, result.velocity_sigma)


def test_sopacs_velocity_which_has_no_offsets(shared):
    east, north, _ = gx.fit_network(list((shared / "data").rglob("bjfsCleanUnf.neu")))
    assert abs(east.velocity - 30.4) < 0.3 and abs(north.velocity + 10.5) < 0.3


@pytest.mark.parametrize("name", ["J175.OK.tenv3", "P496.pbo.nam08.csv"])
def test_great_earthquakes_get_relaxation_and_keep_their_days(everything, name):
    for result in everything[name].results:
        assert {"log", "exp"} <= {term["kind"] for term in result.terms}
        assert result.n_outliers < 0.05 * result.n_observed


def test_agrees_with_hector(shared, reference):
    stored = reference("hector")
    network = gx.fit_network(
        shared / "reference/cleaned", noise="white+powerlaw", keep_outliers=True
    )
    theirs = np.array(
        [[stored[r.station]["velocity"], stored[r.station]["velocity_sigma"]] for r in network]
    )
    shifts = np.abs([r.velocity for r in network] - theirs[:, 0]) / theirs[:, 1]
    assert len(shifts) == 14 and shifts.max() < 0.5 and np.median(shifts) < 0.05
    assert 0.9 < np.median([r.velocity_sigma for r in network] / theirs[:, 1]) < 1.1


def test_a_monthly_tide_gauge_agrees_with_hector(shared):
    (result,) = gx.fit_network(shared / "data/mom/cascais.mom", noise="ar1")
    assert abs(result.velocity - 1.30) < 0.07


def test_the_search_finds_known_jumps(shared):
    files = [shared / "data/gage_csv/AB07.cwu.igs14.csv", shared / "data/tenv3/BTON.NA.tenv3"]
    sites = gx.fit_network(files, find_offsets=True).sites()
    for site, dates in zip(sites, ([59052, 59424, 60141], [55912]), strict=True):
        found = np.array([offset["mjd"] for offset in site.results[0].offsets])
        assert all(np.abs(found - date).min() <= 2 for date in dates)
