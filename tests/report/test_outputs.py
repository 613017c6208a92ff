import csv
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import oracles
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path as Polygon
from stations import HOSTILE_NAMES as NAMES
from stations import hostile_stations, station

import gmwmx_jax as gx
from gmwmx_jax.io.export import tenv3
from gmwmx_jax.io.files import Guard, replacing, reserved
from gmwmx_jax.report.coast import outlines
from gmwmx_jax.report.velocity_map import ellipse_radius

VERSION_1 = Path(__file__).parents[1] / "release" / "results_v1.json"


@pytest.fixture(scope="module")
def stations():
    return hostile_stations()


@pytest.fixture(scope="module")
def network(stations):
    return gx.fit_network(stations)


def test_results_load_as_they_were_written(network, tmp_path):
    gx.write_results(network, tmp_path / "results.json")
    assert gx.load_results(tmp_path / "results.json") == network


def test_a_version_1_file_opens_whole(tmp_path):
    stored, network = json.loads(VERSION_1.read_text()), gx.load_results(VERSION_1)
    assert network.settings == stored["settings"]
    for result, record in zip(network, stored["results"], strict=True):
        assert {key: getattr(result, key) for key in record} == record
    assert np.isfinite(network[0].model([54000.0])).all()
    gx.write_report(network, tmp_path / "page.html")
    assert "The series cannot be shown" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"format', "line 2"),
        ("[]", "no format_version"),
        ('{"format_version": 2}', "newer"),
        ('{"format_version": 1}', "incomplete"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(gx.InputError, match=message):
        gx.load_results(tmp_path / "r.json")


def test_names_stay_text_in_csv_and_file_names(network, tmp_path):
    gx.write_results(network, tmp_path / "r.csv")
    with (tmp_path / "r.csv").open() as file:
        assert [row["station"] for row in csv.DictReader(file)][:9:3] == [NAMES[0], "'=1+1", "../x"]
    guard = Guard([])
    paths = [guard.new_file(tmp_path, name, ".csv") for name in [*NAMES, "..", "__/x", "NUL"]]
    assert len(set(paths)) == 7 and all(path.resolve().parent == tmp_path for path in paths)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "r").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "r") as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_stations_without_a_position_are_reported(network, tmp_path):
    with pytest.warns(UserWarning, match="TINY is left out"):
        gx.write_results(network, tmp_path / "v.gmt")
    gx.write_results(network, tmp_path / "v.geojson")
    assert json.loads((tmp_path / "v.geojson").read_text())["features"][-1]["geometry"] is None
    placed = gx.fit_network(station(latitude=None, longitude=None), positions={"test": (10, 200)})
    assert (placed[0].latitude, placed[0].longitude) == (10, -160)


def test_figures_show_the_data_with_units(stations, network):
    figure, result = Figure(), network[9]
    series, residuals, wavelet, chart = figure.subplots(4)
    gx.plot_series(stations[3], result, series)
    gx.plot_residuals(stations[3], result, residuals)
    gx.plot_wavelet_variance(result, wavelet)
    gx.plot_velocities(network, chart)
    figure.draw_without_rendering()
    assert len(series.lines[0].get_xdata()) == result.n_observed
    assert abs(np.mean(residuals.lines[0].get_ydata())) < 1e-6
    assert wavelet.lines[0].get_ydata().tolist() == result.wavelet["variance"]
    assert [ax.get_ylabel().split()[-1] for ax in figure.axes] == ["(mm)", "(mm)", "(mm²)", "(°N)"]


def test_a_map_across_the_date_line_stays_whole(network):
    results = [replace(r, longitude=179.0 if k < 6 else -179.0) for k, r in enumerate(network)]
    west, east = gx.plot_velocities(
        replace(network, results=results), Figure().add_subplot()
    ).get_xlim()
    assert east - west < 10


