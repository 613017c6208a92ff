"""Shapefiles, GeoPackages, and folders with a grid for each date."""

import shutil
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
import stack_files as files
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS
from stack_files import DIGITS, LATITUDE, LONGITUDE, TIME

import gmwmx_jax as gx
from gmwmx_jax.io.stacks import read, slabs
from gmwmx_jax.io.stacks.formats import is_stack
from gmwmx_jax.io.stacks.positions import find_axes

VALUES = files.millimetres().reshape(60, 35).T
X, Y = 500_000 + 10.0 * np.arange(35), np.full(35, 4_700_000.0)
CUBE = files.millimetres()[:16].astype(np.float32)


def layer(path, geometries=None, name=None, **fields):
    fields |= {f"D{day}": own for day, own in zip(DIGITS, VALUES.T, strict=True)}
    geometries = shapely.points(X, Y) if geometries is None else geometries
    options = {"geometry_type": geometries[0].geom_type, "crs": "EPSG:32633", "layer": name}
    pyogrio.raw.write(path, shapely.to_wkb(geometries), [*fields.values()], [*fields], **options)
    return path


def packed(folder, kind):
    return shutil.make_archive(folder.parent / "packed", kind, folder.parent, folder.name)


def slopes(stack):
    years = (stack.time - stack.time[0]).values / np.timedelta64(1, "D") / 365.25
    return np.polyfit(years, stack.transpose("time", ...).values.reshape(len(years), -1), 1)[0]


@pytest.mark.parametrize("kind", ["shp", "zip", "gztar", "gpkg", "squares"])
def test_a_layers_geometry_places_its_points(tmp_path, kind):
    """Its fields X and Y are in another system, as they are after a GIS has reprojected it."""
    (folder := tmp_path / "in").mkdir()
    ids = np.array(["007", "é", *map(str, range(33))], object)
    squares = shapely.box(X - 5, Y - 5, X + 5, Y + 5) if kind == "squares" else None
    path = layer(folder / f"a.{'gpkg' if kind == 'gpkg' else 'shp'}", squares, id=ids, X=Y, Y=X)
    stack = gx.read_stack(packed(folder, kind) if kind in ("zip", "gztar") else path)
    assert_allclose(stack, VALUES, atol=1e-9)
    assert_array_equal(stack.time, TIME)
    axes = find_axes(stack)[0]
    assert axes.crs == "EPSG:32633" and stack.id.values.tolist() == ids.tolist()
    assert_allclose([stack[axes.x], stack[axes.y]], [X, Y])


def test_several_layers_and_a_damaged_shapefile_are_named(tmp_path):
    path = layer(layer(tmp_path / "a.gpkg", name="asc"), name="desc", track=np.ones(35))
    with pytest.warns(UserWarning, match="read the layer 'asc', and not 'desc'"):
        assert "track" not in gx.read_stack(path).coords
    assert "track" in gx.read_stack(path, sheet="desc").coords
    table = (path := layer(tmp_path / "b.shp")).with_suffix(".dbf")
    table.write_bytes(table.read_bytes()[:-5000])
    with pytest.raises(gx.InputError, match="b.shp: the file is cut off"):
        gx.read_stack(path)
    table.unlink()
    with pytest.raises(gx.InputError, match="lacks its part b.dbf"):
        gx.read_stack(path)


def geotiff(path, values, west=files.WEST):
    transform = rasterio.Affine(files.WIDE, 0, west, 0, -files.HIGH, files.NORTH)
    profile = {"crs": "EPSG:4326", "transform": transform, "nodata": -1, "dtype": values.dtype}
    path.parent.mkdir(exist_ok=True, parents=True)
    with rasterio.open(path, "w", "GTiff", 7, 5, 1, **profile) as file:
        file.write(values, 1)
        file.units = ["cm"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("S1A_%Y%m%dT051200_los.tif", {}),
        ("%Y-%m-%d/los.tif", {}),
        ("los_%Y%j.tif", {}),
        ("20200103_%Y%m%d.tif", {}),
        ("los_%Y%m%d_made_20240101.tif", {}),
        ("los_%d%b%Y.tif", {"time_format": "%d%b%Y"}),
    ],
)
def test_a_folder_of_geotiffs_is_read_by_windows(tmp_path, monkeypatch, name, options):
    cube = CUBE.copy()
    cube[3, 1, 1] = -1
    for date, values in zip(TIME.tolist(), cube, strict=False):
        geotiff(tmp_path / date.strftime(name), values)
    geotiff(tmp_path / "velocity.tif", cube[0])
    monkeypatch.setattr(slabs, "_VALUES", 16 * 14)
    monkeypatch.setattr(read, "_SMALL", 0)
    stack = gx.read_stack(tmp_path, **options)
    assert stack.chunks and (stack.units, stack.crs) == ("cm", "EPSG:4326")
    assert_array_equal(stack, np.where(cube == -1, np.nan, cube))
    assert_array_equal(stack[:, 2, 1::2], cube[:, 2, 1::2])
    assert_array_equal(stack.time, TIME[:16])
    assert_allclose(np.hstack([stack.x, stack.y]), np.hstack([LONGITUDE, LATITUDE]))


