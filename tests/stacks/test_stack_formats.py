import gzip
import sys
import zipfile

import h5py
import numpy as np
import pytest
import rasterio
import stack_files as files
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from stack_files import DAYS, DIGITS, LATITUDE, LONGITUDE, TIME, VELOCITY

import gmwmx_jax as gx
from gmwmx_jax.io.stacks import rows, slabs
from gmwmx_jax.io.stacks.dates import stack_dates

pytestmark = pytest.mark.filterwarnings("ignore:the columns of")
MJD = 58851 + DAYS
POINTS = files.millimetres().reshape(len(DAYS), -1).T


def spelled(form):
    return [date.strftime(form) for date in TIME.tolist()]


@pytest.mark.parametrize(
    "labels",
    [
        *map(spelled, ("%Y%m%d", "D%Y%m%d", "d_%Y%m%d", "%Y-%m-%d", "%d/%m/%Y", "%d-%b-%Y")),
        *map(spelled, ("X%Y.%m.%d", "%Y-%m-%dT%H:%M:%S", "D_%Y_%m_%d", "%Y%m%d (mm)")),
        [str(day) for day in MJD],
        [f"{2000 + (day - 51544.5) / 365.25:.5f}" for day in MJD],
    ],
    ids=lambda labels: labels[0],
)
@pytest.mark.parametrize("columns", [{}, {"id": range(35), "height 2020": range(35)}])
def test_a_table_is_read_in_any_usual_spelling(tmp_path, labels, columns):
    stack = gx.read_stack(files.table(tmp_path / "points.csv", labels, **columns))
    assert_allclose(stack_dates(stack).mjd, MJD, atol=0.76)
    assert_allclose(stack, POINTS, atol=1e-4)
    assert {*stack.coords} == {"time", *columns}


def test_separators_decimal_commas_and_containers_give_the_same_stack(tmp_path, monkeypatch):
    monkeypatch.setattr(rows, "CELLS", 500)  # so that the rows come in several blocks
    ids = [f"{k:04d}" for k in range(35)]
    text = files.table(tmp_path / "a.csv", separator=";", code=ids).read_text()
    (tmp_path / "b.csv").write_text(text.replace(".", ",").replace("\n", "\r\n"), "utf-16")
    (tmp_path / "c.txt").write_text("# by hand\n" + text.replace(";", "  ").replace("-", "−"))
    (tmp_path / "d.csv.gz").write_bytes(gzip.compress(text.replace(";", "\t").encode()))
    with zipfile.ZipFile(tmp_path / "e.zip", "w") as archive:
        archive.writestr("e.xml", "<BURST/>")
        archive.writestr("e.csv", text)
    for path in tmp_path.iterdir():
        stack = gx.read_stack(path)
        assert_allclose(stack, POINTS, atol=1e-4, err_msg=path.name)
        assert stack.code.values.tolist() == ids


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cells: cells[:20], "line 4: the row has 20 cells, and the header 61"),
        (lambda cells: [*cells[:5], "1.2.3", *cells[6:]], f"line 4: '1.2.3' under {DIGITS[4]} is"),
    ],
)
def test_a_bad_row_is_named(tmp_path, change, message):
    path = files.table(tmp_path / "points.csv", id=range(35))
    lines = path.read_text().splitlines()
    lines[3] = ",".join(change(lines[3].split(",")))
    path.write_text("\n".join(lines))
    with pytest.raises(gx.InputError, match=f"points.csv, {message}"):
        gx.read_stack(path)


def test_a_label_that_is_no_date_is_not_taken_for_an_attribute(tmp_path):
    path = files.table(tmp_path / "points.csv", [*DIGITS[:9], "20201345", *DIGITS[10:]])
    with pytest.raises(gx.InputError, match="line 1: the label '20201345' is no date"):
        gx.read_stack(path)


def test_a_spreadsheets_day_numbers_need_their_format(tmp_path):
    path = files.table(tmp_path / "a.csv", labels=[str(43833 + int(day)) for day in files.DAYS])
    with pytest.raises(gx.InputError, match="a.csv: .*give --time-format mjd, excel"):
        gx.read_stack(path)
    assert gx.read_stack(path, time_format="excel").time[0] == np.datetime64("2020-01-03")


