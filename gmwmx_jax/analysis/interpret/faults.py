"""Motion that comes back: the weather if it is small, and snow or a failing instrument if not.

GLS sizes an offset from the days next to it, so a fault that ends in a change of equipment does
the most harm.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import median_filter

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.interpret.shifts import Shift
from gmwmx_jax.analysis.robust import MAD, median
from gmwmx_jax.analysis.search.model import SearchModel, columns_of
from gmwmx_jax.gnss.edits import Span, last_moment

DRIFT, DEPARTURE = "drift before an offset", "left its trend"  # reasons for leaving out days
_SMOOTHING = 15  # epochs in the running median that gives the station's position


def _positions(model: SearchModel, shifts: Sequence[Shift]) -> np.ndarray:
    """(components, n): the residuals with these shifts put back."""
    if not shifts:
        return model.residuals
    columns = columns_of([shift.find for shift in shifts], model.record.mjd)
    return model.residuals + np.transpose([shift.sizes for shift in shifts]) @ np.array(columns)


def lasting(
    model: SearchModel, shifts: Sequence[Shift], epochs: int, doubted: Sequence[Shift]
) -> list[Shift]:
    """Those `shifts` that show in the medians of so many `epochs` around them, as snow does not.

    The medians are of the positions with the `doubted` shifts in them. A plain shift may be joined
    by another in a new direction, and a weak one must show in its own.
    """
    if not shifts:
        return []
    moved, scatter, kept = _positions(model, doubted), model.sensitivity.scatter, []
    for shift in shifts:
        start, end = map(model.record.epoch, shift.extent)
        change = np.zeros(len(moved))
        for k, (row, seen) in enumerate(zip(moved, model.record.observed, strict=True)):
            before, after = row[:start][seen[:start]][-epochs:], row[end:][seen[end:]][:epochs]
            if len(before) and len(after):
                change[k] = (median(after) - median(before)) / scatter[k]
        size = np.linalg.norm(shift.vector)
        shown = np.linalg.norm(change) if shift.is_plain else change @ shift.vector / size
        kept += [shift] * bool(shown > thresholds.LASTING_SHARE * size)
    return kept


def is_jump(model: SearchModel, shift: Shift) -> bool:
    """Whether the data jump at the date of the shift's step, by the medians of a week."""
    epoch, changes = model.record.epoch(shift.step.mjd), []
    for row in _positions(model, [shift]):
        before, after = (own[~np.isnan(own)] for own in (row[:epoch], row[epoch:]))
        changes.append(median(after[:7]) - median(before[-7:]) if len(before) * len(after) else 0)
    return bool(np.any(np.abs(changes) > thresholds.GROSS * model.sensitivity.scatter))


def bad_stretches(model: SearchModel, shifts: Sequence[Shift]) -> Iterator[Span]:
    """Where the position leaves its level by far, and comes back."""
    present = ~np.isnan(model.record.values).all(0)
    mjd, positions = model.record.mjd[present], _positions(model, shifts)[:, present]
    astray = _astray(positions, model.record.rounding)
    index = np.flatnonzero(astray > thresholds.ASTRAY)
    for run in np.split(index, np.flatnonzero(np.diff(index) > thresholds.PAUSE) + 1):
        if not len(run) or astray[run].max() < thresholds.GROSS:
            continue
        if run[0] < thresholds.MARGIN or run[-1] >= len(mjd) - thresholds.PAUSE:
            continue  # nothing shows that it comes back
        start, end = mjd[run[0]], mjd[run[-1]] + 0.5
        risen = mjd[run[np.argmax(astray[run] > astray[run].max() / 2)]]
        inside = [s for s in shifts if start - _SMOOTHING < s.mjd < end + _SMOOTHING]
        if any(start - thresholds.PAUSE < date < end + _SMOOTHING for date in model.relaxing):
            continue  # the ground may well have moved
        if any(shift.find.listed and abs(shift.mjd - risen) < _SMOOTHING / 2 for shift in inside):
            continue  # a listed offset explains it
        last = mjd[run[astray[run] >= thresholds.GROSS][-1]]
        mended = [
            s.step.mjd for s in inside if not s.is_slow and s.step.mjd > last - _SMOOTHING / 2
        ]
        end = min(mended, key=lambda date: abs(date - end), default=end)
        is_drift = mended and risen - start > _SMOOTHING
        if is_drift and thresholds.SHORTEST_DRIFT < end - start <= thresholds.LONGEST_DRIFT:
            yield whole_days(start, end, DRIFT)
        elif start < end <= start + thresholds.LONGEST_EXCURSION:
            yield whole_days(start, end, "erratic steps" if len(inside) > 3 else "excursion")


def _astray(moved: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """(n,): how far the running median is from that of years, in its sigmas, in any component.

    A median keeps the edge of a lasting step, and passes over what is shorter than half its window.
    """
    astray = np.zeros(moved.shape[1])
    for row, step in zip(moved, rounding, strict=True):
        seen = ~np.isnan(row)
        near = median_filter(row[seen], _SMOOTHING, mode="mirror")
        level = median_filter(near, min(thresholds.LEVEL_EPOCHS, len(near) - 1) | 1, mode="mirror")
        away = np.abs(near - level)
        sigma = max(MAD * median(away), step / 2, 1e-100)  # rounded values may mostly not move
        astray[seen] = np.maximum(astray[seen], away / sigma)
    return astray


def whole_days(start: float, end: float, reason: str) -> Span:
    """The days that begin before the `end`."""
    return Span(float(np.floor(start)), last_moment(float(np.ceil(end) - 1)), None, reason)