def test_a_grid_that_does_not_belong_is_named(tmp_path):
    for day, values in zip(DIGITS, CUBE, strict=False):
        geotiff(tmp_path / f"{day}.tif", values)
    geotiff(last := tmp_path / f"{DIGITS[15]}.tif", CUBE[15], west=13.1)
    with pytest.raises(gx.InputError, match=f"{last.name}: its grid differs"):
        gx.read_stack(tmp_path)
    last.write_bytes(last.read_bytes()[:100])
    with pytest.raises(gx.InputError, match=f"{last.name}: the file is cut off"):
        gx.read_stack(tmp_path)
    last.rename(tmp_path / f"{TIME[0]}.tif")
    with pytest.raises(gx.InputError, match="are both of 2020-01-03"):
        gx.read_stack(tmp_path)


@pytest.mark.filterwarnings("ignore:x and y are taken for degrees")
def test_gmtsar_counts_days_from_zero_and_its_geocoded_grids_are_taken(tmp_path):
    (folder := tmp_path / "sbas").mkdir()
    for day, values in zip(files.DAYS[:4] + 2, CUBE, strict=False):
        grid = xarray.DataArray(values[::-1], {"lat": LATITUDE[::-1], "lon": LONGITUDE}, name="z")
        grid.to_netcdf(folder / f"disp_2020{day:03d}_ll.grd")
        for prefix in ("disp", "aps"):
            (2 * grid).rename(lat="y", lon="x").to_netcdf(folder / f"{prefix}_2020{day:03d}.grd")
    with pytest.warns(UserWarning, match="counted from 0|and not those like aps_") as caught:
        stack = gx.read_stack(packed(folder, "gztar"))
    assert len(caught) == 2 and stack.units == "mm" and find_axes(stack)[0].crs == "EPSG:4326"
    assert_array_equal(stack.time, TIME[:4])
    assert_array_equal(stack.sel(lat=LATITUDE), CUBE[:4])
    other = gx.read_stack(folder, variable="disp", time_format="%Y%j")
    assert_array_equal(other.time, TIME[:4] - 1)
    assert_array_equal(other[:, ::-1], 2 * CUBE[:4])


def test_operas_files_are_chained_and_have_a_mask(tmp_path):
    axes = {"y": 4e6 - 30.0 * np.arange(5), "x": 5e5 + 30.0 * np.arange(7)}
    for date in range(1, 7):
        reference, good = (date - 1) // 2 * 2, np.ones((5, 7), np.uint8)
        good[0, 0], good[1, date] = 0, 0
        metres = (CUBE[date] - CUBE[reference]) / 1000
        grids = {
            "short_wavelength_displacement": ([*axes], 0 * metres),
            "displacement": ([*axes], metres, {"units": "meters", "grid_mapping": "spatial_ref"}),
            "recommended_mask": ([*axes], good),
            "spatial_ref": ((), 0, CRS(32611).to_cf()),
        }
        times = f"{DIGITS[reference]}T140755Z_{DIGITS[date]}T140756Z_v1.0_2025040{date}T034650Z"
        name = f"OPERA_L3_DISP-S1_IW_F08622_VV_{times}.nc"
        xarray.Dataset(grids, axes | {"time": TIME[[date]]}).to_netcdf(tmp_path / name)
    with pytest.warns(UserWarning, match="start again at 2 later reference dates"):
        stack = gx.read_stack(tmp_path, mask="recommended_mask")
    assert (stack.units, stack.crs) == ("meters", "EPSG:32611")
    assert_allclose(1000 * stack, CUBE[1:7] - CUBE[0], atol=1e-3)
    assert np.argwhere(~stack.is_used.values).tolist() == [[0, 0]]


def test_stations_with_dates_in_their_names_or_beside_a_map_are_no_stack(tmp_path):
    (folder := tmp_path / "stations").mkdir()
    station = xarray.Dataset({"enu": (("axis", "time"), VALUES[:3])}, {"time": TIME})
    for day in DIGITS[:6]:
        station.to_netcdf(folder / f"{day}.nc")
    places = shapely.to_wkb(shapely.points(X, Y))
    pyogrio.raw.write(folder / "a.shp", places, [], [], geometry_type="Point", crs="EPSG:32633")
    assert not is_stack(folder) and not is_stack(Path(packed(folder, "zip")))


@pytest.mark.filterwarnings("ignore:the days of the year")
def test_real_files_give_their_answers(shared):
    offida = gx.read_stack(shared / "stacks/offida_shapefile.zip")
    assert offida.shape == (197, 260) and find_axes(offida)[0].crs == "EPSG:32633"
    assert_allclose([np.median(slopes(offida)), slopes(offida)[0]], [-8.02, -5.17], atol=0.005)
    grids = gx.read_stack(shared / "faults/stacks/dated_grids.tar.gz")
    assert np.median(slopes(grids)) == pytest.approx(-30.01, abs=0.005)
