"""A header's labels decide a layout, in any spelling and in any format."""

import re

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmwmx_jax as gx
from gmwmx_jax.gnss.geodesy import geocentric, local_axes

MJD = 58000 + np.arange(40)
DATES = (np.datetime64("1858-11-17") + MJD).astype(str)
ENU = np.random.default_rng(0).normal(scale=3, size=(3, 40)).round(2)
PLACE = (46.5, 8.25)
XYZ = geocentric(*PLACE, 900.0)[:, None] + local_axes(*PLACE).T @ ENU / 1000
SIGMAS = np.full((3, 40), 0.002)


def table(header, *columns, separator=" "):
    rows = (
        separator.join(map(str, row)) for row in zip(*np.broadcast_arrays(*columns), strict=True)
    )
    return "\n".join([header, *rows, ""]).lstrip("\n")


def assert_right(station):
    assert station.components == ("east", "north", "up")
    assert_allclose(np.diff(station.values), np.diff(ENU), atol=1e-3)


@pytest.mark.parametrize(
    "labels",
    [
        *("[X] [Y] [Z] [sX] [sY] [sZ]", "(x) (y) (z) sx sy sz", "Xm Ym Zm sXm sYm sZm"),
        *("xm ym zm sigxm sigym sigzm", "X[m] Y[m] Z[m] sX[m] sY[m] sZ[m]"),
        "X_meters Y_meters Z_meters sd_x sd_y sd_z",
    ],
)
@pytest.mark.parametrize(("time", "separator"), [("date time", " "), ("date", " "), ("date", ",")])
def test_geocentric_labels(save, labels, time, separator):
    header, stamps = f"{time} {labels}".replace(" ", separator), np.strings.add(DATES, "T12:00:00")
    assert_right(
        station := gx.read(save(table(header, stamps, *XYZ, *SIGMAS, separator=separator)))
    )
    assert_allclose(station.sigmas, 2)
    assert not station.warnings


def test_geocentric_values_under_unknown_labels(save):
    station = gx.read(save(table("date gz gx gy a b c", DATES, *XYZ[[2, 0, 1]], *SIGMAS)), unit="m")
    assert_right(station)
    assert "gx, gy, gz were read as X, Y and Z" in station.warnings[0]
    assert "not rotated" in gx.read(save(table("date Y Z", DATES, *XYZ[1:])), unit="m").warnings[0]


@pytest.mark.parametrize("labels", ["Nmm Emm Umm", "dNmm dEmm dUmm", "[N](mm) [E](mm) [U](mm)"])
def test_a_unit_joined_to_a_component(save, labels):
    assert_right(gx.read(save(table(f"date {labels}", DATES, *ENU[[1, 0, 2]]))))
    assert gx.read(save(table("date sum DEM", DATES, *ENU[:2])), unit="mm").components == (
        "sum",
        "DEM",
    )


def tenv3(placed, tags, without=(), labelled=True):
    columns = {
        "site": "QZLA",
        "YYMMMDD": "17SEP04",
        "yyyy.yyyy": (2000 + (MJD - 51544) / 365.25).round(4),
    }
    columns |= {"__MJD": MJD, "week": 1965, "d": 1, "reflon": 12.3}
    for names, values in zip(("_e0 __east", "____n0 _north", "u0 ____up"), ENU, strict=True):
        columns |= dict(
            zip((f"{name}(m)" for name in names.split()), (12, values / 1000), strict=True)
        )
    rest = "_ant(m) sig_e(m) sig_n(m) sig_u(m) __corr_en __corr_eu __corr_nu"
    columns |= dict.fromkeys(rest.split(), 0.001)
    columns |= (
        {"_latitude(deg)": 45.49, "_longitude(deg)": -347.68, "__height(m)": 12.0} if placed else {}
    )
    size = {"ntal": 0.001, "ntol": 0.002, "hydl": 0.003}
    columns |= {
        f"__{axis}_{tag}": size.get(tag, 0.009) for tag in tags for axis in ("ee", "nn", "uu")
    }
    columns = {label: cells for label, cells in columns.items() if label not in without}
    return table(" ".join(columns) * labelled, *columns.values())


@pytest.mark.parametrize(
    ("placed", "tags", "options"),
    [
        (False, "ntal ntol hydl masc rese wus_ wusa", {}),
        (False, "ntal ntol hydl masc rese wus_ wusa", {"labelled": False}),
        (True, "ntal ntol hydl masc cdec yao_", {}),
        (True, "ntal ntol hydl masc cdec yao_", {"labelled": False}),
        (True, "ntal ntol hydl masc cdec yao_ cecm wus_ eus_ gla_ ama_", {}),
        (True, "masc hydl ntal ntol", {}),
        (False, "ntol", {}),
        (False, "", {"without": ("week", "d", "reflon")}),  # which has the 17 fields of a tenv
    ],
)
def test_tenv3_with_loads(save, placed, tags, options):
    assert_right(station := gx.read(save(tenv3(placed, tags.split(), **options))))
    assert (station.format, station.name) == ("NGL tenv3", "QZLA")
    assert (station.latitude, station.longitude) == (
        (45.49, pytest.approx(12.32)) if placed else (None, None)
    )
    loads = {"air": ("ntal", 1), "ocean": ("ntol", 2), "water": ("hydl", 3)}
    assert {name: rows[2, 0] for name, rows in (station.loads or {}).items()} == {
        name: size for name, (tag, size) in loads.items() if tag in tags
    }


