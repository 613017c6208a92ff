"""Columns of geocentric or geodetic coordinates: how to tell them, and their east, north and up."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, permutations
from operator import contains
from typing import NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.gnss import labels as vocabulary
from gmwmx_jax.gnss.geodesy import geocentric, is_on_the_ground, latitude_longitude, local_axes
from gmwmx_jax.gnss.labels import COMPONENTS

Columns = Mapping[str, np.ndarray]
Position = tuple[float, float]  # latitude, longitude

AXES = ("x", "y", "z")
_METRES = (1.0, 1e-3, 1e-2, 1e3)  # in a unit that X, Y and Z may have
_HIGHEST = 9000.0  # m
_RESTART = 0.002  # m: more than rounding makes between two statements of one move
_MOST_SEARCHED = 12  # columns, among which three coordinates are looked for
# Degrees from one row to the next: 10 cm, the coarsest that is of use, and 10 m, the wildest.
_FINE, _WILD = 1e-6, 1e-4


def middle(values: np.ndarray) -> float:
    """The median of the finite values, or NaN."""
    finite = values[np.isfinite(values)]
    return (
        float(np.partition(finite, len(finite) // 2)[len(finite) // 2]) if finite.size else np.nan
    )


def scatter(values: np.ndarray) -> float:
    """The usual change from one row to the next."""
    return middle(np.abs(np.diff(values[np.isfinite(values)])))


def are_degrees(values: np.ndarray) -> bool:
    """Whether values are a latitude or a longitude that follows a station closely."""
    values = values[np.isfinite(values)][:500]
    changes = np.abs(np.diff(values))
    is_fine = middle(changes[changes > 0]) < _FINE and np.mean(changes > 0) > 0.3
    return bool(is_fine and 0.01 < abs(middle(values)) <= 360)


def geocentric_unit(columns: Sequence[np.ndarray]) -> float | None:
    """Metres in the unit in which three columns are a station's X, Y and Z, if there is one."""
    centre = np.array([middle(column) for column in columns])
    return next((metres for metres in _METRES if is_on_the_ground(centre * metres)), None)


def find_geocentric(
    labels: Sequence[str], numbers: Callable[[str], np.ndarray]
) -> tuple[str, ...] | None:
    """Three large columns that are a station's X, Y and Z."""
    large = [c for c in labels[:_MOST_SEARCHED] if abs(middle(numbers(c)[:99])) > _HIGHEST]
    triples = map(_by_axis, combinations(large, 3))
    return next((t for t in triples if geocentric_unit([numbers(c)[:99] for c in t])), None)


def _by_axis(labels: tuple[str, ...]) -> tuple[str, ...]:
    """In the order of an x, a y and a z in their names, if they have them."""
    orders = permutations(labels)
    return next((o for o in orders if all(map(contains, map(str.lower, o), AXES))), labels)


class Choice(NamedTuple):
    labels: dict[str, str]  # of the values, by component or coordinate
    place: tuple[str, str] | None  # the labels of the latitude and the longitude
    warnings: list[str]


