from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import MODEL
from stations import holds_the_truth, moved, station

import gmwmx_jax as gx
from gmwmx_jax.analysis import station as analysis
from gmwmx_jax.gnss.settings import Settings

BASE = station()
MJD = BASE.mjd


def test_a_station_gives_the_librarys_fit_without_the_float64_flag():
    base = station(offsets=2)
    with jax.enable_x64(False):
        network = gx.fit_network(moved(base, [5e9, 0, 0], np.ones(len(MJD))), keep_outliers=True)
    design = gx.design_matrix(MJD, [event.mjd for event in base.events])
    fit, east = gx.fit(base.values[0], design, MODEL, errors="averaged"), network[0]
    low, high = fit.interval()
    assert_allclose(
        [
            east.velocity,
            east.velocity_sigma,
            east.velocity_low,
            east.velocity_high,
            east.offsets[1]["size"],
        ],
        [fit.coefficients[1], fit.stderr[1], low[1], high[1], fit.coefficients[7]],
        rtol=1e-5,
    )
    power_law, annual = east.noise["processes"][1], east.seasonal[0]
    assert_allclose(
        power_law["amplitude"],
        fit.noise[1].sigma2 ** 0.5 * 365.25 ** (fit.noise[1].d / 2),
        rtol=1e-4,
    )
    wave = annual["amplitude"] * np.cos(
        2 * np.pi * (MJD - 51544) / 365.25 - np.radians(annual["phase"])
    )
    assert_allclose(wave, design[:, 2:4] @ fit.coefficients[2:4], atol=1e-4)
    assert abs(np.nanmean(base.values[0] + 5e9 - east.model(MJD))) < 1e-3
    assert network.to_dataframe().velocity.tolist() == [result.velocity for result in network]


def test_errors_are_averaged_unless_a_model_is_named():
    default, named, asked = (
        gx.fit_network(station(offsets=1), **options)[0]
        for options in ({}, {"noise": "white+powerlaw"}, {"noise": MODEL, "errors": "averaged"})
    )
    assert (default.errors, named.errors) == ("averaged", "model") and asked == default
    assert default.velocity_sigma > default.velocity_sigma_model
    assert_allclose(
        [default.velocity, default.velocity_sigma_model, named.velocity_sigma_model],
        [named.velocity, named.velocity_sigma, named.velocity_sigma],
        rtol=1e-9,
    )
    assert default.offsets[0]["sigma"] != named.offsets[0]["sigma"]
    assert default.seasonal[0]["amplitude_sigma"] != named.seasonal[0]["amplitude_sigma"]
    assert "averaged_low" in default.wavelet and "averaged_low" not in named.wavelet


@pytest.mark.parametrize(
    ("options", "period", "errors"),
    [
        ({}, 7.0, "averaged"),
        ({"noise": "auto"}, 1.0, "averaged"),
        ({}, 30.4375, "model"),
        ({}, 1 / 24, "model"),
        ({"errors": "averaged"}, 1 / 24, "averaged"),
        ({"errors": "model"}, 1.0, "model"),
        ({"method": "paper"}, 1.0, "model"),
        ({"method": "mle"}, 1.0, "model"),
    ],
)
def test_which_errors_are_the_default(options, period, errors):
    assert Settings(**options).errors_for(period) == errors


def test_weekly_sampling_keeps_the_units():
    weekly = replace(BASE, mjd=MJD[0] + 7 * (MJD - MJD[0]), period=7.0)
    (slow, *_), (fast, *_) = (
        gx.fit_network(s, periods=(), keep_outliers=True) for s in (weekly, BASE)
    )
    ours, theirs = (result.noise["processes"][1] for result in (slow, fast))
    assert_allclose(
        [7 * slow.velocity, 7 * slow.velocity_sigma],
        [fast.velocity, fast.velocity_sigma],
        rtol=1e-5,
    )
    assert_allclose(ours["amplitude"], theirs["amplitude"] * 7 ** (ours["kappa"] / 4), rtol=1e-5)


def test_bad_stations_and_components_fail_alone(tmp_path, monkeypatch):
    flat = replace(BASE, name="FLAT", values=BASE.values * [[1], [0], [1]])
    tiny = gx.Station.from_arrays(MJD[:5], np.arange(5.0), name="TINY")
    prepare = analysis.prepare
    monkeypatch.setattr(
        analysis, "prepare", lambda s, *a: 1 / 0 if s.name == "BUG" else prepare(s, *a)
    )
    sites = gx.fit_network(
        [flat, tiny, tmp_path / "gone.mom", replace(BASE, name="BUG"), BASE]
    ).sites()
    assert [list(site.fitted) for site in sites] == [
        ["east", "up"],
        [],
        [],
        [],
        ["east", "north", "up"],
    ]
    for site, reason in zip(
        sites, ("constant", "too little data", "gone.mom", "ZeroDivisionError"), strict=False
    ):
        assert reason in site.messages[0]
    assert holds_the_truth(sites[-1].results)


