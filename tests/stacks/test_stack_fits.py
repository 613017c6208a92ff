"""What `fit_stack` adds to `fit_batch`, and what `gmwmx stack` writes, by the same programs."""

import csv
import json
import re

import h5py
import numpy as np
import pytest
import rasterio
import stack_files as files
import xarray
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import t
from stack_files import DAYS, LATITUDE, LONGITUDE, TIME, VELOCITY

import gmwmx_jax as gx
from gmwmx_jax.io.stacks import read, slabs
from gmwmx_jax.stacks import streaming

pytestmark = pytest.mark.filterwarnings("ignore:the record is short")


def statuses(results):
    words = zip(results.status.flag_values, results.status.flag_meanings.split(), strict=True)
    return np.vectorize(dict(words).get)(results.status)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def dense_gls(days, values, white, flicker):
    """The coefficients and their sigmas, for amplitudes in mm and mm/yr^0.25."""
    ranks = np.arange(1, days[-1] // 12 + 1)
    # The differences of flicker are fractional noise with d = -1/2.
    lags = np.abs(ranks[:, None] - ranks)
    steps = flicker**2 * (12 / 365.25) ** 0.5 * 4 / np.pi / (1 - 4 * lags**2)
    sums = (ranks <= days[:, None] // 12).astype(float)
    covariance = sums @ steps @ sums.T + white**2 * np.eye(len(days)) + 1
    years = days / 365.25
    waves = [own(k * np.pi * years) for k in (2, 4) for own in (np.cos, np.sin)]
    design = np.column_stack([np.ones(len(days)), years, *waves])
    weighted = np.linalg.solve(covariance, design)
    inverse = np.linalg.inv(design.T @ weighted)
    return inverse @ weighted.T @ values, np.sqrt(np.diag(inverse))


def test_each_point_has_the_velocity_and_the_sigma_of_dense_gls():
    """A fitted noise gives the sigma. The velocity was weighted by the pass before it."""
    cube = files.cube()
    cube += np.random.default_rng(1).normal(0, 0.4, cube.shape).cumsum(0)
    cube[[3, 20, 21], 0, :] = np.nan  # which are filled in
    results, given = gx.fit_stack(cube), gx.fit_stack(cube, noise=gx.White(1.0) + gx.Flicker(0.6))
    assert results.velocity.dims == ("lat", "lon") and results.velocity.units == "mm/yr"
    assert_array_equal(results.lat, LATITUDE)
    assert_array_equal(results.n_observed[:2, 0], [57, 60])
    for place in np.ndindex(2, 7):
        seen = np.isfinite(values := cube.values[:, *place])
        for whole in (results, given):
            own = whole.isel(lat=place[0], lon=place[1])
            noise = float(own.white_amplitude), float(own.flicker_amplitude)
            found, sigmas = dense_gls(DAYS[seen], values[seen], *noise)
            assert_allclose(own.velocity_sigma, sigmas[1], rtol=0.03)
        assert abs(own.velocity - found[1]) < 0.05 * sigmas[1]
        assert abs(own.annual_amplitude - np.hypot(*found[2:4])) < 0.1 * sigmas[2]
    widths = (results.velocity_high - results.velocity_low) / 2 / results.velocity_sigma
    assert np.all((widths > 1.96) & (widths <= t.ppf(0.975, 1)))


def test_points_without_a_fit_get_the_reason_and_change_no_other():
    cube = files.cube(reference_lat=LATITUDE[0], reference_lon=LONGITUDE[0])
    cube[:, 0, :2], cube[:, 0, 2], cube[5:, 0, 3], cube[:, 0, 4] = 0, np.nan, np.nan, np.inf
    before = cube.copy()
    results = gx.fit_stack(cube, mask=VELOCITY != 120)
    expected = ["reference", "constant", "empty", "too_few_points", "empty", "masked", "ok"]
    assert statuses(results)[0].tolist() == expected and cube.identical(before)
    assert results.velocity[0, 0] == 0 and results.velocity[0, 1:6].isnull().all()
    assert_allclose(results.velocity[1:], gx.fit_stack(files.cube()).velocity[1:], rtol=1e-9)


def test_units_the_order_of_dates_and_of_dimensions():
    usual = gx.fit_stack(files.cube())
    for factor, units, given in ((1e-3, "metres", None), (0.1, "", "cm")):
        turned = (files.cube() * factor).assign_attrs(units=units)[::-1].transpose("lon", ...)
        results = gx.fit_stack(turned, unit=given)
        assert_allclose(results.velocity.T, usual.velocity, rtol=1e-7)
        assert results.velocity_sigma.units == "mm/yr"
    warm = gx.fit_stack(files.cube(units="K"))
    assert (warm.velocity.units, warm.annual_amplitude.units) == ("K/yr", "K")


def test_options_of_the_trajectory():
    cube = files.cube()
    cube[25:] += 40
    cube[0] = 1e4
    with pytest.warns(UserWarning, match="offset at 2030-01-01 is left out: it is outside"):
        results = gx.fit_stack(
            cube,
            noise="white",
            start="2020-01-04",
            periods="none",
            offsets=[TIME[25], "2030-01-01"],
        )
    design = np.column_stack([np.ones(60), DAYS / 365.25, np.arange(60) >= 25])[1:]
    expected = np.linalg.lstsq(design, cube.values[1:].reshape(59, -1))[0].reshape(3, 5, 7)
    assert_allclose(results.velocity, expected[1], rtol=1e-6)
    assert_allclose(results[f"offset_{files.DIGITS[25]}"], expected[2], rtol=1e-6)
    assert results.start == "2020-01-15" and "annual_amplitude" not in results


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda cube: cube[:12], "too short: it has 12 dates"),
        (lambda cube: cube[[0, *range(60)]], "2020-01-03 comes twice"),
        (
            lambda cube: cube.drop_vars("time"),
            "none of the dimensions .* has a coordinate of dates",
        ),
    ],
)
def test_a_stack_that_cannot_be_fitted_says_why(spoil, message):
    with pytest.raises(gx.InputError, match=message):
        gx.fit_stack(spoil(files.cube()))


