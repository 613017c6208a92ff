"""Trajectories, references, cells, areas, and east and up, on the dates of `stack_files`."""

import json

import dask
import h5py
import numpy as np
import pandas
import pyogrio
import pytest
import rasterio
import shapely
import stack_files as files
import xarray
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Transformer
from scipy import sparse
from stack_files import DAYS, LATITUDE, LONGITUDE, TIME, VELOCITY

import gmwmx_jax as gx
from gmwmx_jax.io.stacks import slabs
from gmwmx_jax.stacks import means
from gmwmx_jax.stacks.choices import make_choices
from gmwmx_jax.stacks.preparation import prepare

pytestmark = pytest.mark.filterwarnings("ignore:the record is short")

YEARS = DAYS / 365.25
RESULTS = ["velocity", "velocity_sigma", "velocity_high"]
#: Seven points in each of five cells of 100 m, from west to east. The first lies on two edges.
EASTING = 4_321_000 + np.repeat([0, 100, 200, 400, 500], 7) + np.tile(14 * np.arange(7), 5)
NORTHING = np.full(35, 3_210_000) + np.tile(16 * np.arange(7), 5)
DEGREES = Transformer.from_crs(3035, 4326, always_xy=True).transform(EASTING, NORTHING)
#: The east and up of EGMS's two real bursts, beside their incidence and track angle.
SIGHTS = [(-0.621, 0.777), (0.594, 0.795)]
ANGLES = [(38.97, -8.94), (37.31, 191.42)]


def points(values=None, **coordinates):
    values = files.millimetres().reshape(60, 35).T if values is None else values
    named = {"easting": EASTING, "northing": NORTHING} | coordinates
    own = {name: ("point", np.broadcast_to(column, 35)) for name, column in named.items()}
    said = {"units": "mm", "crs": "EPSG:3035"}
    return xarray.DataArray(values, {"time": TIME, **own}, ["point", "time"], attrs=said)


def plainly_fitted(values, errors="model"):
    """Series (k, dates) that the test has made itself."""
    stack = xarray.DataArray(values, {"time": TIME}, ["k", "time"])
    return gx.fit_stack(stack, unit="mm", errors=errors)


def assert_same(results, expected):
    for name in RESULTS:
        assert_allclose(np.ravel(results[name]), np.ravel(expected[name]), rtol=1e-5)


def refusing(*_, **__):
    raise AssertionError("something was computed")


@pytest.fixture
def small_slabs(monkeypatch):
    monkeypatch.setattr(slabs, "_VALUES", 4 * len(DAYS))
    monkeypatch.setattr(means, "_VALUES", 2 * len(DAYS))


@pytest.fixture
def figures(monkeypatch):
    """The figures that a command would have saved."""
    kept = []

    def keep(figure, target, **_):
        kept.append(figure)
        if not hasattr(target, "write"):
            target.touch()

    monkeypatch.setattr(Figure, "savefig", keep)
    return kept


def least_squares(columns, values):
    """The coefficients (p, points), and their covariance for white noise of 1 mm."""
    design = np.column_stack([np.ones(len(values)), *columns])
    return np.linalg.lstsq(design, values)[0], np.linalg.inv(design.T @ design)


