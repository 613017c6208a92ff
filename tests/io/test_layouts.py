"""A known station in many layouts is read right or refused, and never read wrong."""

import datetime as dt
import io
import random
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose

import gmwmx_jax as gx
from gmwmx_jax.gnss.geodesy import geocentric, local_axes
from gmwmx_jax.gnss.names import Directory, name_from_file

DAYS = [dt.date(2019, 12, 5) + dt.timedelta(k) for k in range(60) if k != 7]
MJD = np.array([(day - dt.date(1858, 11, 17)).days + 0.5 for day in DAYS])
DRAWS = np.random.default_rng(0).normal(size=(6, len(DAYS)))
ENU = (2 * DRAWS[:3] + np.outer([0.1, -0.2, 0.05], MJD - MJD[0])).round(2)
SIGMAS = (1 + 0.2 * np.abs(DRAWS[3:])).round(2)
PLACE = (47.5, 121.25)
XYZ = geocentric(*PLACE, 300.0)[:, None] + local_axes(*PLACE).T @ ENU / 1000
METRES = np.linalg.norm(
    geocentric([47.5005, 47.5], [121.25, 121.2505], 300)
    - geocentric([47.4995, 47.5], [121.25, 121.2495], 300),
    axis=0,
)
LLH = (
    np.array([[47.5], [121.25], [300]])
    + ENU[[1, 0, 2]] / 1000 / np.array([*METRES * 1000, 1])[:, None]
)


def dated(form):
    return [f"{dt.datetime.combine(day, dt.time(12)):{form}}" for day in DAYS]


YEARS = [f"{d.year + (d.timetuple().tm_yday - 0.5) / (365 + (d.year == 2020)):.4f}" for d in DAYS]
TIMES = [
    (["date"], [dated("%Y-%m-%d")]),
    (["date", "time"], [dated("%Y-%m-%d %H:%M:%S")]),
    (["date", "time"], [dated("%Y-%m-%d"), dated("%H:%M:%S")]),
    (["ymd", "hms"], [dated("%Y%m%d %H%M%S")]),
    (["Decimal year"], [YEARS]),
    (["MJD"], [MJD]),
    (["yyyyddd"], [dated("%Y%j")]),
    (["year", "day of year"], [dated("%Y"), [f"{int(d)}.0" for d in dated("%j")]]),
    (["year", "month", "day"], [dated("%Y.0"), dated("%m"), dated("%d")]),
]
NAMES = [
    ("east", "north", "up"),
    ("dE", "dN", "dU"),
    ("East (mm)", "North (mm)", "Up (mm)"),
    ("delta E", "delta N", "delta U"),
]
EXTRAS = {
    "year": YEARS,
    "days": dated("%j"),
    "corr_en": (DRAWS[0] / 9).round(2),
    "quality": ["final"] * len(DAYS),
}


def layout(seed):
    """The text, and whether its header has a label for each field."""
    rng = random.Random(seed)
    labels, columns = map(list, rng.choice(TIMES))
    order, kind = rng.sample(range(3), 3), rng.random()
    if kind < 0.3:
        names, values = (("X", "Y", "Z"), XYZ) if kind < 0.15 else (("lat", "lon", "height"), LLH)
        rest = [(names[k], [f"{v:.11f}" for v in values[k]]) for k in order]
    else:
        names, form = rng.choice(NAMES), rng.choice(["sig_{}", "sigma {}", "{} sigma", None])
        rest = [(names[k], ENU[k]) for k in order]
        rest += [(form.format(NAMES[0][k]), SIGMAS[k]) for k in order if form]
    for label in rng.sample(sorted(EXTRAS.keys() - {*labels}), rng.randrange(3)):
        rest.insert(rng.randrange(len(rest) + 1), (label, EXTRAS[label]))
    labels, columns = (
        labels + [label for label, _ in rest],
        columns + [column for _, column in rest],
    )
    is_whole = rng.random() < 0.7
    if not is_whole and rng.random() < 0.5:
        labels.insert(rng.randrange(len(labels)), "unused")
    elif not is_whole:
        labels.pop(rng.randrange(len(labels)))
    separator = rng.choice([" ", "  ", "\t", ",", ";", ", "])
    between = rng.choice([separator, " "]) if separator == "\t" else separator
    header = rng.choice(["", "# ", "# Columns: ", "# column_names: ", "% "]) + between.join(labels)
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([*["# a station"] * rng.randrange(2), header, *rows, ""]), is_whole


def assert_right(station, text=""):
    assert station.components == ("east", "north", "up"), text
    seen = np.isfinite(station.values[0])
    assert_allclose(station.mjd[seen], MJD, atol=0.03, rtol=0, err_msg=text)
    values = station.values[:, seen]
    assert_allclose(values - values[:, :1], ENU - ENU[:, :1], atol=0.02, err_msg=text)


