"""East and up from two tracks.

Each track's velocity in a cell is its line of sight times the motion. With north taken for zero,

    v_ascending  = e_a east + u_a up
    v_descending = e_d east + u_d up.

The tracks are acquired at other times, so their errors are taken to be independent.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError, listed
from gmwmx_jax.estimator.choices import Errors
from gmwmx_jax.estimator.results import Status
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.epochs import Time
from gmwmx_jax.gnss.settings import STACK_NOISE, NoiseChoice, Offsets, Settings
from gmwmx_jax.gnss.terms import SEASONS, Term
from gmwmx_jax.io.stacks.dates import stack_dates
from gmwmx_jax.io.stacks.libraries import blaming_damage, library
from gmwmx_jax.io.stacks.sight import SIGHT, line_of_sight
from gmwmx_jax.io.text import AnyPath
from gmwmx_jax.stacks.choices import Choices, make_choices
from gmwmx_jax.stacks.fields import REFERENCE, WILD_VALUE
from gmwmx_jax.stacks.fit import computed, fit_means, with_coordinates
from gmwmx_jax.stacks.groups import Groups, find_groups
from gmwmx_jax.stacks.locations import point_sizes
from gmwmx_jax.stacks.model import chosen_dates
from gmwmx_jax.stacks.points import own_reference
from gmwmx_jax.stacks.preparation import Prepared, check_stack, prepare

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

TRACKS = ("ascending", "descending")
_OWN_RESULTS = ("velocity", "velocity_sigma", *SIGHT, "n_points", "n_observed")  # of each track
_LEAST_OVERLAP = 0.8  # of the time that either track covers, below which there is a warning


class Track(NamedTuple):
    stack: "DataArray"
    name: str  # for messages
    angles: str | Sequence[float] | None


class Pair(NamedTuple):
    """Two tracks that are ready to be fitted."""

    prepared: list[Prepared]
    groups: Groups
    results: list["Dataset"]  # lazy, along each line of sight
    sizes: list[str]  # the results that both have, and that are linear in the motion


def decompose(
    ascending: "DataArray",
    descending: "DataArray",
    *,
    cell: float | None = None,
    areas: AnyPath | None = None,
    reference: Sequence[float] | None = None,
    ascending_angles: Sequence[float] | None = None,
    descending_angles: Sequence[float] | None = None,
    noise: NoiseChoice = STACK_NOISE,
    start: Time | None = None,
    end: Time | None = None,
    periods: str | Sequence[float | str] = SEASONS,
    offsets: Offsets = (),
    unit: Literal["mm", "cm", "m"] | None = None,
    degree: int = 1,
    terms: Sequence[Term] = (),
    rate_every: float | None = None,
    exclude: Sequence[tuple[Time, Time]] = (),
    errors: Errors | None = None,
) -> "Dataset":
    """East and up velocities from two InSAR tracks that look from opposite sides.

    The mean series of each cell or area is fitted in each track, and the two velocities are solved
    for east and up. North is taken for zero. The results are lazy if a stack is backed by Dask.

    Args:
        ascending: a stack as `fit_stack` takes it, positive toward the satellite. Its coordinates
            `los_east` and `los_up` give the line of sight, and `is_used` a mask.
        descending: the same from the other side.
        cell: the side of the squares, in metres. Give this or `areas`.
        areas: a file of polygons.
        reference: as in `fit_stack`, for both tracks.
        ascending_angles: the incidence from the vertical and the heading of the flight clockwise
            from north, in degrees, in place of the stack's own line of sight. For a radar that
            looks to the left, add 180 to the heading.
        descending_angles: the same for the other track.
        noise: as in `fit_stack`.
        start: as in `fit_stack`.
        end: as in `fit_stack`.
        periods: as in `fit_stack`.
        offsets: as in `fit_stack`.
        unit: as in `fit_stack`.
        degree: as in `fit_stack`.
        terms: as in `fit_stack`.
        rate_every: as in `fit_stack`.
        exclude: as in `fit_stack`.
        errors: as in `fit_stack`.

    Returns:
        For each cell that both tracks see, or each area: `east_velocity` and `up_velocity` with
        their `_sigma`, `_low` and `_high`, `east_up_correlation`, the east and up of the other
        terms but the seasons, each track's own velocity, and `status`.

    Examples:
        >>> import xarray
        >>> time = np.datetime64("2020-01-03") + 12 * np.arange(60)
        >>> values = np.random.default_rng(0).normal(size=(60, 2)) + np.arange(60)[:, None]
        >>> places = {"lon": ("point", [13.0, 13.1]), "lat": ("point", [42.0, 42.0])}
        >>> track = xarray.DataArray(values, {"time": time, **places}, ["time", "point"])
        >>> angles = {"ascending_angles": (39, -12), "descending_angles": (39, -168)}
        >>> results = gx.decompose(track, track, cell=100, unit="mm", **angles)
        >>> round(float(results.up_velocity.mean())), round(float(results.east_velocity.mean()))
        (39, 0)
    """
    choices = make_choices(
        *(noise, errors, unit, reference, cell, areas),
        start=start,
        end=end,
        periods=periods,
        offsets=offsets,
        degree=degree,
        terms=terms,
        rate_every=rate_every,
        exclude=exclude,
    )
    tracks = [
        Track(ascending, "the ascending track", ascending_angles),
        Track(descending, "the descending track", descending_angles),
    ]
    for track in tracks:
        check_stack(track.stack)
    is_lazy = bool(ascending.chunks or descending.chunks)
    pair = pair_tracks(tracks, choices, is_lazy)
    results = east_and_up(pair, pair.results)
    return results if is_lazy else computed(results)


def check_grouping(choices: Choices) -> None:
    if choices.cell is None and choices.areas is None:
        raise InputError("two tracks share no points: give --cell METRES or --areas FILE")


def pair_tracks(tracks: Sequence[Track], choices: Choices, is_lazy: bool = False) -> Pair:
    """Everything that can be refused is refused here, before any fit."""
    check_grouping(choices)
    sights, groups = _sights(tracks), find_groups([track.stack for track in tracks], choices)
    assert groups
    span, prepared = _common_span(tracks, choices.settings), []
    for track in tracks:
        with blaming_damage(track.name):
            prepared.append(prepare(track.stack, choices, span, is_lazy))
    if len(units := {own.model.unit for own in prepared}) > 1:
        raise InputError(f"the tracks' units differ, {' and '.join(sorted(units))}: give --unit")
    has_own = any(own_reference(own.stack, own.model.dimension).any() for own in prepared)
    if has_own and choices.reference is None:
        cause = "each track is relative to a pixel of its own: give both one with --reference"
        warnings.warn(cause, stacklevel=2)
    results = [fit_means(own, groups, k, sights[k]) for k, own in enumerate(prepared)]
    return Pair(prepared, groups, results, _shared_sizes(prepared))


def _sights(tracks: Sequence[Track]) -> list[dict[str, np.ndarray]]:
    """The parts of each track's line of sight, at each of its points."""
    sights = []
    for track, word in zip(tracks, TRACKS, strict=True):
        with blaming_damage(track.name):
            sizes = point_sizes(track.stack, stack_dates(track.stack).dimension)
            parts = line_of_sight(track.stack, track.angles, f"--{word}-angles")
        flat = (own.set_dims(sizes).values.ravel() for own in parts)
        sights.append(dict(zip(SIGHT, flat, strict=True)))
    first, second = (float(np.nanmedian(own["los_east"])) for own in sights)
    if not first * second < 0:
        raise InputError(
            f"the two tracks look the same way, with {first:.2f} and {second:.2f} as the east part "
            "of their lines of sight, so east cannot be told from up: give one from each side"
        )
    if first > 0:
        warnings.warn(
            "the first track is seen from the east, as a descending one usually is. East and up "
            "do not depend on the order, but the fields named `ascending` are the first track's",
            stacklevel=2,
        )
    return sights


