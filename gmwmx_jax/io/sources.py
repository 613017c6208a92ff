"""Where the archives keep their files. Paths move, so every part can be replaced."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

from gmwmx_jax.errors import InputError


@dataclass(frozen=True)
class Source:
    base: str
    series: str  # a path under `base`, in which {station} stands for the name
    steps: str  # a path under `base`, or a whole address
    holdings: str | None = None
    needs_token: bool = False

    def __post_init__(self) -> None:
        if not re.match(r"https?://[^/\s]", self.base):
            raise InputError("the base address must start with https:// or http://")
        if "{station}" not in urlsplit(self.series).path.rpartition("/")[2]:
            raise InputError("the path pattern must have {station} in the file's name")

    def url(self, path: str) -> str:
        return path if "://" in path else f"{self.base.rstrip('/')}/{path.lstrip('/')}"

    def station_url(self, station: str) -> str:
        # The name becomes part of an address and of a file's name.
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}", station):
            raise InputError("not a station name: use letters and digits")
        return self.url(self.series.replace("{station}", station.upper()))


def ngl(frame: str = "IGS20") -> Source:
    """NGL's series in IGS20, in IGS14, or fixed to a plate such as NA."""
    frame = frame.upper()
    if re.fullmatch(r"IGS\d\d", frame):
        series = f"gps_timeseries/{frame}/tenv3/{frame}/{{station}}.tenv3"
    elif re.fullmatch(r"[A-Z]{2}", frame):
        series = f"gps_timeseries/IGS20/tenv3/{frame}/{{station}}.{frame}.tenv3"
    else:
        raise InputError(f"unknown frame {frame!r}: use IGS20, IGS14 or a plate such as NA")
    pages = "NGLStationPages"
    return Source(
        "https://geodesy.unr.edu", series, f"{pages}/steps.txt", f"{pages}/DataHoldings.txt"
    )


def earthscope(frame: str = "igs14") -> Source:
    """EarthScope's CWU solutions in a frame such as igs14 or nam14."""
    if not frame.isalnum():
        raise InputError(f"unknown frame {frame!r}: use igs14 or nam14")
    products = "archive/gnss/products"
    return Source(
        "https://data.earthscope.org",
        f"{products}/position/{{station}}/{{station}}.cwu.{frame.lower()}.csv",
        f"https://gage-data.earthscope.org/{products}/offset/cwu.kalts_nam14.off",
        needs_token=True,
    )


def in_region(positions: Mapping[str, tuple[float, float]], region: Sequence[float]) -> list[str]:
    """The stations within west, east, south, north. The region may cross the date line."""
    west, east, south, north = region
    width = 360 if east - west >= 360 else (east - west) % 360
    return sorted(
        name
        for name, (latitude, longitude) in positions.items()
        if south <= latitude <= north and (longitude - west) % 360 <= width
    )
