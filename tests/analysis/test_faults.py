"""Slow slip, failing instruments, unlisted earthquakes, changes of rate, MIDAS and edits."""

import json
from dataclasses import replace

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from stations import holds_the_truth, moved, station

import gmwmx_jax as gx
from gmwmx_jax.io.export import model_mom, tenv3

BASE = station(years=10)
MJD = BASE.mjd
SLIPS = 54000.0 + 450 * np.arange(8)
SAWTOOTH = sum(gx.SlowSlip(date, 6.0).columns(MJD)[0] for date in SLIPS) - (MJD - MJD[0]) / 450
DRIFT = np.clip((MJD - 55200) / 200, 0, None) * (MJD < 55400)
QUAKE = 2.5 * (MJD > 56000) + gx.Logarithmic(56000.0, 30.0).columns(MJD)[0]


def dense_midas(mjd, y, offsets):
    slopes = []
    for t, v in ((mjd, y), (-mjd[::-1], y[::-1])):
        spare = 0
        for i in np.flatnonzero(t + 364.75 <= t[-1]):
            j = np.flatnonzero(t >= t[i] + 364.75)[0]
            if t[j] - t[i] > 365.75:
                j = max(j, spare % len(t))
                spare = j + 1
            if not any(min(abs(t[[i, j]])) < date <= max(abs(t[[i, j]])) for date in offsets):
                slopes.append((v[j] - v[i]) / (abs(t[j]) - abs(t[i])) * 365.25)
    slopes = np.array(slopes)
    spread = 1.4826 * np.median(abs(slopes - np.median(slopes)))
    kept = slopes[abs(slopes - np.median(slopes)) <= 2 * spread]
    spread = 1.4826 * np.median(abs(kept - np.median(kept)))
    return np.median(kept), 3 * 1.2533 * spread / np.sqrt(len(kept) / 4)


def test_midas_matches_its_plain_evaluation():
    seen = np.isfinite(BASE.values[0]) & (abs(MJD - 57000) > 250)
    mjd, y = MJD[seen], BASE.values[0][seen]
    assert_allclose(gx.midas(mjd, y, offsets=55000), dense_midas(mjd, y, [55000]))
    assert np.isnan(gx.midas(mjd[:300], y[:300]).velocity)
    assert gx.fit_network(BASE, end=54400)[0].midas is None


def test_midas_matches_ngl(shared, reference):
    steps = gx.read_catalog(shared / "data/catalogs/steps.txt")["00NA"]
    found = gx.midas(gx.read(shared / "data/tenv3/00NA.tenv3"), offsets=steps)
    velocity, sigma = np.array([reference("midas")["00NA"][c] for c in BASE.components]).T
    assert np.all(abs(found.velocity - velocity) < sigma / 3)
    assert_allclose(found.sigma, sigma, rtol=0.2)


@pytest.mark.parametrize("search", [False, True])
def test_slow_slip_leaves_the_long_term_velocity(search):
    network = gx.fit_network(moved(BASE, [-7, -3, 0], SAWTOOTH), find_offsets=search)
    east = network[0]
    assert not east.offsets and not east.warnings and abs(east.velocity - 20) < 0.5
    assert_allclose([slip["mjd"] for slip in east.slow_slips], SLIPS, atol=10, rtol=0)
    for slip in east.slow_slips:
        assert abs(slip["size"] + 7) < 4 * slip["sigma"]
    assert (
        abs(slip["velocity_between"] - 20 - 7 * 365.25 / 450) < 4 * slip["velocity_between_sigma"]
    )


def test_abrupt_steps_in_one_direction_stay_offsets():
    east = gx.fit_network(
        moved(BASE, [9, 3, 0], sum(t < MJD for t in SLIPS[::2])), find_offsets=True
    )[0]
    assert len(east.offsets) == 4 and not east.slow_slips


def test_a_drift_before_a_change_of_equipment_is_left_out():
    failing = moved(BASE, [0, 30, 0], DRIFT, events=(gx.Event(55400.0),))
    mended, kept = (gx.fit_network(failing, bad_stretches=choice) for choice in (None, "keep"))
    (span,) = mended[1].excluded
    assert 55190 < span["start_mjd"] < 55260 and 55397 < span["end_mjd"] < 55400
    assert abs(mended[1].velocity - 10) < 0.4 < abs(kept[1].velocity - 10)
    assert "left out" in mended[1].warnings[0] and not kept[1].excluded
    assert not gx.fit_network(failing, noise="white+powerlaw")[1].excluded


