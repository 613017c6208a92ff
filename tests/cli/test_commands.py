import csv
import io
import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from stations import moved, station

import gmwmx_jax as gx
from gmwmx_jax.cli import main
from gmwmx_jax.io import read as reading
from gmwmx_jax.io.export import tenv3
from gmwmx_jax.io.store import Journal
from gmwmx_jax.network.job import Job

COMMAND = [sys.executable, "-m", "gmwmx_jax"]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    assert main(["simulate", str(folder), "--stations", "8", "--years", "3"]) == 0
    return folder


@pytest.fixture(scope="module")
def whole(network, tmp_path_factory):
    output = tmp_path_factory.mktemp("whole") / "results.json"
    assert (
        main(["fit", str(network), "--steps", str(network / "steps.txt"), "-o", str(output)]) == 0
    )
    return output


def test_demo(run):
    code, out, _ = run("demo")
    rows = [line.split() for line in out.splitlines()[1:16]]
    assert code == 0 and all(abs(float(row[2]) - float(row[3])) < 4 * float(row[4]) for row in rows)


def test_json_on_standard_output_and_a_failed_file(run, network, tmp_path):
    (tmp_path / "bad.mom").write_text("# sampling period 1\n55000 1\n55001 oops\n55002 2\n")
    code, out, err = run(
        "fit",
        network / "S001.tenv3",
        tmp_path / "bad.mom",
        "--steps",
        network / "steps.txt",
        "--format",
        "json",
    )
    stored = json.loads(out)
    *good, bad = stored["results"]
    assert code == 1 and stored["format_version"] == 1 and stored["settings"]["iterations"] == 2
    assert [r["component"] for r in good] == ["east", "north", "up"]
    assert all(
        r["velocity_low"] < r["velocity"] < r["velocity_high"] and len(r["offsets"]) == 2
        for r in good
    )
    assert bad["status"] == "failed" and "bad.mom, line 3" in bad["error"] and bad["error"] in err


def test_wrong_usage_exits_2_and_touches_nothing(run, network, tmp_path):
    source = network / "S001.tenv3"
    before = source.read_bytes()
    (tmp_path / "link").symlink_to(source)
    for arguments, message in (
        (("-o", source), "is an input"),
        (("-o", tmp_path / "link"), "is an input"),
        (("-o", tmp_path / "no/folder.json"), "cannot be written"),
        (("-o", tmp_path / "a", "--report", tmp_path / "a"), "another output"),
        (("--noise", "pink"), "unknown noise"),
        (("--steps", tmp_path / "none"), "none"),
        (("--log", "2008-01-01,soon"), "DATE,DAYS"),
        (("--resume",), "give -o"),
    ):
        code, out, err = run("fit", source, *arguments)
        assert (code, out) == (2, "") and message in err
    assert source.read_bytes() == before and [p.name for p in tmp_path.iterdir()] == ["link"]
    assert run("simulate", network)[0] == 2


def test_other_formats_come_from_the_stored_results(run, whole):
    east, north, up = gx.load_results(whole)[:3]
    gmt, globk, geojson, table = (
        run("report", whole, "--format", name)[1] for name in ("gmt", "globk", "geojson", "csv")
    )
    place, rates, sigmas = (
        [east.longitude, east.latitude],
        [east.velocity, north.velocity],
        [east.velocity_sigma, north.velocity_sigma],
    )
    for line, numbers, name in (
        (gmt.splitlines()[1], [*place, *rates, *sigmas, 0], "S001"),
        (
            globk.splitlines()[2],
            [*place, *rates, *rates, *sigmas, 0, up.velocity, up.velocity, up.velocity_sigma],
            "S001_GPS",
        ),
    ):
        assert line.split()[-1] == name
        np.testing.assert_allclose(np.array(line.split()[:-1], float), numbers, atol=5e-4)
    feature = json.loads(geojson)["features"][0]
    assert feature["geometry"] == {"type": "Point", "coordinates": place}
    assert feature["properties"]["up_velocity_mm_per_yr"] == up.velocity
    assert float(next(csv.DictReader(io.StringIO(table)))["velocity"]) == east.velocity


def test_detected_offsets_and_residuals_can_be_read_again(run, tmp_path):
    base = station()
    (tmp_path / "a.tenv3").write_text(tenv3(moved(base, [9, 9, 0], base.mjd > 54700)))
    outputs = (
        "--save-offsets",
        tmp_path / "found.txt",
        "--residuals",
        tmp_path / "r",
        "--residuals-format",
        "mom",
    )
    found = json.loads(
        run("fit", tmp_path / "a.tenv3", "--find-offsets", "--format", "json", *outputs)[1]
    )["results"][0]
    again = json.loads(
        run("fit", tmp_path / "a.tenv3", "--steps", tmp_path / "found.txt", "--format", "json")[1]
    )["results"][0]
    assert len(found["offsets"]) == 1 and again["velocity"] == found["velocity"]
    (model,) = gx.fit_network(tmp_path / "r/TEST_east.model.mom", keep_outliers=True)
    assert model.velocity == pytest.approx(found["velocity"], abs=1e-4)
    residuals = gx.read(tmp_path / "r/TEST_east.residuals.mom").values
    assert np.isfinite(residuals).sum() == found["n_observed"] and np.nanstd(residuals) < 3


def test_terms_from_the_command_line(run, network, tmp_path):
    (tmp_path / "load_S001.mom").write_text(
        "".join(f"{t}.5 {np.sin(t / 9):.3f}\n" for t in range(53700, 55000))
    )
    terms = (
        "--periods",
        "365.25",
        "--degree",
        "2",
        "--tanh",
        "2007-06-01,20",
        "--exp",
        "2007-01-01",
        "--velocity-change",
        "2008.0",
    )
    out = run(
        "fit",
        network / "S001.tenv3",
        *terms,
        "--regressor",
        tmp_path / "load_{station}.mom",
        "--format",
        "json",
    )[1]
    kinds = [term["kind"] for term in json.loads(out)["results"][0]["terms"]]
    assert kinds == ["polynomial", "periodic", "velocity_change", "tanh", "regressor", "exp"]