def test_blanks_and_fills_are_missing(tmp_path):
    path = files.table(tmp_path / "points.csv")
    text = path.read_text()
    for row, word in ((0, ""), (1, "NULL"), (2, "-9999")):
        text = text.replace(f",{POINTS[row, 3]:.4f},", f",{word},", 1)
    path.write_text(text)
    with pytest.warns(UserWarning, match="-9999 was taken to mean a missing value"):
        assert np.argwhere(gx.read_stack(path).isnull().values).tolist() == [[0, 3], [1, 3], [2, 3]]


@pytest.mark.parametrize(
    "write", [files.mintpy, lambda p: files.mintpy(p, eos=True), files.licsbas]
)
def test_each_tools_corner_gives_the_same_pixel_centres(tmp_path, write, monkeypatch):
    monkeypatch.setattr(slabs, "_VALUES", 4 * len(DAYS))
    stack = gx.read_stack(write(tmp_path / "series.h5"))
    assert_array_equal(stack.time, TIME)
    assert_allclose(stack.latitude, [42.4375, 42.3125, 42.1875, 42.0625, 41.9375])
    assert_allclose(stack.longitude[[0, -1]], [13.125, 14.625])
    scale = {"m": 1000, "mm": 1}[stack.units]
    assert_allclose(scale * stack[:, 2:4], files.millimetres()[:, 2:4], rtol=1e-6)
    assert (stack.reference_latitude, stack.reference_longitude) == (42.3125, 13.625)
    assert stack[:, 4, 0].isnull().all()


def test_mintpy_in_radar_or_utm_coordinates(tmp_path):
    radar = gx.read_stack(files.mintpy(tmp_path / "radar.h5", geocoded=False))
    assert radar.dims == ("time", "row", "column") and "crs" not in radar.attrs
    grid = {"X_FIRST": 5e5, "Y_FIRST": 6e6, "X_STEP": 80, "Y_STEP": -80, "X_UNIT": "meters"}
    utm = gx.read_stack(files.mintpy(tmp_path / "utm.h5", UTM_ZONE="19S", **grid))
    assert (utm.crs, utm.x[0], utm.y[0]) == ("EPSG:32719", 500040, 5999960)


def test_masks_come_from_the_stack_or_from_any_file(tmp_path):
    wanted, path = VELOCITY != 40, files.mintpy(tmp_path / "timeseries.h5")
    assert "is_used" not in gx.read_stack(path).coords
    with h5py.File(tmp_path / "maskTempCoh.h5", "w") as file:
        file["mask"] = wanted
    with pytest.warns(UserWarning, match="smoothed in time"):
        filtered = gx.read_stack(files.licsbas(tmp_path / "cum_filt.h5", mask=1.0 * wanted))
    places = {"latitude": LATITUDE[::-1], "longitude": LONGITUDE}
    upward = xarray.DataArray(np.where(wanted, 1, np.nan)[::-1], places, list(places), "land")
    upward.to_netcdf(tmp_path / "land.nc")
    corner = rasterio.Affine(files.WIDE, 0, files.WEST, 0, -files.HIGH, files.NORTH)
    with rasterio.open(tmp_path / "m.tif", "w", "GTiff", 7, 5, 1, None, corner, "uint8") as file:
        file.write(wanted.astype(np.uint8), 1)
    found = [
        filtered,
        gx.read_stack(path),
        gx.read_stack(files.mintpy(tmp_path / "S1.he5", eos=True)),
        *(gx.read_stack(path, mask=tmp_path / own) for own in ("land.nc", "m.tif", "cum_filt.h5")),
    ]
    for stack in found:
        assert_array_equal(stack.is_used, wanted)
    points = files.table(tmp_path / "points.csv", good=1 * wanted.ravel())
    assert_array_equal(gx.read_stack(points, mask="good").is_used, wanted.ravel())
    assert "is_used" not in gx.read_stack(path, mask="none").coords
    upward.assign_coords(longitude=LONGITUDE + files.WIDE / 2).to_netcdf(tmp_path / "beside.nc")
    with pytest.raises(gx.InputError, match="the mask lies elsewhere: its longitude"):
        gx.read_stack(path, mask=tmp_path / "beside.nc")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["cube.nc", "cube.zarr"])
def test_packed_values_are_unpacked_and_those_out_of_range_missing(tmp_path, name):
    cube = files.cube(valid_range=np.array([-30000, 30000], np.int16)).transpose("lon", "time", ...)
    cube[0, 0, 0], cube[1, 1, 1] = np.nan, 3700
    cube.encoding = {"dtype": "int16", "scale_factor": 0.1, "add_offset": 500, "_FillValue": -32768}
    (cube.to_zarr if name.endswith("zarr") else cube.to_netcdf)(tmp_path / name)
    stack = gx.read_stack(tmp_path / name)
    assert_allclose(stack, cube.where(cube < 3700), atol=0.051)
    assert_array_equal(stack.time, TIME)


