"""Velocities relative to a plate: one of ITRF2020-PMM, the user's, or that of stable stations."""

import dataclasses
import re
import warnings
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np

from gmwmx_jax.errors import InputError, counted, listed
from gmwmx_jax.gnss.geodesy import MAS_PER_YEAR, local_axes, rotation_design
from gmwmx_jax.gnss.names import Directory
from gmwmx_jax.gnss.records import PlateRecord
from gmwmx_jax.gnss.results import NetworkResult, SeriesResult, Site

Plate: TypeAlias = str | Sequence[float] | None
Stable: TypeAlias = str | Sequence[str]

#: Altamimi et al. (2023), ITRF2020 plate motion model: about X, Y and Z, in degrees per Myr.
PLATES = {
    "AMUR": (-0.0364, -0.1532, 0.2325),
    "ANTA": (-0.0746, -0.0866, 0.1882),
    "ARAB": (0.3135, -0.0406, 0.3994),
    "AUST": (0.4132, 0.3265, 0.3398),
    "CARB": (0.0576, -0.3949, 0.2017),
    "EURA": (-0.0237, -0.1442, 0.2091),
    "INDI": (0.3159, 0.0037, 0.4010),
    "NAZC": (-0.0907, -0.4336, 0.4459),
    "NOAM": (0.0126, -0.1849, -0.0272),
    "NUBI": (0.0250, -0.1625, 0.1991),
    "PCFC": (-0.1122, 0.2836, -0.5984),
    "SOAM": (-0.0725, -0.0784, -0.0437),
    "SOMA": (-0.0225, -0.1997, 0.2401),
}
_ORIGIN_RATE = (0.37, 0.35, 0.74)  # the model's origin rate bias, in mm/yr

_HORIZONTAL = ("east", "north")
_FIXED_FRAMES = r"(?i:nam\d\d|snarf\w*|snf\d\d|nad83\w*|etr[fs]\w*|gda\d+|natrf\w*)|[A-Z]{2}"
_FIXED = "the file is fixed to a plate already, so a rotation has been removed twice"
_UNPLACED = "there is no position, so the plate's motion was not removed"


def relative_to_plate(
    network: NetworkResult, plate: Plate = None, *, stable: Stable = ()
) -> NetworkResult:
    """The results with a plate's rotation taken from their east and north velocities.

    Any earlier plate is undone first, and with neither option that is all. Sigmas do not change.

    Args:
        network: from `fit_network` or `load_results`.
        plate: a plate of ITRF2020-PMM such as `"NOAM"`, or `"NOAM+ORB"` with the model's origin
            rate bias; or a pole's latitude, longitude and rate, in degrees and degrees per Myr.
        stable: the names of stations from which to estimate the rotation instead.

    Returns:
        New results. Their `plate` has the pole, and each `plate_velocity` what was removed.

    Examples:
        >>> mjd, enu = 58000.5 + np.arange(1500), np.random.default_rng(0).normal(size=(1500, 3))
        >>> network = gx.fit_network(gx.Station.from_arrays(mjd, enu, latitude=47, longitude=8))
        >>> round(gx.relative_to_plate(network, "EURA")[0].velocity)
        -19
    """
    network, messages = Frame(plate, stable).apply(network)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return network


class Frame:
    """The user's choice of plate, checked before anything is fitted."""

    def __init__(self, plate: Plate = None, stable: Stable = ()) -> None:
        names = stable.split(",") if isinstance(stable, str) else stable
        self.stable = list(dict.fromkeys(name.strip() for name in names if name.strip()))
        self.given = None if plate is None or str(plate).lower() == "none" else _given(plate)
        if self.given and self.stable:
            raise InputError("name a plate or stable stations, not both")
        if len(self.stable) == 1:
            raise InputError("a rotation needs at least two stable stations")

    def __bool__(self) -> bool:
        return bool(self.given or self.stable)

    def apply(self, network: NetworkResult) -> tuple[NetworkResult, list[str]]:
        """The results in this frame, and warnings for the whole run."""
        if self and network.settings.get("relative_to"):
            raise InputError("differences from a station cannot be taken relative to a plate")
        network = dataclasses.replace(network, results=[_moved(r, None) for r in network])
        record, messages = _estimated(network, self.stable) if self.stable else (self.given, [])
        results = [_relative(r, record) for r in network] if record else network.results
        for text, summary in (
            (_FIXED, "fixed to a plate already"),
            (_UNPLACED, "without a position"),
        ):
            if names := list(dict.fromkeys(r.station for r in results if text in r.warnings)):
                messages.append(f"{counted(len(names), 'station')} {summary}: {listed(names)}")
        if record and all(result.plate_velocity is None for result in results):
            messages.append("the plate changes nothing: no east or north velocity has a position")
        settings = {"plate": self.given and self.given["name"], "stable": self.stable}
        return NetworkResult(
            results, network.settings | settings, network.version, record
        ), messages


