"""Labels, quotes, containers, attributes and positions of tables, as read and without a fit."""

import json
import struct
import zipfile

import numpy as np
import pandas
import pyarrow
import pyarrow.parquet
import pyproj
import pytest
import stack_files as files
from numpy.testing import assert_allclose, assert_array_equal
from stack_files import DIGITS, TIME

import gmwmx_jax as gx
from gmwmx_jax.io.stacks import rows
from gmwmx_jax.io.stacks.attributes import spelt
from gmwmx_jax.io.stacks.positions import find_axes, longitudes_latitudes

POINTS = files.millimetres().reshape(len(TIME), -1).T
EAST, NORTH = 5e5 + np.arange(35), 5e6 + np.arange(35)


def labelled(first, second, split=40):
    return [(first if k < split else second).format(day) for k, day in enumerate(DIGITS)]


def places(stack):
    axes = find_axes(stack)[0]
    return longitudes_latitudes(stack[axes.x].values, stack[axes.y].values, axes).T


@pytest.mark.parametrize(
    "labels",
    [labelled("D{}", "D_{}"), labelled("D{}", "{}", 55), labelled("{}", "disp_{}", 2)],
    ids=lambda labels: labels[-1],
)
def test_labels_that_change_their_form_lose_no_date(tmp_path, labels):
    stack = gx.read_stack(files.table(tmp_path / "a.csv", labels))
    assert_array_equal(stack.time, TIME)
    assert_allclose(stack, POINTS, atol=1e-4)


def test_dates_that_may_be_another_quantity_are_asked_for_or_named(tmp_path):
    path = files.table(tmp_path / "a.csv", labelled("asc_{}", "later_{}"))
    with pytest.raises(gx.InputError, match="labels change their form: give --variable"):
        gx.read_stack(path)
    assert_array_equal(gx.read_stack(path, variable="asc,later").time, TIME)
    with pytest.warns(UserWarning, match=f"not fitted, .*: E{DIGITS[58]}, E{DIGITS[59]}"):
        assert gx.read_stack(files.table(path, labelled("D{}", "E{}", 58))).sizes["time"] == 58


@pytest.mark.parametrize(
    ("form", "unit"), [("M{}", None), ("m_{}", None), ("d_m_{}", "m"), ("{} (m)", "m")]
)
def test_a_prefix_is_no_unit(tmp_path, form, unit):
    stack = gx.read_stack(files.table(tmp_path / "a.csv", labelled(form, form)))
    assert stack.attrs.get("units") == unit


@pytest.mark.parametrize(("separator", "mark"), [(",", ","), (";", "."), ("\t", " ")])
def test_thousands_among_whole_numbers(tmp_path, separator, mark):
    numbers = np.round(3 * POINTS)
    cells = [[f'"{n:,.0f}"'.replace(",", mark) for n in row] for row in numbers]
    (tmp_path / "a.csv").write_text("".join(separator.join(r) + "\n" for r in [DIGITS, *cells]))
    assert_array_equal(gx.read_stack(tmp_path / "a.csv"), numbers)


def test_quotes_never_join_two_points(tmp_path):
    notes = ['6" pipe', '"two\nlines"', '"a ""b"", c"', *["ok"] * 32]
    stack = gx.read_stack(files.table(tmp_path / "a.csv", id=range(35), note=notes))
    assert stack.note.values.tolist()[:3] == ['6" pipe', "two\nlines", 'a "b", c']
    assert_allclose(stack, POINTS, atol=1e-4)
    notes = ["ok", '"Old mill', "ok", '6" pipe', *["ok"] * 31]
    with pytest.raises(gx.InputError, match="a.csv, line 3: a quote is opened and not closed"):
        gx.read_stack(files.table(tmp_path / "a.csv", id=range(35), note=notes))


def test_a_table_that_ends_within_a_number_is_refused(tmp_path):
    path = files.table(tmp_path / "a.csv")
    path.write_text(path.read_text()[:-7])
    with pytest.raises(gx.InputError, match="line 36: the file is cut off"):
        gx.read_stack(path)


