"""Fill values, times, chunks, positions and masks of cubes, as they are read and without a fit."""

import h5py
import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import stack_files as files
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from stack_files import DAYS, DIGITS, LATITUDE, LONGITUDE, TIME, VELOCITY

import gmwmx_jax as gx
from gmwmx_jax.io.stacks import slabs
from gmwmx_jax.io.stacks.dates import stack_dates
from gmwmx_jax.io.stacks.positions import find_axes, longitudes_latitudes
from gmwmx_jax.stacks.wild import has_wild_value

MJD = 58851.0 + DAYS
SINCE = {"units": "days since 2020-01-03"}


def stored(path, numbers, said=None, time=(DAYS, SINCE), format="NETCDF4", records=False):
    """`numbers` (dates, points) and their attributes, just as they are."""
    said = dict(said or {})
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.createDimension("time", None if records else len(numbers))
        file.createDimension("point", numbers.shape[1])
        file.createVariable("time", "f8", "time").setncatts(time[1])
        file["time"][:] = time[0]
        fill = said.pop("_FillValue", None)
        made = file.createVariable("motion", numbers.dtype, ("time", "point"), fill_value=fill)
        made.set_auto_maskandscale(False)
        made.setncatts(said)
        made[:] = numbers
    return path


@pytest.mark.filterwarnings("ignore:.*missing")
@pytest.mark.parametrize(
    ("kind", "fill", "said"),
    [
        *(("f4", fill, {}) for fill in (-9999, -999.9, 1e20, -3.4028235e38, 9.96921e36, -32768)),
        ("i2", -32767, {"scale_factor": 0.01}),
        ("i2", -9999, {"scale_factor": 0.01, "add_offset": 5.0}),
        ("i4", -2147483647, {}),
        ("f4", -1e12, {"missing_value": np.float64(-1e12)}),
        ("f8", -77.7, {"missing_value": np.float32(-77.7)}),
        ("f4", -77, {"missing_value": "-77"}),
        ("i2", -77, {"missing_value": np.int16([-88, -77]), "_FillValue": -66}),
        ("i2", -770, {"missing_value": -77.0, "scale_factor": 0.1}),
        ("f4", 600, {"valid_range": np.float32([0, 500]), "scale_factor": np.float32(1000)}),
        ("i2", 600, {"valid_max": np.float32(50), "scale_factor": np.float32(0.1)}),
        ("i2", 600, {"valid_max": np.int16(500), "scale_factor": -0.1}),
    ],
)
def test_a_fill_is_missing_and_every_other_value_stays(tmp_path, kind, fill, said):
    numbers = np.arange(120).reshape(60, 2).astype(kind)
    wanted = numbers * float(said.get("scale_factor", 1)) + said.get("add_offset", 0)
    numbers[-3:, 0], wanted[-3:, 0] = fill, np.nan
    assert_allclose(gx.read_stack(stored(tmp_path / "a.nc", numbers, said)), wanted, 1e-6)


@pytest.mark.parametrize("said", [{"_Unsigned": "true"}, {"valid_range": np.int16([0, 254])}])
def test_unsigned_numbers_in_a_signed_type(tmp_path, said):
    wanted = np.arange(100.0, 220).reshape(60, 2)
    numbers = wanted.astype("u1").view("i1")
    numbers[7, 1], wanted[7, 1] = -1, np.nan
    path = stored(tmp_path / "a.nc", numbers, said | {"_FillValue": -1})
    assert_array_equal(gx.read_stack(path), wanted)


def test_a_series_may_pass_through_a_fills_number(tmp_path):
    numbers = -9999 + 100.0 * np.arange(-30, 30)[:, None] + [0, 1]
    assert_array_equal(gx.read_stack(stored(tmp_path / "a.nc", numbers)), numbers)


@pytest.mark.parametrize(
    "format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
)
@pytest.mark.parametrize("records", [False, True])
def test_a_classic_file_is_read_whole_or_refused(tmp_path, format, records):
    numbers = np.arange(180, dtype="i2").reshape(60, 3)
    path = stored(tmp_path / "a.nc", numbers, {"units": "m"}, format=format, records=records)
    assert_array_equal(gx.read_stack(path), numbers)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(gx.InputError, match="a.nc: the file is cut off: it has"):
        gx.read_stack(path)


