"""One small stack, and its files in the layouts that other tools write."""

import h5py
import numpy as np
import xarray

DAYS = 12 * np.delete(np.arange(64), [7, 8, 30, 51])
TIME = np.datetime64("2020-01-03") + DAYS
DIGITS = [str(date).replace("-", "") for date in TIME]
SHAPE = (5, 7)
#: In mm/yr. Each pixel is told from all others by its own.
VELOCITY = 20.0 * np.arange(1, 36).reshape(SHAPE)
#: The outer corner of the first pixel, and a pixel's sides, in degrees.
WEST, NORTH, WIDE, HIGH = 13.0, 42.5, 0.25, 0.125
LONGITUDE, LATITUDE = WEST + WIDE * (np.arange(7) + 0.5), NORTH - HIGH * (np.arange(5) + 0.5)


def millimetres():
    """(dates, rows, columns)."""
    noise = np.random.default_rng(0).normal(size=(len(DAYS), *SHAPE))
    return VELOCITY * DAYS[:, None, None] / 365.25 + noise


def cube(**attributes):
    coordinates = {"time": TIME.astype("M8[ns]"), "lat": LATITUDE, "lon": LONGITUDE}
    attributes = {"units": "mm"} | attributes
    return xarray.DataArray(millimetres(), coordinates, list(coordinates), "motion", attributes)


def mintpy(path, *, eos=False, geocoded=True, **attributes):
    """Its pixel (1, 2) is the reference, and (4, 0) is empty."""
    metres = millimetres() / 1000
    metres[:, 1, 2] = metres[:, 4, 0] = 0
    said = {"UNIT": "m", "REF_Y": 1, "REF_X": 2, "WIDTH": 7, "LENGTH": 5, "ORBIT_DIRECTION": "ASC"}
    if geocoded:
        said |= {"X_FIRST": WEST, "Y_FIRST": NORTH, "X_STEP": WIDE, "Y_STEP": -HIGH}
    folder = "HDFEOS/GRIDS/timeseries/observation/" * eos
    with h5py.File(path, "w") as file:
        file.attrs.update({key: str(value) for key, value in (said | attributes).items()})
        file[folder + ("displacement" if eos else "timeseries")] = metres.astype(np.float32)
        file[folder + "date"] = np.array(DIGITS, "S8")
        if eos:
            file["HDFEOS/GRIDS/timeseries/quality/mask"] = VELOCITY != 40
    return path


def licsbas(path, **datasets):
    values = millimetres().astype(np.float32)
    values[:, 1, 2], values[:, 4, 0], values[9, 0, 0] = 0, np.nan, np.nan
    corner = {"corner_lat": LATITUDE[0], "corner_lon": LONGITUDE[0]}
    steps = {"post_lat": -HIGH, "post_lon": WIDE, "refarea": "2:3/1:2"}
    with h5py.File(path, "w") as file:
        file.update(cum=values, imdates=np.array(DIGITS, np.int32), **corner, **steps, **datasets)
    return path


def table(path, labels=DIGITS, separator=",", **columns):
    """A row for each pixel, with the `columns` before its values."""
    values = millimetres().reshape(len(DAYS), -1).T
    lines = [[*columns, *labels]] + [
        [*(str(own[row]) for own in columns.values()), *(f"{value:.4f}" for value in series)]
        for row, series in enumerate(values)
    ]
    path.write_text("".join(separator.join(line) + "\n" for line in lines), encoding="utf-8")
    return path