def _common_span(tracks: Sequence[Track], settings: Settings) -> tuple[float, float]:
    ends = []
    for track in tracks:
        with blaming_damage(track.name):
            dates = stack_dates(track.stack)
            ends.append(dates.mjd[chosen_dates(dates, settings)[[0, -1]]])
    (earliest, first), (last, latest) = np.sort(np.transpose(ends))
    spans = " and ".join(" to ".join(map(iso_date, own)) for own in ends)
    if first >= last:
        raise InputError(f"the tracks share no time: they run from {spans}")
    if last - first < _LEAST_OVERLAP * (latest - earliest):
        warnings.warn(
            f"the tracks run from {spans}, so motion that is not steady mixes east and up: "
            f"give --start {iso_date(first)} --end {iso_date(last)}",
            stacklevel=2,
        )
    return float(first), float(last)


def _shared_sizes(prepared: Sequence[Prepared]) -> list[str]:
    first, second = ([size.name for size in own.model.trajectory.sizes] for own in prepared)
    lone = {*first} ^ {*second}
    if any(name.startswith("rate_") for name in lone):  # then the other intervals differ too
        lone |= {name for name in first if name.startswith("rate_")}
    if lone:
        cause = f"no east and up of {listed(sorted(lone))}: the tracks' dates differ too much"
        warnings.warn(cause, stacklevel=2)
    return ["velocity", *(name for name in first if name not in lone)]


