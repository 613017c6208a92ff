"""The trajectory that all points of a stack share, and the sizes that are reported of it."""

import dataclasses
import re
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmwmx_jax.analysis.duration import unusable_period
from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.terms import (
    Dated,
    Gradual,
    Offset,
    Periodic,
    Polynomial,
    Term,
    VelocityChange,
    rate_changes,
    stack_columns,
)

_NEGLIGIBLE = 1e-6  # of a term's size: its change over the record, or what it adds to the others
_SUDDEN = 0.02  # of a term's whole change, from one date to the next


class Size(NamedTuple):
    """A result that is a weighted sum of the coefficients."""

    name: str
    unit: str  # in which `mm` stands for the unit of the stack's results
    weights: dict[int, float]  # by column of the design


@dataclasses.dataclass(frozen=True, eq=False)
class StackTrajectory:
    """The design has the powers of time, two columns for each period, and then the `terms`."""

    span: tuple[float, float]  # the first and the last MJD; the powers are counted from its middle
    degree: int
    periods: tuple[float, ...]
    terms: tuple[Term, ...]  # the offsets come first
    has_rates: bool  # whether the velocity is the mean of the rates between the velocity changes

    def design(self, mjd: np.ndarray) -> np.ndarray:
        """(dates, p). Column 1 is always that of the reported velocity."""
        trend = Polynomial(self.degree, sum(self.span) / 2)
        design = stack_columns([trend, *map(Periodic, self.periods), *self.terms], mjd)
        for column, change in self._changes.items():
            design[:, column] -= self._share_after(change) * design[:, 1]
        return design

    def wave_column(self, number: int) -> int:
        """The first of the two columns of a period."""
        return self.degree + 1 + 2 * number

    @cached_property
    def sizes(self) -> list[Size]:
        """All but the velocity and the seasons. A name that comes again is numbered."""
        sizes, taken = [], {"velocity", "status", "n_observed", "n_points", "noise_model"}
        for size in (*self._powers(), *self._term_sizes(), *self._rates()):
            name, number = size.name, 1
            while name in taken:
                name = f"{size.name}_{(number := number + 1)}"
            taken.add(name)
            sizes.append(size._replace(name=name))
        return sizes

    def jumps(self, mjd: np.ndarray) -> tuple[float, ...]:
        """The dates at which an offset or a quick transient lets a series jump."""
        is_sudden = np.zeros(len(mjd) - 1, bool)
        for term in self.terms:
            if isinstance(term, Offset | Gradual):
                (column,) = term.columns(mjd)
                is_sudden |= np.abs(np.diff(column)) > max(_SUDDEN, 3 / len(mjd)) * np.ptp(column)
        return tuple(mjd[1:][is_sudden])

    def _columns(self) -> Iterator[tuple[int, Term, tuple[str, str]]]:
        """Each column of the `terms`, with its term and its label."""
        labelled = ((term, label) for term in self.terms for label in term.labels())
        first = self.wave_column(len(self.periods))
        return ((column, *pair) for column, pair in enumerate(labelled, first))

    @cached_property
    def _changes(self) -> dict[int, float]:
        """The dates that part the intervals with a rate, by column and in the order of time."""
        found = [
            (float(term.mjd), column)
            for column, term, _ in self._columns()
            if self.has_rates and isinstance(term, VelocityChange)
        ]
        return {column: mjd for mjd, column in sorted(found)}

    def _share_after(self, mjd: float) -> float:
        first, last = self.span
        return float(np.clip((last - mjd) / (last - first), 0, 1))

    def _powers(self) -> Iterator[Size]:
        if self.degree > 1:
            yield Size("acceleration", "mm/yr^2", {2: 2.0})
        for power in range(3, self.degree + 1):
            yield Size(f"polynomial_{power}", f"mm/yr^{power}", {power: 1.0})

    def _term_sizes(self) -> Iterator[Size]:
        for column, _, (label, unit) in self._columns():
            yield Size(_as_name(label), unit, {column: 1.0})

    def _rates(self) -> Iterator[Size]:
        """A rate is the mean, plus the changes before it, less all changes' part in the mean."""
        for start in (self.span[0], *self._changes.values()) if self.has_rates else ():
            weights = {
                k: (mjd <= start) - self._share_after(mjd) for k, mjd in self._changes.items()
            }
            yield Size(_as_name(f"rate {iso_date(start)}"), "mm/yr", {1: 1.0} | weights)


def _as_name(label: str) -> str:
    """`log_20210101` from `log 2021-01-01`."""
    return re.sub(r"\W+", "_", re.sub(r"(?<=\d)-(?=\d)", "", label))


def make_trajectory(
    settings: Settings, mjd: np.ndarray, span: tuple[float, float] | None = None
) -> StackTrajectory:
    """For the rising dates `mjd`. A term that they cannot determine is left out, with a warning.

    Two tracks get one `span`, so that their velocities and rates are those of the same times.
    """
    first, last = span or (float(mjd[0]), float(mjd[-1]))
    given = [term.among(mjd) for term in settings.terms]
    regular = rate_changes(mjd[(mjd >= first) & (mjd <= last)], settings.rate_every)
    wanted = [*map(Offset, sorted(settings.offsets)), *given]
    wanted += [change for change in regular if change not in given]
    periods = tuple(_usable_periods(settings.periods, mjd))
    bare = StackTrajectory((first, last), settings.degree, periods, (), bool(settings.rate_every))
    return dataclasses.replace(bare, terms=tuple(_usable_terms(wanted, bare.design(mjd), mjd)))


def _usable_periods(periods: tuple[float, ...], mjd: np.ndarray) -> Iterator[float]:
    for days in periods:
        if reason := unusable_period(days, np.ptp(mjd), np.median(np.diff(mjd))):
            warnings.warn(reason, stacklevel=2)
        else:
            yield days


def _usable_terms(terms: list[Term], design: np.ndarray, mjd: np.ndarray) -> Iterator[Term]:
    """Those that add something to the `design` and to the terms before them."""
    for term in terms:
        name = re.sub(r" (?=\d{4}-)", " at ", term.labels()[0][0])
        if isinstance(term, Gradual) and term.days is None:
            raise InputError(
                f"the {name} needs its time constant, which is not estimated in a stack: "
                f"write --{term.kind} {iso_date(term.mjd)},DAYS"
            )
        columns = stack_columns([term], mjd)
        if not np.isfinite(columns).all():
            raise InputError(f"the term {name} has no value at some dates: give --start and --end")
        unexplained = columns - design @ np.linalg.lstsq(design, columns)[0]
        if isinstance(term, Dated) and np.ptp(columns) < _NEGLIGIBLE:
            reason = "it is outside the record"
        elif np.abs(unexplained).max() > _NEGLIGIBLE * np.abs(columns).max():
            design = np.hstack([design, columns])
            yield term
            continue
        elif isinstance(term, Offset):
            reason = "no date parts it from the last"
        else:
            reason = "the dates cannot tell it from the other terms"
        warnings.warn(f"the {name} is left out: {reason}", stacklevel=2)
