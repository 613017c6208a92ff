"""Rotations: the pure function against its equations, and results relative to a plate."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stations import moved, station

import gmwmx_jax as gx
from gmwmx_jax.gnss.geodesy import geocentric
from gmwmx_jax.io.export import tenv3
from gmwmx_jax.network.plates import PLATES

EURASIA = 3.6 * np.array(PLATES["EURA"])
RANDOM = np.random.default_rng(0)
LAT, LON = RANDOM.uniform(40, 60, 30), RANDOM.uniform(-5, 30, 30)


def motion(latitude, longitude, omega):
    """East and north in mm/yr, from ω × r."""
    x, y, z = np.cross(np.radians(omega / 3.6e6), 1000 * geocentric(latitude, longitude).T).T
    phi, lam = np.radians(latitude), np.radians(longitude)
    outward = x * np.cos(lam) + y * np.sin(lam)
    return np.array([y * np.cos(lam) - x * np.sin(lam), z * np.cos(phi) - outward * np.sin(phi)]).T


NOISY = motion(LAT, LON, EURASIA) + 0.2 * RANDOM.normal(size=(30, 2))


def test_least_squares_matches_the_normal_equations():
    design = np.array([motion(LAT, LON, axis).ravel() for axis in np.eye(3)]).T / 0.5
    pole = gx.fit_euler_pole(LAT, LON, NOISY, 0.5, robust=False)
    assert_allclose(pole.omega, np.linalg.lstsq(design, NOISY.ravel() / 0.5)[0], rtol=1e-9)
    assert_allclose(pole.covariance, np.linalg.inv(design.T @ design), rtol=1e-9)
    assert_allclose(pole.residuals, NOISY - motion(LAT, LON, np.array(pole.omega)), atol=1e-9)


def test_wild_and_missing_stations_do_not_move_the_pole():
    wild = NOISY + np.r_[np.full(6, 30.0), np.nan, np.zeros(23)][:, None]
    pole = gx.fit_euler_pole(LAT, LON, wild, 0.2)
    assert np.all(abs(pole.omega - EURASIA) < 4 * np.sqrt(np.diag(pole.covariance)))
    assert pole.weights[:7].max() < 0.01 < 0.4 < pole.weights[7:].min()
    assert np.isnan(gx.fit_euler_pole(LAT[5:7], LON[5:7], wild[5:7]).omega).all()


def test_the_poles_gradient_matches_finite_differences():
    wild, direction = NOISY + 2.0 * (np.arange(30) < 3)[:, None], np.cos(NOISY * 100)

    def rate(velocities):
        return gx.fit_euler_pole(LAT, LON, velocities, 0.1).rate

    difference = (rate(wild + 1e-5 * direction) - rate(wild - 1e-5 * direction)) / 2e-5
    assert_allclose(np.sum(jax.jit(jax.grad(rate))(wild) * direction), difference, rtol=1e-4)


def test_the_table_is_the_published_one(shared):
    rows = map(str.split, (shared / "networks/answers/ITRF2020-PMM.dat").read_text().splitlines())
    assert {r[0]: tuple(map(float, r[1:4])) for r in rows if r and r[-1][-1] == '"'} == PLATES


@pytest.fixture(scope="module")
def stations():
    made = [station(f"S{k}", k, latitude=LAT[k], longitude=LON[k]) for k in range(6)]
    rates = motion(LAT[:6], LON[:6], EURASIA) - [20, 10] + np.outer(np.arange(6) == 5, [8, 0])
    return [
        moved(s, [*rate, 0], (s.mjd - s.mjd[0]) / 365.25)
        for s, rate in zip(made, rates, strict=True)
    ]


def test_a_plate_shifts_every_velocity_and_can_be_undone(stations):
    plain = gx.fit_network(stations)
    fixed = gx.fit_network(stations, plate="eura")
    removed = np.reshape(
        [a.velocity - b.velocity for a, b in zip(plain, fixed, strict=True)], (6, 3)
    )
    assert_allclose(removed, np.c_[motion(LAT[:6], LON[:6], EURASIA), np.zeros(6)], atol=1e-9)
    east = fixed[15]
    assert east.velocity_low < 8 < east.velocity_high and abs(east.midas["velocity"] - 8) < 2
    assert east.velocity_sigma == plain[15].velocity_sigma and fixed.settings["plate"] == "EURA"
    pole = [fixed.plate[key] for key in ("latitude", "longitude", "rate")]
    for network, wanted in (
        (gx.relative_to_plate(fixed, pole), fixed),
        (gx.relative_to_plate(fixed), plain),
    ):
        assert_allclose([r.velocity for r in network], [r.velocity for r in wanted], atol=1e-9)
    east, lam = gx.relative_to_plate(plain, "EURA+ORB")[0], np.radians(LON[0])
    assert_allclose(fixed[0].velocity - east.velocity, 0.35 * np.cos(lam) - 0.37 * np.sin(lam))


def test_stable_stations_and_stored_results(stations, run, tmp_path):
    for item in stations:
        (tmp_path / f"{item.name}{'.EU' * (item.name == 'S0')}.tenv3").write_text(tenv3(item))
    saved = tmp_path / "fit.json"
    code, _, err = run("fit", tmp_path, "--stable", "S0,S1,S2,S3,S4,S5,NONE", "-o", saved)
    network = gx.load_results(saved)
    assert code == 0 and "velocity: NONE" in err and "fixed to a plate" not in err
    assert np.all(
        abs(network.plate["omega"] - EURASIA) < 4 * np.sqrt(np.diag(network.plate["covariance"]))
    )
    assert network.plate["stations"][5]["weight"] < 0.05 and abs(network[15].velocity - 8) < 1.5
    assert "stable station" in run("report", saved, "--format", "table")[1]

    _, out, err = run("report", saved, "--plate", "EURA", "--format", "json")
    assert "1 station fixed to a plate already: S0" in err
    again = run("fit", tmp_path, "--plate", "EURA", "-o", saved, "--resume")[2]
    assert "6 of 6 files already" in again
    assert_allclose(
        [r["velocity"] for r in json.loads(out)["results"]],
        [r.velocity for r in gx.load_results(saved)],
    )
    assert (
        run("report", saved, "--stable", "S0,NONE")[0]
        == run("fit", tmp_path, "--plate", "Mars")[0]
        == 2
    )
    code, out, err = run("fit", tmp_path, "--stable", "S0,NONE")
    assert code == 1 and "no rotation was removed" in err and "S5" in out


def test_a_station_without_a_position_is_warned_of(stations):
    with pytest.warns(UserWarning, match="1 station without a position: S0"):
        network = gx.fit_network(
            [replace(stations[0], latitude=None, longitude=None), stations[1]], plate="EURA"
        )
    assert network[0].plate_velocity is None and network[0].warnings and not network[2].warnings