def test_a_killed_run_resumes_to_the_same_results(run, network, whole, tmp_path):
    output, journal = tmp_path / "results.json", tmp_path / "results.json.0.partial"
    # Reading stalls at one station, so that the run is still going when it is killed.
    arguments = ["fit", str(network), "--steps", str(network / "steps.txt"), "-o", str(output)]
    stall = "from gmwmx_jax.network import job; import time; read = job.read_source; "
    stall += "from gmwmx_jax.network import batching; batching._CPU_STATIONS = 2; "
    stall += (
        "job.read_source = lambda p, **k: time.sleep(600) if 'S007' in p[0] else read(p, **k); "
    )
    process = subprocess.Popen(
        [sys.executable, "-c", f"{stall}import gmwmx_jax.__main__", *arguments]
    )
    while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 2):
        time.sleep(0.05)
    process.send_signal(signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL and not output.exists()
    journal.write_text(journal.read_text()[:-50])
    code, _, err = run(*arguments, "--resume")
    assert code == 0 and 2 <= int(err.split("resuming: ")[1].split()[0]) < 7
    assert output.read_text() == whole.read_text() and not journal.exists()


def test_resume_fits_again_what_has_changed(run, tmp_path):
    files = [tmp_path / f"{name}.tenv3" for name in "AB"]
    for seed, file in enumerate(files):
        file.write_text(tenv3(station(file.stem, seed)))
    arguments = ("fit", *files, "-o", tmp_path / "out.json", "--resume")
    assert "0 of 2" in run(*arguments)[2] and "2 of 2" in run(*arguments)[2]
    files[1].write_text(tenv3(station("B", 5)))
    assert "1 of 2" in run(*arguments)[2] and "0 of 2" in run(*arguments, "--keep-outliers")[2]


@pytest.fixture
def in_two_processes(run, address):
    """Process 0 runs here, where its programs are ready."""

    def call(*arguments):
        arguments = [*map(str, arguments), "--coordinator", address, "--processes", "2"]
        with subprocess.Popen([*COMMAND, *arguments, "--process-id", "1"]) as other:
            try:
                assert [run(*arguments, "--process-id", "0")[0], other.wait(300)] == [0, 0]
            finally:
                other.kill()

    return call


def test_two_processes_give_the_results_of_one(in_two_processes, network, whole, tmp_path):
    # An earlier run of three processes has left its result for a file that has changed since.
    earlier, output = gx.load_results(whole), tmp_path / "out.json"
    outdated = [replace(result, checksum="0", velocity=0.0) for result in earlier[3:6]]
    Journal(output, earlier.settings, earlier.version, 2).append(outdated)
    in_two_processes("fit", network, "--steps", network / "steps.txt", "-o", output)
    assert output.read_text() == whole.read_text()


@pytest.fixture(scope="module")
def neighbours(tmp_path_factory):
    folder = tmp_path_factory.mktemp("neighbours")
    for k in range(5):
        (folder / f"N{k}.tenv3").write_text(tenv3(station(f"N{k}", k, 3, latitude=45, longitude=k)))
    return folder


def test_the_common_mode_reads_twice_and_is_the_same_in_two_processes(
    run, in_two_processes, neighbours, tmp_path, monkeypatch
):
    reads, load = Counter(), reading.load_bytes
    monkeypatch.setattr(reading, "load_bytes", lambda p, **k: reads.update([p]) or load(p, **k))
    assert run("fit", neighbours, "--common-mode", "-o", tmp_path / "one.json")[0] == 0
    assert list(reads.values()) == [2] * 5
    assert all("common_mode" in r.subtracted for r in gx.load_results(tmp_path / "one.json"))
    in_two_processes("fit", neighbours, "--common-mode", "-o", tmp_path / "two.json")
    assert (tmp_path / "two.json").read_text() == (tmp_path / "one.json").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["one.json", "two.json"]


def test_the_first_pass_of_the_common_mode_is_resumed(run, neighbours, tmp_path, monkeypatch):
    arguments = ("fit", neighbours, "--common-mode", "-o", tmp_path / "out.json", "--resume")
    with monkeypatch.context() as patch:
        patch.setattr(Job, "filter_by", Mock(side_effect=KeyboardInterrupt))
        assert run(*arguments)[0] == 130
    cut, *_ = (tmp_path / ".out.json.residuals").iterdir()
    os.truncate(cut, cut.stat().st_size - 4)
    code, _, err = run(*arguments)
    assert code == 0 and "4 of 5 files already fitted without the filter" in err
    assert all("common_mode" in r.subtracted for r in gx.load_results(tmp_path / "out.json"))


def test_an_unwritable_cache_is_harmless(run, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GMWMX_CACHE", str(tmp_path / "file/cache"))
    assert run("simulate", tmp_path / "out", "--stations", "1", "--years", "3")[0] == 0
    assert (tmp_path / "out/S001.tenv3").exists()


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_plot(run, network, tmp_path, ending, start):
    figure, file = Path(tmp_path, f"figure.{ending}"), network / "S001.tenv3"
    if ending != "png":  # one component has every kind of panel, and takes a third of the time
        whole, file = gx.read(file), tmp_path / "up.mom"
        np.savetxt(file, np.c_[whole.mjd, whole.values[2]][np.isfinite(whole.values[2])], "%.2f")
    assert run("plot", file, "-o", figure)[0] == 0
    assert figure.read_bytes().startswith(start)
