"""Programs and files of versions 0.1 (commit 6c1814a) and 0.2 (31fa931 and 08a0354) keep working.

All stations are simulated. The files beside this one were written by 0.1:
`gmwmx fit A.tenv3.gz --find-offsets` gave `found.txt` and `fit.*`, and `B.tenv3.gz` gave
`six_years.json` likewise. Those in `0.2` were written by that version, with `gmwmx fit` and

    ?.tenv3.gz --edits given_edits.txt --find-offsets --save-edits edits.txt -o fit.json
    ?.tenv3.gz --edits edits.txt --common-mode --save-common-mode ...    for common_mode_E.csv
    E.tenv3.gz --edits edits.txt --subtract common_mode_E.csv -o subtracted.json

Commit 08a0354 wrote the folder of that name, with the first of those commands and with
`stack_outputs.py`.
"""

import argparse
import csv
import dataclasses
import json
import re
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
RELEASES = {
    version: json.loads((HERE / f"surface_{version}.json").read_text())
    for version in ("0.1", "0.2", "08a0354")
}
TODAY = runpy.run_path(str(HERE / "surface.py"))["surface"]()
# What that version took as `**keywords`.
KEYWORDS = {
    "fit_network": list(json.loads((HERE / "fit.json").read_text())["settings"])[:-3],
    "select_noise": ["iterations", "method", "optimizer", "exact", "restricted", "max_gaps"],
    "Station.from_dataframe": ["name", "offsets", "latitude", "longitude"],
}


def each(part):
    return [(version, name) for version, surface in RELEASES.items() for name in surface[part]]


@pytest.mark.parametrize(("version", "name"), each("parameters"))
def test_calls(version, name):
    today, then = TODAY["parameters"][name], RELEASES[version]["parameters"][name]
    names = [key for key, *_ in today]
    for place, (key, kind, default) in enumerate(then):
        if kind == "VAR_KEYWORD" and name in KEYWORDS:
            assert set(KEYWORDS[name]) <= set(names)
        elif kind == "KEYWORD_ONLY":
            assert today[names.index(key)][2] == default
        else:
            assert today[place] == [key, kind, default]
    released = [key for key, *_ in then]
    assert all(default for key, _, default in today if key not in released)


@pytest.mark.parametrize("version", RELEASES)
def test_attributes_and_statuses(version):
    for name, attributes in RELEASES[version]["attributes"].items():
        assert set(attributes) <= set(TODAY["attributes"][name]), name
    assert RELEASES[version]["statuses"].items() <= TODAY["statuses"].items()


@pytest.mark.parametrize(("version", "command"), each("flags"))
def test_flags(version, command):
    for flag, (count, choices) in RELEASES[version]["flags"][command].items():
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


def sigma_beside(key, record):
    """The standard error of an estimate, if it has one."""
    stem = key.removesuffix("_low").removesuffix("_high")
    return record.get("sigma" if key in ("value", "size") else f"{stem}_sigma")


#: Texts that hold an estimate, such as the d in `mm/yr^0.249`, and how far it may move.
NUMBERS_IN_TEXT = {"amplitude_unit": 0.01, "edits": 1e-6}


def words_and_numbers(text):
    parts = re.split(r"(\d+\.\d+)", text)
    return parts[::2], list(map(float, parts[1::2]))


def assert_contains(today, released, where="", sigma=None):
    """Every released field, with its value as far as the first promise goes.

    An estimate may move by 0.05 sigma, and any other number by 3%. Messages may be reworded.
    """
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in today, (where, key)
            if key not in ("warnings", "notes", "version"):
                assert_contains(today[key], value, key, sigma_beside(key, released))
    elif isinstance(released, list):
        for pair in zip(today, released, strict=True):
            assert_contains(*pair, where)
    elif isinstance(released, float) and sigma:
        assert abs(today - released) <= 0.05 * sigma, where
    elif isinstance(released, float) and not where.endswith(("mjd", "reference", "itude")):
        assert today == pytest.approx(released, rel=0.03, abs=1e-7), where
    elif where in NUMBERS_IN_TEXT and released:
        (words, numbers), (same, then) = map(words_and_numbers, (today, released))
        assert words == same and numbers == pytest.approx(then, rel=NUMBERS_IN_TEXT[where]), where
    else:
        assert today == released, where


def without_excluded(record):
    """Releases counted a series' excluded epochs among its outliers."""
    if record.get("excluded"):
        spans = [(span["start_mjd"], span["end_mjd"]) for span in record["excluded"]]
        lone = [mjd for mjd in record["outlier_mjd"] if not any(a <= mjd <= b for a, b in spans)]
        record["n_excluded"] = record["n_outliers"] - len(lone)
        record |= {"n_outliers": len(lone), "outlier_mjd": lone}
    return record


def assert_repeats(output, released, corrected=()):
    def promised(record):
        return {
            key: value for key, value in without_excluded(record).items() if key not in corrected
        }

    then = json.loads(released.read_text(), object_hook=promised)
    assert_contains(json.loads(output.read_text()), then)


@pytest.mark.parametrize(
    ("name", "released", "corrected"),
    [("A", "fit.json", ("expected", "gof_pvalue")), ("B", "six_years.json", ())],
)
def test_the_named_model_gives_the_numbers_and_fields_of_0_1(
    name, released, corrected, run, tmp_path, monkeypatch
):
    """In a record as short as A, that version's expected wavelet variance was up to 28% off."""
    monkeypatch.chdir(HERE)
    output, options = tmp_path / "fit.json", ["--find-offsets", "--noise", "white+powerlaw"]
    assert run("fit", f"{name}.tenv3.gz", *options, "-o", output)[0] == 0
    assert_repeats(output, HERE / released, corrected)
    header = next(csv.reader(run("report", output, "--format", "csv")[1].splitlines()))
    released = (HERE / "fit.csv").read_text().splitlines()[0].split(",")
    assert header[: len(released)] == released