def test_the_page_says_when_a_file_has_changed(tmp_path):
    file = tmp_path / "a.tenv3"
    file.write_text(tenv3(station()))
    network = gx.fit_network(file)
    gx.write_report(network, tmp_path / "before.html")
    file.write_text(tenv3(station(seed=1)))
    gx.write_report(network, tmp_path / "after.html")
    assert [
        "changed since the fit" in (tmp_path / f"{name}.html").read_text()
        for name in ("before", "after")
    ] == [False, True]


def test_the_wavelet_variance_of_any_fit_can_be_drawn():
    y, design, _ = oracles.case()
    fit = gx.fit(y, design, oracles.MODEL, errors="averaged")
    for result, lines, bands in ((fit, 4, 2), (fit.wavelet, 1, 1), (gx.gmwm(y, gx.White()), 3, 1)):
        ax = gx.plot_wavelet_variance(result, Figure().add_subplot())
        assert (len(ax.lines), len(ax.collections)) == (lines, bands)
        np.testing.assert_array_equal(
            ax.lines[0].get_ydata(), getattr(result, "wavelet", result).variance
        )


def test_the_spectrum_has_the_fitted_model_and_the_map_its_coast(stations, network):
    periodogram, _, model = gx.plot_spectrum(stations[0], network[0], Figure().add_subplot()).lines
    ratios = periodogram.get_ydata() / np.interp(periodogram.get_xdata(), *model.get_data())
    assert abs(ratios.mean() - 1) < 0.1 and periodogram.get_xdata()[-1] == pytest.approx(365.25 / 2)

    dots, *_ = gx.plot_velocities(network, Figure().add_subplot(), view="vertical").collections
    assert dots.get_array().tolist() == [r.velocity for r in network[2:12:3]]
    shapes = outlines(np.array([160.0, -50.0]), np.array([200.0, -10.0]))
    land = [Polygon(points) for kind, points in shapes if kind == "land"]
    places = {(176, -38.5): True, (187.6, -13.6): True, (190, -40): False, (161, -49): False}
    assert {place: any(shape.contains_point(place) for shape in land) for place in places} == places


def test_an_outputs_name_says_what_it_holds(network, tmp_path, run):
    gx.write_results(network, results := tmp_path / "results.json")
    starts = {"a.png": b"\x89PNG", "a.pdf": b"%PDF", "a.txt": b"station", "a.html": b"<!"}
    for name, start in starts.items():
        assert run("report", results, "-o", tmp_path / name)[0] == 0
        assert (tmp_path / name).read_bytes().startswith(start)
    for command in ("report", "fit"):
        code, _, said = run(command, results, "-o", tmp_path / "a.tif")
        assert code == 2 and "not written as .tif" in said


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_failed_write_names_those_that_are_done(network, tmp_path, run):
    gx.write_results(network, results := tmp_path / "results.json")
    code, _, said = run("report", results, "-o", tmp_path / "a.csv", "--save-offsets", "/dev/full")
    assert code == 3 and f"already written: {tmp_path / 'a.csv'}" in said


def test_the_next_run_clears_away_what_a_killed_one_left(tmp_path):
    script = (
        "import os, sys; from gmwmx_jax.io.files import replacing, reserved\n"
        "with reserved(sys.argv[1:]), replacing(sys.argv[1]) as file: file.touch(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "killed.nc"], check=True)
    assert len([*tmp_path.glob(".*.partial")]) == 1
    with reserved([tmp_path / "a.nc"]), replacing(tmp_path / "a.nc") as running:
        running.touch()
        with reserved([tmp_path / "b.nc"]):
            assert [*tmp_path.glob(".*.partial")] == [running]
    assert [*tmp_path.iterdir()] == [tmp_path / "a.nc"]


@pytest.mark.parametrize("dof", [(3, 3), (4, 9), (7, 1e12), (1e12, 1e12)])
def test_an_ellipse_holds_95_percent(dof):
    errors = np.random.default_rng(0).standard_t(dof, (200_000, 2))
    held = np.mean(np.sum((errors / ellipse_radius(np.array(dof, float))) ** 2, axis=1) < 1)
    assert held == pytest.approx(0.95, abs=0.01)
