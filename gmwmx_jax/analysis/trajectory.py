"""A station's trajectory model, and its estimate for one component."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gmwmx_jax.analysis.events import Step
from gmwmx_jax.analysis.whitening import Whitener, rough_wavelet_variance
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.gnss.terms import Gradual, Offset, Regressor, Term, stack_columns

_EVEN_ODDS = 30.0  # the χ² up to which a detected step is as likely false as true
_CLEAR = 4.0  # times that: from here on a step keeps its full size


class Adjusted(NamedTuple):
    """A gradual term whose time constant is being estimated."""

    term: Gradual
    automatic: bool = False  # added by the post-seismic rule
    optional: bool = False  # removed again unless it is significant
    shortest: float = 0.0  # days; keeps the terms of one earthquake apart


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

    # Counted from the end, since components can differ in their regressors.

    def step_column(self, index: int) -> int:
        return index - len(self.steps) - len(self.adjusted)

    def amplitude_column(self, index: int) -> int:
        return index - len(self.adjusted)

    def without(self, steps: Collection[Step]) -> "Trajectory":
        return self.replace(steps=[step for step in self.steps if step not in steps])

    def replace(self, **changes: Any) -> "Trajectory":
        return dataclasses.replace(self, **{name: tuple(v) for name, v in changes.items()})


@dataclasses.dataclass(frozen=True, eq=False)
class Regressed:
    """One component's regression, in NumPy. A column that was left out has zeros here."""

    values: np.ndarray  # (n,) NaN in gaps and at outliers
    design: np.ndarray  # (n, p)
    coefficients: np.ndarray
    covariance: np.ndarray
    dof: np.ndarray  # (p,)
    whitener: Whitener

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.values - self.design @ self.coefficients

    def chi_square(self, column: int) -> float:
        """(x/σ)², shrunk to what a known σ would give for the same significance."""
        variance = self.covariance[column, column]
        if variance <= 0:
            return 0.0
        dof = min(float(self.dof[column]), 1e9)
        return dof * np.log1p(self.coefficients[column] ** 2 / variance / dof)

    def without(self, column: int) -> Self:
        """The estimate with one coefficient fixed at zero, under the same noise.

        With c its column of the covariance V: x - c xₖ / cₖ, and V - c cᵀ / cₖ.
        """
        cross, variance = self.covariance[column], self.covariance[column, column]
        if variance <= 0:
            return self
        covariance = self.covariance - np.outer(cross, cross) / variance
        covariance[column] = covariance[:, column] = 0
        coefficients = self.coefficients - cross * self.coefficients[column] / variance
        return dataclasses.replace(self, coefficients=coefficients, covariance=covariance)


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate(Regressed):
    """A regression by the estimator.

    Its `covariance` and `dof` are the fitted model's, for which the tests of offsets and
    post-seismic terms are calibrated. Results show the `reported` covariance.
    """

    component: str
    fit: Fit
    reported: np.ndarray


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
    whitener = Whitener(seen, np.sum(fit.expected, 0, dtype=float))
    dof = np.asarray(by_model.dof[:p])
    return Estimate(
        values, design, coefficients, covariance, dof, whitener, component, fit, reported
    )


def sketch(values: np.ndarray, design: np.ndarray, residuals: np.ndarray) -> Regressed:
    """A regression in a twentieth of a fit's time, under noise like that of `residuals`."""
    seen = ~np.isnan(values)
    whitener = Whitener(seen, rough_wavelet_variance(residuals))
    whitened = whitener.whiten(np.vstack([values - values[seen][0], design.T[1:]]))
    gram = whitened @ whitened.T
    sizes = np.sqrt(np.diag(gram)[1:]) + 1e-150
    scales = np.outer(sizes, sizes)
    covariance = np.linalg.pinv(gram[1:, 1:] / scales, 1e-10, hermitian=True) / scales
    coefficients = np.append(values[seen][0], covariance @ gram[1:, 0])
    dof = np.full(len(coefficients), np.inf)
    return Regressed(values, design, coefficients, np.pad(covariance, (1, 0)), dof, whitener)


def insignificant(
    estimates: Sequence[Regressed], columns: Mapping[int, np.ndarray | float], threshold: float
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


def allow_for_false_steps(trajectory: Trajectory, estimates: Sequence[Estimate]) -> list[Estimate]:
    """Averaged errors also average over whether each detected step is there.

    Without a step the coefficients would move by δ, so the others' covariance gains p δ δᵀ. The
    chance p that it is false is a half near the search's threshold, and falls as 1 / χ⁴. For a
    weak step they also move by p δ, which undoes what being chosen added to its size.
    """
    columns = [trajectory.step_column(i) for i, s in enumerate(trajectory.steps) if s.is_detected]
    widened = []
    for estimate in estimates:
        coefficients, reported = estimate.coefficients, estimate.reported
        for column in columns if estimate.fit.model_errors is not None else ():
            strength = sum(e.chi_square(column) for e in estimates) / _EVEN_ODDS
            chance = 1 / (2 * max(strength, 1) ** 2)
            shift = estimate.without(column).coefficients - estimate.coefficients
            coefficients = coefficients + chance * shift * (strength < _CLEAR)
            shift[column] = 0
            reported = reported + chance * np.outer(shift, shift)
        widened.append(dataclasses.replace(estimate, coefficients=coefficients, reported=reported))
    return widened