def test_snow_is_left_out_and_a_lasting_step_is_not():
    snow = gx.fit_network(moved(BASE, [0, 0, 40], abs(MJD - 55000) < 30))[2]
    assert [span["reason"] for span in snow.excluded] == ["excursion"] and not snow.warnings
    assert not gx.fit_network(moved(BASE, [0, 0, 40], MJD > 57200))[2].excluded


def test_pabh(shared):
    steps = shared / "data/catalogs/cwu.kalts_nam14.off"
    north = gx.fit_network(shared / "networks/single/PABH.pbo.nam08.csv.gz", steps=steps)[1]
    assert abs(north.velocity - 11.43) < 0.2 and north.excluded[0]["start"].startswith("2002")


def test_an_unlisted_earthquake_gets_its_relaxation():
    network = gx.fit_network(moved(BASE, [25, -15, 5], QUAKE), find_offsets=True)
    (offset,), term = network[0].offsets, network[0].terms[-1]
    assert offset["earthquake"] and abs(term["days"] - 30) < 4 * term["days_sigma"]
    assert holds_the_truth(network)
    assert "post-seismic log" in str(network[0].notes) and not network[0].warnings


def test_a_change_of_rate_is_warned_of_and_then_has_segments(tmp_path):
    bent = moved(BASE, [5, -3, 0], gx.VelocityChange(55600.0).columns(MJD)[0])
    assert "velocity seems to change" in str(gx.fit_network(bent, find_offsets=True)[0].warnings)
    assert not gx.fit_network(BASE, find_offsets=True)[0].warnings
    listed = replace(bent, events=(gx.Event(55600.0, jump=False, velocity_change=True),))
    east = gx.fit_network(listed)[0]
    for segment, truth in zip(east.segments, (20, 25), strict=True):
        assert abs(segment["velocity"] - truth) < 4 * segment["sigma"] < 3
    (tmp_path / "a.mom").write_text(model_mom(bent, east, residuals=False))
    assert gx.read(tmp_path / "a.mom").transients[0].mjd == 55600 and not east.offsets


def test_midas_far_away_is_warned_of():
    steps = sum(date < MJD for date in MJD[0] + 1200 * np.arange(1, 3))
    result = gx.fit_network(moved(BASE, [100, 0, 0], steps), noise="white", keep_outliers=True)[0]
    assert "MIDAS gives" in str(result.warnings) and not result.slow_slips


def test_edits():
    edits = {
        "test": [
            "exclude 2008-01-01 2008-01-31 north",
            "add offset 2009-05-05",
            "remove offset 2010-02-02",
        ],
        "*": ["add velocity-change 2012-01-01", "start 2006-06-01", "end 2015-06-01"],
    }
    east, north, _ = gx.fit_network(
        BASE, edits=edits, offsets="2010-02-02", exclude=[("2007-01-01", "2007-01-10")]
    )
    assert [[s["end"] for s in r.excluded] for r in (east, north)] == [
        ["2007-01-10"],
        ["2007-01-10", "2008-01-31"],
    ]
    assert east.n_observed - north.n_observed == north.excluded[1]["n_epochs"] > 25
    assert [o["date"] for o in east.offsets] == ["2009-05-05"] and len(east.segments) == 2
    assert 53887 < east.start_mjd < 53890 and 57171 < east.end_mjd < 57175 and not east.warnings
    with pytest.warns(UserWarning, match="not in this run: OTHER"):
        idle = gx.fit_network(BASE, edits={"TEST": "remove offset 2011-01-01", "other": "end 2011"})
    assert "nothing to remove" in idle[0].warnings[0]


@pytest.mark.parametrize(
    "line",
    [
        "A exclude 2002-01-01",
        "A add offset soon",
        "A add log 2010.0 -3",
        "A add offset 2010.0 detected 2",
        "A frobnicate",
        "A",
        "'A add",
    ],
)
def test_a_wrong_edit_names_its_line(tmp_path, line):
    (tmp_path / "edits.txt").write_text(f"# edits\n{line}\n")
    with pytest.raises(gx.InputError, match="edits.txt, line 2"):
        gx.fit_network(BASE, edits=tmp_path / "edits.txt")