def test_the_default_gives_the_numbers_fields_and_edits_of_0_2(run, tmp_path, monkeypatch):
    monkeypatch.chdir(HERE / "0.2")
    output, edits = tmp_path / "fit.json", tmp_path / "edits.txt"
    options = ["--edits", "given_edits.txt", "--find-offsets", "--save-edits", edits]
    assert run("fit", *sorted(Path().glob("?.tenv3.gz")), *options, "-o", output)[0] == 0
    today, then = (json.loads(path.read_text()) for path in (output, Path("fit.json")))
    for new, record in zip(today["results"], then["results"], strict=True):
        without_excluded(record)
        if record["station"] == "C":
            # Its time constant is estimated afresh, and that version's error of it was a quarter
            # below dense GLS. The other terms, the interval and the residuals follow those two.
            assert new["terms"][-1]["days"] == pytest.approx(record["terms"][-1]["days"], rel=0.03)
            for key in ("terms", "offsets", "noise", "wavelet", "velocity_sigma_model"):
                assert new[key] and record.pop(key)
            assert {*record.pop("edits")} < {*new["edits"]}  # they now hold the time constant
            del record["velocity_low"], record["velocity_high"]
    assert_contains(today, then)
    assert set(Path("edits.txt").read_text().splitlines()[1:]) <= {*edits.read_text().splitlines()}


def test_the_edits_and_the_common_mode_of_0_2_are_read(run, tmp_path, monkeypatch):
    monkeypatch.chdir(HERE / "0.2")
    output, options = tmp_path / "fit.json", ["--subtract", "common_mode_E.csv"]
    assert run("fit", "E.tenv3.gz", "--edits", "edits.txt", *options, "-o", output)[0] == 0
    assert_repeats(output, Path("subtracted.json"))
    repeated = gx.fit_network(sorted(Path().glob("?.tenv3.gz")), edits="edits.txt")
    for today, then in zip(repeated, gx.load_results("fit.json"), strict=True):
        assert abs(today.velocity - then.velocity) < 0.05 * then.velocity_sigma
        assert today.velocity_sigma == pytest.approx(then.velocity_sigma, rel=0.03)
        assert [o["mjd"] for o in today.offsets] == [o["mjd"] for o in then.offsets]


def test_the_default_and_the_saved_edits_give_the_numbers_of_08a0354(run, tmp_path, monkeypatch):
    monkeypatch.chdir(HERE / "0.2")
    output, stations = tmp_path / "fit.json", sorted(Path().glob("?.tenv3.gz"))
    options = ["--edits", "given_edits.txt", "--find-offsets"]
    assert run("fit", *stations, *options, "-o", output)[0] == 0
    assert_repeats(output, HERE / "08a0354/fit.json")
    repeated = gx.fit_network(stations, edits=HERE / "08a0354/edits.txt")
    for today, then in zip(repeated, gx.load_results(HERE / "08a0354/fit.json"), strict=True):
        assert abs(today.velocity - then.velocity) < 0.05 * then.velocity_sigma


def test_a_stacks_outputs_have_the_fields_and_numbers_of_08a0354(tmp_path):
    today = runpy.run_path(str(HERE / "stack_outputs.py"))["fields"](tmp_path)
    then = json.loads((HERE / "08a0354/stack_outputs.json").read_text())
    for output, names in then["names"].items():
        assert set(names) <= set(today["names"][output]), output
    moved = np.subtract(today["velocity"], then["velocity"]) / then["velocity_sigma"]
    assert np.abs(moved).max() < 0.05
    assert_allclose(today["velocity_sigma"], then["velocity_sigma"], rtol=0.03)


@pytest.mark.parametrize("name", ["0.2/fit.json", "0.2/subtracted.json", "08a0354/fit.json"])
def test_the_results_of_0_2_open_whole(name):
    stored = json.loads((HERE / name).read_text())["results"]
    for result, record in zip(gx.load_results(HERE / name), stored, strict=True):
        assert {key: dataclasses.asdict(result)[key] for key in record} == record


def test_stored_results_and_offsets_open_whole(run, tmp_path):
    network = gx.load_results(HERE / "fit.json")
    stored = json.loads((HERE / "fit.json").read_text())
    for result, record in zip(network, stored["results"], strict=True):
        assert {key: dataclasses.asdict(result)[key] for key in record} == record
        assert (result.errors, result.velocity_sigma_model) == ("model", result.velocity_sigma)
    gx.write_results(network, tmp_path / "fit.geojson")
    today, then = (json.loads((own / "fit.geojson").read_text()) for own in (tmp_path, HERE))
    for new, feature in zip(today["features"], then["features"], strict=True):
        new["properties"] = {key: new["properties"][key] for key in feature["properties"]}
    assert today == then
    for ending in ("gmt", "vel"):
        gx.write_results(network, tmp_path / f"fit.{ending}")
        assert (tmp_path / f"fit.{ending}").read_text() == (HERE / f"fit.{ending}").read_text()
    (event,) = gx.read_catalog(HERE / "found.txt")["A"]
    assert event.mjd == network[0].offsets[0]["mjd"]


def test_exact_agrees_with_the_shortcuts():
    y, design, _ = oracles.case(3, n=2100)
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
