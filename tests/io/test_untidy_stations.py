"""Runs that were appended, labels of other makers, and the rules that stacks share."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmwmx_jax as gx
from gmwmx_jax.gnss.dates import parse_date
from gmwmx_jax.gnss.names import name_from_file

MJD = 58000 + np.arange(60)
#: In m. At 0°N 0°E, east is Y, north is Z, and up is X.
MOTION = np.outer([0.002, -0.001, 0.0005], np.arange(60))


def written(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.8f", ",", header=header, comments="")
    return path


@pytest.mark.parametrize("is_pos", [False, True])
def test_runs_that_start_again_are_joined_by_x_y_and_z(tmp_path, is_pos):
    (e, n, u), xyz = (
        MOTION - MOTION[:, np.arange(60) // 20 * 20],
        MOTION[[2, 0, 1]].T + [6378137, 0, 0],
    )
    path = written(tmp_path / "a.csv", "mjd,X,Y,Z,dE (m),dN (m),dU (m)", MJD, xyz, e, n, u)
    if is_pos:
        days = [str(np.datetime64("1858-11-17") + day).replace("-", "") for day in MJD]
        rest = [np.zeros((60, 9)), n, e, u, np.full((60, 6), 0.001)]
        np.savetxt(
            path, np.column_stack([np.array(days, int), 0 * e, MJD + 0.5, xyz, *rest]), "%.5f"
        )
    station = gx.read(path)
    assert_allclose(station.values, 1000 * MOTION, atol=0.01)
    assert f"start again at 2 rows (first at line {22 - is_pos})" in station.warnings[0]


def test_an_offset_that_was_taken_out_stays_out(tmp_path):
    xyz = MOTION[[2, 0, 1]].T + [6378137, 0, 0] + 0.05 * (MJD > 58030)[:, None]
    station = gx.read(
        written(tmp_path / "a.csv", "mjd,X,Y,Z,E (m),N (m),U (m)", MJD, xyz, MOTION.T)
    )
    assert_allclose(station.values, 1000 * MOTION, atol=0.01)
    assert "X, Y and Z move otherwise at 1 row" in station.warnings[0]


@pytest.mark.parametrize("labels", ["lat_WGS84,lng_WGS84", "gps_lat,gps_lon", "Lat (DD),Lng (DD)"])
def test_degrees_are_a_position_and_no_length(tmp_path, labels):
    angles = [61.175, -146.961] + 1e-3 * MOTION[:2].T * 5
    station = gx.read(written(tmp_path / "a.csv", f"mjd,way (m),{labels}", MJD, MOTION[0], angles))
    assert station.components == ("value",)
    assert_allclose([station.latitude, station.longitude], [61.175, -146.961], atol=1e-3)


@pytest.mark.parametrize("labels", ["new_n,new_e,new_v", "N,E,V", "north_load,east_load,up_load"])
def test_labels_that_differ_only_in_the_direction(tmp_path, labels):
    path = written(tmp_path / "a.csv", f"{labels},mjd", MOTION[[1, 0, 2]].T, MJD)
    station = gx.read(path, unit="m")
    assert station.components == ("east", "north", "up")
    assert_allclose(station.values, 1000 * MOTION)


def test_a_files_name_keeps_what_tells_it_apart():
    names = {
        "model21.P144.txt": "model21.P144",
        "model21.zimm.txt.gz": "model21.zimm",
        "load.ZIMM": "load.ZIMM",
        "pier7.tenv.txt": "pier7",
        "ZIMM.IGS14.txt": "ZIMM",
        "pier7.XLSX": "pier7",
    }
    assert {file: name_from_file(file) for file in names} == names


def test_an_option_takes_every_date_that_a_table_has_one_reading_of():
    for text in ("25.03.2020", "25-Mar-2020", "Mar 25, 2020", "2020-085", "25/03/2020", "20MAR25"):
        assert parse_date(text) == 58933
    assert parse_date("2020-03-25T15+09:00") == parse_date("25.03.2020 6:00") == 58933.25
    for text in ("03/04/2020", "2020-03"):
        with pytest.raises(gx.InputError, match="is not a date"):
            parse_date(text)
