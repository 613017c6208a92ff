"""Full disks, rival runs, damaged caches, absent processes and oversized input."""

import os
import re
import signal
import subprocess
import sys
import time
import warnings
import zlib
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import Mock

import jax
import numpy as np
import pytest
from stations import station

import gmwmx_jax as gx
from gmwmx_jax.cli.distributed import own_gpu
from gmwmx_jax.cli.runtime import use_compilation_cache
from gmwmx_jax.io.cache import prune, remove_damaged
from gmwmx_jax.io.export import model_mom, tenv3
from gmwmx_jax.io.files import reserved
from gmwmx_jax.io.find import find_files

COMMAND = [sys.executable, "-m", "gmwmx_jax"]


@pytest.fixture
def file(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/A.tenv3").write_text(tenv3(station("A")))
    return tmp_path / "in/A.tenv3"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 " * 10**7, "longer than the limit"),
        ("1 " * 3000, "3,000 fields"),
        ("1" * 3000, "a field is"),
    ],
    ids=["line", "fields", "field"],
)
def test_an_oversized_line_is_refused(tmp_path, line, cause):
    (tmp_path / "wide.mom").write_text(f"55000 1\n55001 2\n{line}\n55002 3\n")
    for reader in (gx.read, gx.read_catalog):
        with pytest.raises(gx.InputError, match=f"wide.mom, line 3: .*{cause}"):
            reader(tmp_path / "wide.mom")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_failed_write_has_its_own_status_and_loses_nothing(run, file, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    code, _, err = run("fit", file, "-o", "/dev/full")
    rescued = re.search(r"results are in (\S+),", err)[1]
    assert code == 3 and err.count("\n") == 1 and gx.load_results(rescued)[0].ok
    for arguments in (["report", rescued, "--format", "csv"], ["info", file]):
        with Path("/dev/full").open("w") as full:
            done = subprocess.run([*COMMAND, *arguments], stdout=full, stderr=subprocess.PIPE)
        assert done.returncode == 3 and done.stderr.count(b"\n") == 1

    (tmp_path / "out.json.0.partial").symlink_to("/dev/full")
    code, _, err = run("fit", file, "-o", tmp_path / "out.json")
    assert code == 3 and err.count("\n") == 1 and "--resume" in err


def test_ctrl_c_while_the_commands_are_imported_gives_one_line(python, run, monkeypatch):
    assert python("-c", "import gmwmx_jax.cli, sys; print('numpy' in sys.modules)") == "False\n"
    monkeypatch.setattr("gmwmx_jax.cli.fit.add_arguments", Mock(side_effect=KeyboardInterrupt))
    assert run("fit", "stations") == (130, "", "gmwmx: interrupted\n")


def test_a_second_run_to_one_output_is_refused(run, file, tmp_path):
    output = tmp_path / "out.json"
    with reserved([output]):
        code, _, err = run("fit", file, "-o", output)
    assert code == 2 and "another run" in err
    assert run("fit", file, "-o", output)[0] == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out.json"]


def test_a_cut_off_program_is_replaced(python, tmp_path):
    def simulate():
        arguments = ("simulate", tmp_path / "out", "--stations", "1", "--overwrite")
        python("-m", "gmwmx_jax", *arguments, GMWMX_CACHE=str(tmp_path))

    simulate()
    largest = max((tmp_path / "compiled").iterdir(), key=lambda path: path.stat().st_size)
    size = largest.stat().st_size
    os.truncate(largest, size // 2)
    simulate()
    assert largest.stat().st_size > 0.9 * size


def test_only_entries_that_are_known_to_be_damaged_go(tmp_path, monkeypatch):
    sound = bytes.fromhex("28b52ffd2003190000") + b"abc"  # a zstd frame of one raw block
    entries = {"zlib": zlib.compress(b"abc"), "zstd": sound, "empty": b""}
    entries |= {"cut zlib": entries["zlib"][:-2], "cut zstd": sound[:-2]}
    for name, content in entries.items():
        (tmp_path / name).write_bytes(content)
    with monkeypatch.context() as patch:
        for name in ("compression.zstd", "zstandard"):
            patch.setitem(sys.modules, name, None)
        assert remove_damaged(tmp_path.iterdir()) == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut zstd", "zlib", "zstd"]
    if sys.version_info >= (3, 14) or find_spec("zstandard"):
        assert remove_damaged(tmp_path.iterdir()) == 1 and not (tmp_path / "cut zstd").exists()


@pytest.mark.parametrize(
    ("by_variable", "name"), [(True, "jax"), (False, "jax"), (True, "compiled")]
)
def test_nothing_goes_from_a_folder_that_was_given_to_jax(by_variable, name, tmp_path, monkeypatch):
    entry = tmp_path / name / "jit_other-cache"
    entry.parent.mkdir()
    entry.write_text("neither zlib nor zstd")
    monkeypatch.setenv("GMWMX_CACHE", str(tmp_path))
    monkeypatch.setenv("GMWMX_CACHE_MB", "0")
    if by_variable:
        monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(entry.parent))
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(entry.parent))
    try:
        with pytest.warns(UserWarning, match="persistent compilation cache"):
            assert use_compilation_cache(False) == tmp_path / "compiled"
            warnings.warn("Error reading persistent compilation cache entry", stacklevel=1)
        assert entry.exists() and jax.config.jax_compilation_cache_dir == str(entry.parent)
    finally:
        jax.config.update("jax_compilation_cache_dir", before)