def _record(name: str, omega: np.ndarray, **more: Any) -> PlateRecord:
    x, y, z = omega.tolist()
    return {
        "name": name,
        "omega": [x, y, z],
        "latitude": float(np.degrees(np.arctan2(z, np.hypot(x, y)))),
        "longitude": float(np.degrees(np.arctan2(y, x))),
        "rate": float(np.linalg.norm(omega) / MAS_PER_YEAR),
        "translation": more.get("translation", [0.0, 0.0, 0.0]),
        "covariance": more.get("covariance"),
        "stations": more.get("stations", []),
    }


def _given(plate: str | Sequence[float]) -> PlateRecord:
    name = str(plate).strip().upper()
    if (code := name.removesuffix("+ORB")) in PLATES:
        translation = [rate * (code != name) for rate in _ORIGIN_RATE]
        return _record(name, MAS_PER_YEAR * np.array(PLATES[code]), translation=translation)
    try:
        latitude, longitude, rate = map(float, name.split(",") if isinstance(plate, str) else plate)
    except (TypeError, ValueError):
        latitude = longitude = rate = np.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 360 and np.isfinite(rate)):
        raise InputError(
            f"unknown plate {plate!r}: choose from {', '.join(PLATES)}, or give a pole as "
            "LATITUDE,LONGITUDE,RATE in degrees and degrees per million years"
        )
    omega = MAS_PER_YEAR * rate * local_axes(latitude, longitude)[2]
    return _record(f"{latitude:.10g},{longitude:.10g},{rate:.10g}", omega)


def _estimated(network: NetworkResult, stable: list[str]) -> tuple[PlateRecord, list[str]]:
    import jax

    from gmwmx_jax.network.pole import fit_euler_pole

    directory = Directory({name.upper() for name in stable})
    sites: dict[str, Site] = {}
    for site in network.sites():
        names = directory.matches(site.name, site.results[0].file)
        if len(names) == 1 and site.has_arrow:
            sites.setdefault(names[0], site)
    lacking = [name for name in stable if name.upper() not in sites]
    reason = f"stable stations that lack a position or a horizontal velocity: {listed(lacking)}"
    places = np.array([[site.latitude, site.longitude] for site in sites.values()])
    if len({*map(tuple, places)}) < 2:
        raise InputError(
            "a rotation needs stable stations at two places" + f"; {reason}" * bool(lacking)
        )
    velocities, sigmas = (
        np.array([[getattr(site.fitted[c], key) for c in _HORIZONTAL] for site in sites.values()])
        for key in ("velocity", "velocity_sigma")
    )
    with jax.enable_x64(True):
        pole = jax.device_get(fit_euler_pole(places[:, 0], places[:, 1], velocities, sigmas))
    stations = [
        {"station": site.name, "east": east, "north": north, "weight": weight}
        for site, (east, north), weight in zip(
            sites.values(), pole.residuals.tolist(), pole.weights.tolist(), strict=True
        )
    ]
    record = _record(
        "stable stations", pole.omega, covariance=pole.covariance.tolist(), stations=stations
    )
    return record, [reason] * bool(lacking)


def _relative(result: SeriesResult, plate: PlateRecord) -> SeriesResult:
    if not result.ok or result.component not in _HORIZONTAL:
        return result
    if result.latitude is None or result.longitude is None:
        return _moved(result, None, _UNPLACED)
    place = result.latitude, result.longitude
    motion = (
        rotation_design(*place) @ plate["omega"] + local_axes(*place)[:2] @ plate["translation"]
    )
    words = [result.frame or "", *PurePath(result.file or "").name.split(".")[1:-1]]
    # A rotation that was estimated from these files is right in any frame.
    is_fixed = not plate["stations"] and any(re.fullmatch(_FIXED_FRAMES, word) for word in words)
    return _moved(result, float(motion[_HORIZONTAL.index(result.component)]), *[_FIXED] * is_fixed)


def _moved(result: SeriesResult, plate_velocity: float | None, *said: str) -> SeriesResult:
    """The result with this much removed from all its velocities, in place of what was before."""
    change = (result.plate_velocity or 0.0) - (plate_velocity or 0.0)

    def shifted(record: Any, *keys: str) -> Any:
        return {key: record[key] + change for key in keys if record.get(key) is not None}

    own = ("velocity", "velocity_low", "velocity_high", "unfiltered_velocity")
    return dataclasses.replace(
        result,
        **shifted(vars(result), *own),
        plate_velocity=plate_velocity,
        midas=result.midas and result.midas | shifted(result.midas, "velocity"),
        segments=[item | shifted(item, "velocity", "low", "high") for item in result.segments],
        slow_slips=[item | shifted(item, "velocity_between") for item in result.slow_slips],
        warnings=[*(text for text in result.warnings if text not in (_FIXED, _UNPLACED)), *said],
    )
