"""The dates in the names of files that hold one grid each, and the series that they form."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta
from os.path import commonpath
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.gnss.dates import from_datetime64, iso_date
from gmwmx_jax.io.table.date_labels import MOTIONS

_ENDINGS = (".tif", ".tiff", ".nc", ".nc4", ".grd")
_YEAR, _TIME_OF_DAY = r"(?:19|20)\d\d", r"(?:T\d{4,6}Z?)?"
_DATE = re.compile(rf"(?<!\d)({_YEAR}(?:[-_.]\d\d[-_.]\d\d|\d{{3,4}}))(?!\d){_TIME_OF_DAY}")
_FIELDS = {"Y": r"\d{4}", "j": r"\d{3}", "b": "[A-Za-z]{3}", "B": "[A-Za-z]+"}  # others: two digits
_SATELLITE = re.compile(r"(?<![a-z])s1[a-d](?![a-z])")
_GMTSAR = re.compile(r"disp_\d{7}(_\w+)?\.grd")


class DatedFiles(NamedTuple):
    """In the order of time."""

    names: list[Path]
    mjd: np.ndarray
    references: np.ndarray | None  # the MJD that each is counted from, if the names have two dates

    @property
    def is_gmtsar(self) -> bool:
        return all(_GMTSAR.fullmatch(name.name) for name in self.names)


#: The dates in each file's name as they are spelt, by the words that the names have beside them.
Series = dict[str, dict[Path, list[str]]]


def is_grid_name(name: Path) -> bool:
    return name.suffix.lower() in _ENDINGS


def find_series(names: Iterable[Path], time_format: str | None = None) -> Series:
    """A date may also stand in the name of a file's folder."""
    grids = list(filter(is_grid_name, names))
    pattern, found = _date_pattern(time_format), defaultdict[str, dict](dict)
    shared = len(Path(commonpath([name.parent for name in grids])).parts) if grids else 0
    for name in sorted(grids):
        text = (
            name.stem
            if pattern.search(name.stem)
            else "/".join(name.with_suffix("").parts[shared:])
        )
        if dates := pattern.findall(text):
            rest = _SATELLITE.sub("", pattern.sub(" ", text).lower())
            found["_".join(re.findall(r"[a-z]+", rest))][name] = dates
    return dict(found)


def _date_pattern(time_format: str | None) -> re.Pattern[str]:
    if not time_format:
        return _DATE
    if "%" not in time_format:
        raise InputError("for the dates in files' names, --time-format is a pattern such as %Y%j")
    fields = re.sub(r"%(.)", lambda own: _FIELDS.get(own[1], r"\d\d"), re.escape(time_format))
    return re.compile(rf"(?<!\d)({fields})(?!\d){_TIME_OF_DAY}")


def choose_series(series: Series, asked: list[str]) -> dict[Path, list[str]]:
    """The files of those that were `asked` for, or else of the only one that is a motion."""
    if not asked:
        long = [key for key, files in series.items() if len(files) > 1]
        asked = [key for key in long if MOTIONS & {*key.split("_")}] or long
        asked = [key for key in asked if f"{key}_ll" not in asked]  # GMTSAR's geocoded ones win
        if len(asked) != 1:
            choice = listed([*map(repr, series)])
            raise InputError(
                f"it holds several series of grids: give --variable with one of {choice}, or with "
                "several and commas between"
            )
        if others := [next(iter(files)).name for key, files in series.items() if key != asked[0]]:
            first = next(iter(series[asked[0]])).name
            cause = f"the files like {first} are read, and not those like {listed(others, 5)}"
            warnings.warn(cause, stacklevel=2)
    return {name: dates for key in asked for name, dates in series[key].items()}


def with_dates(files: dict[Path, list[str]], time_format: str | None) -> DatedFiles:
    """Of two dates in a name the first is the reference, unless the second is the same in most."""
    names = list(files)
    # GMTSAR counts the days of the year from 0 for Sentinel-1 and the other newer satellites.
    first_day = int(not all(_GMTSAR.fullmatch(name.name) for name in names))
    if not (first_day or time_format):
        warnings.warn(
            "the days of the year are counted from 0, as GMTSAR does for Sentinel-1: "
            "give --time-format %Y%j if they count from 1",
            stacklevel=2,
        )
    first, second = (
        np.array(
            [_mjd(own[: k + 1][-1], name, time_format, first_day) for name, own in files.items()]
        )
        for k in (0, 1)
    )
    is_later = np.any(second > first) and np.all(second >= first)
    is_paired = is_later and len({*second}) >= len({*first})
    order = np.argsort(mjd := second if is_paired else first, kind="stable")
    if len(again := np.flatnonzero(np.diff(mjd[order]) == 0)):
        one, other = order[again[0] : again[0] + 2]
        raise InputError(
            f"{names[one]} and {names[other]} are both of {iso_date(mjd[one])}: a stack has one "
            "grid for each date, and interferograms must first be inverted to a time series"
        )
    return DatedFiles([names[k] for k in order], mjd[order], first[order] if is_paired else None)


def _mjd(text: str, name: Path, time_format: str | None, first_day: int) -> float:
    digits = re.sub(r"\D", "", text)
    try:
        if time_format:
            date = datetime.strptime(text, time_format)
        elif len(digits) == 8:
            date = datetime.strptime(digits, "%Y%m%d")
        elif first_day <= int(digits[4:]) <= 366:
            date = datetime(int(digits[:4]), 1, 1) + timedelta(int(digits[4:]) - first_day)
        else:
            raise ValueError
    except ValueError:
        raise InputError(f"{text} in the name {name} is no date: give --time-format") from None
    return float(from_datetime64(np.array([date], "M8[s]"))[0])
