"""A station's trajectory model, and its estimate for one component."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.gnss.events import Step
from gmwmx_jax.gnss.terms import Gradual, Offset, Regressor, Term, stack_columns
from gmwmx_jax.gnss.whitening import Whitener

_LOG_STEP = 1e-4


class Adjusted(NamedTuple):
    """A gradual term whose time constant is being estimated."""

    term: Gradual
    automatic: bool  # added by the post-seismic rule, and so open to removal


@dataclasses.dataclass(frozen=True)
class Trajectory:
    """The design's columns are those of `fixed`, `steps` and `adjusted`, in that order.

    Last come the derivatives of the adjusted terms by the logarithms of their time constants.
    """

    fixed: tuple[Term, ...]
    steps: tuple[Step, ...]
    adjusted: tuple[Adjusted, ...] = ()

    def terms(self, component: str) -> list[Term]:
        own = [
            t
            for t in self.fixed
            if not isinstance(t, Regressor) or t.component in (None, component)
        ]
        offsets = [Offset(step.main.mjd) for step in self.steps]
        return [*own, *offsets, *(item.term for item in self.adjusted)]

    def design(self, mjd: np.ndarray, component: str) -> np.ndarray:
        derivatives = [
            (
                term.curve(mjd, term.days * np.exp(_LOG_STEP))
                - term.curve(mjd, term.days * np.exp(-_LOG_STEP))
            )
            / (2 * _LOG_STEP)
            for term, _ in self.adjusted
        ]
        design = stack_columns(self.terms(component), mjd)
        return np.column_stack([design, *derivatives]) if derivatives else design

    # Counted from the end, since components can differ in their regressors.

    def step_column(self, index: int) -> int:
        return index - len(self.steps) - 2 * len(self.adjusted)

    def amplitude_column(self, index: int) -> int:
        return index - 2 * len(self.adjusted)

    def replace(self, **changes: Any) -> "Trajectory":
        return dataclasses.replace(self, **{name: tuple(v) for name, v in changes.items()})


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """One component's fit, in NumPy. A column that was left out has zeros here."""

    component: str
    values: np.ndarray  # (n,) NaN in gaps and at outliers
    design: np.ndarray  # (n, p)
    coefficients: np.ndarray
    covariance: np.ndarray
    fit: Fit

    @property
    def residuals(self) -> np.ndarray:
        return self.values - self.design @ self.coefficients

    @cached_property
    def whitener(self) -> Whitener:
        return Whitener(~np.isnan(self.values), np.sum(self.fit.expected, 0, dtype=float))

    def chi_square(self, column: int) -> float:
        """(x/σ)², shrunk to what a known σ would give for the same significance."""
        variance = self.covariance[column, column]
        if variance <= 0:
            return 0.0
        dof = min(float(self.fit.dof[: len(self.coefficients)][column]), 1e9)
        return dof * np.log1p(self.coefficients[column] ** 2 / variance / dof)

    def without(self, column: int) -> "Estimate":
        """The estimate with one coefficient held at zero, under the same noise."""
        pull, variance = self.covariance[column], self.covariance[column, column]
        if variance <= 0:
            return self
        covariance = self.covariance - np.outer(pull, pull) / variance
        covariance[column] = covariance[:, column] = 0
        coefficients = self.coefficients - pull * self.coefficients[column] / variance
        return dataclasses.replace(self, coefficients=coefficients, covariance=covariance)


def insignificant(
    estimates: Sequence[Estimate], columns: dict[int, np.ndarray | float], threshold: float
) -> list[int]:
    """Backward elimination: the columns whose χ² over all components stays below `threshold`.

    Each column maps to a factor, or one for each component, that its χ² is divided by.
    """
    columns, removed = dict(columns), []
    while columns:
        totals = {
            c: np.sum(np.array([e.chi_square(c) for e in estimates]) / factor)
            for c, factor in columns.items()
        }
        weakest = min(totals, key=lambda column: totals[column])
        if totals[weakest] >= threshold:
            break
        del columns[weakest]
        removed.append(weakest)
        estimates = [estimate.without(weakest) for estimate in estimates]
    return removed