def test_one_stack_is_found_among_sheets_and_members(tmp_path):
    with pandas.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pandas.DataFrame({"made": [1, 2], "by": [3, 4]}).to_excel(book, sheet_name="cover")
        for name, sign in (("east", 1), ("up", -1)):
            pandas.DataFrame(sign * POINTS[:2], columns=DIGITS).to_excel(book, sheet_name=name)
    with pytest.warns(UserWarning, match="read the sheet 'east', and not 'up': .* --sheet"):
        assert_allclose(gx.read_stack(path), POINTS[:2])
    assert_allclose(gx.read_stack(path, sheet="UP"), -POINTS[:2])
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("README.txt", "From 2020")
        archive.write(files.table(tmp_path / "a.csv"), "a.csv")
    assert_allclose(gx.read_stack(tmp_path / "a.zip"), POINTS, atol=1e-4)


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["1E5", "2E3"], "O"),
        (["12345678901234567", "12345678901234569", ""], "O"),
        (["NA", "None", "DE"], "O"),
        (["1.1", "1.10"], "O"),
        (["12"] * 34 + ["12A"], "O"),
        (["7"] * 34 + ["007"], "O"),
        (["-3", "12"], "i"),
        (["0.50", "-1.25"], "f"),
        (["1", "2.5", "NA"], "f"),
        (["1", "", "3"], "f"),
    ],
)
def test_attributes_keep_their_spelling_and_numbers_stay_numbers(
    tmp_path, monkeypatch, cells, kind
):
    monkeypatch.setattr(rows, "CELLS", 1000)  # so that the last row is in another block
    cells = (cells * 35)[:35]
    column = gx.read_stack(files.table(tmp_path / "a.csv", parcel=cells)).parcel
    assert column.dtype.kind == kind
    assert [*map(str, spelt(column.values, column.attrs))] == cells


@pytest.mark.parametrize(
    ("columns", "name"),
    [
        ({"pid": range(35), "mean_velocity": range(35), "easting": EAST, "northing": NORTH}, "a"),
        ({"easting": EAST, "northing": NORTH}, "EGMS"),
        ({"LAT": NORTH, "LON": EAST}, "a"),
        ({"X (km)": EAST / 1000, "Y (km)": NORTH / 1000}, "a"),
        ({"WKT": [f'"POINT ({x} {y})"' for x, y in zip(EAST, NORTH, strict=True)]}, "a"),
    ],
)
def test_the_given_crs_always_wins(tmp_path, columns, name):
    stack = gx.read_stack(files.table(tmp_path / f"{name}.csv", **columns), crs="EPSG:32633")
    assert_allclose(places(stack)[0], [15, 45.153477], atol=1e-6)


def test_map_coordinates_have_no_place_until_something_states_it(tmp_path):
    path = files.table(tmp_path / "a.csv", LAT=NORTH, LON=[1e12, *EAST[1:]])
    with pytest.warns(UserWarning, match="no place without --crs"):
        assert find_axes(gx.read_stack(path))[0].crs is None
    path.with_suffix(".prj").write_text(pyproj.CRS(32633).to_wkt("WKT1_ESRI"))
    with pytest.warns(UserWarning, match="no position in LON and LAT for 1 point"):
        assert_allclose(places(gx.read_stack(path))[:2], [[np.nan] * 2, [15, 45.1535]], atol=1e-4)


def test_parquet_keeps_its_numbers_its_ids_and_its_geometry(tmp_path):
    points = [struct.pack("<BIdd", 1, 1, x, y) for x, y in zip(EAST, NORTH, strict=True)]
    columns = {"parcel": [10**17 + 1] * 34 + [None], "geometry": points}
    geo = {"geometry": {"encoding": "WKB", "crs": pyproj.CRS(32633).to_json_dict()}}
    metadata = {"geo": json.dumps({"primary_column": "geometry", "columns": geo})}
    table = pyarrow.table(columns | dict(zip(DIGITS, POINTS.T, strict=True)), metadata=metadata)
    pyarrow.parquet.write_table(table, tmp_path / "a.parquet")
    stack = gx.read_stack(tmp_path / "a.parquet")
    assert_array_equal(stack, POINTS)
    assert stack.parcel.values.tolist()[-2:] == ["100000000000000001", ""]
    assert_allclose(places(stack)[0], [15, 45.153477], atol=1e-6)


def test_totals_are_no_point_and_a_damaged_position_spoils_no_other(tmp_path):
    ids, north = ["Max", *range(32), "SUM-1", "Total"], ["ca. 45", *(45 + np.arange(34) / 100)]
    with pytest.warns(UserWarning, match="line 36 is a summary|'ca. 45'|no position") as caught:
        stack = gx.read_stack(files.table(tmp_path / "a.csv", id=ids, lon=[10] * 35, lat=north))
    assert len(caught) == 3 and len(stack) == 34
    assert_array_equal(places(stack)[:2], [[np.nan, np.nan], [10, 45]])
