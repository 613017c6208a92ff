"""The common mode, baselines, and model series."""

import argparse
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stations import moved, station

import gmwmx_jax as gx
from gmwmx_jax.cli.modelling import add_model_arguments, build_job
from gmwmx_jax.io.export import tenv3
from gmwmx_jax.io.store import Journal
from gmwmx_jax.network.common_mode import robust_mean

BASE = station()
MJD = BASE.mjd
COMMON = 3 * np.random.default_rng(0).normal(size=len(MJD))
BUMP = 8 * np.exp(-(((MJD - 54600) / 20) ** 2))


def velocities(network, key="velocity"):
    return [getattr(result, key) for result in network]


@pytest.fixture(scope="module")
def stations():
    """Half of them crowd into one valley, which has a transient. The last is far away."""
    places = [(45, 0.1 * k) for k in range(6)] + [(47 + k % 2 * 2, 2.0 * k - 5) for k in range(6)]
    made = [
        station(f"S{k:02}", k, latitude=a, longitude=b)
        for k, (a, b) in enumerate([*places, (0, 90)])
    ]
    return [moved(moved(s, [1, 1, 1], COMMON), [k < 6, 0, 0], BUMP) for k, s in enumerate(made)]


def test_the_common_mode_goes_and_a_local_transient_stays(stations):
    plain, filtered = (gx.fit_network(stations, common_mode=on) for on in (False, True))
    assert_allclose(velocities(filtered, "unfiltered_velocity"), velocities(plain))
    assert filtered[0].wavelet["variance"][0] < 0.3 * plain[0].wavelet["variance"][0]
    mjd, mode = filtered[0].subtracted_series()
    assert np.array_equal(mjd, MJD) and np.corrcoef(mode, COMMON)[0, 1] > 0.9
    assert abs((mode - COMMON) @ BUMP) < 0.2 * BUMP @ BUMP
    epochs, values, _ = filtered[0].series(stations[0])
    assert_allclose(values, (stations[0].values[0] - mode)[np.isin(MJD, epochs)])
    assert "not filtered: fewer than 4" in filtered[-1].notes[0] and not filtered[-1].subtracted
    assert filtered[-1].velocity == plain[-1].velocity


def test_the_mean_resists_a_wild_station_and_needs_three():
    rows = np.array([[1.0, 1.0], [1.2, np.nan], [0.8, np.nan], [1.0, np.nan], [500.0, 2.0]])
    assert_allclose(robust_mean(rows, np.ones(5), np.ones(5)), [1.0, np.nan], atol=0.01)


def test_a_filtered_run_resumes_and_writes_its_common_mode(stations, run, tmp_path, monkeypatch):
    folder, saved = tmp_path / "in", tmp_path / "fit.json"
    folder.mkdir()
    for item in stations[5:11]:
        (folder / f"{item.name}.tenv3").write_text(tenv3(item))
    arguments = ("fit", folder, "--common-mode", "-o", saved, "--resume")
    with monkeypatch.context() as patch:  # as if it were killed before its output
        patch.setattr(Journal, "remove", lambda self: None)
        assert run(*arguments, "--save-common-mode", folder / "mode")[0] == 0
    first = gx.load_results(saved)
    saved.unlink()
    assert "6 of 6 files already fitted\n" in run(*arguments)[2] and gx.load_results(saved) == first

    by_hand = ("--subtract", folder / "mode/{station}.csv", "-o", tmp_path / "b.json")
    assert "--save-common-mode" in run("fit", folder, *by_hand)[2]
    assert_allclose(velocities(gx.load_results(tmp_path / "b.json")), velocities(first), atol=0.01)

    (folder / "S05.tenv3").write_text(tenv3(stations[4]))
    assert "0 of 6 files already fitted\n" in run(*arguments)[2]


def test_a_baseline_has_both_stations_offsets(stations, run, tmp_path):
    base = moved(stations[1], [40, 0, 0], MJD > 54500, events=(gx.Event(54500.0),))
    other = moved(stations[0], [3, 0, 0], (MJD - MJD[0]) / 365.25)
    network = gx.fit_network([other, base], relative_to="s01")
    by_hand = gx.fit_network(replace(other, values=other.values - base.values, events=base.events))
    assert {r.station for r in network} == {"S00"} and abs(network[0].offsets[0]["size"] + 40) < 4
    assert_allclose(velocities(network), velocities(by_hand), atol=1e-5)
    with pytest.raises(gx.InputError, match="neither in this run nor a file"):
        gx.fit_network([other], relative_to="S01")
    paths = [tmp_path / "a.tenv3", tmp_path / "b.tenv3"]
    for path, item in zip(paths, stations, strict=False):
        path.write_text(tenv3(item))
    assert run("plot", paths[0], "--relative-to", paths[1], "-o", tmp_path / "a.png")[0] == 0
    assert "relative to S01" in run("fit", tmp_path, "--relative-to", "S01")[1]


