import gzip
import hashlib
import subprocess
import sys

import numpy as np
import pytest

from gmwmx_jax.cli import main
from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.events import Event, Transient
from gmwmx_jax.io import text
from gmwmx_jax.io.find import find_files
from gmwmx_jax.io.read import read

MOM = "".join(f"{55000 + day}.5 {day % 3}.25\n" for day in range(30))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04", "spreadsheet"),
        (gzip.compress(MOM.encode())[:-20], "cut off"),
        ("<!DOCTYPE html><p>Log in", "web page"),
        ("ZIMM  17MAY04  1  Antenna_Type_Changed\n", "catalog"),
        ("Dear reader\n", "no rows"),
        ("55000.5 NaN\n55001.5 NaN\n", "every row is NaN"),
        ("date,up (mm)\n2020-01-01,NaN\n2020-01-02,NaN\n", "every row is NaN"),
        (MOM.replace("1.25", "1.2x", 1), "line 2: '1.2x' is not a number"),
        (MOM.replace("55003.5 0.25", "55003.5"), "line 4: expected 2 fields"),
        (MOM.replace("55029.5", "155029.5"), "line 30: the epoch 2283-.* correct its year"),
        (MOM.replace("55010.5", "51010.5"), "line 11: the epoch 1998-.* correct its year"),
        ("# sampling period 0\n" + MOM, "line 1: `# sampling period` needs"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_is_refused_with_its_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read(save(content))


def test_a_missing_file_and_a_folder_are_input_errors(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "absent")
    with pytest.raises(InputError, match="directory"):
        read(tmp_path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_before_and_after_unzipping(save, monkeypatch, pack):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 2000)
    with pytest.raises(InputError, match="limit"):
        read(save(pack(MOM.encode() * 20)))


def test_a_mom_header_gives_offsets_and_transients(save):
    path = save(f"# sampling period 1\n# offset 55010.75\n# log 55010.75 10\n{MOM}", "A.mom.gz")
    station = read(path)
    assert station.events == (Event(55010.75, "header"),)
    assert station.transients == (Transient("log", 55010.75, 10),)
    assert (station.name, station.file, station.unit) == ("A", str(path), "mm")
    assert station.checksum == hashlib.sha256(path.read_bytes()).hexdigest()


def test_the_unit_option_serves_only_files_without_one(save, simulated):
    metres = save(MOM.replace(".25", "e-3"))
    assert "look like metres" in read(metres).warnings[0]
    assert read(metres, unit="m").values[0, 2] == 2 and not read(metres, unit="m").warnings
    assert read(save(simulated("tenv3")[0]), unit="mm").unit == "m"


def test_a_fill_value_is_missing(save):
    station = read(save(MOM.replace("1.25", "-9999", 1)))
    assert np.isnan(station.values[0, 1]) and "-9999" in station.warnings[0]


def test_an_offset_on_a_decimal_year_holds_that_epoch(save, simulated):
    content = simulated("cats")[0]
    for row in range(4, 12):
        station = read(save(f"# offset {content.splitlines()[row].split()[0]} 7\n{content}"))
        assert np.isfinite(station.values[0, station.mjd < station.events[0].mjd]).sum() == row


def test_joined_files_are_read_if_they_are_one_station(save, simulated):
    first, second = (simulated("tenv3", range(day, day + 9))[0] for day in (57000, 57009))
    station = read(save(first + second))
    assert len(station.mjd) == 18 and "line 11" in station.warnings[0]
    with pytest.raises(InputError, match="2 stations"):
        read(save(first + second.replace("TEST", "ELSE")))


def test_a_mistyped_mjd_is_caught_by_the_decimal_year(save, simulated):
    with pytest.raises(InputError, match="line 3: the row's time columns disagree"):
        read(save(simulated("tenv3")[0].replace(" 57361 ", " 57631 ")))


def test_reading_loads_no_heavy_library(save, simulated):
    paths = [str(save(simulated(kind)[0], kind)) for kind in ("tenv3", "gage")]
    code = (
        f"import sys; from gmwmx_jax.io.read import read; [*map(read, {paths})]; "
        "print({'pandas', 'scipy', 'jax', 'requests'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_folder_gives_its_stations_and_a_note_on_the_rest(save, simulated, kind, tmp_path):
    others = {
        "README.txt": "Stations",
        ".hidden": MOM,
        "results": '{\n "format_version": 1}',
        "report.html": "<html>",
        "out.json.partial": "{",
        "offsets.txt": "ZIMM 2011-03-11\nPier 7, 11MAR12\n",
        "places.txt": "ZIMM 46.877 7.465\n",
    }
    for name, content in others.items():
        save(content, name, tmp_path)
    stations = [save(simulated(kind)[0], name, tmp_path) for name in ("a/b.txt", "c")]
    named = [tmp_path / "README.txt", tmp_path / "absent"]
    files, notes = find_files([tmp_path, *named, tmp_path / "a" / ".." / "c"])
    assert files == stations + named
    assert len(notes) == len(others) + 1 and "read once" in notes[-1]


def test_info_describes_good_files_and_names_bad_ones(save, simulated, capsys):
    assert main(["info", str(save(simulated("tenv3")[0])), str(save("", "void"))]) == 1
    out, err = capsys.readouterr()
    for fact in ("NGL tenv3", "2015-12-04 to 2016-01-12", "daily, 37", "2 epochs", "-122.0"):
        assert fact in out
    assert "void: the file is empty" in err


def test_info_prints_no_control_characters(save, simulated, capsys):
    assert main(["info", str(save(simulated("tenv3")[0], "a\x1b[2Jb"))]) == 0
    assert "a?[2Jb" in capsys.readouterr().out
