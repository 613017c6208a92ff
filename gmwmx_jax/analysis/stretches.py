"""Stretches in which the instrument, not the ground, moved: snow, or a failing antenna.

GLS sizes an offset from the days next to it, so a fault that ends in a change of equipment does
the most harm. A stretch is left out only if good data, or an offset, close it on both sides.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import median_filter

from gmwmx_jax.analysis.events import Step
from gmwmx_jax.analysis.fitting import Fitter
from gmwmx_jax.analysis.onset import cosine
from gmwmx_jax.analysis.robust import median
from gmwmx_jax.analysis.screening import robust_residuals
from gmwmx_jax.gnss.edits import Span, last_moment

#: The kinds of fault that end in a step.
MENDED = _DRIFT, _ERRATIC = "drift before an offset", "erratic steps"
_SMOOTHING = 15  # epochs in the running median
_GROSS, _ASTRAY = 7.0, 3.0  # robust sigmas of that median: a stretch's peak, and its ends
_PAUSE = 45  # epochs of good data that do not end a stretch
_LONGEST_EXCURSION, _LONGEST_DRIFT = 270.0, 900.0  # days
_LARGEST_SHARE = 0.2  # of the epochs
_LEAST_YEARS = 2.5  # below it the record does not show what is usual
_MONTH = 30  # epochs
_LARGE_STEP = 4.0  # times the scatter
_CLOSE = 120.0  # days between the steps of a burst
_CANCELLED = 0.3  # the share of the way there and back that may remain


def find_stretches(fitter: Fitter) -> list[Span]:
    """Where the residuals' running median leaves its usual range by far, and comes back."""
    if fitter.mjd[-1] - fitter.mjd[0] < _LEAST_YEARS * 365.25 or not fitter.estimates:
        return []
    rows = [fitter.data.usable(estimate.component) for estimate in fitter.estimates]
    seen = np.flatnonzero(~np.isnan(rows).all(0))
    level = np.zeros(len(seen))
    for values, estimate in zip(rows, fitter.estimates, strict=True):
        own = ~np.isnan(values[seen])
        residuals = robust_residuals(
            values[seen[own]],
            estimate.design.take(seen[own], axis=0),
            ~np.isnan(estimate.values[seen[own]]),
        )
        smooth = np.abs(median_filter(residuals, _SMOOTHING, mode="mirror"))
        level[own] = np.maximum(level[own], smooth / (1.4826 * median(smooth) + 1e-300))
    mjd = fitter.mjd[seen]
    offsets = np.searchsorted(mjd, [step.main.mjd for step in fitter.trajectory.steps])
    quakes = np.searchsorted(mjd, fitter.shaken)
    spans, total = [], 0
    for first, stop in _runs(level > _ASTRAY):
        if level[first:stop].max() < _GROSS or first < _PAUSE or stop > len(mjd) - _PAUSE:
            continue
        if np.any((first - _PAUSE < quakes) & (quakes < stop + _SMOOTHING)):
            continue  # the ground may well have moved
        last_gross = first + np.flatnonzero(level[first:stop] >= _GROSS)[-1]
        mended = offsets[(offsets > last_gross - _SMOOTHING) & (offsets <= stop + _SMOOTHING)]
        stop = int(mended.min()) if len(mended) else stop
        days = mjd[stop - 1] - mjd[first]
        total += stop - first
        if stop > first and days <= (_LONGEST_DRIFT if len(mended) else _LONGEST_EXCURSION):
            spans.append(
                _whole_days(
                    mjd[first],
                    mjd[stop - 1],
                    _DRIFT if len(mended) else "excursion",
                )
            )
    return spans if total <= _LARGEST_SHARE * len(mjd) else []


def _runs(astray: np.ndarray) -> Iterator[tuple[int, int]]:
    """The first index of each run of true values, and the one after its last."""
    index = np.flatnonzero(astray)
    for run in np.split(index, np.flatnonzero(np.diff(index) > _PAUSE) + 1):
        if len(run):
            yield int(run[0]), int(run[-1]) + 1


def _whole_days(start: float, end: float, reason: str) -> Span:
    return Span(float(np.floor(start)), last_moment(float(np.floor(end))), None, reason)


def find_bursts(fitter: Fitter) -> list[tuple[Span, list[Step]]]:
    """Detected steps that go to and fro: the search chasing a fault.

    Each span comes with its steps but the largest, which stands for any lasting change.
    """
    steps = fitter.trajectory.steps
    if not any(step.is_detected for step in steps) or not scatter_varies(fitter):
        return []
    dates = np.array([step.main.mjd for step in steps])
    sizes = fitter.step_sizes() / fitter.scatter
    chains = np.split(np.arange(len(dates)), np.flatnonzero(np.diff(dates) > _CLOSE) + 1)
    groups = [chain for chain in chains if len(chain) > 1 and _is_erratic(sizes[chain])]
    groups += [np.array(pair) for pair in _undone(fitter, dates, sizes)]
    bursts = []
    for group in groups:
        largest = group[np.linalg.norm(sizes[group], axis=1).argmax()]
        found = [steps[i] for i in group if steps[i].is_detected and i != largest]
        start, end = dates[group[[0, -1]]]
        if found and not any(start - 1 < date < end + 1 for date in fitter.shaken):
            bursts.append((_whole_days(start - 3, end - 1e-3, _ERRATIC), found))
    return bursts


def _is_erratic(sizes: np.ndarray) -> bool:
    """Two steps (steps, components) must nearly cancel. More need only change direction."""
    way, net = np.linalg.norm(sizes, axis=1).sum(), np.linalg.norm(sizes.sum(0))
    return bool(net < (_CANCELLED if len(sizes) == 2 else 0.75) * way)


def _undone(fitter: Fitter, dates: np.ndarray, sizes: np.ndarray) -> Iterator[tuple[int, int]]:
    """Pairs of a large detected step that is not abrupt, and the step that takes it back."""
    lengths = np.linalg.norm(sizes, axis=1)
    for first, step in enumerate(fitter.trajectory.steps):
        later = np.flatnonzero((dates > dates[first]) & (dates < dates[first] + _LONGEST_DRIFT))
        back = [
            k
            for k in later
            if cosine(sizes[first], sizes[k]) < -0.7 and lengths[k] > lengths[first]
        ]
        if step.is_detected and back and lengths[first] > _LARGE_STEP:
            found = fitter.onset(fitter.epoch(dates[first]), fitter.step_sizes()[first])
            if found.gradual > -0.03 * found.chi_square:
                yield first, int(back[0])


def scatter_varies(fitter: Fitter) -> bool:
    """Whether a component has more outliers, or more change in its scatter, than chance gives.

    Over k epochs the log of the mean absolute change has a standard deviation of 0.85/√k.
    """
    for estimate in fitter.estimates:
        changes = np.abs(np.diff(estimate.residuals[~np.isnan(estimate.values)]))
        months = changes[: len(changes) // _MONTH * _MONTH].reshape(-1, _MONTH).mean(1)
        if len(months) >= 12:
            spread = np.std(np.log(months + 1e-300)) / (0.85 / _MONTH**0.5)
            screened = np.isnan(estimate.values) & ~np.isnan(fitter.data.usable(estimate.component))
            if spread > 1.08 + 2 / len(months) ** 0.5 or screened.sum() > 2 + 1e-3 * len(changes):
                return True
    return False