def choose_columns(labels: Sequence[str], numbers: Callable[[str], np.ndarray]) -> Choice:
    """What numeric columns hold. East, north and up come first, then X, Y and Z, then degrees."""
    found = {vocabulary.coordinate_of(label): label for label in reversed(labels)}
    values = vocabulary.find_value_labels(labels, lambda c: not np.any(numbers(c) % 1 > 0))
    named = {vocabulary.component_of(label): label for label in values}
    place, warnings, siblings = None, [], vocabulary.sibling_components(labels)
    if "lat" in found and "lon" in found:
        place = found["lat"], found["lon"]
        if max(scatter(numbers(label)) for label in place) > _WILD:
            place = None
            warnings.append(f"{found['lat']} and {found['lon']} wander too far to be a position")
    if {"east", "north"} & named.keys():
        chosen = vocabulary.name_components(values)
        if "up" not in chosen and "x" not in found and siblings.items() >= chosen.items():
            chosen = siblings
        return Choice(chosen, place, warnings)
    if set(AXES) <= found.keys() and geocentric_unit([numbers(found[axis])[:99] for axis in AXES]):
        return Choice({axis: found[axis] for axis in AXES}, None, [])
    up = {"up": named["up"]} if "up" in named else {}
    if place and all(are_degrees(numbers(label)) for label in place):
        return Choice({"lat": place[0], "lon": place[1]} | up, None, [])
    if xyz := find_geocentric([c for c in values if not vocabulary.component_of(c)], numbers):
        return as_geocentric(xyz)
    if siblings:
        return Choice(up | siblings, place, warnings)
    if warnings:
        chosen = {"east": found["lon"], "north": found["lat"]} | up
        return Choice(chosen, None, [f"{warnings[0]}, and were read as north and east"])
    return Choice(vocabulary.name_components(values) if values else {}, place, [])


def as_geocentric(labels: Sequence[str]) -> Choice:
    """Three columns whose values show what they are."""
    said = f"columns {', '.join(labels)} were read as X, Y and Z"
    return Choice(dict(zip(AXES, labels, strict=True)), None, [said])


class Local(NamedTuple):
    """East, north and up in m, about the median position."""

    values: Columns
    sigmas: Columns
    position: Position


def to_local(values: Columns, sigmas: Columns) -> Local | None:
    """Convert `x`, `y` and `z`, or `lat`, `lon` and a height `up` in m. None for other values.

    `sigmas` may hold those of `x`, `y` and `z`, with the correlations `xy`, `yz` and `zx`.
    """
    given = {vocabulary.coordinate_of(name) or name: column for name, column in values.items()}
    if {"lat", "lon"} <= given.keys():
        return _from_geodetic(given, sigmas)
    if all(name in values and are_degrees(values[name]) for name in COMPONENTS[:2]):
        raise InputError("east and north hold degrees: name the columns lon, lat and height")
    metres = geocentric_unit(list(given.values())) if len(given) == 3 else None
    if given.keys() == set(AXES):
        metres = geocentric_unit([given[axis] for axis in AXES])
        return _from_geocentric(given, sigmas, metres) if metres else None
    # A northing of 6,400 km also lies one radius from the origin, but has a height beside it.
    if metres and min(abs(middle(column)) for column in given.values()) * metres > _HIGHEST:
        raise InputError(
            f"{', '.join(values)} lie on the Earth's surface as geocentric coordinates do: "
            "name them x, y and z, and they are rotated to east, north and up"
        )
    return None


def _rotated(xyz: np.ndarray) -> tuple[dict[str, np.ndarray], Position]:
    centre = np.array([middle(coordinate) for coordinate in xyz])
    position = latitude_longitude(*centre)
    local = local_axes(*position) @ (xyz - centre[:, None])
    return dict(zip(COMPONENTS, local, strict=True)), position


def _from_geocentric(values: Columns, sigmas: Columns, metres: float) -> Local:
    local, position = _rotated(metres * np.array([values[axis] for axis in AXES]))
    if not set(AXES) <= sigmas.keys():
        return Local(local, {}, position)
    axes, sigma = local_axes(*position), metres * np.array([sigmas[axis] for axis in AXES])
    correlation = np.array([sigmas.get(pair, 0 * sigma[0]) for pair in ("xy", "yz", "zx")])
    covariance = correlation * sigma * np.roll(sigma, -1, axis=0)  # each axis with the next
    variance = axes**2 @ sigma**2 + 2 * (axes * np.roll(axes, -1, axis=1)) @ covariance
    return Local(local, dict(zip(COMPONENTS, np.sqrt(variance), strict=True)), position)