def test_every_term_of_a_station_has_its_fields(tmp_path, run):
    cube, since = files.cube(), lambda day: np.maximum(DAYS - day, 0)
    cube[11] = 500
    cube.to_netcdf(tmp_path / "a.nc")
    options = "--degree 2 --log 2020-04-12,30 --exp 2020-10-29,60 --tanh 2021-05-17,20"
    options += " --velocity-change 2021-08-25 --periods none --noise white(sigma2=1)"
    outputs = [f"--output={tmp_path}/b.{ending}" for ending in ("nc", "h5")]
    assert (
        run("stack", tmp_path / "a.nc", *options.split(), "--exclude", TIME[11], *outputs)[0] == 0
    )
    centred = YEARS - YEARS[-1] / 2
    columns = {
        "velocity": centred,
        "acceleration": centred**2 / 2,
        "log_20200412": np.log(1 + since(100) / 30),
        "exp_20201029": 1 - np.exp(-since(300) / 60),
        "tanh_20210517": (1 + np.tanh((DAYS - 500) / 20)) / 2,
        "velocity_change_20210825": since(600) / 365.25,
    }
    kept = np.arange(60) != 11
    values = cube.values[kept].reshape(59, -1)
    expected, covariance = least_squares([own[kept] for own in columns.values()], values)
    with xarray.open_dataset(tmp_path / "b.nc") as results, h5py.File(tmp_path / "b.h5") as file:
        for k, name in enumerate(columns, 1):
            assert_allclose(results[name].values.ravel(), expected[k], rtol=1e-5, atol=1e-5)
            assert_allclose(results[f"{name}_sigma"], covariance[k, k] ** 0.5, rtol=1e-3)
        assert (results.n_observed == 59).all() and "log 2020-04-12: 30" in results.time_constants
        assert results.acceleration.units == "mm/yr^2"
        assert file["accelerationStd"].attrs["UNIT"] == "m/year^2"


def test_a_rate_for_each_interval_and_their_mean():
    """Seven columns and 59 dates, as in the test above."""
    cube = files.cube()
    cube += 30 * np.abs(YEARS - 1)[:, None, None]
    options = {"periods": "annual", "noise": gx.White(1.0), "exclude": [(TIME[11], TIME[11])]}
    results = gx.fit_stack(cube, rate_every=0.5, **options)
    starts = ["2020-01-03", "2020-07-02", "2021-01-01", "2021-07-03"]
    edges = np.append((np.array(starts, "M8[D]") - TIME[0]).astype(float), DAYS[-1]) / 365.25
    ramps = [np.clip(YEARS, *pair) for pair in zip(edges, edges[1:], strict=False)]
    waves, kept = [own(2 * np.pi * YEARS) for own in (np.sin, np.cos)], np.arange(60) != 11
    values = cube.values[kept].reshape(59, -1)
    rates, covariance = least_squares([own[kept] for own in ramps + waves], values)
    for k, start in enumerate(starts, 1):
        name = f"rate_{start.replace('-', '')}"
        assert_allclose(results[name].values.ravel(), rates[k], rtol=1e-6)
        assert_allclose(results[f"{name}_sigma"], covariance[k, k] ** 0.5, rtol=1e-3)
    shares = np.diff(edges) / edges[-1]
    assert_allclose(results.velocity.values.ravel(), shares @ rates[1:5], rtol=1e-6)
    assert_allclose(results.velocity_sigma**2, shares @ covariance[1:5, 1:5] @ shares, rtol=1e-3)


def test_a_term_that_cannot_be_fitted_says_why():
    with pytest.raises(gx.InputError, match="needs its time constant.*--log 2021-01-01,DAYS"):
        gx.fit_stack(files.cube(), terms=[gx.Logarithmic("2021-01-01")])
    terms = [gx.SlowSlip("2030-01-01", 10), gx.VelocityChange("2019-01-01")]
    with pytest.warns(UserWarning) as caught:
        results = gx.fit_stack(files.cube(), terms=terms, exclude=[("2020-01-04", "2020-01-05")])
    said = " ".join(str(warning.message) for warning in caught)
    assert all(own in said for own in ("outside the record", "other terms", "no date to exclude"))
    assert_same(results, gx.fit_stack(files.cube()))


def test_a_reference_is_subtracted_before_the_fit():
    """The first point is empty and the second masked, so the third is the nearest."""
    own = files.millimetres().reshape(60, 35).T
    values = own + np.random.default_rng(1).normal(0, 9, 60)  # an atmosphere that all share
    values[0], values[9, 5] = np.nan, -9999
    stack, place = points(values, is_used=np.arange(35) != 1), (DEGREES[0][0], DEGREES[1][0])
    own[9, 5] = np.nan
    with pytest.warns(UserWarning, match="-9999"):
        nearest, within = (gx.fit_stack(stack, reference=(*place, r)) for r in (0, 70))
    assert nearest.status[:3].values.tolist() == [20, 21, 22] and nearest.velocity[2] == 0
    assert_same(nearest.isel(point=slice(3, None)), plainly_fitted(own[3:] - own[2]))
    assert_same(within.isel(point=slice(2, None)), plainly_fitted(own[2:] - own[2:4].mean(0)))
    assert (within.reference_longitude, within.reference_radius) == (place[0], 70)
    for far, cause in (((52, 10), "off the stack"), ((10.01, 52, 30), "no point within 30 m")):
        with pytest.raises(gx.InputError, match=cause):
            gx.fit_stack(stack, reference=far)


