"""Outliers, and the least squares that finds them."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.ndimage import median_filter

from gmwmx_jax.analysis.robust import median, quartiles

SPREADS = 3.0  # interquartile ranges from the median
_SIGMA_FACTOR, _SIGMA_FLOOR = (
    10.0,
    20.0,
)  # an implausible sigma is above both: times the median, and mm
_AFTERMATH = 180.0  # days after an offset in which the trajectory may lag behind the station
_PRELUDE = 60.0  # and before one
_LASTING = 241  # epochs; what moves their median is motion that the trajectory lacks
_NEIGHBOURS = 11
_PLAIN_JUMP = 6.0  # times the median change from one day to the next


def implausible_sigmas(sigmas: np.ndarray) -> np.ndarray:
    """The epochs (n,) at which any component's formal error (k, n) is implausible."""
    bad = np.zeros(sigmas.shape[1], bool)
    for row in sigmas:
        if np.any(row > 0):
            bad |= row > max(_SIGMA_FACTOR * median(row[row > 0]), _SIGMA_FLOOR)
    return bad


def least_squares(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Coefficients (p,); zero for a column that depends on earlier ones, as in the estimator."""
    seen = ~np.isnan(values)
    design, values = design.compress(seen, axis=0), values[seen]
    rest = design.T @ design
    gram, kept = rest.copy(), np.zeros(len(rest), bool)
    for k in range(len(gram)):
        if rest[k, k] > 1e-10 * gram[k, k]:
            kept[k] = True
            rest[k:, k:] -= np.outer(rest[k:, k], rest[k, k:]) / rest[k, k]
    coefficients = np.zeros(len(gram))
    coefficients[kept] = _solve(gram[np.ix_(kept, kept)], (values @ design)[kept])
    return coefficients


def robust_residuals(values: np.ndarray, design: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """Residuals (n,) from least squares on the `trusted` values, less those that then lie far."""
    values = values - values[0]
    for _ in range(2):
        rows = design.compress(trusted, axis=0)
        gram = rows.T @ rows
        residuals = values - design @ _solve(
            gram, values[trusted] @ rows, 1e-11 * np.diag(gram) + 1e-30
        )
        trusted = np.abs(residuals) <= 4.5 * median(np.abs(residuals))
    return residuals


def _solve(gram: np.ndarray, right: np.ndarray, ridge: np.ndarray | float = 0.0) -> np.ndarray:
    _, solution, failed = dposv(gram + np.eye(len(gram)) * ridge, right)
    if failed:
        raise np.linalg.LinAlgError("the normal equations are singular")
    return solution


def _limit(residuals: np.ndarray, rounding: float) -> tuple[np.ndarray, float]:
    """Distances from the median, and the largest that is not an outlier."""
    low, middle, high = quartiles(residuals)
    return residuals - middle, SPREADS * max(high - low, rounding)


def find_outliers(
    mjd: np.ndarray,
    values: np.ndarray,
    design: np.ndarray,
    offsets: Sequence[float],
    sigmas: np.ndarray | None = None,
) -> np.ndarray:
    """Which observations (n,) lie over three interquartile ranges from the trajectory.

    Far points are first given less weight and then none, so that a metre-sized one does not take
    its neighbours with it. Every point is judged afresh in each round. One whose sigma is
    above the median of the `sigmas` may lie that much further.
    """
    values = values - median(values)
    steps = np.diff(np.sort(values))
    rounding = float(steps[steps > 0].min()) if steps.any() else 1.0
    if sigmas is not None:
        room = np.maximum(sigmas / median(sigmas), 1)
        values, design = values / room, design / room[:, None]
    gram, right = design.T @ design, values @ design
    ridge = 1e-11 * np.diag(gram) + 1e-30
    far, loss = np.zeros(len(values), bool), np.zeros(0)
    soft_rounds, hard_rounds = 20, 3
    while hard_rounds:
        rows = design.compress(far, axis=0)
        lost = rows.T * loss
        fitted = _solve(gram - lost @ rows, right - lost @ values[far], ridge)
        residuals, limit = _limit(values - design @ fitted, rounding)
        before, far = far, np.abs(residuals) > limit
        settled = np.array_equal(before, far)
        if soft_rounds and not settled:
            soft_rounds -= 1
            loss = 1 - limit / np.abs(residuals[far])
        elif settled and np.all(loss == 1):
            break
        else:
            soft_rounds, hard_rounds = 0, hard_rounds - 1
            loss = np.ones(far.sum())
    return far & ~_motion(mjd, residuals, far, limit, offsets) if far.any() else far


def _motion(
    mjd: np.ndarray, residuals: np.ndarray, far: np.ndarray, limit: float, offsets: Sequence[float]
) -> np.ndarray:
    """Points that agree with their neighbours where the trajectory, not they, may be wrong."""
    motion = np.zeros(len(mjd), bool)
    if 2 * far.sum() > _LASTING:
        level = median_filter(residuals, _LASTING, mode="constant")
        motion = (np.abs(level) > limit) & (np.abs(residuals - level) <= limit)
    # Next to an offset a lacking trajectory is at its worst. Before one, a gross error is more
    # likely a fault that the change of equipment then mended.
    dates = np.r_[-np.inf, offsets, np.inf]
    starts = np.searchsorted(mjd, np.floor(dates) + 1)  # the day itself is no guide
    for k in range(len(dates) - 1):
        piece = slice(starts[k], starts[k + 1])
        after = mjd[piece] < dates[k] + _AFTERMATH
        before = (mjd[piece] > dates[k + 1] - _PRELUDE) & (np.abs(residuals[piece]) < 5 * limit)
        if np.any(far[piece] & (after | before)):
            local = median_filter(residuals[piece], _NEIGHBOURS, mode="nearest")
            motion[piece] |= (after | before) & (np.abs(residuals[piece] - local) <= limit)
    return motion


def earthquake_days(mjd: np.ndarray, values: np.ndarray, dates: Sequence[float]) -> np.ndarray:
    """Daily epochs (n,) on which the station plainly jumped, and which hold only part of that."""
    split = np.zeros(len(mjd), bool)
    days = np.flatnonzero(np.isin(np.floor(mjd), np.floor(dates)))
    if len(days := days[(days > 0) & (days < len(mjd) - 1)]):
        scatter = median(np.abs(np.diff(values)))
        for day in days:
            before, after = values[max(day - 3, 0) : day], values[day + 1 : day + 4]
            split[day] = abs(median(after) - median(before)) > _PLAIN_JUMP * scatter
    return split
