"""What the search works on: the data, and a model of them that it replaces as it goes."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gmwmx_jax.analysis.events import Step
from gmwmx_jax.analysis.search.regression import WhitenedRegression
from gmwmx_jax.analysis.search.scan import Scan
from gmwmx_jax.analysis.search.sensitivity import Sensitivity
from gmwmx_jax.analysis.search.whitening import Whitening
from gmwmx_jax.gnss.edits import Edits
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.terms import SAME_TIME, Exponential, Logarithmic, Term


class Tuning(NamedTuple):
    """A parameter of a term that is estimated, on a scale where 1 is a large change."""

    value: float
    low: float
    high: float
    likeliest: float | None  # before the data are seen, if anything is known
    term: Callable[[float], Any]  # the term at another value


@dataclasses.dataclass(frozen=True, eq=False)
class Find:
    """A dated term of one column, which the search has found or was given."""

    term: Any
    listed: Step | None = None  # if it is a step of the known trajectory
    is_given: bool = False  # if it is a gradual term of the known trajectory
    threshold: float | None = None  # the score that it needs: 0 for none, None for the scan's
    on_trial: bool = False  # it enters without a test, and needs its score only to stay
    handicap: float = 0.0  # the share of its gain that does not count against a simpler rival
    tuning: Tuning | None = None
    displaces: tuple["Find", ...] = ()  # finds that may only mimic it, and go when it enters
    followers: tuple["Find", ...] = ()  # terms of the same date, which come and go with it
    rival: Any = None  # the term that was the other explanation


class SearchRecord(NamedTuple):
    """The part of a search that no find changes."""

    mjd: np.ndarray  # (n,)
    period: float
    components: Sequence[str]
    values: np.ndarray  # (components, n), from zero, and NaN in gaps
    observed: np.ndarray  # (components, n), without the lone epochs
    terms: Sequence[Term]  # the known ones, which are no `Find`
    columns: np.ndarray  # (p, n) of those terms, without the intercept
    settings: Settings
    edits: Edits
    rounding: np.ndarray  # (components,) in mm, where its steps outweigh the noise, and else zero

    @property
    def sideways(self) -> np.ndarray:
        """The components (components,) that are not the vertical."""
        return np.array([name != "up" for name in self.components])

    def epoch(self, mjd: float) -> int:
        """The index of the first epoch from a date on, or the last."""
        return int(self.mjd[:-1].searchsorted(mjd - SAME_TIME))

    def epochs(self, dates: Sequence[float]) -> np.ndarray:
        """The `epoch` of each date."""
        return self.mjd[:-1].searchsorted(np.subtract(dates, SAME_TIME))


@dataclasses.dataclass(frozen=True)
class SearchModel:
    """A record with the finds so far. The regression has the record's columns, and then theirs."""

    record: SearchRecord
    finds: tuple[Find, ...]
    whitening: Whitening
    regression: WhitenedRegression
    sensitivity: Sensitivity
    threshold: float  # the score that a step needs
    tried: tuple[Find, ...] = ()  # finds that failed, or were added and dropped again

    @cached_property
    def scan(self) -> Scan:
        return Scan(self.whitening.transposed(self.regression.residuals), self.sensitivity)

    @property
    def terms(self) -> list[Any]:
        return [*self.record.terms, *(find.term for find in self.finds)]

    @property
    def relaxing(self) -> list[float]:
        """The dates from which the ground relaxes."""
        return [term.mjd for term in self.terms if isinstance(term, Logarithmic | Exponential)]

    @property
    def sizes(self) -> np.ndarray:
        """(finds, components), in mm."""
        return self.regression.coefficients[:, len(self.record.columns) :].T

    @property
    def chi_squares(self) -> np.ndarray:
        """(finds, components)."""
        return self.regression.chi_squares[:, len(self.record.columns) :].T

    @cached_property
    def scores(self) -> np.ndarray:
        """(finds,): the χ² of each over all components, each divided by its roughness."""
        return np.sum(self.chi_squares / self.roughness(self.finds), 1)

    def roughness(self, finds: Sequence[Find]) -> np.ndarray:
        """(finds, components)."""
        return self.scan.roughness[:, self.record.epochs([find.term.mjd for find in finds])].T

    @cached_property
    def residuals(self) -> np.ndarray:
        """(components, n) in mm, up to a level."""
        columns = np.vstack([self.record.columns, *columns_of(self.finds, self.record.mjd)])
        return self.record.values - self.regression.coefficients @ columns

    def whiten(self, finds: Sequence[Find]) -> np.ndarray:
        return self.whitening.whiten(columns_of(finds, self.record.mjd))

    def plus(self, finds: Sequence[Find], rows: np.ndarray | None = None) -> "SearchModel":
        """With further finds. `rows` are their whitened columns, if those are at hand."""
        if not finds:
            return self
        regression = self.regression.plus(self.whiten(finds) if rows is None else rows)
        return dataclasses.replace(self, finds=(*self.finds, *finds), regression=regression)

    def without(self, gone: Sequence[Find]) -> "SearchModel":
        if not gone:
            return self
        is_kept = [True] * len(self.record.columns) + [find not in gone for find in self.finds]
        finds = tuple(find for find in self.finds if find not in gone)
        regression = self.regression.only(np.array(is_kept))
        return dataclasses.replace(self, finds=finds, regression=regression)


def columns_of(finds: Sequence[Find], mjd: np.ndarray) -> list[np.ndarray]:
    return [find.term.columns(mjd)[0] for find in finds]
