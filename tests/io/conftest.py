"""Small simulated files in every format, written straight from the formats' descriptions."""

import datetime as dt

import numpy as np
import pytest

LATITUDE, LONGITUDE = 46.0, -122.0
SIGMAS = (0.001, 0.002, 0.004)  # east, north, up, in metres


def date(day):
    return dt.date(1858, 11, 17) + dt.timedelta(int(day))


def calendar_year(day):
    year = date(day).year
    length = (dt.date(year + 1, 1, 1) - dt.date(year, 1, 1)).days
    return year + (date(day).timetuple().tm_yday - 0.5) / length


def ngl_start(day):
    return f"TEST {date(day):%y%b%d} {2000 + (day - 51544) / 365.25:.4f}".upper()


def tenv3(day, e, n, u):
    return (
        f"{ngl_start(day)} {day} 1 1 -122.0 -3 {e + 3:.6f} 5 {n - 5:.6f} 0 {u:.6f} 0.0 "
        f"0.001 0.002 0.004 0.1 0.1 0.1 {LATITUDE} {LONGITUDE:.6f} 10.00000"
    )


def tenv(day, e, n, u, reference=""):
    return (
        f"{ngl_start(day)} {day} 1 1 {reference}{e:.6f} {n:.6f} {u:.6f} 0.0 "
        "0.001 0.002 0.004 0.1 0.1 0.100"
    )


def txyz2(day, e, n, u):
    (sin_lat, sin_lon), (cos_lat, cos_lon) = (
        f(np.radians([LATITUDE, LONGITUDE])) for f in (np.sin, np.cos)
    )
    axes = np.array(
        [
            [-sin_lon, -sin_lat * cos_lon, cos_lat * cos_lon],
            [cos_lon, -sin_lat * sin_lon, cos_lat * sin_lon],
            [0, cos_lat, sin_lat],
        ]
    )
    normal = 6378137 / np.sqrt(1 - 0.00669438 * sin_lat**2)
    xyz = normal * axes[:, 2] * [1, 1, 1 - 0.00669438] + axes @ [e, n, u]
    covariance = axes @ np.diag(np.square(SIGMAS)) @ axes.T
    s = np.sqrt(np.diag(covariance))
    correlations = [covariance[i, j] / s[i] / s[j] for i, j in [(0, 1), (1, 2), (0, 2)]]
    return f"{ngl_start(day)} {' '.join(f'{x:.14E}' for x in [*xyz, *s, *correlations])} 0.0000"


def pos(day, e, n, u):
    return (
        f" {date(day):%Y%m%d} 120000 {day}.5000 1 2 3 0.1 0.1 0.1 0 0 0 {LATITUDE} "
        f"{LONGITUDE + 360} 10.0 {n:.6f} {e:.6f} {u:.6f} 0.002 0.001 0.004 0.1 0.1 0.100 final"
    )


def gage(day, e, n, u):
    return f"{date(day)},{1e3 * n:.3f}, {1e3 * e:.3f}, {1e3 * u:.3f}, 2.0, 1.0, 4.0, final,"


def jpl(day, e, n, u):
    return (
        f"{2000 + (day - 51544) / 365.25:.8f} {e:.6f} {n:.6f} {u:.6f} 0.001 0.002 0.004 0 0 0 "
        f"{(day - 51544) * 86400}.00 {date(day):%Y %m %d} 12 0 0"
    )


def cats(day, e, n, u, calendar=""):
    return f"{calendar_year(day):.4f} {calendar}{n:.6f} {e:.6f} {u:.6f} 0.002 0.001 0.004"


PBO_TITLE = "PBO Station Position Time Series."
WRITERS = {
    "tenv3": ("site YYMMMDD yyyy.yyyy __MJD week d reflon\n", tenv3),
    "tenv16": ("", tenv),
    "tenv17": ("", lambda *row: tenv(*row, reference="-122.0 ")),
    "txyz2": ("", txyz2),
    "pos": (f"{PBO_TITLE}\nFormat Version: 1.0.2\n4-character ID: TEST\n", pos),
    "gage": (
        f"{PBO_TITLE}\n4-character ID, TEST\n"
        f"Reference position, {LATITUDE} North Latitude, {LONGITUDE} East Longitude, 1.0 meters\n"
        "Date, North (mm), East (mm), Vertical (mm), North Std. Deviation (mm), "
        "East Std. Deviation (mm), Vertical Std. Deviation (mm), Quality,\n",
        gage,
    ),
    "jpl": ("", jpl),
    "sopac": ("# Model terms\n", lambda day, *enu: cats(day, *enu, f"{date(day):%Y %j} ")),
    "cats": ("", cats),
    "mom": ("# sampling period 1.0\n", lambda day, e, n, u: f"{day}.5 {1e3 * e:.3f}"),
    "table": (
        "Date,East (m),North (m),Up (m)\n",
        lambda day, e, n, u: f"{date(day)},{e:.6f},{n:.6f},{u:.6f}",
    ),
}


def simulate(kind, days=None, seed=0):
    """A file's text, its days, and its east, north and up in mm."""
    days = np.delete(np.arange(57360, 57400), [3, 20, 21]) if days is None else np.asarray(days)
    values = np.random.default_rng(seed).normal(scale=5, size=(3, len(days))).round(3)
    header, writer = WRITERS[kind]
    rows = (writer(int(day), *enu) for day, enu in zip(days, values.T / 1000, strict=True))
    return header + "".join(f"{row}\n" for row in rows), days, values


@pytest.fixture(scope="session")
def simulated():
    return simulate


@pytest.fixture(scope="session", params=WRITERS)
def kind(request):
    return request.param


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    scratch = tmp_path_factory.mktemp("files")

    def save(content, name="TEST.txt", folder=scratch):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    return save