def test_a_model_is_subtracted_with_a_gain_of_one():
    loaded, wanted = moved(BASE, [0, 0, 1], COMMON), velocities(gx.fit_network(BASE))
    hours = (MJD[:, None] + np.arange(-3.5, 4) / 8).ravel()
    tide = 50 * np.cos(2 * np.pi * hours)  # which a day's mean does not have
    for model in (
        gx.Station.from_arrays(MJD, {"up": COMMON}),
        {"test": gx.Station.from_arrays(hours, {"up": np.repeat(COMMON, 8) + tide})},
    ):
        (*_, up) = network = gx.fit_network(loaded, subtract=model)
        assert_allclose(velocities(network), wanted, atol=0.02)
        assert_allclose(up.subtracted_series("model")[1][1:-1], COMMON[1:-1], atol=2e-3)
    short = gx.fit_network(
        loaded, subtract=gx.Station.from_arrays(MJD[:1500], {"up": COMMON[:1500]})
    )
    assert "left out: not in" in short[2].warnings[0] and short[2].n_observed < 1500
    assert (
        "label its columns"
        in gx.fit_network(BASE, subtract=gx.Station.from_arrays(MJD, COMMON))[0].error
    )

    halves = dict.fromkeys(("air", "ocean"), np.outer([0, 0, 0.5], COMMON))
    assert_allclose(
        velocities(gx.fit_network(replace(loaded, loads=halves), loading="air+ocean")),
        wanted,
        atol=1e-5,
    )
    assert "no air loading" in gx.fit_network(BASE, loading="air")[0].warnings[0]


def test_ahids_loading(shared, run, tmp_path):
    single, saved = shared / "networks/single", tmp_path / "fit.json"
    arguments = ("fit", single / "AHID.pos.gz", "--unit", "mm", "--columns", "up=4", "-o", saved)
    models = [
        word
        for kind in ("ntal", "ntol")
        for word in ("--subtract", single / f"{{station}}.{kind}.gz")
    ]
    variances = []
    for more in ([], models):
        assert run(*arguments, *more)[0] == 0
        variances.append(np.array(gx.load_results(saved)[0].wavelet["variance"][2:5]))
    assert np.all(variances[1] < 2 / 3 * variances[0])


def test_named_periods_remove_the_lines_that_are_noted():
    waves = np.cos(2 * np.pi * MJD / 14.7653) + 1.5 * np.sin(2 * np.pi * MJD / 351.6 * 6)
    lined = moved(BASE, [1, 0, 0], waves)
    east, north, _ = gx.fit_network(lined)
    assert "days (fortnightly, " in east.notes[-1] and "(draconitic, " in east.notes[-1]
    named = gx.fit_network(lined, periods="annual,semiannual,draconitic,fortnightly")[0]
    assert len(named.seasonal) == 14 and "spectral" not in str(named.notes + north.notes)


def test_slow_slip_stays_slow_slip_after_the_filter(stations):
    slips = sum(gx.SlowSlip(date, 6.0).columns(MJD)[0] for date in 53950.0 + 350 * np.arange(5))
    given = [moved(stations[6], [-25, -10, 0], slips), *stations[7:12]]
    east = gx.fit_network(given, common_mode=True, find_offsets=True)[0]
    assert len(east.slow_slips) == sum("slow-slip" in line for line in east.edits) == 5
    assert not east.offsets and abs(east.velocity - east.unfiltered_velocity) < 1


LOAD = 4 * np.sin(2 * np.pi * MJD / 365.25) + 2 * (MJD - MJD[0]) / 365.25


def subtracted(tmp_path, label, model, options):
    """A station in m with a load in its vertical, as the command hands it to the fit."""
    rows = np.column_stack([MJD, moved(BASE, [0, 0, 1], LOAD).values.T / 1000])
    np.savetxt(tmp_path / "A.txt", rows, header="mjd east north up")
    np.savetxt(tmp_path / "model.txt", np.column_stack([MJD, model]), header=f"mjd {label}")
    parser = argparse.ArgumentParser()
    add_model_arguments(parser)
    words = ["--unit", "m", "--subtract", str(tmp_path / "model.txt"), *options.split()]
    (found,) = build_job(parser.parse_args(words)).stations((str(tmp_path / "A.txt"),))
    return found


@pytest.mark.parametrize(
    ("label", "scale", "options"),
    [
        ("up", 1e-3, ""),
        ("up(mm)", 1, ""),
        ("up", 1, "--subtract-unit mm"),
        ("load(mm)", 1, "--subtract-columns up=load"),
        ("load", 0.1, "--subtract-columns up=2 --subtract-unit cm"),
    ],
)
def test_a_model_has_its_own_unit_and_columns(tmp_path, label, scale, options):
    found = subtracted(tmp_path, label, scale * LOAD, options)
    assert_allclose(found.subtracted["model"], np.outer([0, 0, 1], LOAD), atol=1e-9)
    assert not [text for text in found.warnings if "model" in text]


@pytest.mark.parametrize(
    ("model", "options", "said"),
    [
        (LOAD, "", "times larger. The model was read in m:"),
        (LOAD, "--subtract-unit cm", "times larger. The model was read in cm:"),
        (2 * (MJD - MJD[0]) / 365.25, "", "times larger"),
        (LOAD / 1000, "--subtract-unit mm", "too small to change anything"),
    ],
)
def test_a_model_in_the_wrong_unit_gets_a_warning(tmp_path, model, options, said):
    warning = subtracted(tmp_path, "up", model, options).warnings[-1]
    assert said in warning and "--subtract-unit" in warning and type(warning) is str


def test_a_single_column_must_be_named(tmp_path):
    assert "--subtract-columns up=2" in subtracted(tmp_path, "load", LOAD, "").error
