"""A station's trajectory model, and its estimate for one component."""

import dataclasses
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.events import Step
from gmwmx_jax.analysis.robust import median
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.gnss.terms import Gradual, Offset, Regressor, Term, stack_columns


class Adjusted(NamedTuple):
    """A gradual term whose time constant is estimated. Before the search it may have none."""

    term: Gradual
    automatic: bool = False  # added by the search


class Departure(NamedTuple):
    """The latest days, which have left the trajectory."""

    start: float  # the first of them
    mjd: float  # the first that is measurably off
    component: str  # the one that shows it most clearly
    size: float  # mm, by now


@dataclasses.dataclass(frozen=True)
class Trajectory:
    """The design's columns are those of `fixed`, `steps` and `adjusted`, in that order."""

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
        return stack_columns(self.terms(component), mjd)

    def designs(self, mjd: np.ndarray, components: Collection[str]) -> dict[str, np.ndarray]:
        """Components share one array unless they have regressors of their own."""
        if any(isinstance(term, Regressor) and term.component for term in self.fixed):
            return {component: self.design(mjd, component) for component in components}
        return dict.fromkeys(components, self.design(mjd, ""))

    def step_column(self, index: int) -> int:
        """Counted from the end, since components can differ in their regressors."""
        return index - len(self.steps) - len(self.adjusted)

    def is_earthquake(self, step: Step) -> bool:
        """Whether a list says so, or the step is a detected one with a relaxation."""
        relaxes = any(item.term.mjd == step.main.mjd for item in self.adjusted)
        return bool(step.quake) or (step.is_detected and relaxes)


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """One component's fit, in NumPy. A column that was left out has zeros here."""

    component: str
    values: np.ndarray  # (n,) NaN in gaps and at outliers
    design: np.ndarray  # (n, p)
    coefficients: np.ndarray
    covariance: np.ndarray  # under the fitted model
    dof: np.ndarray  # (p,) of that
    reported: np.ndarray  # the covariance that results show
    fit: Fit

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.values - self.design @ self.coefficients

    @cached_property
    def scatter(self) -> float:
        """From one epoch to the next, in mm."""
        changes = np.diff(self.residuals[~np.isnan(self.values)])
        return float(np.sqrt(np.mean(changes**2) / 2)) if len(changes) else 0.0

    @cached_property
    def levels(self) -> np.ndarray:
        """The residuals' median in each run of `LEAST_EPOCHS` observations."""
        residuals, size = self.residuals[~np.isnan(self.values)], thresholds.LEAST_EPOCHS
        return median(np.resize(residuals, (max(len(residuals) // size, 1), size)))

    def chi_square(self, column: int) -> float:
        """(x/σ)², shrunk to what a known σ would give for the same significance."""
        variance, dof = self.covariance[column, column], min(float(self.dof[column]), 1e9)
        return (
            dof * np.log1p(self.coefficients[column] ** 2 / variance / dof) if variance > 0 else 0
        )

    def change_without(self, column: int) -> np.ndarray:
        """How the coefficients move if one is fixed at zero: -c xₖ / cₖ, with its covariances c."""
        cross = self.covariance[column]
        return (
            -cross * self.coefficients[column] / cross[column] if cross[column] > 0 else 0 * cross
        )


def from_fit(
    component: str, values: np.ndarray, design: np.ndarray, start: np.ndarray, fit: Fit
) -> Estimate:
    """The estimate from a padded fit to `values` less the trajectory `start`.

    The intercept is set so that the residuals have zero mean. Under steep noise the estimator's
    own is an extrapolation, and can lie far from the data.
    """
    p, seen = len(start), ~np.isnan(values)
    means = seen @ design / seen.sum()
    centring = np.eye(p)
    centring[0] -= means
    coefficients = centring @ (start + np.nan_to_num(fit.coefficients[:p]))
    coefficients[0] += values[seen].mean()
    by_model = fit if fit.model_errors is None else fit.model_errors
    covariance, reported = (
        centring @ np.nan_to_num(errors.covariance[:p, :p]) @ centring.T
        for errors in (by_model, fit)
    )
    dof = np.asarray(by_model.dof[:p])
    return Estimate(component, values, design, coefficients, covariance, dof, reported, fit)
