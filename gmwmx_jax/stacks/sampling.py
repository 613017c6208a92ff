"""The grid of a stack's dates. Only the noise model sees it: the trajectory takes true dates."""

from typing import NamedTuple

import numpy as np

_FINEST = 8  # cells in a long step between dates
_MISFIT = 0.1  # of a cell; the calendar's months stray by half of that


class Sampling(NamedTuple):
    cells: np.ndarray  # (dates,) rising from zero
    period: float  # days
    moved: float  # the most days that a date lies from its cell, if they share no grid; else zero


def find_sampling(days: np.ndarray) -> Sampling:
    """The coarsest grid that holds these rising times, or else one that is near them."""
    steps = np.diff(days)
    shortest, long = steps[steps < 1.25 * steps.min()].mean(), np.quantile(steps, 0.75)
    for period in shortest / np.arange(1, _FINEST * shortest / long + 0.01):
        if 0.5 < period < 1.5 and long > 3 * period:
            continue  # whole days lie on a daily grid, whatever their satellites
        cells = np.append(0, np.round(steps / period).cumsum()).astype(int)
        period, origin = np.polyfit(cells, days, 1)
        if np.abs(days - origin - period * cells).max() <= _MISFIT * period:
            return Sampling(cells, float(period), 0.0)
    # Long-memory noise changes little with a lag's last days. A taken cell passes a date on.
    period, order = np.minimum(steps, 2 * long).mean() / 2, np.arange(len(days))
    cells = np.maximum.accumulate(np.round((days - days[0]) / period).astype(int) - order) + order
    return Sampling(cells, float(period), float(np.abs(days - days[0] - period * cells).max()))