def test_mintpys_fills_zeros_and_excluded_dates(tmp_path):
    path = files.mintpy(tmp_path / "timeseries.h5", NO_DATA_VALUE=-7, REF_DATE=DIGITS[4])
    with h5py.File(path, "a") as file:
        file["timeseries"][4], file["timeseries"][50:, 0, 0], file["timeseries"][9, 0, 0] = 0, 0, -7
    (tmp_path / "exclude_date.txt").write_text(f"{DIGITS[1]}\n{DIGITS[2][2:]} # snow\n")
    with pytest.warns(UserWarning, match="leaves out 2 dates|zeros on other dates") as caught:
        stack = gx.read_stack(path)
    assert len(caught) == 2
    assert_array_equal(stack[:, 0, 0].dropna("time").time, np.delete(TIME[:50], [1, 2, 9]))


def test_the_last_net_finds_wild_values_and_spares_sound_series():
    values = np.tile(files.millimetres()[:, 0, 0], (9, 1))
    values[1, 20], values[2, 40:], values[3, 55:], values[4, 0] = -99, 555, 0, 300
    values[5, 30:] += 200  # on the date of an offset
    values[6] = np.round(values[6] / 10) * 10
    values[7] += 3000 * DAYS / 365.25
    values[7, 10:25], values[8, [5, 7]], values[8, 6] = np.nan, np.nan, 200
    assert np.flatnonzero(has_wild_value(values, MJD, (MJD[30],))).tolist() == [1, 2, 3, 4, 8]


@pytest.mark.parametrize(
    ("times", "said", "options"),
    [
        (24 * DAYS, {"Units": "Hours since 2020-01-03"}, {}),
        (2000 + (MJD - 51544.5) / 365.25, {"units": "years"}, {}),
        (np.array(DIGITS, float), {"units": "day as %Y%m%d.%f"}, {}),
        (MJD + 2400000.5, {}, {}),
        (86400 * (MJD - 40587), {"units": "seconds"}, {"time_format": "unix"}),
    ],
)
def test_numbers_with_a_known_unit_are_dates(tmp_path, times, said, options):
    path = stored(tmp_path / "a.nc", np.ones((60, 2)), time=(times, said))
    assert_allclose(stack_dates(gx.read_stack(path, **options)).mjd, MJD, rtol=0, atol=0.76)


@pytest.mark.parametrize(
    ("times", "units"),
    [(24 * DAYS, "hours"), (50000 + DAYS, "h"), (DAYS / 365, "years"), (DAYS, "days"), (DAYS, "")],
)
def test_numbers_without_an_origin_are_refused(tmp_path, times, units):
    with pytest.raises(gx.InputError, match="--time-format"):
        gx.read_stack(stored(tmp_path / "a.nc", np.ones((60, 2)), time=(times, {"units": units})))


def test_months_since_the_31st_end_each_month(tmp_path):
    time = np.arange(60), {"units": "months since 2000-01-31"}
    ends = np.arange("2000-02", "2005-02", dtype="M8[M]") - np.datetime64("1858-11-18")
    found = stack_dates(gx.read_stack(stored(tmp_path / "a.nc", np.ones((60, 2)), time=time))).mjd
    assert_allclose(found, ends.astype(int), rtol=0, atol=0.1)


def test_values_that_start_again_are_chained_once(tmp_path):
    whole, places = files.cube(), np.maximum(np.arange(60) - 1, 0) // 15 * 15
    whole -= whole[0].values
    references = {"reference_time": ("time", TIME[places])}
    again = whole - whole.values[places]
    for cube, message in ((again, "3 later reference dates"), (whole, "already chained")):
        cube.to_dataset().assign(references).to_netcdf(path := tmp_path / f"{message}.nc")
        with pytest.warns(UserWarning, match=message):
            assert_allclose(gx.read_stack(path), whole, atol=1e-9)
    again.to_dataset().assign(references).drop_isel(time=30).to_netcdf(tmp_path / "gap.nc")
    with pytest.raises(gx.InputError, match=f"counted from {TIME[30]}, which is no earlier date"):
        gx.read_stack(tmp_path / "gap.nc")


@pytest.mark.parametrize(
    ("chunks", "gigabytes", "wanted"),
    [
        (None, 16, (2, 9500)),
        ((256, 256), 16, (256, 256)),
        ((64, 64), 16, (64, 384)),
        ((256, 256), 1, (86, 256)),
        ((7700, 9500), 16, (43, 9500)),
    ],
)
def test_slabs_hold_whole_chunks_within_the_memory(monkeypatch, chunks, gigabytes, wanted):
    monkeypatch.setattr(slabs, "memory", lambda: gigabytes * 1e9)
    assert slabs.slab_shape((7700, 9500), 300, chunks) == wanted


def projected(path, mapping, units="m", size=1.0):
    """Its first pixel is at 500 km east and 5,000 km north."""
    x, y = (5e5 + 100 * np.arange(7)) / size, (5e6 - 100 * np.arange(5)) / size
    axes = {"x": ("x", x, {"units": units}), "y": ("y", y, {"units": units})}
    cube = files.cube(grid_mapping="crs").rename(lon="x", lat="y").assign_coords(axes)
    cube.to_dataset().assign(crs=mapping).to_netcdf(path)
    return path