def test_saved_edits_repeat_the_result(run, tmp_path):
    hard = moved(moved(BASE, [25, -15, 5], QUAKE), [-12, -5, 0], SAWTOOTH)
    (tmp_path / "a.tenv3").write_text(tenv3(moved(hard, [0, 0, 40], abs(MJD - 55100) < 30)))
    arguments = ("fit", tmp_path, "--format", "json")
    _, out, err = run(*arguments, "--find-offsets", "--save-edits", tmp_path / "edits.txt", "-v")
    first = json.loads(out)["results"]
    assert "note: " in err and err.endswith("1 station: 1 fitted, 0 failed, 0 with warnings\n")
    assert (
        first[0]["slow_slips"] and first[0]["excluded"] and first[0]["terms"][-1]["kind"] == "log"
    )
    for more in ((), ("--find-offsets",)):
        again = json.loads(run(*arguments, "--edits", tmp_path / "edits.txt", *more)[1])["results"]
        for key in ("velocity", "velocity_sigma", "n_observed", "slow_slips"):
            assert [r[key] for r in again] == [r[key] for r in first]


def test_saved_edits_repeat_two_insignificant_earthquakes_in_one_gap():
    events = tuple(gx.Event(date, "catalog", True, 5.5) for date in (55010.0, 55020.0))
    gap = replace(BASE, values=np.where(abs(MJD - 55015) < 20, np.nan, BASE.values), events=events)
    first = gx.fit_network(gap, earthquakes="significant")
    again = gx.fit_network(gap, edits={"TEST": first[0].edits})
    assert not first[0].offsets and len(first[0].dropped_offsets) == 2
    assert [(r.velocity, r.offsets) for r in again] == [(r.velocity, r.offsets) for r in first]


def test_saved_edits_repeat_a_time_constant_that_was_asked_for():
    shaken = moved(BASE, [25, -15, 5], QUAKE, events=(gx.Event(56000.0),))
    first = gx.fit_network(shaken, terms=[gx.Logarithmic(56000.0)])
    again = gx.fit_network(shaken, terms=[gx.Logarithmic(56000.0)], edits={"TEST": first[0].edits})
    assert [(r.velocity, r.terms) for r in again] == [(r.velocity, r.terms) for r in first]
    assert not first[0].terms[-1]["automatic"] and 20 < first[0].terms[-1]["days"] < 45


def test_wandering_residuals_are_warned_of_and_order_the_stations():
    curves = {"MILD": 15, "CALM": 0, "WILD": 60}
    stations = [moved(BASE, [size, 0, 0], np.sin(MJD / 300), name=n) for n, size in curves.items()]
    sites = gx.fit_network(stations, edits={"*": "automatic off"}).sites()
    assert ["east: the residuals wander" in str(site.notes) for site in sites] == [1, 0, 1]
    assert [site.no_single_velocity for site in sites] == [1, 0, 1]
    stepped = gx.fit_network(moved(BASE, [40, 0, 0], MJD > 55500))[0]
    assert "the residuals wander" in str(stepped.warnings)
    assert [site.name for site in sorted(sites, key=lambda s: s.concern)] == [
        "CALM",
        "MILD",
        "WILD",
    ]


@pytest.mark.parametrize(
    ("years", "magnitude", "distance", "is_said"),
    [(2, 8.8, 500, True), (9, 8.8, 500, False), (2, 6.9, 30, False), (2, 8.8, 3000, False)],
)
def test_a_record_that_starts_after_a_great_earthquake(years, magnitude, distance, is_said):
    event = gx.Event(MJD[0] - 365 * years, "catalog", True, magnitude, distance)
    east = gx.fit_network(replace(BASE, events=(event,)))[0]
    assert ("includes its relaxation" in str(east.warnings)) == is_said


def test_a_weak_step_counts_by_its_odds_and_a_gross_one_in_full():
    def size(base, **options):
        (offset,) = gx.fit_network(base, **options)[2].offsets
        return offset["size"]

    weak, line = moved(BASE, [0, 0, 22], MJD > 55500), "add offset 55500"
    full = size(weak, edits={"TEST": line})
    assert size(weak, edits={"TEST": f"{line} detected 0.75"}) == pytest.approx(full / 4)
    assert 0.2 * full < size(weak, find_offsets=True) < 0.8 * full
    gross = moved(BASE, [0, 0, 60], np.where(abs(MJD - 55500) < 400, np.nan, MJD > 55500))
    assert gx.fit_network(gross, find_offsets=True)[2].edits[0].endswith("detected 0")