def test_outliers_and_implausible_sigmas_are_counted():
    days = np.flatnonzero(np.isfinite(BASE.values[0]))[[100, 200]]
    spiked = moved(
        BASE, [1000, 0, 0], np.arange(len(MJD)) == days[0], sigmas=np.ones((3, len(MJD)))
    )
    spiked.sigmas[2, days[1]] = 900
    east = gx.fit_network(spiked)[0]
    assert set(MJD[days]) <= set(east.outlier_mjd) and east.n_bad_sigma == 1
    assert east.n_observed + east.n_outliers == np.isfinite(BASE.values[0]).sum()
    assert gx.fit_network(spiked, keep_outliers=True)[0].n_outliers == 0


def test_span_and_its_warnings():
    result = gx.fit_network(BASE, start="2007-01-01", end="2008-12-31", offsets=["2006-06-01"])[0]
    assert 54101 < result.start_mjd < 54104 and 54829 < result.end_mjd < 54832
    assert (
        "short" in result.warnings[0]
        and result.dropped_offsets[0]["reason"] == "outside the record"
    )
    assert "no data between" in gx.fit_network(BASE, start="2020-01-01")[0].error
    with pytest.warns(UserWarning, match="none of these stations"):
        gx.fit_network(BASE, steps={"other": ["2008-01-01"]})
    assert gx.fit_network(BASE, steps={"test": "2008-01-01"})[0].offsets[0]["date"] == "2008-01-01"


def test_a_jump_is_warned_of_or_found():
    jumped = moved(BASE, [8, -6, 0], MJD > 54700)
    assert "jump at 2008-08-22" in gx.fit_network(jumped)[0].warnings[0]
    found = gx.fit_network(jumped, find_offsets=True)
    (offset,) = found[0].offsets
    assert offset["source"] == "detected" and abs(offset["mjd"] - 54700) <= 2
    assert abs(offset["size"] - 8) < 4 * offset["sigma"] and holds_the_truth(found)
    assert gx.fit_network(BASE, find_offsets=True, false_alarm=0.001)[0].offsets == []


def test_a_large_earthquake_gets_its_relaxation():
    quakes = (
        gx.Event(54300.0, "catalog", True, 7.5, 80.0),
        gx.Event(55000.0, "catalog", True, 6.1, 170.0),
    )
    motion = 2.5 * (MJD > 54300) + gx.Logarithmic(54300.0, 30.0).columns(MJD)[0]
    shaken = moved(BASE, [25, -15, 5], motion, events=quakes)
    network = gx.fit_network(shaken)
    term = network[0].terms[-1]
    (amplitude,) = term["coefficients"]
    assert term["automatic"] and abs(term["days"] - 30) < 4 * term["days_sigma"] < 30
    assert abs(amplitude["value"] - 25) < 4 * amplitude["sigma"] and amplitude["unit"] == "mm"
    assert holds_the_truth(network) and "post-seismic log" in network[0].notes[0]
    assert gx.fit_network(shaken, postseismic="none")[0].terms[-1]["kind"] == "offset"
    known = gx.fit_network(shaken, terms=[gx.Logarithmic(54300.0, term["days"])])
    assert known[0].velocity_sigma < network[0].velocity_sigma  # the time constant is uncertain
    pruned = gx.fit_network(shaken, earthquakes="significant")[0]
    assert [item["mjd"] for item in pruned.dropped_offsets] == [55000.0]


def test_the_users_terms_come_back():
    load = gx.Regressor("load", MJD, 5 * np.sin(MJD / 11), component="up")
    rich = moved(
        moved(BASE, [0, 0, 0.8], load.values), [6, 0, 0], gx.VelocityChange(54600.0).columns(MJD)[0]
    )
    east, _, up = gx.fit_network(rich, terms=[load, gx.VelocityChange(54600.0)])
    for result, name, truth, unit in (
        (up, "load", 0.8, "mm/mm"),
        (east, "velocity_change 2008-05-14", 6, "mm/yr"),
    ):
        (found,) = (c for term in result.terms for c in term["coefficients"] if c["name"] == name)
        assert abs(found["value"] - truth) < 4 * found["sigma"] < truth and found["unit"] == unit
    short = gx.Regressor("load", MJD[:100], np.ones(100))
    assert "covers only" in gx.fit_network(BASE, terms=[short])[0].error


def test_models_are_compared_and_a_plain_misfit_is_warned_of(tmp_path):
    network = gx.fit_network(BASE, noise="white,white+powerlaw")
    chosen = network[0]
    gx.write_results(network, tmp_path / "table.txt")
    assert f"{chosen.noise['scores']['white']:.1f}" in (tmp_path / "table.txt").read_text()
    assert chosen.noise["model"] == "white+powerlaw" and not chosen.warnings
    assert chosen.noise["scores"]["white"] > chosen.noise["scores"]["white+powerlaw"]
    assert "fits poorly" in str(gx.fit_network(BASE, noise=gx.White())[0].warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"noise": "pink"},
        {"errors": "wide"},
        {"iterations": 0},
        {"start": "soon"},
        {"false_alarm": 2},
        {"periods": [-1]},
        {"method": "mle", "precision": "float32", "noise": "white+matern"},
    ],
)
def test_wrong_settings_raise(options):
    with pytest.raises(gx.InputError):
        gx.fit_network(BASE, **options)