def without_restarts(
    local: Columns, xyz: Sequence[np.ndarray], lines: Sequence[int]
) -> tuple[Columns, list[str]]:
    """East, north and up in m, checked against the X, Y and Z of the same rows, and any warning.

    Where runs were appended, each counts east, north and up from a reference of its own. Those
    then jump while X, Y and Z go on, and the jumps are taken out.
    """
    given, whole = np.array([local[name] for name in COMPONENTS]), np.array(xyz)
    rows = np.flatnonzero(np.isfinite(given + whole).all(0))
    if len(rows) < 2 or geocentric_unit(list(whole[:, :99])) != 1:
        return local, []
    own = np.diff(given[:, rows])
    theirs = np.diff(list(_rotated(whole[:, rows])[0].values()))
    # A large move has another length in the axes of a reference that lies a little apart.
    is_jump = np.abs(own - theirs).max(0) > _RESTART + 0.01 * np.abs(theirs).max(0)
    if not is_jump.any():
        return local, []
    first = lines[rows[is_jump.argmax() + 1]]
    said = f"at {counted(int(is_jump.sum()), 'row')} (first at line {first})"
    if is_jump.mean() > 0.05 or np.abs(own[:, is_jump]).sum() < np.abs(theirs[:, is_jump]).sum():
        return local, [f"east, north and up are fitted, but X, Y and Z move otherwise {said}"]
    jumps = np.zeros_like(given)
    jumps[:, rows[1:]] = (own - theirs) * is_jump
    chained = dict(zip(COMPONENTS, given - jumps.cumsum(1), strict=True))
    return chained, [f"east, north and up start again {said}, and were joined by X, Y and Z"]


def _from_geodetic(values: Columns, sigmas: Columns) -> Local:
    latitude, longitude = values["lat"], values["lon"]
    is_place = abs(middle(latitude)) <= 90 and abs(middle(longitude)) <= 360
    if not is_place or max(scatter(latitude), scatter(longitude)) > _WILD:
        raise InputError(
            f"lat {middle(latitude):g} and lon {middle(longitude):g} are not a station's degrees: "
            "are they swapped, or displacements that should be named north and east?"
        )
    # Heights pass as they are, so that a missing one does not take the others with it.
    height = values.get("up", np.zeros(1))
    local, position = _rotated(geocentric(latitude, longitude, np.nan_to_num(middle(height))))
    del local["up"]
    up = {"up": height - middle(height)} if "up" in values else {}
    return Local(local | up, {c: sigmas[c] for c in COMPONENTS if c in sigmas}, position)


def calendar_field(values: np.ndarray, mjd: np.ndarray) -> str | None:
    """Which part of the date a column repeats, if any."""
    step = 1 + len(mjd) // 60
    values, mjd = values[::step], mjd[::step]
    seen = np.isfinite(values + mjd) & (np.abs(mjd) < 1e6)
    values, mjd = values[seen], mjd[seen]
    if len(np.unique(values)) < 8:
        return None
    days = np.datetime64("1858-11-17") + np.floor(mjd).astype("m8[D]")
    months, years = days.astype("M8[M]"), days.astype("M8[Y]")
    day_of_year = (days - years).astype(float) + 1
    fields = {
        "decimal year": (1970 + years.astype(float) + day_of_year / 365.25, 0.01),
        "year": (1970 + years.astype(float), 0.01),
        "MJD": (mjd, 1.01),
        "month": ((months - years).astype(float) + 1, 0.01),
        "day of the month": ((days - months).astype(float) + 1, 0.01),
        "day of the year": (day_of_year, 0.51),
    }
    return next(
        (k for k, (field, gap) in fields.items() if np.all(abs(values - field) < gap)), None
    )


def resembles_sigma(values: np.ndarray) -> bool:
    """Positive, with a floor that most values lie near, and no steady drift."""
    values = values[np.isfinite(values)]
    if len(values) < 30 or values.min() <= 0:
        return False
    low, median, high = np.percentile(values, [5, 50, 95])
    is_steady = high - low < 25 * scatter(values)
    return bool(
        is_steady
        and 0.3 * median < low
        and (high - median > 1.5 * (median - low) or high < 1.1 * low)
    )
