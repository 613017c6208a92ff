"""Programs and files of version 0.1 (commit 6c1814a) keep working.

The files beside this one were written by that commit. `A.tenv3.gz` is simulated, and
`gmwmx fit A.tenv3.gz --find-offsets` gave `found.txt` and `fit.*`. `B.tenv3.gz` gave
`six_years.json` likewise.
"""

import argparse
import csv
import dataclasses
import json
import runpy
from pathlib import Path

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import MODEL
from stations import holds_the_truth, station

import gmwmx_jax as gx
from gmwmx_jax.cli.modelling import add_model_arguments, build_job

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "0.1.json").read_text())
TODAY = runpy.run_path(str(HERE / "surface.py"))["surface"]()
# What that version took as `**keywords`.
KEYWORDS = {
    "fit_network": list(json.loads((HERE / "fit.json").read_text())["settings"])[:-3],
    "select_noise": ["iterations", "method", "optimizer", "exact", "restricted", "max_gaps"],
    "Station.from_dataframe": ["name", "offsets", "latitude", "longitude"],
}


@pytest.mark.parametrize("name", RELEASED["parameters"])
def test_calls(name):
    today = TODAY["parameters"][name]
    names = [key for key, *_ in today]
    for place, (key, kind, default) in enumerate(RELEASED["parameters"][name]):
        if kind == "VAR_KEYWORD" and name in KEYWORDS:
            assert set(KEYWORDS[name]) <= set(names)
        elif kind == "KEYWORD_ONLY":
            assert today[names.index(key)][2] == default
        else:
            assert today[place] == [key, kind, default]
    released = [key for key, *_ in RELEASED["parameters"][name]]
    assert all(default for key, _, default in today if key not in released)


def test_attributes_and_statuses():
    for name, attributes in RELEASED["attributes"].items():
        assert set(attributes) <= set(TODAY["attributes"][name]), name
    assert RELEASED["statuses"].items() <= TODAY["statuses"].items()


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command):
    for flag, (count, choices) in RELEASED["flags"][command].items():
        today = TODAY["flags"][command][flag]
        assert today[0] == count and set(choices) <= set(today[1]), flag


@pytest.mark.parametrize(
    ("arguments", "key", "value"),
    [
        ("--noise white+flicker", "noise", "white+flicker"),
        ("--errors model", "errors", "model"),
        ("--iterations 3", "iterations", 3),
        ("--method paper", "method", "paper"),
        ("--precision float32", "precision", "float32"),
        ("--start 2000-01-01", "start", 51544),
        ("--end 00JAN02", "end", 51545),
        ("--exclude 52000.5,52001.5", "exclude", [[52000.5, 52001.5]]),
        ("--bad-stretches keep", "bad_stretches", "keep"),
        ("--keep-outliers", "keep_outliers", True),
        ("--offset 2000.0 --offset 52000", "offsets", [51544, 52000]),
        ("--min-magnitude 6", "min_magnitude", 6),
        ("--earthquake-radius 0.5", "earthquake_radius", 0.5),
        ("--earthquakes significant", "earthquakes", "significant"),
        ("--find-offsets", "find_offsets", True),
        ("--false-alarm 0.01", "false_alarm", 0.01),
        ("--periods 100,14", "periods", [100, 14]),
        ("--periods none", "periods", []),
        ("--degree 2", "degree", 2),
        ("--postseismic log+exp", "postseismic", "log+exp"),
        ("--velocity-change 52000", "terms", [{"kind": "velocity_change", "mjd": 52000}]),
        ("--log 52000,9", "terms", [{"kind": "log", "mjd": 52000, "days": 9}]),
        ("--exp 52000", "terms", [{"kind": "exp", "mjd": 52000, "days": None}]),
        ("--tanh 52000,9", "terms", [{"kind": "tanh", "mjd": 52000, "days": 9}]),
    ],
)
def test_a_flag_reaches_its_setting(arguments, key, value):
    parser = argparse.ArgumentParser()
    add_model_arguments(parser)
    given, plain = (
        build_job(parser.parse_args(words)).description for words in (arguments.split(), [])
    )
    assert given[key] == value != plain[key]


