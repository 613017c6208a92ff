"""Spectral lines in the residuals: periodic motion that the trajectory lacks."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import minimum_filter1d

from gmwmx_jax.analysis.robust import median
from gmwmx_jax.errors import Note
from gmwmx_jax.estimator.spectrum import periodogram
from gmwmx_jax.gnss.terms.secular import NAMED_PERIODS

_FALSE_ALARM = 1e-3  # for a whole series
_LEAST_CYCLES = 8
_WIDEST_BAND = 200  # independent frequencies
_MOST_LINES = 3


def find_lines(residuals: np.ndarray) -> Iterator[tuple[float, float]]:
    """The period in samples and the amplitude of each line, the plainest first.

    A peak is judged against the median of the frequencies around it, so no noise model is needed.
    That median is worth k = m / 3 of its m frequencies, and a ratio exceeds r by (1 + r/k)^-k.
    """
    n = len(residuals)
    size = 2 * next_fast_len(n)
    power, fine = periodogram(residuals, size=size), size / n
    edges = [int(fine * _LEAST_CYCLES / 2)]
    while (edge := edges[-1] + min(edges[-1], int(fine * _WIDEST_BAND))) < 0.95 * len(power):
        edges.append(edge)
    if len(edges) < 3 or not power.any():
        return
    starts, stops = np.array(edges), np.array([*edges[1:], len(power)])
    levels = np.array([median(power[a:b]) for a, b in itertools.pairwise([*edges, len(power)])])
    levels, limit = levels / np.log(2), np.log(_FALSE_ALARM / len(power))
    # A ratio r has a chance of at least exp(-r), and the background lies between the levels of
    # neighbouring bands. That rules out nearly all frequencies before any logarithm is taken.
    lowest = minimum_filter1d(levels, 3, mode="nearest")
    floor = np.repeat(lowest, np.diff([0, *stops]))
    index = 1 + np.flatnonzero(power >= -limit * floor)
    index = index[index >= fine * _LEAST_CYCLES]
    if not len(index):
        return
    peaks, middles = power[index - 1], np.log((starts + stops) / 2)
    background = np.exp(np.interp(np.log(index), middles, np.log(levels)))
    k = np.interp(np.log(index), middles, (stops - starts) / fine / 3)
    chances = -k * np.log1p(peaks / background / k)
    for _ in range(_MOST_LINES):
        peak = int(chances.argmin())
        if chances[peak] > limit:
            return
        excess = peaks[peak] - background[peak]
        yield size / index[peak], float(np.sqrt(2 * excess / np.isfinite(residuals).sum()))
        chances[np.abs(index - index[peak]) < 4 * fine + 0.01 * (index[peak] - 1)] = 0


def note_lines(residuals: np.ndarray, period: float) -> Iterator[Note]:
    lines = [
        f"{period * samples:.5g} days ({_kind(period * samples, period * len(residuals))}"
        f"{amplitude:.2g} mm)"
        for samples, amplitude in find_lines(residuals)
    ]
    if lines:
        subject = "a spectral line" if len(lines) == 1 else "spectral lines"
        yield Note(f"the trajectory lacks {subject} at {', '.join(lines)}: see --periods")


def _kind(days: float, span: float) -> str:
    """The name of a period that the record cannot tell from this one."""
    gap, name = min(
        (abs(1 / days - 1 / known), name) for name, own in NAMED_PERIODS.items() for known in own
    )
    return f"{name}, " if gap < 1 / span else ""
