"""The last net under the readers: find the series in which a value lies wildly off.

It catches a fill value that nothing declares, and also a jump that the trajectory lacks.
"""

import numpy as np

_WILD = 30.0  # usual changes from one date to the next; that is 20 sigmas of such a change
_WILD_ZERO = 12.0  # the same for a change to or from exactly zero, which many programs fill with


def has_wild_value(values: np.ndarray, mjd: np.ndarray, offsets: tuple[float, ...]) -> np.ndarray:
    """(points,) from `values` (points, dates), each with a few that are not NaN.

    A change is measured from the series' usual rate, and one across an offset does not count.
    """
    before, last = values[:, :-1], np.arange(len(mjd) - 1)
    if np.isnan(values).any():  # each value is compared with the last one that is there
        last = np.maximum.accumulate(np.where(np.isnan(before), 0, last), axis=1)
        before = np.take_along_axis(before, last, 1)
    changes, days = values[:, 1:] - before, mjd[1:] - mjd[last]
    misfits = np.abs(changes - _median(changes / days) * days)
    misfits /= np.sqrt(np.maximum(days / np.median(np.diff(mjd)), 1))  # as a random walk would grow
    pieces = np.searchsorted(np.array(offsets), mjd, side="right")
    # Rounded values often repeat, which says nothing of how much they scatter.
    misfits[(changes == 0) | (pieces[1:] != pieces[last])] = np.nan
    usual = np.maximum(_median(misfits), 0.05 * _median(np.where(changes, np.abs(changes), np.nan)))
    limits = np.where((values[:, 1:] == 0) | (before == 0), _WILD_ZERO, _WILD)
    limits[:, 0] = _WILD  # a series may rightly start at zero
    return np.any(misfits > limits * usual, axis=1)


def _median(rows: np.ndarray) -> np.ndarray:
    """(rows, 1), without NaN. A sort is many times quicker than `np.nanmedian`."""
    middle = np.sum(~np.isnan(rows), 1, keepdims=True) // 2
    return np.take_along_axis(np.sort(rows), middle, 1)