def test_the_flags_of_simulate_and_of_reading(run, tmp_path):
    options = "--stations 1 --years 3 --gaps 0 --offsets 1 --offset-size 500 --velocity 1 2 3"
    options += " --noise white(sigma2=1)"
    assert run("simulate", tmp_path, *options.split(), "--seed", 1)[0] == 0
    first = gx.read(tmp_path / "S001.tenv3")
    assert run("simulate", tmp_path, *options.split(), "--seed", 2, "--overwrite")[0] == 0
    made = gx.read(tmp_path / "S001.tenv3")
    assert made.values.shape == (3, 1096) and np.isfinite(made.values).all()
    assert not np.array_equal(first.values, made.values) and np.abs(np.diff(made.values)).max() > 50
    assert json.loads((tmp_path / "truth.json").read_text())["velocity"]["S001"]["up"] == 3

    rows = (f"x;{y};{t - 15018}\n" for t, y in zip(made.mjd, made.values[0] / 10, strict=True))
    (tmp_path / "T.csv").write_text("".join(rows))
    (tmp_path / "places.txt").write_text("T 12.5 30.5\n")
    reading = "--unit cm --time-column 3 --columns east=2 --time-format excel --format json"
    out = run("fit", tmp_path / "T.csv", *reading.split(), "--positions", tmp_path / "places.txt")[
        1
    ]
    (result,) = json.loads(out)["results"]
    assert [result[key] for key in ("component", "unit", "start_mjd", "latitude")] == [
        "east",
        "cm",
        made.mjd[0],
        12.5,
    ]


def test_no_cache_writes_none(python, tmp_path):
    python(
        "-m",
        "gmwmx_jax",
        "simulate",
        tmp_path / "a",
        "--stations",
        1,
        "--no-cache",
        GMWMX_CACHE=str(tmp_path / "cache"),
    )
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def assert_contains(today, released, where=""):
    """Every released field, with its value. Messages may be reworded."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in today, (where, key)
            if key not in ("warnings", "version"):
                assert_contains(today[key], value, key)
    elif isinstance(released, list):
        for pair in zip(today, released, strict=True):
            assert_contains(*pair, where)
    elif isinstance(released, float):
        # The release's solver stopped early, which left an error of 2e-5 in `expected`.
        share = 1e-4 if where == "expected" else 1e-5
        assert today == pytest.approx(released, rel=share, abs=1e-7), where
    else:
        assert today == released, where


def test_the_named_model_gives_the_released_numbers_and_fields(run, tmp_path, monkeypatch):
    """On six years. The release's shortcuts were less accurate in shorter records."""
    monkeypatch.chdir(HERE)
    output = tmp_path / "fit.json"
    assert (
        run("fit", "B.tenv3.gz", "--find-offsets", "--noise", "white+powerlaw", "-o", output)[0]
        == 0
    )
    assert_contains(*(json.loads(path.read_text()) for path in (output, HERE / "six_years.json")))
    header = next(csv.reader(run("report", output, "--format", "csv")[1].splitlines()))
    released = (HERE / "fit.csv").read_text().splitlines()[0].split(",")
    assert header[: len(released)] == released


def test_stored_results_and_offsets_open_whole(run, tmp_path):
    network = gx.load_results(HERE / "fit.json")
    stored = json.loads((HERE / "fit.json").read_text())
    for result, record in zip(network, stored["results"], strict=True):
        assert {key: dataclasses.asdict(result)[key] for key in record} == record
        assert (result.errors, result.velocity_sigma_model) == ("model", result.velocity_sigma)
    for ending in ("gmt", "vel", "geojson"):
        gx.write_results(network, tmp_path / f"fit.{ending}")
        assert (tmp_path / f"fit.{ending}").read_text() == (HERE / f"fit.{ending}").read_text()
    (event,) = gx.read_catalog(HERE / "found.txt")["A"]
    assert event.mjd == network[0].offsets[0]["mjd"]


def test_exact_agrees_with_the_shortcuts():
    y, design, _ = oracles.case(3)
    fast, exact = (
        gx.fit(y, design, MODEL, exact=exact, errors="averaged") for exact in (False, True)
    )
    assert 0 < abs(fast.coefficients[1] - exact.coefficients[1]) < 0.02 * exact.stderr[1]
    assert_allclose(fast.model_errors.stderr, exact.model_errors.stderr, rtol=0.03)


def test_networks_with_auto_mle_and_float32():
    base = station(years=3)
    usual = gx.fit_network(base)[0]
    single, mle, auto = (
        gx.fit_network(base, **option)
        for option in ({"precision": "float32"}, {"method": "mle"}, {"noise": "auto"})
    )
    assert all(map(holds_the_truth, (single, mle, auto)))
    assert single[0].velocity_sigma == pytest.approx(usual.velocity_sigma, rel=1e-2)
    assert single[0].velocity != usual.velocity
    assert mle[0].errors == "model" and mle[0].noise["aic"] < mle[0].noise["bic"]
    scores = auto[0].noise["scores"]
    assert len(scores) == 4 and auto[0].noise["model"] == min(scores, key=scores.get)