def test_dask_stays_lazy_and_runs_on_two_processes(tmp_path):
    from distributed import Client, LocalCluster

    cube, read = files.cube(), []
    lazy = cube.chunk(time=25, lat=2)
    lazy.data = lazy.data.map_blocks(lambda block: read.append(1) or block, meta=np.empty((0,) * 3))
    results = gx.fit_stack(lazy)
    assert results.velocity.chunks and not read
    xarray.testing.assert_allclose(results.compute(), gx.fit_stack(cube))
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with (
        LocalCluster(n_workers=2, local_directory=tmp_path, **options) as cluster,
        Client(cluster) as client,
    ):
        found = gx.fit_stack(cube.chunk(lat=1)).compute()
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(counts) == 2 and all(counts.values())
    xarray.testing.assert_allclose(found, gx.fit_stack(cube))


@pytest.fixture
def small_slabs(monkeypatch):
    """Parts of rows, so that every writer has to put slabs together."""
    monkeypatch.setattr(slabs, "_VALUES", 4 * len(DAYS))


@pytest.mark.parametrize("write", [files.mintpy, files.licsbas, "upward"])
def test_every_output_has_each_velocity_at_its_pixel(tmp_path, run, small_slabs, write):
    source, expected = tmp_path / "series.h5", VELOCITY.copy()
    if write == "upward":
        files.cube()[:, ::-1].transpose("lon", ...).to_netcdf(source := tmp_path / "series.nc")
    else:
        write(source)
        expected[1, 2], expected[4, 0] = 0, np.nan
    out = {end: tmp_path / f"out.{end}" for end in ("csv", "geojson", "nc", "tif", "h5", "png")}
    code, _, said = run("stack", source, *(f"--output={path}" for path in out.values()))
    assert code == 0 and "35 points: " in said

    def check(longitudes, latitudes, velocities):
        """A pixel's centre is half a pixel from its outer corner."""
        row = (files.NORTH - np.array(latitudes, float)) / files.HIGH - 0.5
        column = (np.array(longitudes, float) - files.WEST) / files.WIDE - 0.5
        assert_allclose([row, column], np.round([row, column]), atol=1e-5)
        own = expected[row.round().astype(int), column.round().astype(int)]
        assert own.size == 35
        assert_allclose(np.array(velocities, float), own, atol=2)

    x, y = ("lon", "lat") if write == "upward" else ("longitude", "latitude")
    check(*zip(*((r[x], r[y], r["velocity"] or "nan") for r in rows_of(out["csv"])), strict=True))
    features = json.loads(out["geojson"].read_text())["features"]
    places = [(*own["geometry"]["coordinates"], own["properties"]["velocity"]) for own in features]
    check(*zip(*places, strict=True))
    with xarray.open_dataset(out["nc"]) as results:
        check(*xarray.broadcast(results[x], results[y], results.velocity))
        assert results.velocity.units == "mm/yr" and (statuses(results) == "ok").sum() >= 33
        sigmas = np.sort(results.velocity_sigma.fillna(0), axis=None)
    with rasterio.open(out["tif"]) as raster:
        assert tuple(raster.bounds) == (13, 41.875, 14.75, 42.5) and raster.crs == "EPSG:4326"
        assert_allclose(raster.read(raster.descriptions.index("velocity") + 1), expected, atol=2)
    with h5py.File(out["h5"]) as file:
        said = file.attrs
        assert [float(said[key]) for key in ("X_FIRST", "Y_FIRST", "Y_STEP")] == [13, 42.5, -0.125]
        assert (said["FILE_TYPE"], said["UNIT"], said["WIDTH"]) == ("velocity", "m/year", "7")
        assert said["DATE12"] == "20200103_20220128" and file["velocity"].dtype == np.float32
        assert write == "upward" or (said["REF_Y"], said["REF_X"]) == ("1", "2")
        assert_allclose(file["velocity"][()], expected / 1000, atol=0.002)
        assert_allclose(np.sort(np.nan_to_num(file["velocityStd"]), axis=None), sigmas / 1000, 1e-5)
    assert len(np.unique(imread(out["png"])[..., :3].reshape(-1, 3), axis=0)) > 35