def test_the_error_of_a_time_constant_matches_dense_gls():
    short = station(years=3)
    motion = 2.5 * (short.mjd > 54200) + gx.Logarithmic(54200.0, 30.0).columns(short.mjd)[0]
    shaken = moved(short, [12, -8, 5], motion, events=(gx.Event(54200.0),))
    network = gx.fit_network(shaken, terms=[gx.Logarithmic(54200.0)], errors="model")
    information, parts = 1 / 2.0**2, []
    for result in network:
        mjd, _, is_outlier = result.series(shaken)
        mjd, (white, power_law), term = (
            mjd[~is_outlier],
            result.noise["processes"],
            result.terms[-1],
        )
        index = np.round(mjd - mjd[0]).astype(int)
        sigma = oracles.covariance(
            index[-1] + 1, white["sigma2"], power_law["sigma2"], power_law["d"]
        )
        design = gx.design_matrix(mjd, [54200.0], terms=[gx.Logarithmic(54200.0, term["days"])])
        elapsed = np.maximum(mjd - 54200, 0)
        change = -term["coefficients"][0]["value"] * elapsed / (elapsed + term["days"])
        both = np.column_stack([design, change])
        gram = both.T @ np.linalg.solve(sigma[np.ix_(index, index)], both)
        information += 1 / np.linalg.inv(gram)[-1, -1]
        parts.append((np.linalg.inv(gram[:-1, :-1]), gram[:-1, -1]))
    assert_allclose(term["days_sigma"], term["days"] / information**0.5, rtol=0.05)
    for result, (covariance, cross) in zip(network, parts, strict=True):
        sigmas = np.sqrt(np.diag(covariance) + (covariance @ cross) ** 2 / information)
        own = [result.velocity_sigma, *(t["coefficients"][0]["sigma"] for t in result.terms[-2:])]
        # The filter's noise is only the sum of white, flicker and walk nearest to the fitted one.
        assert np.all(np.abs(own / sigmas[[1, -2, -1]] - 1) < [0.05, 0.15, 0.15])


def test_a_doubtful_step_does_not_bend_a_great_relaxation():
    curves = [
        gx.Logarithmic(55000.0, 4.0),
        gx.Logarithmic(55000.0, 500.0),
        gx.Exponential(55000.0, 800.0),
    ]
    motion = (MJD > 55000) + gx.design_matrix(MJD, terms=curves)[:, -3:] @ [0.07, 0.6, -0.35]
    shaken = moved(moved(BASE, [900, -500, 0], motion), [6, 0, 0], MJD > 56500)
    edits = ["add offset 55000 earthquake", "add offset 56500 detected 0.7"]
    east = gx.fit_network(shaken, edits={"TEST": edits})[0]
    mjd, values, _ = east.series(shaken)
    assert len(east.terms) == 8 and np.std(values - east.model(mjd)) < 3


def test_a_detected_step_of_any_size_is_as_certain_as_a_given_one():
    stepped = moved(BASE, (1000, 0, 0), MJD > 56000)
    found, given = (
        gx.fit_network(stepped, find_offsets=True),
        gx.fit_network(stepped, offsets=[56000]),
    )
    assert_allclose(found[0].velocity_sigma, given[0].velocity_sigma, rtol=0.01)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda values: np.round(values / 30) * 30, "move in steps of 30 mm"),
        (lambda values: values[:, np.arange(len(MJD)) // 7 * 7], "only repeat the value before"),
    ],
    ids=["rounded", "held"],
)
def test_repeated_values_give_no_events_and_hide_no_large_one(spoil, message):
    values = spoil(BASE.values) + 300 * (MJD[2100] <= MJD)
    network = gx.fit_network(replace(BASE, values=values, sigmas=None), find_offsets=True)
    assert holds_the_truth(network) and any(message in text for text in network[0].warnings)
    (offset,) = network[0].offsets
    assert abs(offset["mjd"] - MJD[2100]) < 7 and not (network[0].slow_slips or network[0].excluded)


def test_a_noise_parameter_that_ruins_a_sigma_is_named():
    wandering = np.random.default_rng(0).normal(size=len(MJD)).cumsum().cumsum() / 10
    east, north, _ = gx.fit_network(moved(BASE, (1, 0, 0), wandering), noise="white+powerlaw")
    assert any("d of powerlaw ends at 1.4" in text for text in east.notes)
    assert east.no_single_velocity and "bound" not in str([north.warnings, north.notes])