@pytest.mark.parametrize(
    ("units", "calendar", "step"),
    [("days", "360_day", 360), ("days", "noleap", 365), ("months", "standard", 12)],
)
def test_a_models_year_is_a_year(tmp_path, units, calendar, step):
    said = {"units": f"{units} since 2290-01-01", "calendar": calendar}
    cube = files.cube().assign_coords(time=("time", step * np.arange(60), said))
    cube.to_netcdf(tmp_path / "model.nc")
    new_years = np.arange("2290", "2350", dtype="M8[Y]") - np.datetime64("1858-11-17")
    assert_array_equal(stack_dates(gx.read_stack(tmp_path / "model.nc")).mjd, new_years.astype(int))


def test_one_of_several_variables_is_asked_for(tmp_path):
    xarray.Dataset({"east": files.cube(), "up": -files.cube()}).to_netcdf(tmp_path / "two.nc")
    with pytest.raises(gx.InputError, match="give --variable with one of east, up"):
        gx.read_stack(tmp_path / "two.nc")
    assert_allclose(gx.read_stack(tmp_path / "two.nc", variable="up"), -files.millimetres())


def test_a_file_that_is_cut_off_is_named(tmp_path):
    path = files.mintpy(tmp_path / "timeseries.h5")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(gx.InputError, match="timeseries.h5: the file is cut off or damaged"):
        gx.read_stack(path)
    path = tmp_path / "points.csv.gz"
    path.write_bytes(gzip.compress(files.table(tmp_path / "points.csv").read_bytes())[:-500])
    for read in (gx.read_stack, gx.read):
        with pytest.raises(gx.InputError, match="points.csv.gz: the .*file is cut off or damaged"):
            read(path)


def test_a_missing_library_names_the_extra(tmp_path, run, monkeypatch):
    path = files.mintpy(tmp_path / "timeseries.h5")
    for name in ("h5py", "xarray"):
        monkeypatch.setitem(sys.modules, name, None)
        code, _, said = run("stack", path, "-o", tmp_path / "out.csv")
        assert code == 2 and f"need {name}" in said and "gmwmx-jax[stacks]" in said


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_fit_points_to_stack_and_info_describes_it(tmp_path, run):
    files.cube().to_netcdf(tmp_path / "cube.nc")
    files.cube().to_zarr(tmp_path / "cube.zarr")
    files.table(tmp_path / "points.csv", id=range(35))
    files.mintpy(tmp_path / "timeseries.h5")
    files.licsbas(tmp_path / "cum.h5")
    for path in sorted(tmp_path.iterdir()):
        code, out, said = run("fit", path)
        assert code and "gmwmx stack" in out + said, path.name
        code, out, _ = run("info", path)
        assert code == 0 and "60 dates on a grid of 12 days" in out, path.name


@pytest.mark.parametrize(
    ("name", "points", "median", "first"),
    [
        ("EGMS_L2b*", 11590, -1.63, -2.09),
        ("EGMS_L3*", 522, -1.59, -1.64),
        ("stamps*", 608, 3.68, 4.05),
        ("depsi*", 2500, -0.0068, -0.0147),
        ("ostia*", 5721, 0.0559, None),
        ("bccaq*", 864, 0.0290, 0.0286),
    ],
)
def test_real_stacks_have_their_published_slopes(shared, name, points, median, first):
    stack = gx.read_stack(next((shared / "stacks").glob(name)))
    dimension, mjd, _ = stack_dates(stack)
    values = stack.transpose(dimension, ...).values.reshape(len(mjd), -1)
    slopes = np.polyfit(mjd / 365.25, values[:, np.isfinite(values).all(0)], 1)[0]
    digits = 2 if abs(median) > 1 else 4
    assert (len(slopes), round(np.median(slopes), digits)) == (points, median)
    assert first in (None, round(slopes[0], digits))


@pytest.mark.parametrize(
    ("name", "cause"),
    [("depsi_example.csv", "too short: it has 11 dates"), ("mintpy_velocity.h5", "without dates")],
)
def test_real_files_without_an_answer_get_the_cause(shared, tmp_path, run, name, cause):
    code, _, said = run("stack", shared / "stacks" / name, "-o", tmp_path / "out.csv")
    assert code == 2 and name in said and cause in said and not [*tmp_path.iterdir()]