def test_a_tables_points_keep_their_order_and_their_text(tmp_path, run, small_slabs):
    ids = ['"=1+1"', '"a,""b"""', "007", "NA", "é</script>", *(f"p{34 - k}" for k in range(30))]
    places = {"easting": 4_321_000 + 100 * np.arange(35), "northing": [3_210_000] * 35}
    source = files.table(tmp_path / "EGMS.csv", pid=ids, **places, velocity=range(35))
    outputs = [tmp_path / name for name in ("a.csv", "a.geojson", "a.nc")]
    assert run("stack", source, *(f"--output={path}" for path in outputs))[0] == 0
    rows, texts = rows_of(outputs[0]), ["=1+1", 'a,"b"', *ids[2:]]
    assert [row["pid"] for row in rows] == ["'=1+1", *texts[1:]]
    assert [int(row["input_velocity"]) for row in rows] == [*range(35)]
    assert_allclose([float(row["velocity"]) for row in rows], VELOCITY.ravel(), atol=2)
    features = json.loads(outputs[1].read_text())["features"]
    assert [own["properties"]["pid"] for own in features] == texts
    assert features[0]["geometry"]["coordinates"] == [10, 52]  # the projection's centre
    with xarray.open_dataset(outputs[2]) as results:
        assert results.pid.values.tolist() == texts


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("out.tif", "needs a regular, geocoded grid"),
        ("out.geojson", "needs longitudes and latitudes"),
        ("out.h5", "holds a grid of lengths"),
        ("out.shp", "must end in one of"),
        ("points.csv", "input"),
    ],
)
def test_an_output_that_does_not_suit_is_refused_before_any_is_made(tmp_path, run, name, cause):
    source = files.table(tmp_path / "points.csv")
    code, _, said = run("stack", source, "-o", tmp_path / "out.csv", "-o", tmp_path / name)
    assert code == 2 and name in said and cause in said
    assert [*tmp_path.iterdir()] == [source]


def test_an_interrupted_run_leaves_the_old_files(tmp_path, run, small_slabs, monkeypatch):
    source, fit, calls = files.mintpy(tmp_path / "series.h5"), streaming.fit_model, []

    def failing(*arguments):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return fit(*arguments)

    monkeypatch.setattr(streaming, "fit_model", failing)
    (old := tmp_path / "out.csv").write_text("old")
    outputs = (f"--output={tmp_path}/out.{end}" for end in ("csv", "nc", "tif", "h5", "png"))
    assert run("stack", source, *outputs)[0] == 130
    assert sorted(tmp_path.iterdir()) == [old, source] and old.read_text() == "old"


def test_a_fill_is_not_fitted_and_a_wild_value_gets_a_status():
    cube = files.cube()
    cube[-1, 0, 0], cube[-1, 0, 1] = -9999, -555
    with pytest.warns(UserWarning, match="-9999 was taken|record is short, 2.07 years") as caught:
        results = gx.fit_stack(cube)
    assert len(caught) == 2 and abs(results.velocity[0, 0] - 20) < 1
    assert statuses(results).ravel().tolist() == ["ok", "wild_value", *["ok"] * 33]


def test_slabs_follow_the_chunks_and_the_rows_keep_their_order(
    tmp_path, run, small_slabs, monkeypatch
):
    files.cube().to_netcdf(tmp_path / "a.nc", encoding={"motion": {"chunksizes": (4, 3, 4)}})
    fit, shapes = streaming.fit_model, []
    monkeypatch.setattr(read, "_SMALL", 0)
    monkeypatch.setattr(streaming, "fit_model", lambda s, m: shapes.append(s.shape) or fit(s, m))
    assert run("stack", tmp_path / "a.nc", "-o", tmp_path / "a.csv")[0] == 0
    assert [shape[1:] for shape in shapes[1:]] == [(3, 4), (3, 3), (2, 4), (2, 3)]
    rows = [(row["lon"], row["velocity"]) for row in rows_of(tmp_path / "a.csv")]
    assert_array_equal(np.array(rows, float)[:, 0], np.tile(LONGITUDE, 5))
    assert_allclose(np.array(rows, float)[:, 1], VELOCITY.ravel(), atol=2)


