"""Fill in the few dates that a point lacks, so that it can be fitted with its stack.

With P = Σ⁻¹ - Σ⁻¹A (AᵀΣ⁻¹A)⁻¹ AᵀΣ⁻¹, the best predictor of the missing values m is

    y_m = -P_mm⁻¹ (P y)_m,   for y with zeros at m.

GLS of the filled series is GLS with the gaps, and has the same misfit yᵀPy. So the noise that is
fitted to it is too small by (n - p - k) / (n - p), and the covariance of the coefficients lacks
B_m P_mm⁻¹ B_mᵀ, for the weights B. Both are put back. Σ is the likeliest of a few shapes.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from gmwmx_jax.estimator.errors.averaging import BASIS, basis_slopes

#: Variances of white noise, flicker and a random walk.
_SHAPES = np.array([[1, 0.05, 0], [1, 1, 0], [0.2, 1, 0.3]])
_MOST_DATES, _MOST_MISSING = 2000, 64  # beyond these the dense algebra is the slower way
_MOST_SHARE = 0.2  # of the degrees of freedom
_MOST_GROWTH = 1.5  # of a coefficient's variance; more would hang on the shape
_NUMBERS = 2**20  # in the matrices of the points that are filled at a time


class Filled(NamedTuple):
    values: np.ndarray  # (points, dates), still with their gaps where those matter too much
    noise: np.ndarray  # (points,) the factor for the fitted variances
    growth: np.ndarray  # (points, p) and a further one for those of the coefficients


class _Shape(NamedTuple):
    precision: np.ndarray  # P (n, n)
    weights: np.ndarray  # B (n, p), over each coefficient's sigma
    log_determinant: float


class Filler:
    """For a `design` (dates, p) whose first column is the intercept, on the grid's `cells`."""

    def __init__(self, design: np.ndarray, cells: np.ndarray) -> None:
        self._design, self._cells = design, cells
        self._dof = len(design) - design.shape[1]

    def fill(self, values: np.ndarray) -> Filled:
        """`values` (points, dates) are changed in place."""
        filled = Filled(values, np.ones(len(values)), np.ones((len(values), self._design.shape[1])))
        most = min(_MOST_SHARE * self._dof, _MOST_MISSING) * (len(self._cells) <= _MOST_DATES)
        counts = np.isnan(values).sum(1)
        for count in np.unique(counts[(counts > 0) & (counts <= most)]):
            rows = np.flatnonzero(counts == count)
            size = len(rows) * (count**2 + len(self._cells))
            for part in np.array_split(rows, size // _NUMBERS + 1):
                own, growth = self._predict(values[part], count)
                is_sound = np.all(growth[:, 1:] < _MOST_GROWTH, axis=1)
                part, scale = part[is_sound], self._dof / (self._dof - count)
                values[part], filled.noise[part] = own[is_sound], scale
                filled.growth[part] = growth[is_sound]
        return filled

    def _predict(self, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows that each lack `count` values, filled, and the growth of their variances."""
        is_missing, rows = np.isnan(values), np.arange(len(values))
        missing = np.nonzero(is_missing)[1].reshape(-1, count)
        level = np.nanmean(values, 1, float, keepdims=True)
        known, trials = np.where(is_missing, 0, values - level), []
        for precision, weights, log_determinant in self._shapes:
            # The ridge turns a column that the gaps leave undetermined into a huge growth.
            block = precision[missing[:, :, None], missing[:, None]] + 1e-9 * np.eye(count)
            weighted, own = known @ precision, weights[missing]
            pull = weighted[rows[:, None], missing]
            solved = np.linalg.solve(block, np.dstack([pull, own]))
            misfit = np.einsum("bn,bn->b", known, weighted) - np.sum(pull * solved[..., 0], 1)
            deviance = (self._dof - count) * np.log(np.maximum(misfit, 1e-300)) + log_determinant
            deviance += np.linalg.slogdet(block)[1]
            trials.append((deviance, -solved[..., 0], 1 + np.sum(own * solved[..., 1:], 1)))
        deviances, predictions, growths = map(np.array, zip(*trials, strict=True))
        best = deviances.argmin(0)
        known[rows[:, None], missing] = predictions[best, rows]
        return known + level, growths[best, rows]

    @cached_property
    def _shapes(self) -> list[_Shape]:
        """On contrasts, minus the semivariogram serves as the covariance."""
        design, cells = self._design, self._cells
        slopes = _SHAPES @ basis_slopes(cells[-1] + 1)[np.isin(BASIS.round(3), (0, 0.5, 1))]
        contrasts, shapes = null_space(design.T), []
        for semivariogram in np.pad(slopes, [(0, 0), (1, 0)]).cumsum(1):
            covariance = -semivariogram[np.abs(cells[:, None] - cells)]
            inner = contrasts.T @ covariance @ contrasts
            precision = contrasts @ np.linalg.solve(inner, contrasts.T)
            weights = np.linalg.pinv(design) @ (np.eye(len(cells)) - covariance @ precision)
            sigmas = np.sqrt(np.abs(np.sum(weights @ covariance * weights, 1)))
            shapes.append(_Shape(precision, weights.T / sigmas, np.linalg.slogdet(inner)[1]))
        return shapes
