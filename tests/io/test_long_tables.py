"""Several series in one table are told apart or refused, and never averaged into one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmwmx_jax as gx

DAYS = pd.date_range("2018-01-05", periods=40, freq="12D")
NOISE = np.random.default_rng(0).normal(size=(3, 40))
VALUES = (NOISE + np.outer([-0.7, 0, 0.3], np.arange(40))).round(2)


def long(label, names, value="displacement (mm)", values=VALUES, days=DAYS, **more):
    """One series after the other. `more` has further columns, with a cell for each series."""
    columns = {label: np.repeat(names, len(days)), "date": np.tile(days, len(names))}
    columns |= {key: np.repeat(cells, len(days)) for key, cells in more.items()}
    return pd.DataFrame(columns | {value: np.ravel(values)})


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def assert_apart(stations, names):
    found = {station.name: station for station in stations}
    assert sorted(found) == sorted(names)
    for name, values in zip(names, VALUES, strict=True):
        assert_allclose(found[name].values, [values])


@pytest.mark.parametrize("order", ["series", "date", "none"])
@pytest.mark.parametrize("names", [("qA7x", "qa7x", "B"), ("101", "102", "7"), ("1", "2", "A3")])
@pytest.mark.parametrize("label", ["pid", "point_id", "id", "SensorID", "capteur", "k"])
def test_the_column_of_series_is_found_whatever_its_label(save, label, names, order):
    frame = long(label, names)
    frame = {"date": frame.sort_values("date"), "none": frame.sample(frac=1, random_state=0)}.get(
        order, frame
    )
    assert_apart(gx.read_stations(save(csv(frame))), names)


def test_series_without_a_header_or_an_id(save):
    frame = long("pid", ["101", "102", "103"])
    assert_apart(gx.read_stations(save(csv(frame, header=False)), unit="mm"), frame.pid.unique())
    grid = long("lat", [45.5, 45.5, 46.5], lon=[7.5, 8.5, 8.5])
    stations = gx.read_stations(save(csv(grid)))
    assert_apart(stations, ["45.5_7.5", "45.5_8.5", "46.5_8.5"])
    assert (stations[1].latitude, stations[1].longitude) == (45.5, 8.5)


def test_what_describes_a_point_is_not_fitted(save):
    frame = long("pid", list("ABC"), height=[10.5, 20.5, 30.5], coherence=[0.7, 0.8, 0.9])
    assert_apart(gx.read_stations(save(csv(frame.assign(row_id=range(120))))), list("ABC"))
    assert_allclose(gx.read(save(csv(frame[:40].assign(objectid=range(40))))).values, VALUES[:1])


def test_a_second_key_joins_the_stations_name(save):
    frame = long("solution", ["final", "rapid", "ultra"]).assign(station="ZIMM")
    assert_apart(gx.read_stations(save(csv(frame))), ["ZIMM_final", "ZIMM_rapid", "ZIMM_ultra"])


def test_series_that_overlap_in_part(save):
    frame = long("sensor", ["A", "B"], values=VALUES[:2]).iloc[np.r_[:25, 55:80]]
    assert [len(s.mjd) for s in gx.read_stations(save(csv(frame)))] == [25, 25]
    station = gx.read(save(csv(frame.rename(columns={"sensor": "orbit"}))))
    assert "--series-column orbit" in station.warnings[0]
    assert (
        len(
            gx.read_stations(
                save(csv(frame.rename(columns={"sensor": "orbit"}))), series_column="orbit"
            )
        )
        == 2
    )


@pytest.mark.parametrize("label", ["aspect", "component", "name", "which"])
@pytest.mark.parametrize(
    "names", [("east", "north", "up"), ("E", "N", "U"), ("dE (m)", "dN (m)", "Vertical (m)")]
)
def test_components_in_a_column(save, label, names):
    frame = long(label, names, "value", VALUES / 1000).assign(
        station="QZTL", sensorCode="nil", valueUnit="m", error=2.1, errorUnit="mm", quality=""
    )
    station = gx.read(save(csv(frame.drop(index=5))))
    assert (station.name, station.components, station.unit) == (
        "QZTL",
        ("east", "north", "up"),
        "m",
    )
    assert_allclose(station.values[:, 6:], VALUES[:, 6:])
    assert np.isnan(station.values[:, 5]).tolist() == [True, False, False]
    assert_allclose(station.sigmas[:, 0], 2.1)


def test_components_of_many_stations_each_in_its_unit(save):
    one = long(
        "component", list("ENU"), "value", VALUES / [[1], [10], [1000]], unit=["mm", "cm", "m"]
    )
    frame = pd.concat([one.assign(site="AAAA"), one.assign(site="BBBB", value=-one.value)])
    first, second = gx.read_stations(
        save(csv(frame[["site", "date", "component", "value", "unit"]]))
    )
    assert_allclose([first.values, -second.values], [VALUES, VALUES])


def test_rows_of_sigmas_and_of_other_things(save):
    names, values = (
        ["east", "up", "sigma east", "temperature"],
        [*VALUES[:2], 2 + 0 * NOISE[0], NOISE[0]],
    )
    station = gx.read(save(csv(long("variable", names, values=values))))
    assert_allclose([*station.values, station.sigmas[0]], values[:3])
    assert "40 rows left out" in station.warnings[0] and "temperature" in station.warnings[0]


def test_a_flag_is_no_component(save):
    frame = long("flag", ["N"], values=VALUES[0])
    frame.loc[::7, "flag"] = "E"
    assert gx.read(save(csv(frame))).components == ("value",)


@pytest.mark.parametrize("flags", [None, np.random.default_rng(0).choice(["good", "bad"], 120)])
def test_series_that_nothing_tells_apart_are_refused(save, flags):
    path = save(csv(long("flag", list("ABC")).assign(flag=flags)))
    with pytest.raises(gx.InputError, match="40 of 40 epochs.*--series-column"):
        gx.read(path)
    assert_allclose(gx.read(path, series_column="none").values[0], VALUES.mean(0))


def test_two_solutions_in_a_fixed_format_are_refused_and_a_copy_is_not(save, simulated):
    one, other = (simulated("jpl", seed=seed)[0] for seed in (0, 1))
    with pytest.raises(gx.InputError, match="several series"):
        gx.read(save(one + other))
    assert_allclose(gx.read(save(one + one)).values, gx.read(save(one)).values)


def test_hours_belong_to_the_time(save):
    frame = long("hour", [0, 8, 16], days=pd.date_range("2020-01-01", periods=40))
    station = gx.read(save(csv(frame)))
    assert station.mjd[0] == 58849 and station.period == pytest.approx(1 / 3)
    assert_allclose(station.values[0], VALUES.T.ravel())


@pytest.mark.parametrize("time", [["t", "year"], ["year", "when"], ["year"]])
def test_yearly_means_of_numbered_stations(save, time):
    days = pd.date_range("1950", periods=40, freq="YS")
    frame = long("station", [20, 22, 23], "height", VALUES + 100, days, name_nl=["Aa", "Bb", "Cc"])
    frame = frame.assign(
        t=frame.date,
        when=frame.date,
        year=frame.date.dt.year + 0.0,
        u=NOISE.ravel(),
        v=-NOISE.ravel(),
    )
    text = "# height -> sea level [mm above datum]\n" + csv(
        frame[[*time, "height", "station", "u", "v", "name_nl"]]
    )
    stations = gx.read_stations(save(text))
    assert_allclose([station.values[0] for station in stations], VALUES + 100)
    assert stations[0].name == "20" and "its name_nl is Aa" in stations[0].warnings


def test_arrays_and_frames_of_several_series_are_refused():
    with pytest.raises(gx.InputError, match="told apart by point_id"):
        gx.Station.from_dataframe(long("point_id", [101, 102, 103], values=NOISE))
    with pytest.raises(gx.InputError, match="several series"):
        gx.Station.from_arrays(np.tile(DAYS, 3), VALUES.ravel())
    replicas = gx.Station.from_arrays(np.tile(DAYS, 3), NOISE.ravel())
    assert_allclose(replicas.values[0], NOISE.mean(0))
    assert type(replicas.warnings[-1]) is str  # and not a note
    assert gx.Station.from_dataframe(long("point_id", [101], values=VALUES[0])).components == (
        "value",
    )


@pytest.mark.parametrize("form", ["%.2f", "%.3e"])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_long_table_is_no_list_of_offsets(save, form, separator):
    frame = long("site", ["QZAA"] * 3, "value_mm", component=["east", "north", "up"])
    text = csv(frame, float_format=form, sep=separator).replace(form % VALUES[0, 0], "NA", 1)
    (station,) = gx.read_stations(save(text, "only/QZAA.csv").parent)
    assert np.isnan(station.values[0, 0])
    assert_allclose(station.values[:, 1:], VALUES[:, 1:])


@pytest.mark.parametrize("shift", ["5min", "6D"])
def test_series_that_share_no_epoch(save, shift):
    frame = long("pass", ["up-going", "down-going"], values=VALUES[:2])
    frame.loc[40:, "date"] += pd.Timedelta(shift)
    assert_allclose([s.values[0] for s in gx.read_stations(save(csv(frame)))], VALUES[:2])
    mixed = frame.rename(columns={"pass": "sensor_id"}).sort_values("date")
    assert "--series-column sensor_id" in gx.read(save(csv(mixed))).warnings[0]


def test_measurements_under_a_label_like_an_id(save):
    frame = pd.DataFrame({"date": DAYS, "gauge": VALUES[0], "well": VALUES[1], "no": range(40)})
    assert gx.read(save(csv(frame)), unit="mm").components == ("gauge", "well")


@pytest.mark.parametrize("parts", [[1, 2, 3, 4], ["Q1", "Q2", "Q3", "Q4"]])
def test_parts_of_a_year_are_neither_series_nor_days(save, parts):
    frame = pd.DataFrame({"year": np.repeat(range(2000, 2010), 4), "quarter": parts * 10})
    with pytest.raises(gx.InputError, match="whole years"):
        gx.read(save(csv(frame.assign(up_mm=VALUES[0]))))


def test_a_stray_mark_after_a_name_gets_a_warning(save):
    text = csv(long("site", ["ZIMM"], values=VALUES[0])).replace("ZIMM", "ZIMM.", 1)
    assert "'ZIMM.' and 'ZIMM'" in gx.read_stations(save(text))[1].warnings[0]