@pytest.mark.parametrize("batch", range(4))
def test_a_layout_is_read_right_or_refused(save, batch):
    refused = []
    for seed in range(250 * batch, 250 * (batch + 1)):
        text, is_whole = layout(seed)
        try:
            station = gx.read(save(text), unit="mm")
        except gx.InputError as error:
            refused += [f"{error}\n{text[:300]}"] * is_whole
        else:
            assert_right(station, f"seed {seed}\n{text[:400]}")
    assert len(refused) < 10, "\n\n".join(refused[:9])


def table(header, *columns, separator=" "):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows, ""]).lstrip("\n")


def test_a_header_that_does_not_fit_is_shown_beside_a_row(save):
    path = save(table("mjd extra east north up", MJD, *ENU))
    with pytest.raises(gx.InputError, match=r"line 1: .*5 labels \(mjd \| extra.*4 fields \(58822"):
        gx.read(path, unit="mm")
    assert_right(gx.read(path, unit="mm", columns="east=2,north=3,up=4"))


def test_values_must_bear_their_labels_out(save):
    station = gx.read(save(table("mjd lon lat ver month", MJD, *ENU, dated("%m"))), unit="mm")
    assert_right(station)
    assert station.latitude is None and "wander" in station.warnings[0]
    path = save(table("", MJD, dated("%d"), SIGMAS[0], ENU[0]))
    warnings = gx.read(path, unit="mm", columns="east=2,north=3,up=4").warnings
    assert [text.split("looks like ")[1] for text in warnings] == [
        "the day of the month",
        "a sigma",
    ]


def test_coordinates_are_converted_or_refused(save):
    path = save(table("", MJD, *XYZ))
    assert_right(station := gx.read(path))
    assert_allclose([station.latitude, station.longitude], PLACE, atol=1e-6)
    for columns in ("east=2,north=3,up=4", "east=2,north=3"):
        with pytest.raises(gx.InputError, match="x=2,y=3,z=4"):
            gx.read(path, unit="m", columns=columns)
    with pytest.raises(gx.InputError, match="geocentric"):
        gx.Station.from_arrays(MJD, XYZ.T, unit="m")
    assert_right(
        gx.Station.from_dataframe(pd.DataFrame(dict(zip("XYZ", XYZ, strict=True), mjd=MJD)))
    )
    path = save(table("", MJD, LLH[0], LLH[1] - 100, LLH[2]))
    with pytest.raises(gx.InputError, match="lat=2,lon=3,height=4 or --columns lat=3,lon=2"):
        gx.read(path)
    assert_right(gx.read(path, columns="lat=2,lon=3,height=4"))
    northing = gx.read(
        save(table("mjd east north up", MJD, *ENU / 1000 + [[5e5], [6.358e6], [9]])), unit="m"
    )
    assert_right(northing)


def test_second_hand_formats(save, simulated):
    metres, count = ENU / 1000, len(DAYS)
    units = (
        "# dataset: GeoCSV 2.0\n# field_unit: ISO 8601 datetime UTC"
        + ", meters" * 3
        + ", degrees" * 2
        + ", meters" * 4
    )
    labels = "Datetime, X, Y, Z, N latitude, E longitude, Height, delta N, delta E, delta U"
    header = f"{units}\n# Source File: P378.cwu.nam14.pos\n{labels}"
    geocsv = gx.read(
        save(
            table(
                header, dated("%Y-%m-%dT00:00:00"), *XYZ, *LLH, *metres[[1, 0, 2]], separator=", "
            )
        )
    )
    assert_right(geocsv)
    assert (geocsv.name, geocsv.format, round(geocsv.latitude, 4)) == ("P378", "GeoCSV", 47.5)

    seconds = 631108800 + 300 * np.arange(count)
    calendar = ["58849 2020 1 1 1 0"] * count
    kenv = gx.read(
        save(
            table(
                "site sec-J2000 __MJD",
                ["TEST"] * count,
                seconds,
                calendar,
                *metres,
                *DRAWS[:3],
                *SIGMAS / 1000,
            )
        )
    )
    assert (kenv.format, kenv.period) == ("NGL kenv", 5 / 1440)
    assert_allclose([kenv.values, kenv.sigmas], [ENU, SIGMAS])

    text, _, values = simulated("tenv3")
    loaded = gx.read(save(text.replace("10.00000\n", "10.00000" + " 0.001 0.002 0.003" * 6 + "\n")))
    assert_allclose(loaded.values[:, :3], values[:, :3], atol=1e-6)
    assert loaded.loads["ocean"][:, 0].tolist() == [1, 2, 3]


def geonet(rows):
    header = "+SITE/INF\n ID           940058\n J_NAME       高山\n-SITE/INF\n"
    header += "+DATA\n*yyyy mm dd HH:MM:SS X (m) Y (m) Z (m)"
    columns = [dated(" %Y %m %d 12:00:00"), *([f"{v:.10E}" for v in c] for c in (*XYZ, *LLH))]
    return (table(header, *(c[rows] for c in columns)) + "*----\n-DATA\n").encode("shift_jis")


