"""Real motion stays in: outliers, the alarm, rates by interval, no single velocity, predictions."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stations import holds_the_truth, moved, station

import gmwmx_jax as gx
from gmwmx_jax.analysis.screening import find_outliers
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.io.export import model_csv
from gmwmx_jax.io.writers import FORMATS
from gmwmx_jax.report.figures import station_figure

BASE = station(years=10)
MJD = BASE.mjd
YEARS = (MJD - MJD[0]) / 365.25
VOLCANO = moved(BASE, [80, 0, 200], np.sin(YEARS * 1.1))


def latest(days, is_step):
    since = MJD - MJD[-1] + days
    return since > 0 if is_step else np.clip(since / days, 0, 1)


def test_a_run_that_carries_on_smoothly_is_motion_and_one_that_jumps_is_not():
    values = np.random.default_rng(0).uniform(-1, 1, len(MJD))
    values += np.interp(np.arange(len(MJD)), [1000, 1040, 1080], [0, 15, 0])
    values[:30] += np.linspace(15, 10, 30)
    values[1040] += 10
    values[2000:2060] += 15
    found = np.flatnonzero(find_outliers(MJD, values, gx.design_matrix(MJD), []))
    assert found.tolist() == [*range(30), 1040, *range(2000, 2060)]


@pytest.mark.parametrize(
    ("days", "is_step"), [(2, True), (3, True), (90, True), (30, False), (150, False)]
)
def test_the_latest_days_raise_the_alarm_and_do_not_bend_the_velocity(days, is_step):
    network = gx.fit_network(moved(BASE, [0, -25, 0], latest(days, is_step)))
    east, north, _ = network
    found = north.left_trend
    assert found == east.left_trend and found["component"] == "north" and -30 < found["size"] < -20
    assert abs(MJD[-1] - found["mjd"] - days) <= 1 + days / 4
    assert (
        north.warnings == [north.warnings[0]]
        and f"left its trend since {found['date']}" in north.warnings[0]
    )
    assert north.excluded[-1]["reason"] == "left its trend" and north.n_excluded >= days / 2
    before = gx.fit_network(BASE, end=north.excluded[-1]["start_mjd"] - 1)[1]
    assert abs(north.velocity - before.velocity) < 0.05 * before.velocity_sigma
    assert north.row()["left_trend_date"] == found["date"]


def test_what_raises_no_alarm():
    spike, step = (moved(BASE, [40, 0, 0], latest(days, True)) for days in (1, 3))
    over = moved(BASE, [40, 0, 0], latest(60, True) & ~latest(50, True))
    listed = replace(step, events=(gx.Event(MJD[-1] - 2.5),))
    split = moved(
        step, [-20, 0, 0], MJD[-3] == MJD, events=(gx.Event(MJD[-3] - 0.4, "user", True),)
    )
    assert not any(r.left_trend for r in gx.fit_network([BASE, spike, over, listed, split]))


def test_an_alarm_keeps_its_days_if_an_offset_takes_them_or_nothing_is_screened():
    stepped = moved(BASE, [25, 0, 0], latest(60, True))
    searched, plain = (
        gx.fit_network(stepped, **{k: True}) for k in ("find_offsets", "keep_outliers")
    )
    assert searched[0].offsets and holds_the_truth(searched)
    assert all(r.left_trend and not r.excluded for r in (*searched, *plain))


def test_excluded_epochs_are_no_outliers():
    result = gx.fit_network(BASE, exclude=[(55000, 55099)])[0]
    mjd, _, unfitted = result.series(BASE)
    assert result.n_excluded == result.excluded[0]["n_epochs"] == result.is_excluded(mjd).sum() > 80
    assert result.n_outliers == len(result.outlier_mjd) == unfitted.sum() - result.n_excluded < 5
    assert result.n_observed == len(mjd) - unfitted.sum()
    rows = csv.DictReader(model_csv(BASE, result).splitlines())
    assert sum(int(row["excluded"]) for row in rows) == result.n_excluded


def test_no_single_velocity_is_one_warning_and_a_mark_in_each_format():
    network = gx.fit_network([replace(VOLCANO, name="LAVA"), BASE])
    lava, steady = network.sites()
    (message,) = lava.messages
    assert message.startswith("no single velocity") and not steady.no_single_velocity
    assert not any(result.excluded for result in network)
    assert network.to_dataframe().no_single_velocity.tolist() == [True] * 3 + [False] * 3
    features = json.loads(FORMATS["geojson"](network))["features"]
    assert [own["properties"]["no_single_velocity"] for own in features] == [True, False]
    for name in ("gmt", "globk"):
        marked = [line for line in FORMATS[name](network).splitlines() if "no single" in line]
        assert len(marked) == 1 and "LAVA" in marked[0]


def test_two_jumps_leave_a_station_its_velocity():
    stepped = moved(BASE, [100, 0, 0], 1.0 * (MJD > 55000) + (MJD > 55200) * 1.0)
    result = gx.fit_network(stepped)[0]
    assert not result.no_single_velocity and "jump" in str(result.warnings)


def test_a_rate_for_each_interval():
    bent = moved(BASE, [30, 0, 0], gx.VelocityChange("2010-01-01").columns(MJD)[0])
    network = gx.fit_network(bent, rate_every=2, plate="NOAM")
    east = network[0]
    starts = [segment["start"] for segment in east.segments]
    assert (
        starts[1:]
        == [f"{year}-01-01" for year in range(int(starts[1][:4]), 2016, 2)][: len(starts) - 1]
    )
    for segment in east.segments:
        truth = (20 if segment["start"] < "2010" else 50) - east.plate_velocity
        assert abs(segment["velocity"] - truth) < 3 * segment["sigma"] < 4
        assert segment["low"] + 1.96 * segment["sigma"] < segment["velocity"] < segment["high"]
    lengths = [segment["end_mjd"] - segment["start_mjd"] for segment in east.segments]
    rates = [segment["velocity"] for segment in east.segments]
    assert_allclose(east.velocity, np.average(rates, weights=lengths))
    assert "2010-01-01  2012-01-01" in FORMATS["table"](network)
    assert "east rate (mm/yr)" in [
        ax.get_ylabel() for ax in station_figure(bent, list(network)).axes
    ]


def test_acceleration_and_gain_are_in_the_table_and_the_csv():
    load = np.sin(MJD / 23)
    curved = moved(moved(BASE, [1, 0, 0], YEARS**2), [4, 0, 0], load)
    network = gx.fit_network(curved, degree=2, terms=[gx.Regressor("load", MJD, load)])
    row = next(csv.DictReader(FORMATS["csv"](network).splitlines()))
    for name, truth in (("acceleration", 2), ("gain_load", 4)):
        value, sigma = float(row[name]), float(row[f"{name}_sigma"])
        assert abs(value - truth) < 4 * sigma < 1
        assert name in FORMATS["table"](network) and f"{value:.3f}" in FORMATS["table"](network)


def test_predictions_ahead_behind_and_in_a_gap(tmp_path):
    kept = (MJD[100] < MJD) & (MJD[-400] > MJD) & (np.abs(MJD - MJD[1500]) > 50)
    early = replace(BASE, values=np.where(kept, BASE.values + 1e6, np.nan))
    epochs = [
        np.flatnonzero(np.isfinite(BASE.values).all(0) & (day <= MJD))[0]
        for day in MJD[[20, 1500, -399, -10]]
    ]
    network = gx.fit_network(early, predict=[iso_date(mjd) for mjd in MJD[epochs]])
    for result, row in zip(network, BASE.values + 1e6, strict=True):
        mjd, value, sigma, high = np.transpose(
            [
                [item[key] for key in ("mjd", "value", "sigma", "high")]
                for item in result.predictions
            ]
        )
        assert_allclose(mjd, MJD[epochs], atol=1e-6, rtol=0)
        assert np.all(np.abs(value - row[epochs]) < 4 * sigma) and np.all(
            high - value > 1.96 * sigma
        )
        assert sigma[2] < sigma[1] < sigma[3] < 3 * sigma[2]
        assert_allclose(result.prediction_band[-1]["value"], value[-1], atol=1e-6, rtol=0)
    gx.write_results(network, tmp_path / "a.json")
    assert gx.load_results(tmp_path / "a.json") == network
    assert network[0].row()[f"predicted_{iso_date(MJD[epochs[-1]])}"] > 1e6
    labels = station_figure(early, list(network)).legends[0].get_texts()
    assert "predicted, 95%" in [label.get_text() for label in labels]


def test_a_prediction_follows_a_station_that_left_its_trend_and_says_what_it_lacks():
    tomorrow, stepped = MJD[-1] + 1, moved(BASE, [50, 0, 0], latest(10, True))
    stepped = moved(stepped, [900, 0, 0], MJD[-4] == MJD)
    still, gone = (gx.fit_network(own, predict=tomorrow)[0] for own in (BASE, stepped))
    assert abs(gone.predictions[0]["value"] - still.predictions[0]["value"] - 50) < 2
    load = gx.Regressor("load", MJD, np.sin(MJD / 23))
    result = gx.fit_network(BASE, predict=MJD[-1] + 30, terms=[load], offsets=MJD[-1] + 9)[0]
    assert result.ok and result.predictions[0]["value"] is None
    assert "no prediction" in result.warnings[0] and "leave out the offset" in result.warnings[1]


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("P349_30mm_in_60_days", "2019-04-01", "2019-04-10"),
        ("P349_12mm_in_120_days", "2019-02-01", "2019-03-31"),
        ("P570_to_2019-07-09", "2019-07-06", "2019-07-06"),
    ],
)
def test_real_stations_that_left_their_trend(shared, name, first, last):
    east = gx.fit_network(shared / f"faults/motion/{name}.csv.gz")[0]
    assert first <= east.left_trend["date"] <= last and east.left_trend["component"] == "east"


def test_real_motion_after_earthquakes_and_on_a_volcano_stays_in(shared):
    steps = shared / "faults/motion/AB07_offsets.txt"
    file = shared / "data/gage_csv/AB07.cwu.igs14.csv"
    east = gx.fit_network(file, steps=steps, noise="white+powerlaw")[0]
    assert east.n_outliers < 50 and not east.excluded and east.velocity_sigma > 0.2
    file, steps = (
        next((shared / "networks/kilauea").glob("DVLT*")),
        shared / "data/catalogs/steps.txt",
    )
    for result in gx.fit_network(file, steps=steps):
        assert result.no_single_velocity and len(result.warnings) == 1 and not result.excluded
