"""What is fitted at every point of a stack: its dates, its design and its noise."""

import dataclasses
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gmwmx_jax.analysis.duration import short_record
from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.estimator.choices import Errors
from gmwmx_jax.gnss.dates import YEAR, iso_date
from gmwmx_jax.gnss.edits import last_moment
from gmwmx_jax.gnss.labels import MILLIMETRES, unit_of
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.io.stacks.dates import Dates
from gmwmx_jax.io.stacks.metadata import stated_units
from gmwmx_jax.limits import MAX_GRID_LENGTH
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.stacks.gaps import Filler
from gmwmx_jax.stacks.sampling import Sampling, find_sampling
from gmwmx_jax.stacks.trajectory import StackTrajectory, make_trajectory

_LEAST_DATES, _SPARE_DATES = 15, 8  # for a noise model: in all, and beyond the coefficients


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    dimension: str  # of the dates
    dates: np.ndarray  # the places of those in use among the stack's, in the order of time
    mjd: np.ndarray
    sampling: Sampling
    trajectory: StackTrajectory
    noises: tuple[Noise, ...]  # the best at each point is taken
    errors: Errors
    unit: str  # of the results
    factor: float  # from the stack's unit to that
    notes: dict[str, Any] = dataclasses.field(default_factory=dict)  # attributes for the results

    @cached_property
    def design(self) -> np.ndarray:
        return self.trajectory.design(self.mjd)

    @cached_property
    def jumps(self) -> tuple[float, ...]:
        return self.trajectory.jumps(self.mjd)

    @property
    def least_dates(self) -> int:
        return max(_LEAST_DATES, self.design.shape[1] + _SPARE_DATES)

    @cached_property
    def filler(self) -> Filler:
        return Filler(self.design, self.sampling.cells)

    def on_grid(self, rows: np.ndarray, empty: float) -> np.ndarray:
        """(k, cells) from (k, dates)."""
        full = np.full((len(rows), self.sampling.cells[-1] + 1), empty, rows.dtype)
        full[:, self.sampling.cells] = rows
        return full


def make_model(
    dates: Dates,
    said: Mapping[str, Any],
    settings: Settings,
    unit: str | None,
    span: tuple[float, float] | None = None,
    is_usable: np.ndarray | None = None,
) -> Model:
    """For a stack with the attributes `said`. What has to be left out or assumed is warned of.

    `span` is as in `make_trajectory`, and `is_usable` (dates,) leaves further dates out.
    """
    places = chosen_dates(dates, settings, is_usable)
    for left_out in settings.exclude:
        if not np.any((dates.mjd >= left_out.start) & (dates.mjd <= left_out.end)):
            _warn(f"no date to exclude from {iso_date(left_out.start)} to {iso_date(left_out.end)}")
    mjd, sampling = dates.mjd[places], find_sampling(dates.days[places])
    if sampling.cells[-1] >= MAX_GRID_LENGTH:
        raise InputError(f"the dates' grid has over the limit of {MAX_GRID_LENGTH:,} cells")
    if sampling.moved:
        _warn(
            f"the dates share no grid, so the noise model takes them to be up to "
            f"{sampling.moved:.2g} days from where they are; the trajectory takes the true dates"
        )
    trajectory, noise = make_trajectory(settings, mjd, span), settings.models
    errors, units = settings.errors or "model", _unit(said, unit)
    model = Model(dates.dimension, places, mjd, sampling, trajectory, noise, errors, *units)
    _require(mjd, model.least_dates, "this trajectory and a noise model")
    for message in short_record(np.ptp(mjd)):
        _warn(message)
    return model


def chosen_dates(
    dates: Dates, settings: Settings, is_usable: np.ndarray | None = None
) -> np.ndarray:
    """The places of the dates to fit, in the order of time."""
    start = -np.inf if settings.start is None else settings.start
    end = np.inf if settings.end is None else last_moment(settings.end)
    order = np.argsort(dates.mjd, kind="stable")
    places = order[(dates.mjd[order] >= start) & (dates.mjd[order] <= end)]
    if len(order) and not len(places):
        span = " to ".join(map(iso_date, dates.mjd[order[[0, -1]]]))
        raise InputError(f"no dates between the start and the end; the stack runs from {span}")
    for left_out in settings.exclude:
        places = places[(dates.mjd[places] < left_out.start) | (dates.mjd[places] > left_out.end)]
    places = places if is_usable is None else places[is_usable[places]]
    if len(again := places[1:][np.diff(dates.days[places]) == 0]):
        raise InputError(f"the date {iso_date(dates.mjd[again[0]])} comes twice")
    _require(dates.mjd[places], _LEAST_DATES, "a noise model")
    return places


def _require(mjd: np.ndarray, least: int, purpose: str) -> None:
    if len(mjd) < least:
        span = f" in {np.ptp(mjd) / YEAR:.2g} years" if len(mjd) > 1 else ""
        raise InputError(
            f"the record is too short: it has {counted(len(mjd), 'date')}{span}, "
            f"and {purpose} takes at least {least}"
        )


def _unit(said: Mapping[str, Any], given: str | None) -> tuple[str, float]:
    """A length is turned into mm, and anything else stays."""
    if given is not None and given not in MILLIMETRES:
        raise InputError(f"unknown unit {given!r}: use mm, cm or m")
    stated = stated_units(said)
    length = unit_of(f"unit {stated}") if stated.isalpha() else None
    if stated and given not in (None, length):
        _warn(f"the unit {given} is not used, since the stack states its own: {stated}")
    if not stated and not given and "assumed_units" in said:
        _warn("the stack does not state its unit, and is read as mm: give --unit if it is not")
    length = length if stated else given or said.get("assumed_units")
    return ("mm", MILLIMETRES[length]) if length else (stated or "1", 1.0)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