def test_the_cache_keeps_to_its_size(tmp_path, monkeypatch):
    monkeypatch.setenv("GMWMX_CACHE_MB", "1")
    for age in range(4):
        (tmp_path / str(age)).write_bytes(bytes(400_000))
        os.utime(tmp_path / str(age), (1e9 - age, 1e9 - age))
    prune(tmp_path.iterdir())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0", "1"]


@pytest.mark.parametrize("option", [{"min_magnitude": 6}, {"earthquake_radius": 0.5}])
def test_a_filter_without_magnitudes_is_warned_of(option):
    with pytest.warns(UserWarning, match="does nothing for 1 earthquake"):
        gx.fit_network(station(), steps={"TEST": gx.Event(54500.0, "catalog", True)}, **option)


@pytest.mark.parametrize("kind", ["csv", "mom"])
def test_residuals_are_not_taken_for_stations(run, file, kind):
    assert run("fit", file, "--residuals", file.parent, "--residuals-format", kind)[0] == 0
    files, notes = find_files(file.parent)
    assert files == [file] and all("--residuals" in note for note in notes) and notes


@pytest.mark.parametrize("mark", ["#", "*", "# "])
@pytest.mark.parametrize("row", [1, 5])
def test_a_row_marked_as_a_comment_is_reported(file, mark, row):
    table = file.with_name("table.csv")
    table.write_text(
        "date,east (mm)\n" + "".join(f"2020-01-{k:02},{k % 7}.5\n" for k in range(1, 20))
    )
    for path in (file, table):
        assert not gx.read(path).warnings
        lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join([*lines[:row], mark, *lines[row:]]))
        assert f"comment and left out (first at line {row + 1})" in gx.read(path).warnings[0]


def test_patterns_are_expanded_where_the_shell_did_not(file):
    assert find_files(file.parent / "*.tenv3")[0] == [file]
    assert find_files(file.parent / "*.pos")[0] == [file.parent / "*.pos"]


def test_seconds_keep_their_place_in_a_mom_file():
    mjd = 58000 + np.arange(1000) / 86400
    fast = gx.Station.from_arrays(mjd, np.random.default_rng(0).normal(size=1000))
    (result,) = gx.fit_network(fast, periods=(), errors="averaged", keep_outliers=True)
    header, *rows = model_mom(fast, result, residuals=True).splitlines()
    steps = np.diff([float(row.split()[0]) for row in rows]) / float(header.split()[-1])
    assert np.abs(steps - 1).max() < 2e-5


def test_long_names_get_distinct_globk_codes(tmp_path):
    network = gx.fit_network(station())
    names = ["CRAL00FRA", "CRAL01FRA", "CRA1", "ZIMM"]
    results = [replace(result, station=name) for name in names for result in network]
    with pytest.warns(UserWarning, match="CRAL0.FRA is CRA._GPS"):
        gx.write_results(replace(network, results=results), tmp_path / "out.vel")
    sites = [line.split()[-1] for line in (tmp_path / "out.vel").read_text().splitlines()[2:]]
    assert sites == ["CRAL_GPS", "CRA2_GPS", "CRA1_GPS", "ZIMM_GPS"]


@pytest.mark.parametrize(
    ("environment", "gpu"),
    [
        ({"SLURM_LOCALID": "3", "CUDA_VISIBLE_DEVICES": "0", "SLURM_GPUS_PER_TASK": "1"}, None),
        ({"SLURM_LOCALID": "3", "CUDA_VISIBLE_DEVICES": "0"}, 0),
        ({"SLURM_LOCALID": "3", "CUDA_VISIBLE_DEVICES": "0,1,2,3"}, 3),
        ({"OMPI_COMM_WORLD_LOCAL_RANK": "1"}, 1),
        ({}, None),
    ],
)
def test_a_task_takes_a_gpu_that_it_can_see(environment, gpu):
    assert own_gpu(environment) == gpu


def test_processes_that_cannot_meet_get_one_line(run, file, tmp_path, address):
    arguments = ("fit", file, "-o", tmp_path / "out.json", "--processes", 2, "--process-id", 0)
    for more, cause in (
        (("--coordinator", "127.0.0.1"), "host and a port"),
        (("--coordinator", address, "--join-timeout", 0.2), "not all had started"),
    ):
        code, _, err = run(*arguments, *more)
        assert code == 2 and cause in err and err.count("\n") == 1


def test_a_run_under_mpi_ends_on_sigterm(file, tmp_path, address):
    stall = "import gmwmx_jax.cli.passes as p, time; p.Passes.fit = lambda *a: time.sleep(600)"
    command = [sys.executable, "-c", f"{stall}; import gmwmx_jax.__main__", "fit", file]
    environment = os.environ | {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "1"}
    options = ["-o", tmp_path / "out.json", "--coordinator", address]
    with subprocess.Popen([*command, *options], env=environment) as process:
        while process.poll() is None and not list(tmp_path.glob(".*.lock")):
            time.sleep(0.05)
        process.terminate()
        assert process.wait(60) == -signal.SIGTERM