def first_place(stack):
    axes = find_axes(stack)[0]
    x, y = (stack[name].values.ravel()[:1] for name in axes[:2])
    return longitudes_latitudes(x, y, axes)[:, 0]


UTM = {"crs_wkt": pyproj.CRS(32633).to_wkt("WKT1_GDAL")}
PARAMETERS = {k: v for k, v in pyproj.CRS(32633).to_cf().items() if k != "crs_wkt"}


@pytest.mark.parametrize(
    ("mapping", "units", "size", "crs"),
    [
        (((), 0, UTM), "km", 1000, None),
        (((), 0, UTM), "ft", 0.3048, None),
        (("time", np.zeros(60), UTM), "m", 1, None),
        (((), 0, PARAMETERS | {"false_easting": 500}), "km", 1000, None),
        (((), 0, {"epsg_code": "EPSG:32611"}), "m", 1, "EPSG:32633"),
    ],
)
def test_a_position_has_one_crs_and_its_unit(tmp_path, mapping, units, size, crs):
    stack = gx.read_stack(projected(tmp_path / "a.nc", mapping, units, size), crs=crs)
    assert_allclose(first_place(stack), [15, 45.153477], atol=1e-6)


def test_a_crs_is_never_guessed_from_part_of_a_name_or_forced_on_degrees(tmp_path):
    with pytest.warns(UserWarning, match="'UTM 33N' is no coordinate system"):
        stack = gx.read_stack(projected(tmp_path / "a.nc", ((), 0, {"spatial_ref": "UTM 33N"})))
    assert find_axes(stack)[0].crs is None
    files.cube().to_netcdf(tmp_path / "degrees.nc")
    with pytest.raises(gx.InputError, match="does not suit the stack: lon and lat are about 13"):
        gx.read_stack(tmp_path / "degrees.nc", crs="EPSG:32633")
    with pytest.raises(gx.InputError, match="does not suit the stack: x and y are about 500"):
        gx.read_stack(tmp_path / "a.nc", crs="EPSG:4326")


@pytest.mark.parametrize("eos", [False, True])
def test_radar_coordinates_get_their_geometry(tmp_path, eos):
    path = files.mintpy(tmp_path / "series.h5", eos=eos, geocoded=False)
    (tmp_path / "inputs").mkdir()
    with h5py.File(path if eos else tmp_path / "inputs/geometryRadar.h5", "a") as file:
        for name, own in zip(
            ("longitude", "latitude"), np.meshgrid(LONGITUDE, LATITUDE), strict=True
        ):
            file["HDFEOS/GRIDS/timeseries/geometry/" * eos + name] = own
    assert first_place(gx.read_stack(path)).tolist() == [LONGITUDE[0], LATITUDE[0]]


def test_a_mask_is_aligned_by_its_coordinates(tmp_path):
    wanted = VELOCITY % 60 != 0
    wanted[0] = False
    with h5py.File(water := tmp_path / "waterMask.h5", "w") as file:
        file["waterMask"] = np.pad(wanted, 1)
        file.attrs.update(X_STEP=files.WIDE, Y_STEP=-files.HIGH)
        file.attrs.update(X_FIRST=files.WEST - files.WIDE - 360, Y_FIRST=files.NORTH + files.HIGH)
    named = {"x": LONGITUDE[::-1], "y": LATITUDE}
    xarray.DataArray(1 * wanted.T[::-1], named, list(named), "land").to_netcdf(tmp_path / "land.nc")
    files.cube()[:, ::-1].to_netcdf(upward := tmp_path / "upward.nc")
    x, y = np.meshgrid(LONGITUDE + 0.1, LATITUDE - 0.05)
    points = files.table(tmp_path / "points.csv", lon=x.ravel(), lat=y.ravel())
    for mask in (water, tmp_path / "land.nc"):
        assert_array_equal(gx.read_stack(upward, mask=mask).is_used, wanted[::-1])
        assert_array_equal(gx.read_stack(points, mask=mask).is_used, wanted.ravel())
    corner = rasterio.Affine(100, 0, 5e5 - 50, 0, -100, 5e6 + 50)
    with rasterio.open(tmp_path / "m.tif", "w", "GTiff", 7, 5, 1, "EPSG:32632", corner, "uint8"):
        pass
    with pytest.raises(gx.InputError, match="its CRS is not the stack's"):
        gx.read_stack(projected(tmp_path / "utm.nc", ((), 0, UTM)), mask=tmp_path / "m.tif")
