"""The last net under the readers: find the series in which a value lies wildly off.

It catches a fill value that nothing declares, and also a jump that the trajectory lacks.
"""

import numpy as np

_WILD = 30.0  # usual changes from one date to the next; that is 20 sigmas of such a change
_WILD_ZERO = 12.0  # the same for a change to or from exactly zero, which many programs fill with
_VALUES = 2**15  # at a time, which stay in the processor's cache


def has_wild_value(values: np.ndarray, mjd: np.ndarray, offsets: tuple[float, ...]) -> np.ndarray:
    """(points,) from `values` (points, dates), each with a few that are not NaN.

    A change is measured from the series' usual rate, and one across an offset does not count.
    """
    found, has_gaps = np.zeros(len(values), bool), np.isnan(values).any(1)
    pieces = np.searchsorted(np.array(offsets), mjd, side="right")
    for start in range(0, len(values), size := max(_VALUES // len(mjd), 1)):
        for is_gappy in (False, True):
            rows = start + np.flatnonzero(has_gaps[start : start + size] == is_gappy)
            found[rows] = _is_wild(values[rows], mjd, pieces, is_gappy)
    return found


def _is_wild(values: np.ndarray, mjd: np.ndarray, pieces: np.ndarray, has_gaps: bool) -> np.ndarray:
    """`pieces` (dates,) counts the offsets before each date."""
    before, after, last = values[:, :-1], values[:, 1:], np.arange(len(mjd) - 1)
    if has_gaps:  # each value is compared with the last one that is there
        last = np.maximum.accumulate(np.where(np.isnan(before), 0, last), axis=1)
        before = np.take_along_axis(before, last, 1)
    changes, days, step = after - before, mjd[1:] - mjd[last], np.median(np.diff(mjd))
    rate = _median(changes / days)
    # Across a long gap a series may wander as a random walk does.
    misfits = np.abs(changes - rate * days) / np.sqrt(np.maximum(days / step, 1))
    # Rounded values often repeat, which says nothing of how much they scatter.
    misfits[(changes == 0) | (pieces[1:] != pieces[last])] = np.nan
    usual = np.maximum(_median(misfits), 0.05 * step * np.abs(rate))
    is_zero = (after == 0) | (before == 0)
    is_zero[:, 0] = False  # a series may rightly start at zero
    return np.any((misfits > _WILD * usual) | (is_zero & (misfits > _WILD_ZERO * usual)), axis=1)


def _median(rows: np.ndarray) -> np.ndarray:
    """(rows, 1), without NaN. A sort in float32 is many times quicker than `np.nanmedian`."""
    middle = np.sum(~np.isnan(rows), 1, keepdims=True) // 2
    return np.take_along_axis(np.sort(rows.astype(np.float32)), middle, 1)