def test_every_output_records_a_new_reference(tmp_path, run, small_slabs, figures):
    """The file's own reference is (1, 2). It lies west of Greenwich, so the option has a minus."""
    source = files.mintpy(tmp_path / "a.h5", X_FIRST=-14.75, REF_LON=-14.125)
    out = {end: tmp_path / f"b.{end}" for end in ("csv", "gpkg", "nc", "tif", "h5", "png")}
    outputs = [f"--output={path}" for path in out.values()]
    code, _, said = run("stack", source, "--reference", "-13.6,42.07", *outputs)
    assert code == 0 and "the reference is the point at 13.625°W, 42.0625°N" in said
    expected = VELOCITY - VELOCITY[3, 4]
    expected[1, 2], expected[4, 0] = -VELOCITY[3, 4], np.nan
    for table in (pandas.read_csv(out["csv"]), pyogrio.read_arrow(out["gpkg"])[1].to_pandas()):
        assert_allclose(table.velocity, expected.ravel(), atol=2)
        assert table.status[25] == "reference" and {*table.reference_longitude} == {-13.6}
    with h5py.File(out["h5"]) as file, rasterio.open(out["tif"]) as raster:
        assert [file.attrs[f"REF_{key}"] for key in ("Y", "X", "LON")] == ["3", "4", "-13.625"]
        assert raster.tags()["reference_latitude"] == "42.07"
    with xarray.open_dataset(out["nc"]) as results:
        assert results.reference in figures[0].get_suptitle()
    assert figures[0].axes[2].lines[-1].get_xydata().tolist() == [[-13.625, 42.0625]]


def dense_mean(values, design):
    """m of y_i = m + A b_i, where the b_i sum to zero, by least squares over the known values."""
    (k, n), p = values.shape, design.shape[1]
    contrasts = np.vstack([np.eye(k - 1), -np.ones(k - 1)])
    whole = np.hstack([np.tile(np.eye(n), (k, 1)), np.kron(contrasts, design)])
    assert whole.shape == (k * n, n + (k - 1) * p)
    seen = np.isfinite(values.ravel())
    return np.linalg.lstsq(whole[seen], values.ravel()[seen])[0][:n]


def test_points_that_come_and_go_put_no_step_into_a_mean(small_slabs):
    """Each has its own level and rate, and all share a jump that the trajectory lacks."""
    random = np.random.default_rng(2)
    whole = files.millimetres().reshape(60, 35).T + random.normal(0, 300, (35, 1))
    whole += 15 * (DAYS > 400)
    values = np.where(random.random(whole.shape) < 0.05, np.nan, whole)
    values[::7, :14], values[1::7, 45:], values[2::7, 20:32] = np.nan, np.nan, np.nan
    values[:7, 50], values[34, 9:] = np.nan, np.nan
    stack, model, _ = prepare(points(values), make_choices(None, None, None, None))
    members = sparse.csr_array(np.repeat(np.eye(5), 7, axis=0))
    series, counts = dask.compute(*means.group_means(stack, model, members)[:2])
    assert counts.tolist() == [7, 7, 7, 7, 6] and np.isnan(series).sum() == 1
    for found, rows in zip(series, np.split(np.arange(34), [7, 14, 21, 28]), strict=True):
        known = np.isfinite(found)
        assert_allclose(found[known], dense_mean(values[rows], model.design)[known], atol=0.01)
        truth = whole[rows].mean(0)[known]
        assert np.abs(np.diff(found[known] - truth)).max() < 2
        assert np.abs(np.diff(np.nanmean(values[rows][:, known], 0) - truth)).max() > 20


