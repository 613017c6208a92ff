"""Outliers, and the least squares that finds them."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.ndimage import median_filter, percentile_filter

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.robust import median, quartiles
from gmwmx_jax.analysis.trajectory import Trajectory
from gmwmx_jax.gnss.station import Station

_NEIGHBOURS = 11  # epochs in a running median
_DEPENDENT = 1e-10  # of a column's sum of squares: earlier ones leave less only by rounding


def screen(
    station: Station,
    values: np.ndarray,
    design: np.ndarray,
    trajectory: Trajectory,
    sigmas: np.ndarray | None,
    is_steady: bool,
) -> np.ndarray:
    """One component's `values` (n,), with NaN at its outliers and on the days of earthquakes."""
    mjd, seen = station.mjd, np.flatnonzero(~np.isnan(values))
    quakes = [step.main.mjd for step in trajectory.steps if trajectory.is_earthquake(step)]
    if station.period == 1:
        seen = seen[~earthquake_days(mjd[seen], values[seen], quakes)]
    rows, own = design.take(seen, axis=0), None if sigmas is None else sigmas[seen]
    # The ground under a station with no single velocity may jump on any day.
    offsets = [step.main.mjd for step in trajectory.steps] if is_steady else mjd.tolist()
    seen = seen[~find_outliers(mjd[seen], values[seen], rows, quakes, own, offsets)]
    screened = np.full_like(values, np.nan)
    screened[seen] = values[seen]
    return screened


def implausible_sigmas(sigmas: np.ndarray) -> np.ndarray:
    """The epochs (n,) at which any component's formal error (k, n) is implausible."""
    bad = np.zeros(sigmas.shape[1], bool)
    for row in sigmas:
        if np.any(row > 0):
            usual = median(row[row > 0])
            bad |= row > max(thresholds.BAD_SIGMA_FACTOR * usual, thresholds.BAD_SIGMA)
    return bad