def east_and_up(pair: Pair, results: Sequence["Dataset"]) -> "Dataset":
    """From the pair's `results`, lazy or computed."""
    first, second = tracks = [own.reset_coords(drop=True) for own in results]
    determinant = first.los_east * second.los_up - second.los_east * first.los_up
    determinant = determinant.where(first.los_east * second.los_east < 0)
    weights = {
        "east": (second.los_up / determinant, -first.los_up / determinant),
        "up": (-second.los_east / determinant, first.los_east / determinant),
    }
    status, found = _status(first.status, second.status, determinant.notnull()), {}
    for name in pair.sizes:
        for direction, own in weights.items():
            for key, values in _solved(name, own, tracks).items():
                values = values.where((status != REFERENCE) | (key == "velocity"))
                found[f"{direction}_{key}"] = _described(values, {"units": first[name].units})
    east, up = (_parts("velocity_sigma", own, tracks) for own in weights.values())
    product = found["east_velocity_sigma"] * found["up_velocity_sigma"]
    correlation = (east[0] * up[0] + east[1] * up[1]) / product
    found["east_up_correlation"] = _described(correlation, {"units": "1"})
    for word, track in zip(TRACKS, tracks, strict=True):
        found |= {f"{word}_{name}": track[name] for name in _OWN_RESULTS}
    found["status"] = _described(status, first.status.attrs)
    attributes = {key: value for key, value in first.attrs.items() if key != "sampling_days"} | {
        "start": min(first.start, second.start),
        "end": max(first.end, second.end),
        "north_velocity": "assumed zero",
    }
    solved = library("xarray").Dataset(found, attrs=attributes)
    return with_coordinates(solved, pair.groups.coordinates)


def _parts(name: str, weights: Sequence[Any], tracks: Sequence["Dataset"]) -> list[Any]:
    """Each track's result times its weight. A reference's is zero, and so is its sigma."""
    values = (track[name].where(track.status != REFERENCE, 0) for track in tracks)
    return [weight * own for weight, own in zip(weights, values, strict=True)]


def _solved(name: str, weights: Sequence[Any], tracks: Sequence["Dataset"]) -> dict[str, Any]:
    """A result in one direction, with its sigma. A velocity has its interval too."""
    first, second = _parts(name, weights, tracks)
    sigma = np.hypot(*_parts(f"{name}_sigma", weights, tracks))
    found = {name: first + second, f"{name}_sigma": sigma}
    if name == "velocity":
        highs = _parts("velocity_high", weights, tracks)
        width = np.hypot(highs[0] - first, highs[1] - second)  # the half-widths in quadrature
        found |= {"velocity_low": first + second - width, "velocity_high": first + second + width}
    return found


def _described(values: "DataArray", attributes: Mapping[str, Any]) -> "DataArray":
    return values.drop_attrs().assign_attrs(attributes)


def _status(first: "DataArray", second: "DataArray", is_solvable: "DataArray") -> "DataArray":
    """The graver of the two. A cell is the reference only if it is so in both tracks."""

    def gravity(status: "DataArray") -> "DataArray":
        return status.where(status != WILD_VALUE, 1.5).where(status != REFERENCE, -1)

    status = first.where(gravity(first) >= gravity(second), second)
    return status.where(is_solvable | (gravity(status) >= 2), int(Status.NOT_FINITE))