@pytest.mark.parametrize(
    ("kind", "labels"),
    [
        ("tenv16", "site date year mjd week d north east up ant sn se su c1 c2 c3"),
        ("jpl", "year north east up sn se su c1 c2 c3 sec yyyy month day hour minute second"),
    ],
)
def test_labels_overrule_a_formats_order(save, simulated, kind, labels):
    text, _, values = simulated(kind)
    assert_allclose(
        gx.read(save(f"{labels}\n{text}"), unit="m").values[:, :3], values[[1, 0, 2], :3]
    )


def psmsl(flag):
    return "".join(
        f"{1970 + (k + 0.5) / 12:.4f}; {7000 + k}; 0;{flag if 12 <= k < 24 else '000'}\n"
        for k in range(60)
    )


@pytest.mark.parametrize(
    ("name", "flag", "said"),
    [
        ("1.rlrdata", "010", None),
        ("1.rlrdata", "001", "12 rows for attention.*--exclude 1971-01-15,1971-12-18"),
        ("1.rlrdata", "011", "12 rows for attention"),
        ("1.metdata", "000", "no common datum"),
    ],
)
def test_psmsls_cautions_are_warnings(save, name, flag, said):
    warnings = gx.read(save(psmsl(flag), name)).warnings
    assert [type(text) for text in warnings] == [str] * bool(said)
    assert said is None or re.search(said, warnings[0])


@pytest.mark.parametrize(
    "block",
    [
        "SITE/ID\n ZIMM00CHE  A 14001M004 P    8.25000   46.50000  900.000 Zimmerwald",
        "SITE/ID\n ZIMM00CHE  A           P    8.25000   46.50000  900.000 Hill 12 west",
        "SITE/ID\n*STATION__ _LATITUDE_ _LONGITUDE\n ZIMM00CHE   46.50000    8.25000",
        "SITE/ID\n ZIMM00CHE  A 14001M004 P Zimmerwald 1    8 15  0.0  46 30  0.0   900.0",
        "TIMESERIES/REF_COORDINATE\n ZIMM00CHE  A ---- P 2019:359:00000 {} {} {} IGS14",
    ],
)
def test_sinex_tms_gives_the_position(save, block):
    columns = "".join(f" {k} {name} m\n" for k, name in enumerate(("EAST", "NORTH", "UP"), 2))
    text = (
        f"%=TMS 1.0\n+{block.format(*XYZ[:, 0])}\n-{block.split()[0]}\n"
        f"+TIMESERIES/COLUMNS\n 1 YYYY-MM-DD\n{columns}-TIMESERIES/COLUMNS\n"
        + table("+TIMESERIES/DATA", DATES, *ENU / 1000)
        + "-TIMESERIES/DATA\n"
    )
    assert_right(station := gx.read(save(text)))
    assert station.name == "ZIMM00CHE"
    assert_allclose([station.latitude, station.longitude], PLACE, atol=1e-6)


def netcdf(path, calendar="standard", **variables):
    """Each variable is its unit and its values, over time and then over x."""
    with netCDF4.Dataset(path, "w") as data:
        data.createDimension("time", 40)
        for name, (unit, values) in {"time": ("days since 1858-11-17", MJD), **variables}.items():
            if np.ndim(values) == 2:
                data.createDimension("x", np.shape(values)[1])
            variable = data.createVariable(name, "f8", ("time", "x")[: np.ndim(values)])
            variable[:] = values
            variable.setncatts({"units": unit} if unit else {})
        data["time"].calendar = calendar
    return path


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"sst": ("K", ENU.T), "issued": ("hours since 1970-01-01", MJD)}, "sst runs over time, x"),
        ({"los": ("mm", ENU.T), "baseline": ("m", ENU[0])}, "los runs over time, x"),
        ({"tas": ("K", ENU[0]), "rain": ("mm/day", ENU[1])}, r"tas \(K\), rain"),
        ({"forecast_time": ("", MJD), "sample_id": ("", MJD)}, "found none"),
        ({"calendar": "360_day", "up": ("mm", ENU[0])}, "calendar 360_day"),
    ],
)
def test_a_netcdf_file_that_is_no_station(tmp_path, variables, cause):
    with pytest.raises(gx.InputError, match=cause):
        gx.read(netcdf(tmp_path / "a.nc", **variables))


def test_a_netcdf_station_among_other_variables(tmp_path):
    place = {"lat": ("degrees_north", 46.5), "lon": ("degrees_east", 8.25)}
    path = netcdf(tmp_path / "a.nc", level=("cm", ENU[:1].T), tas=("K", ENU[1]), **place)
    assert_allclose((station := gx.read(path)).values, 10 * ENU[:1])
    assert station.latitude == 46.5 and "tas" in station.warnings[0]
    assert_allclose(gx.read(path, columns="tas", unit="mm").values, ENU[1:2])


def test_a_coordinate_with_its_unit_is_read_and_a_damaged_one_is_refused(save):
    cells = np.strings.add(XYZ.astype(str), " m")
    assert_right(gx.read(save(table("date,X,Y,Z", DATES, *cells[:2], XYZ[2], separator=","))))
    with pytest.raises(gx.InputError, match=r"line 2: .* is not a number \(column X\)"):
        gx.read(
            save(
                table("date,X,Y,Z", DATES, np.strings.add(cells[0], "?"), *XYZ[1:], separator=",")
            ),
            unit="m",
        )


def test_words_after_the_labels(save):
    assert_right(station := gx.read(save(table("date X Y Z old pillar", DATES, *XYZ))))
    assert "'old pillar' after the labels" in station.warnings[0]
