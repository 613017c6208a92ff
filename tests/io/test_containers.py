"""Workbooks, Parquet files and archives."""

import gzip
import io
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmwmx_jax as gx
from gmwmx_jax.errors import Note
from gmwmx_jax.io.edits import read_edits
from gmwmx_jax.io.find import find_files

DAYS = pd.date_range("2020-01-01", periods=40)
VALUES = np.random.default_rng(0).normal(size=(2, 40))
FRAME = pd.DataFrame({"when": DAYS, "east (mm)": VALUES[0], "north (mm)": VALUES[1]})


def assert_right(station, sign=1):
    assert_allclose(station.values, sign * VALUES, rtol=1e-13)
    np.testing.assert_array_equal(station.mjd, 58849.5 + np.arange(40))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def rows(frame):
    return [list(frame.columns), *frame.itertuples(index=False)]


def test_a_sheet_below_a_title_and_beside_empty_columns(tmp_path):
    frame = FRAME.assign(site="NULL", note='a; "b",\nc')
    above = [["Station Name", "Made Hill"], ["Latitude", 45.4], []]
    path = workbook(tmp_path / "a.xlsx", one=[[None, *row] for row in above + rows(frame)])
    assert_right(station := gx.read(path))
    assert (station.name, station.warnings) == ("NULL", ())
    frame = frame.astype(object)
    frame.iloc[2, 1] = "about 3"
    with pytest.raises(gx.InputError, match="a.xlsx, line 7: 'about 3' is not a number"):
        gx.read(workbook(path, one=above + rows(frame)))


def test_a_workbook_says_which_sheet_it_read(tmp_path, run):
    other = FRAME.assign(**{label: -FRAME[label] for label in FRAME.columns[1:]})
    cover = [["Survey"], ["year", 2020]]
    path = workbook(tmp_path / "a.xlsx", cover=cover, raw=rows(FRAME), clean=rows(other))
    assert_right(station := gx.read(path))
    assert station.warnings == ("read the sheet 'raw', and not 'clean': choose with --sheet",)
    for sheet in ("Clean", 3):
        assert_right(gx.read(path, sheet=sheet), -1)
    code, _, err = run("info", path, "--sheet", "final")
    assert code == 1 and "the sheets are cover, raw, clean" in err
    (note,) = gx.read(workbook(path, cover=cover, raw=rows(FRAME))).warnings
    assert isinstance(note, Note) and "'raw'" in note


def test_any_format_or_list_may_be_in_a_workbook(tmp_path, simulated):
    text, _, values = simulated("tenv3")
    path = tmp_path / "a.xlsx"
    for split in (str.split, lambda line: [line]):
        station = gx.read(workbook(path, one=map(split, text.splitlines())))
        assert_allclose(station.values[:, :3], values[:, :3], atol=1e-6)
    workbook(path, one=[["note", "date", "site"], ["mast; new", DAYS[0], 940058]])
    assert gx.read_catalog(path)["940058"][0].mjd == 58849
    assert read_edits(workbook(path, one=[["A", "start", DAYS[0]]])) == [
        ("A", ["start", "2020-01-01"])
    ]


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index("when"),
        FRAME.set_index(DAYS).drop(columns="when"),
        FRAME.set_axis(range(7, 87, 2)),
        FRAME.assign(when=(DAYS + pd.Timedelta("12h")).tz_localize("UTC").tz_convert("Asia/Tokyo")),
        FRAME.assign(when=DAYS.date, shape=b"\0\1", site="A").set_index(["site", "when"]),
    ],
)
def test_parquet(tmp_path, frame):
    frame.to_parquet(tmp_path / "a.parquet")
    assert_right(gx.read(tmp_path / "a.parquet"))


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
def test_a_missing_extra_is_named_and_so_is_damage(tmp_path, ending, python):
    path = tmp_path / f"a.{ending}"
    workbook(path, one=rows(FRAME)) if ending == "xlsx" else FRAME.to_parquet(path)
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['python_calamine', 'openpyxl', 'pyarrow', "
        "'fastparquet'])); from gmwmx_jax.io.read import read_source; "
        f"print(read_source(({str(path)!r},))[0].error)"
    )
    assert "pip install 'gmwmx-jax[tables]'" in python("-c", code)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(gx.InputError, match="cut off, damaged"):
        gx.read(path)


def test_a_stray_cell_far_away_does_not_fill_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ100000"] = 1, 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(gx.InputError, match="reaches to cell ZZ100000"):
        gx.read(tmp_path / "a.xlsx")


def tar(path, count):
    with tarfile.open(path, "w:gz" if path.suffix == ".gz" else "w") as archive:
        for k in range(count):
            data = FRAME.assign(site=f"S{k:03}").to_csv(index=False).encode()
            (member := tarfile.TarInfo(f"S{k:03}.csv")).size = len(data)
            archive.addfile(member, io.BytesIO(data))
        for name, kind in (("soft.csv", tarfile.SYMTYPE), ("hard.csv", tarfile.LNKTYPE)):
            member = tarfile.TarInfo(name)
            member.type, member.linkname = kind, "S000.csv"
            archive.addfile(member)
    return path


def test_a_packed_tar_is_unpacked_once_in_whatever_order_it_is_read(tmp_path, monkeypatch):
    path, sizes, read = tar(tmp_path / "all.tar.gz", 30), [], gzip._GzipReader.read

    def counting(self, size=-1):
        sizes.append(len(data := read(self, size)))
        return data

    whole = len(gzip.decompress(path.read_bytes()))
    monkeypatch.setattr(gzip._GzipReader, "read", counting)
    for file in reversed(find_files(path)[0]):
        assert_right(station := gx.read(file))
        assert station.name == file.stem
    assert whole / 2 < sum(sizes) < 1.5 * whole


@pytest.mark.parametrize("name", ["all.tar", "all.tar.gz", "all.zip"])
def test_a_link_in_an_archive_gets_a_note(tmp_path, name):
    if name.endswith("zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("S000.csv", FRAME.to_csv(index=False))
            for link in map(zipfile.ZipInfo, ("soft.csv", "hard.csv")):
                link.external_attr = 0o120777 << 16
                archive.writestr(link, "S000.csv")
    else:
        tar(tmp_path / name, 1)
    (file,), notes = find_files(tmp_path / name)
    assert_right(gx.read(file))
    assert [note.partition(".csv: ")[2][:19] for note in notes] == ["passed over, a link"] * 2
    with pytest.raises(gx.InputError, match="soft.csv: .*a link"):
        gx.read(tmp_path / name / "soft.csv")
