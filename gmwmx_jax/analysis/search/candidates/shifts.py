"""A shift of the position at a peak of the scan: as a step, or as a ramp of days to months."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.search.model import Find, SearchModel
from gmwmx_jax.analysis.search.sensitivity import HALVES, STRIDE
from gmwmx_jax.gnss.terms import Offset, SlowSlip

_NEAR = np.arange(-15, 15 + STRIDE)  # the epochs around a peak that belong to it
_MOST_PEAKS = 12  # of one scan
_SHORT_GAP = 20  # epochs


def propose(model: SearchModel) -> Iterator[list[Find]]:
    scan, known = model.scan, model.sensitivity
    steps = np.sum(scan.steps**2 / (known.steps * scan.roughness), 0)
    steps = np.maximum.reduceat(steps * (known.inside & known.observed), known.centres)
    ramps = scan.coarse_ramps**2 / (known.coarse_ramps * scan.roughness[:, None, ::STRIDE])
    best = np.maximum(steps, ramps.sum(0).max(0))
    best *= best > _floor(model)
    peaks = np.flatnonzero(
        (best > 0) & (best == maximum_filter1d(best, 2 * len(_NEAR) // STRIDE | 1))
    )
    yield from shapes(model, known.centres[peaks[np.argsort(-best[peaks])][:_MOST_PEAKS]])


def shapes(
    model: SearchModel, epochs: np.ndarray, needed: float | None = None
) -> Iterator[list[Find]]:
    """Near each epoch, the best step, and the best ramp if the scan prefers that."""
    if not len(epochs):
        return
    scan, known, record = model.scan, model.sensitivity, model.record
    near, weights = (
        np.clip(epochs[:, None] + _NEAR, 1, len(record.mjd) - 1),
        1 / scan.roughness[:, epochs],
    )
    steps = np.einsum("ce,cen->en", weights, scan.steps[:, near] ** 2 / known.steps[:, near])
    squares = scan.ramps(near.ravel(), HALVES) ** 2 / known.ramps(near.ravel(), HALVES)
    ramps = np.einsum("ce,chen->ehn", weights, squares.reshape(-1, len(HALVES), *near.shape))
    for own, abrupt, gradual in zip(near, steps * known.inside[near], ramps, strict=True):
        step = Offset(_date(model, own[abrupt.argmax()]))
        k, centre = np.unravel_index(gradual.argmax(), gradual.shape)
        days = thresholds.RAMP_EPOCHS[k] * record.period / 2
        ramp = SlowSlip(float(record.mjd[own[centre]] - record.period / 2), float(days))
        rivals = [Find(step, threshold=needed, rival=ramp if gradual.any() else None)]
        if gradual.max() > abrupt.max():
            rivals.append(
                Find(ramp, threshold=needed, handicap=thresholds.RAMP_HANDICAP, rival=step)
            )
        yield rivals


def _date(model: SearchModel, epoch: int) -> float:
    """The date of a step before this epoch: in the middle of a short gap, or at a long one's end.

    Lone epochs just before the step count as after it, as the day of an earthquake does.
    """
    record, observed = model.record, model.sensitivity.observed
    first = epoch - int(observed[:epoch][::-1].argmax())
    last = first + int(observed[first:].argmax())
    start = max(first, last - _SHORT_GAP)
    missing = int(np.isnan(record.values[:, start : last + 1]).all(0).argmin())
    place = start + missing - missing // 2 * (start == first)
    return float(record.mjd[place] - record.period / 2)


def _floor(model: SearchModel) -> np.ndarray:
    """The score (centres,) that a peak needs.

    It is higher near a shift that is in the model or was tried, whose misfit makes peaks too.
    """
    mjd, period = model.record.mjd[model.sensitivity.centres], model.record.period
    usual = thresholds.NOMINATED * model.threshold
    floor = np.full(len(mjd), usual)
    held = zip(model.finds, thresholds.ECHO * model.scores, strict=True)
    for find, least in [*held, *((find, thresholds.PLAIN) for find in model.tried)]:
        if least > usual and isinstance(term := find.term, Offset | SlowSlip):
            reach = max(thresholds.DRIFT_REACH * getattr(term, "days", 0), 2 * STRIDE * period)
            near = slice(*mjd.searchsorted([term.mjd - reach, term.mjd + reach]))
            floor[near] = np.maximum(floor[near], least)
    return floor