def test_cells_have_the_fit_of_their_mean_series(small_slabs):
    stack = points()
    stack[30, 40] += 900
    results = gx.fit_stack(stack, cell=100)
    assert_array_equal(results.easting, 4_321_050 + np.array([0, 100, 200, 400, 500]))
    assert {*results.northing.values} == {3_210_050} and {*results.n_points.values} == {7}
    assert results.status.values.tolist() == [0, 0, 0, 0, 23]
    series = stack.values.reshape(5, 7, 60).mean(1)
    assert_same(results, plainly_fitted(series, "averaged"))
    assert_same(gx.fit_stack(stack, cell=100, errors="model"), plainly_fitted(series))
    alone = gx.fit_stack(stack, cell=1).sortby("easting")
    assert (results.errors, alone.errors) == ("averaged", "model")
    assert_same(alone, gx.fit_stack(stack))
    inner = gx.fit_stack(points(), cell=100, reference=(DEGREES[0][24], DEGREES[1][24], 70))
    assert inner.status[3] == 22 and abs(inner.velocity[0] + 420) < 1


def test_a_grid_in_degrees_gets_cells_in_its_utm_zone(tmp_path, run, small_slabs):
    files.cube().to_netcdf(tmp_path / "a.nc")
    outputs = [f"--output={tmp_path}/b.{ending}" for ending in ("tif", "h5", "csv")]
    assert run("stack", tmp_path / "a.nc", "--cell", 50_000, *outputs)[0] == 0
    to_utm = Transformer.from_crs(4326, 32633, always_xy=True).transform
    x, y = (own.ravel() // 50_000 for own in to_utm(*np.meshgrid(LONGITUDE, LATITUDE)))
    expected = pandas.Series(VELOCITY.ravel()).groupby([-y, x]).mean().unstack().to_numpy()
    with rasterio.open(tmp_path / "b.tif") as raster, h5py.File(tmp_path / "b.h5") as file:
        assert raster.crs == "EPSG:32633" and file.attrs["UTM_ZONE"] == "33N"
        assert raster.bounds[:2] == (50_000 * x.min(), 50_000 * y.min())
        assert_allclose([raster.read(1), 1000 * file["velocity"][()]], [expected] * 2, atol=1)
    assert pandas.read_csv(tmp_path / "b.csv").n_points.sum() == 35


def test_areas_may_overlap_have_holes_or_be_empty(tmp_path, run, figures):
    west, south = 4_321_000 - 5, 3_210_000 - 5
    first, both = (shapely.box(west, south, west + width, south + 110) for width in (100, 200))
    polygons = [
        both - shapely.Point(EASTING[3], NORTHING[3]).buffer(5),
        first,
    ]
    polygons.append(shapely.transform(first, lambda xy: xy + 5000))
    names = np.array(["=dam", "007", "far"], object)
    options = {"geometry_type": "Polygon", "crs": "EPSG:3035"}
    areas = tmp_path / "areas.shp"
    pyogrio.raw.write(
        areas, shapely.to_wkb(polygons), [names, names], ["name", "status"], **options
    )
    values = points().values
    results = gx.fit_stack(points(), areas=areas)
    expected = plainly_fitted(
        [np.delete(values[:14], 3, 0).mean(0), values[:7].mean(0)], "averaged"
    )
    assert_same(results.isel(polygon=[0, 1]), expected)
    assert results.n_points.values.tolist() == [13, 7, 0] and results.status[2] == 20
    source = files.table(tmp_path / "a.csv", lon=DEGREES[0], lat=DEGREES[1])
    outputs = [f"--output={tmp_path}/b.{end}" for end in ("csv", "geojson", "gpkg", "nc", "png")]
    assert run("stack", source, "--areas", areas, *outputs)[0] == 0
    table = pandas.read_csv(tmp_path / "b.csv")
    assert table.name.tolist() == table.input_status.tolist() == ["'=dam", "007", "far"]
    assert_allclose(table.velocity, results.velocity, rtol=1e-5)
    feature = json.loads((tmp_path / "b.geojson").read_text())["features"][0]
    assert len(feature["geometry"]["coordinates"]) == 2
    again = gx.fit_stack(points(), areas=tmp_path / "b.gpkg")
    assert again.n_points.values.tolist() == [13, 7, 0]
    assert "of the areas" in figures[0].axes[2].get_title()
    assert run("stack", source, "--areas", source, outputs[0])[0] == 2


def test_a_reference_cells_and_two_tracks_stay_lazy():
    cube, options = files.cube(), {"reference": (13.5, 42.3, 30_000), "cell": 50_000}
    angles = {"ascending_angles": ANGLES[0], "descending_angles": ANGLES[1]}
    calls = [
        lambda stack: gx.fit_stack(stack, reference=(13.4, 42.3)),
        lambda stack: gx.fit_stack(stack, **options),
        lambda stack: gx.decompose(stack, stack, **options, **angles),
    ]
    cube[[9, 30], 1, 4] = np.nan
    for call in calls:
        with dask.config.set(scheduler=refusing):
            lazy = call(cube.chunk(time=25, lat=2))
        assert lazy.status.chunks
        xarray.testing.assert_allclose(lazy.compute(), call(cube))


def seen_from(track, east, up):
    """(points, dates) along a line of sight, with noise of its own."""
    noise = np.random.default_rng(track).normal(size=(35, 60))
    return np.outer(np.ravel(SIGHTS[track][0] * east + SIGHTS[track][1] * up), YEARS) + noise


def test_east_and_up_solve_the_two_tracks_equations():
    motion = np.repeat([[30, -20, 0, 10, 5], [-8, 0, 12, 40, -3]], 7, axis=1)
    tracks = [
        points(seen_from(k, *motion), los_east=east, los_up=up)
        for k, (east, up) in enumerate(SIGHTS)
    ]
    results = gx.decompose(tracks[0], tracks[1][:28], cell=100)
    assert results.sizes == {"cell": 4} and results.north_velocity == "assumed zero"
    assert_allclose([results.east_velocity, results.up_velocity], motion[:, :28:7], atol=0.7)
    alone, inverse = [gx.fit_stack(own[:28], cell=100) for own in tracks], np.linalg.inv(SIGHTS)
    for cell in range(4):
        velocity, sigma, high = (np.array([own[name][cell] for own in alone]) for name in RESULTS)
        covariance, found = inverse * sigma**2 @ inverse.T, results.isel(cell=cell)
        sigmas = np.sqrt(np.diag(covariance))
        assert_allclose([found.east_velocity, found.up_velocity], inverse @ velocity)
        assert_allclose([found.east_velocity_sigma, found.up_velocity_sigma], sigmas)
        assert_allclose(found.east_up_correlation, covariance[0, 1] / sigmas.prod())
        width = np.linalg.norm(inverse[1] * (high - velocity))
        assert_allclose(found.up_velocity - found.up_velocity_low, width)
    relative = gx.decompose(*tracks, cell=100, reference=(DEGREES[0][24], DEGREES[1][24], 70))
    assert_allclose(relative.up_velocity, motion[1, ::7] - 40, atol=1)
    assert relative.status[3] == 22 and relative.east_velocity[3] == 0
    with pytest.raises(gx.InputError, match="look the same way"):
        gx.decompose(tracks[0], tracks[0], cell=100)
    with pytest.raises(gx.InputError, match="descending track: .*--descending-angles"):
        gx.decompose(tracks[0], points(), cell=100)


def write_track(folder, track, source):
    """A file that moves 30 mm/yr east and 10 down, and the options that it needs."""
    (east, up), (incidence, heading) = SIGHTS[track], ANGLES[track]
    values, options = seen_from(track, np.full(35, 30), -10), []
    (folder / "inputs").mkdir(parents=True)
    if source in ("vector", "angles", "options"):
        columns = {
            "vector": {"los_east": east, "los_up": up},
            "angles": {"incidence_angle": incidence, "track_angle": heading},
            "options": {"los_east": -east, "los_up": up},
        }[source]
        table = pandas.DataFrame(values, columns=files.DIGITS)
        table.assign(easting=EASTING, northing=NORTHING, **columns).to_csv(folder / "EGMS.csv")
        if source == "options":
            options = [f"--{('ascending', 'descending')[track]}-angles", f"{incidence},{heading}"]
        return folder / "EGMS.csv", options
    cube, ones = values.T.reshape(60, 5, 7), np.ones((5, 7))
    if source == "licsbas":
        path = files.licsbas(folder / "cum.h5", **{"E.geo": east * ones, "U.geo": up * ones})
    else:  # a radar that looks to the left sees from the same side if it flies the other way
        said = {"HEADING": heading + 180, "ANTENNA_SIDE": 1, "CENTER_INCIDENCE_ANGLE": incidence}
        path = files.mintpy(folder / "timeseries.h5", **said if source == "heading" else {})
    with h5py.File(path, "a") as file:
        file["cum" if source == "licsbas" else "timeseries"][:] = cube / 1000 ** (
            source != "licsbas"
        )
    if source == "geometry":  # MintPy's manual gives 102 and -102 as the usual azimuths
        with h5py.File(folder / "inputs/geometryGeo.h5", "w") as file:
            file.update(incidenceAngle=incidence * ones, azimuthAngle=(99, -101.4)[track] * ones)
    return path, options


@pytest.mark.parametrize(
    "source", ["vector", "angles", "options", "geometry", "heading", "licsbas"]
)
def test_the_signs_of_each_source_of_a_line_of_sight(tmp_path, run, figures, source):
    (first, a), (second, b) = (write_track(tmp_path / str(k), k, source) for k in range(2))
    endings = ("csv", "geojson", "gpkg", "nc", "tif", "h5", "png")[: 7 if source == "vector" else 1]
    outputs = [f"--output={tmp_path}/b.{ending}" for ending in endings]
    cell = 100 if first.suffix == ".csv" else 50_000
    code, _, said = run("decompose", first, second, *a, *b, "--cell", cell, *outputs)
    assert code == 0 and ("--reference" in said) == (first.suffix == ".h5")
    table = pandas.read_csv(tmp_path / "b.csv")
    assert_allclose(table[["east_velocity", "up_velocity"]].mean(), [30, -10], atol=0.3)
    assert {*table.north_velocity} == {"assumed zero"}
    if source == "vector":
        assert table.easting[0] == 4_321_050 and "north is taken" in figures[0].get_suptitle()
        with rasterio.open(tmp_path / "b.tif") as raster:
            assert raster.descriptions[0] == "east_velocity" and raster.res == (100, 100)
            assert_allclose(raster.read(1)[0], [30, 30, 30, np.nan, 30, 30], atol=1)


def test_plot_draws_the_fit_that_the_map_has(tmp_path, run, figures):
    files.cube().to_netcdf(source := tmp_path / "a.nc")
    options = "--reference", "13.125,42.4375", "-o", tmp_path / "a.png"
    assert run("plot", source, "--at", "13.625,42.3125", *options)[0] == 0
    expected = gx.fit_stack(files.cube(), reference=(13.125, 42.4375)).isel(lat=1, lon=2)
    motion, residuals, wavelet = figures[0].axes
    assert motion.get_title() == f"{expected.velocity:.3g} ± {expected.velocity_sigma:.2g} mm/yr"
    values = files.millimetres()[:, 1, 2] - files.millimetres()[:, 0, 0]
    assert_allclose(motion.lines[0].get_ydata(), values)
    drawn = np.interp(motion.lines[0].get_xdata(), *motion.lines[1].get_data())
    assert_allclose(values - drawn, residuals.lines[0].get_ydata(), atol=0.01)
    assert np.std(values - drawn) < 2 and wavelet.lines[0].get_xdata()[0] == pytest.approx(24)
    for words, cause in (([], "--at LON,LAT"), (["--at", "13,42", "--find-offsets"], "stations")):
        code, _, said = run("plot", source, *words)
        assert code == 2 and cause in said