def test_parts_are_joined_where_the_format_says_so(save, tmp_path):
    years = [
        save(geonet(rows), f"{year}/940058.pos", tmp_path)
        for year, rows in ((2019, slice(26)), (2020, slice(26, None)))
    ]
    for k, letter in enumerate("ENU"):
        title = f"Globk Analysis\nJPLM_GNR to {letter} Solution  1 +   3807662.972 m\n"
        save(
            table(title, YEARS, ENU[k] / 1000, SIGMAS[k] / 1000),
            f"mb_JPLM_GNR.dat{k + 1}",
            tmp_path,
        )
    japan, globk = gx.read_stations(tmp_path)
    assert_right(globk)
    assert (japan.name, globk.name, len(globk.parts), japan.warnings) == ("940058", "JPLM", 2, ())
    assert (
        np.nanmax(np.abs(np.diff(japan.values)[:, :6] - np.diff(ENU)[:, :6])) < 0.3
    )  # its rounding
    assert (
        np.isfinite(japan.values[0]).sum() == len(DAYS)
        and gx.read(years).checksum == japan.checksum
    )


def test_a_table_of_many_stations(save):
    names = ["AAAA", "BBBB"] * len(DAYS)
    path = save(
        table(
            "site mjd east north up lat lon",
            names,
            MJD.repeat(2),
            *ENU.repeat(2, 1),
            [10, 20] * len(DAYS),
            [5] * len(names),
        )
    )
    stations = gx.read_stations(path, unit="mm")
    assert [(s.name, s.latitude) for s in stations] == [("AAAA", 10), ("BBBB", 20)]
    assert_right(stations[1])
    with pytest.raises(gx.InputError, match="2 stations.*read_stations"):
        gx.read(path, unit="mm")


@pytest.mark.parametrize("ending", ["zip", "tar.gz"])
def test_archives_are_folders(tmp_path, ending, monkeypatch):
    text, path = (
        table("mjd,e (mm),n (mm),u (mm)", MJD, *ENU, separator=",").encode(),
        tmp_path / f"all.{ending}",
    )
    names = ["in/AAAA.csv", "README", "../BBBB.csv"]
    with zipfile.ZipFile(path, "w") if ending == "zip" else tarfile.open(path, "w:gz") as archive:
        for name in names:
            if ending == "zip":
                archive.writestr(name, text)
            else:
                (member := tarfile.TarInfo(name)).size = len(text)
                archive.addfile(member, io.BytesIO(text))
    first, second = gx.read_stations(tmp_path)
    assert_right(gx.read(second.file))
    assert (first.name, second.name, list(tmp_path.iterdir())) == ("AAAA", "BBBB", [path])
    monkeypatch.setattr("gmwmx_jax.io.archives.MAX_FILE_BYTES", 1000)
    with pytest.raises(gx.InputError, match="AAAA.csv: .*larger than"):
        gx.read(first.file)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(gx.InputError, match="cut off"):
        gx.read_stations(path)


def test_site_codes():
    files = ["position.P570.cwu.nam14.csv", "p231CleanResid.neu", "ZIMM_e.mom", "my data.txt"]
    assert list(map(name_from_file, files)) == ["P570", "P231", "ZIMM_e", "my data"]
    directory = Directory({"CRAL00FRA", "ZIMM", "TLSE00FRA", "TLSE01FRA", "DATA", "P231CLEANRESID"})
    for name, entries in {
        "cral": ["CRAL00FRA"],
        "ZIMM00CHE": ["ZIMM"],
        "ZIMM_e": ["ZIMM"],
        "my data": [],
        "TLSE02FRA": [],
    }.items():
        assert directory.matches(name) == entries
    assert len(directory.matches("TLSE")) == 2
    assert directory.matches("P231", "p231CleanResid.neu") == ["P231CLEANRESID"]  # a saved list


def test_a_declaration_that_is_not_acted_on_gets_a_note(save):
    station = gx.read(
        save(table("# sampling period 1\n# break 58850\n# poly 58840 3", MJD, ENU[0]))
    )
    assert station.transients[0].mjd == 58850 and "line 3, `# poly" in station.warnings[0]


def test_from_xarray():
    coordinates = {
        "time": pd.to_datetime(DAYS),
        "component": ["N", "E", "U"],
        "station": ["A", "B"],
        "lat": 1.0,
        "lon": 2.0,
    }
    values = np.stack([ENU[[1, 0, 2]] / 1000] * 2)
    data = xarray.DataArray(
        values, coordinates, ("station", "component", "time"), attrs={"units": "m"}
    )
    for one in (data.sel(station="B"), data.sel(station=["B"]).to_dataset("component")):
        assert_right(station := gx.Station.from_xarray(one))
        assert (station.name, station.longitude) == ("B", 2)
    with pytest.raises(gx.InputError, match="choose one station"):
        gx.Station.from_xarray(data)
