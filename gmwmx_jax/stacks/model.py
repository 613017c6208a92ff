"""What is fitted at every point of a stack: its dates, its design and its noise."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gmwmx_jax.analysis.duration import short_record, unusable_period
from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.gnss.dates import YEAR, iso_date
from gmwmx_jax.gnss.edits import last_moment
from gmwmx_jax.gnss.labels import MILLIMETRES, unit_of
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.terms import Offset, Periodic, Polynomial, stack_columns
from gmwmx_jax.io.stacks.dates import Dates
from gmwmx_jax.io.stacks.metadata import stated_units
from gmwmx_jax.limits import MAX_GRID_LENGTH
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.stacks.gaps import Filler
from gmwmx_jax.stacks.sampling import Sampling, find_sampling

_LEAST_DATES, _SPARE_DATES = 15, 8  # for a noise model: in all, and beyond the coefficients


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    dimension: str  # of the dates
    dates: np.ndarray  # the places of those in use among the stack's, in the order of time
    mjd: np.ndarray
    sampling: Sampling
    periods: tuple[float, ...]
    offsets: tuple[float, ...]
    noises: tuple[Noise, ...]  # the best at each point is taken
    unit: str  # of the results
    factor: float  # from the stack's unit to that

    @cached_property
    def design(self) -> np.ndarray:
        """(dates, p): the intercept, the velocity, two columns a period, and the offsets."""
        trend = Polynomial(1, float(self.mjd[0] + self.mjd[-1]) / 2)
        terms = [trend, *map(Periodic, self.periods), *map(Offset, self.offsets)]
        return stack_columns(terms, self.mjd)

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
    dates: Dates, said: Mapping[str, Any], settings: Settings, unit: str | None
) -> Model:
    """For a stack with the attributes `said`. What has to be left out or assumed is warned of."""
    places = _chosen(dates, settings)
    mjd, sampling = dates.mjd[places], find_sampling(dates.days[places])
    if sampling.cells[-1] >= MAX_GRID_LENGTH:
        raise InputError(f"the dates' grid has over the limit of {MAX_GRID_LENGTH:,} cells")
    if sampling.moved:
        _warn(
            f"the dates share no grid, so the noise model takes them to be up to "
            f"{sampling.moved:.2g} days from where they are; the trajectory takes the true dates"
        )
    terms = tuple(_periods(settings.periods, mjd)), tuple(_offsets(settings.offsets, mjd))
    model = Model(
        dates.dimension, places, mjd, sampling, *terms, settings.models, *_unit(said, unit)
    )
    _require(mjd, model.least_dates, "this trajectory and a noise model")
    for message in short_record(np.ptp(mjd)):
        _warn(message)
    return model


def _chosen(dates: Dates, settings: Settings) -> np.ndarray:
    start = -np.inf if settings.start is None else settings.start
    end = np.inf if settings.end is None else last_moment(settings.end)
    order = np.argsort(dates.mjd, kind="stable")
    places = order[(dates.mjd[order] >= start) & (dates.mjd[order] <= end)]
    if len(order) and not len(places):
        span = " to ".join(map(iso_date, dates.mjd[order[[0, -1]]]))
        raise InputError(f"no dates between the start and the end; the stack runs from {span}")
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


def _periods(periods: tuple[float, ...], mjd: np.ndarray) -> Iterator[float]:
    for days in periods:
        if reason := unusable_period(days, np.ptp(mjd), np.median(np.diff(mjd))):
            _warn(reason)
        else:
            yield days


def _offsets(offsets: tuple[float, ...], mjd: np.ndarray) -> Iterator[float]:
    taken = set()
    for date in sorted(offsets):
        after = Offset(date).columns(mjd)[0].sum()
        if after in (0, len(mjd)):
            _warn(f"the offset at {iso_date(date)} is left out: it is outside the record")
        elif after in taken:
            _warn(f"the offset at {iso_date(date)} is left out: no date parts it from the last")
        else:
            taken.add(after)
            yield date


def _unit(said: Mapping[str, Any], given: str | None) -> tuple[str, float]:
    """A length is turned into mm, and anything else stays."""
    if given is not None and given not in MILLIMETRES:
        raise InputError(f"unknown unit {given!r}: use mm, cm or m")
    stated = stated_units(said)
    length = unit_of(f"unit {stated}") if stated.isalpha() else None
    if stated and given not in (None, length):
        _warn(f"the unit {given} is not used, since the stack states its own: {stated}")
    if not stated and not given and "assumed_units" in said:
        _warn("the table does not state its unit, and is read as mm: give --unit if it is not")
    length = length if stated else given or said.get("assumed_units")
    return ("mm", MILLIMETRES[length]) if length else (stated or "1", 1.0)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