def too_small_sigmas(values: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """Which positive formal errors (n,) lie so far below the rest that they would rule the fit.

    Many such are believed if their `values` scatter that much less, as in a record's better years.
    """
    if len(sigmas) < 2:
        return np.zeros(len(sigmas), bool)
    nearby = percentile_filter(sigmas, 25, 3 * _NEIGHBOURS, mode="mirror")
    is_lone = sigmas < nearby / thresholds.TINY_SIGMA
    is_low = sigmas < median(sigmas) / thresholds.TINY_SIGMA
    changes = np.abs(np.diff(values)) / np.hypot(sigmas[1:], sigmas[:-1])
    among, others = changes[is_low[1:] & is_low[:-1]], changes[~is_low[1:] & ~is_low[:-1]]
    if len(among) < _NEIGHBOURS or not len(others):
        return is_lone
    return is_lone | (is_low & (median(among) > thresholds.TINY_SIGMA * median(others)))


def least_squares(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Coefficients (p,); zero for a column that depends on earlier ones, as in the estimator."""
    gaps = np.isnan(values)
    columns = design.T.copy()
    columns[:, gaps] = 0
    gram, right = columns @ columns.T, columns @ np.where(gaps, 0, values)
    factor, coefficients, failed = dposv(gram, right)
    if failed or np.any(factor.diagonal() ** 2 <= _DEPENDENT * gram.diagonal()):
        kept, coefficients = independent_columns(gram), np.zeros(len(gram))
        coefficients[kept] = _solve(gram[np.ix_(kept, kept)], right[kept])
    return coefficients


def independent_columns(gram: np.ndarray) -> np.ndarray:
    """Which columns (p,) are no combination of earlier ones."""
    rest, kept = gram.copy(), np.zeros(len(gram), bool)
    for k in range(len(gram)):
        if rest[k, k] > _DEPENDENT * gram[k, k]:
            kept[k] = True
            rest[k:, k:] -= np.outer(rest[k:, k], rest[k, k:]) / rest[k, k]
    return kept


def _solve(gram: np.ndarray, right: np.ndarray, ridge: np.ndarray | float = 0.0) -> np.ndarray:
    _, solution, failed = dposv(gram + np.eye(len(gram)) * ridge, right)
    if failed:
        raise np.linalg.LinAlgError("the normal equations are singular")
    return solution


def _limit(residuals: np.ndarray, rounding: float) -> tuple[np.ndarray, float]:
    """Distances from the median, and the largest that is not an outlier."""
    low, middle, high = quartiles(residuals)
    return residuals - middle, thresholds.OUTLIER * max(high - low, rounding)


def find_outliers(
    mjd: np.ndarray,
    values: np.ndarray,
    design: np.ndarray,
    quakes: Sequence[float],
    sigmas: np.ndarray | None = None,
    offsets: Sequence[float] = (),
) -> np.ndarray:
    """Which observations (n,) lie over three interquartile ranges off, and are no motion.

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
    if far.any():
        far &= ~_smooth_runs(mjd, residuals, limit, offsets)
        far &= ~_aftermath(mjd, residuals, far, limit, quakes)
    return far


def _aftermath(
    mjd: np.ndarray, residuals: np.ndarray, far: np.ndarray, limit: float, quakes: Sequence[float]
) -> np.ndarray:
    """The points (n,) that agree with their neighbours in the months after an earthquake."""
    motion = np.zeros(len(mjd), bool)
    starts = np.searchsorted(mjd, np.floor([*quakes, np.inf]) + 1)  # the day itself is no guide
    for date, start, following in zip(quakes, starts, starts[1:], strict=False):
        piece = slice(start, min(following, np.searchsorted(mjd, date + thresholds.AFTERMATH)))
        if far[piece].any() and mjd[start] < date + thresholds.SEQUENCE:
            local = median_filter(residuals[piece], _NEIGHBOURS, mode="nearest")
            motion[piece] |= np.abs(residuals[piece] - local) <= limit
    return motion


def _smooth_runs(
    mjd: np.ndarray, residuals: np.ndarray, limit: float, offsets: Sequence[float]
) -> np.ndarray:
    """The points (n,) that agree with a run of their neighbours, which is off the trajectory too.

    A short run is no motion if it begins the record, or if it jumps off and then jumps back or
    reaches the end. Jumping off on one of the dates of the `offsets` does not count.
    """
    level = median_filter(residuals, _NEIGHBOURS, mode="mirror")
    is_off = np.abs(level) > limit / 2
    if not is_off.any():
        return is_off
    noise, few = thresholds.LONE * median(np.abs(np.diff(residuals))), _NEIGHBOURS // 2
    modelled = np.searchsorted(mjd, offsets)

    def is_jump(epoch: int) -> bool:
        if epoch == len(mjd):
            return True
        change = median(residuals[epoch:][:few]) - median(residuals[:epoch][-few:])
        return bool(abs(change) > noise)

    for start, stop in np.flatnonzero(np.diff(np.r_[0, is_off, 0])).reshape(-1, 2):
        if np.sum(np.abs(level[start:stop]) > limit) <= thresholds.LONGEST_OUTLIER_RUN:
            jumps_off = start > 0 and is_jump(start) and np.all(np.abs(modelled - start) > 1)
            if start < thresholds.LEAST_EPOCHS or (jumps_off and is_jump(stop)):
                is_off[start:stop] = False
    return is_off & (np.abs(residuals - level) <= min(noise, limit))


def on_days(mjd: np.ndarray, dates: Sequence[float]) -> np.ndarray:
    """Which of the sorted epochs `mjd` (n,) lie on the day of one of the `dates`."""
    found, days = np.zeros(len(mjd), bool), np.floor(dates)
    for start, stop in mjd.searchsorted([days, days + 1]).T:
        found[start:stop] = True
    return found


def earthquake_days(mjd: np.ndarray, values: np.ndarray, dates: Sequence[float]) -> np.ndarray:
    """Daily epochs (n,) on which the station plainly jumped, and which hold only part of that."""
    split = np.zeros(len(mjd), bool)
    days = np.flatnonzero(on_days(mjd, dates))
    if len(days := days[(days > 0) & (days < len(mjd) - 1)]):
        scatter = median(np.abs(np.diff(values)))
        for day in days:
            before, after = values[max(day - 3, 0) : day], values[day + 1 : day + 4]
            split[day] = abs(median(after) - median(before)) > thresholds.SPLIT_DAY * scatter
    return split


def lone_epochs(values: np.ndarray) -> np.ndarray:
    """The epochs (n,) at which a component (k, n) lies far from its neighbours."""
    lone = np.zeros(values.shape[1], bool)
    for row in values:
        seen = np.flatnonzero(~np.isnan(row))
        own = row[seen]
        changes = np.abs(np.diff(own))
        limit = thresholds.LONE * median(changes[changes > 0]) if changes.any() else np.inf
        far = np.abs(own - median_filter(own, _NEIGHBOURS, mode="mirror")) > limit
        far[1:-1] |= np.minimum(changes[1:], changes[:-1]) > np.sqrt(2) * limit
        lone[seen[far]] = True
    return lone