def test_no_column_is_lost_to_a_name_and_no_digit_to_a_format(tmp_path, run):
    names = ("velocity", "input_velocity", "is_used", "spatial_ref")
    columns = {name: [f"{k}.50"] * 35 for k, name in enumerate(names)}
    labels = [f"{day} (mol/mol)" for day in files.DIGITS]
    source = files.table(tmp_path / "a.csv", labels, lon=[10] * 35, lat=[45] * 35, **columns)
    source.write_text(re.sub(r"(\.\d{4})", r"\1e-20", source.read_text()))
    outputs = [tmp_path / name for name in ("b.csv", "b.geojson", "b.nc")]
    assert run("stack", source, *(f"--output={path}" for path in outputs))[0] == 0
    kept = ("input_velocity_", "input_velocity", "input_is_used", "spatial_ref")
    assert [rows_of(outputs[0])[0][name] for name in kept] == ["0.50", "1.50", "2.50", "3.50"]
    said = json.loads(outputs[1].read_text())["features"][-1]["properties"]
    assert said["velocity"] == pytest.approx(700e-20, rel=0.01, abs=0)
    with xarray.open_dataset(outputs[2]) as results:
        assert [float(results[name][0]) for name in kept] == [0.5, 1.5, 2.5, 3.5]


def test_every_map_has_the_crs_in_its_own_terms(tmp_path, run):
    axes = {"x": 500 + np.arange(7.0), "y": 4000 - np.arange(5.0)}
    cube = files.cube(reference_x=502.0, reference_y=3999.0).rename(lon="x", lat="y")
    cube = cube.assign_coords({name: (name, own, {"units": "km"}) for name, own in axes.items()})
    cube.to_netcdf(tmp_path / "a.nc")
    outputs = [f"--output={tmp_path}/b.{ending}" for ending in ("h5", "tif", "nc")]
    assert run("stack", tmp_path / "a.nc", "--crs", "EPSG:32611", *outputs)[0] == 0
    with h5py.File(tmp_path / "b.h5") as file:
        keys = ("EPSG", "UTM_ZONE", "X_FIRST", "Y_STEP", "Y_UNIT", "REF_X", "REF_LAT")
        wanted = ["32611", "11N", "499500.0", "-1000.0", "meters", "2", "3999000.0"]
        assert [file.attrs[key] for key in keys] == wanted
        assert [file[k].attrs["UNIT"] for k in ("velocityStd", "annualAmplitude")] == [
            "m/year",
            "m",
        ]
    with rasterio.open(tmp_path / "b.tif") as raster:
        assert raster.crs == "EPSG:32611" and raster.bounds[::3] == (499500, 4000500)
    with xarray.open_dataset(tmp_path / "b.nc", mask_and_scale=False) as results:
        mapping = results[results.velocity.grid_mapping]
        assert (mapping.grid_mapping_name, mapping.false_easting) == ("transverse_mercator", 500)
        assert results.x.units == "km" and "_FillValue" not in results.x.attrs
    files.cube(crs="EPSG:4301").to_netcdf(tmp_path / "tokyo.nc")
    assert run("stack", tmp_path / "tokyo.nc", outputs[1])[0] == 0
    with rasterio.open(tmp_path / "b.tif") as raster:
        assert raster.crs == "EPSG:4301"


@pytest.mark.parametrize("ending", ["tif", "h5", "nc", "geojson", "gpkg"])
def test_a_full_disk_replaces_no_output(tmp_path, run, ending):
    resource = pytest.importorskip("resource")
    files.cube().to_netcdf(source := tmp_path / "a.nc")
    assert run("stack", source, "-o", whole := tmp_path / f"whole.{ending}")[0] == 0
    outputs, limits = (
        [tmp_path / f"b.{ending}", tmp_path / "b.csv"],
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    for path in outputs:
        path.write_text("old")
    resource.setrlimit(resource.RLIMIT_FSIZE, (whole.stat().st_size - 200, limits[1]))
    try:
        code, _, said = run("stack", source, *(f"--output={path}" for path in outputs))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert code == 3 and "cannot be written" in said
    assert [path.read_text() for path in outputs] == ["old", "old"]
    assert {*tmp_path.iterdir()} == {source, whole, *outputs}
