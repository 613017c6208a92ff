"""Slow slip: steps that take days to weeks, or that recur in one direction.

They are part of the station's long-term motion. As offsets they would leave the rate between the
events, so the trajectory goes without them, and a fit of its own gives their sizes and that rate.
"""

import copy
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from gmwmx_jax.analysis.events import Step
from gmwmx_jax.analysis.fitting import Fitter, Fitting
from gmwmx_jax.analysis.onset import Onset, cosine
from gmwmx_jax.gnss.terms import SlowSlip

# What a ramp gains in χ² over a jump: for one event to be slow, and for one of several.
_PLAINLY_SLOW, _MAYBE_SLOW = 14.0, -4.0
_ALIKE = 0.85  # the least cosine between the directions of a series' events
_WEAK_EVENT = 3.5  # sigmas along a known direction
_APART = 60  # epochs between two events
_LEAST_EVENTS = 3
_LARGEST = 1.8  # times the usual size
_LEAST_GAIN = 0.02  # the share of their χ² that ramps must add for a whole series
_PLAIN_STEP, _WEAK_STEP = 25.0, 12.0  # χ² of the steps that are not in the model
_MOST_CANDIDATES = 20
_NOISY = 3.0  # times the model's variance
_ROUGH = 1.5  # thrice a χ²(1)'s median: under so wrong a noise model, any wander passes for slip


class Candidate(NamedTuple):
    epoch: int
    step: Step | None  # if it is in the trajectory
    onset: Onset
    vector: np.ndarray  # its size by component, in units of the noise


def find_slow_slips(fitter: Fitter) -> tuple[list[SlowSlip], list[Step]]:
    """The events, and the detected steps that they take the place of."""
    if fitter.data.station.period != 1 or not fitter.estimates:
        return [], []
    scan = fitter.scan()
    if np.median(scan.squares()[:, scan.observed]) > _ROUGH:
        return [], []
    candidates = _candidates(fitter)
    # The trend makes ramps of what a larger jump leaves in the residuals.
    jumps = [c.onset.chi_square for c in candidates if not c.step and c.onset.gradual < _MAYBE_SLOW]
    events = [
        c
        for c in candidates
        if c.onset.gradual > _PLAINLY_SLOW
        and (c.step or c.onset.chi_square > max(jumps, default=0))
    ]
    for seed in sorted(candidates, key=lambda c: -c.onset.gradual):
        if seed.onset.gradual > _MAYBE_SLOW and (series := _series(seed, candidates, fitter)):
            events += series
            break
    apart: list[Candidate] = []
    for event in sorted(events, key=lambda c: -c.onset.chi_square):
        if all(abs(event.epoch - other.epoch) >= _APART / 2 for other in apart):
            apart.append(event)
    return _terms(apart, fitter), [c.step for c in events if c.step]


def further_events(fitter: Fitter, known: Sequence[SlowSlip]) -> Fitting[list[SlowSlip]]:
    """Those like a series of `known` ones, which show once these no longer pass for noise."""
    between = copy.copy(fitter)
    between.estimates = yield from fitter.with_terms(known if len(known) >= _LEAST_EVENTS else ())
    if not between.estimates or not all(estimate.fit.ok for estimate in between.estimates):
        return []
    usual = np.median([e.coefficients[-len(known) :] for e in between.estimates], axis=1)
    peaks = _peaks(between.scan().along(usual), [fitter.epoch(event.mjd) for event in known])
    found = [_candidate(between, epoch) for epoch in peaks if _is_clear(epoch, fitter)]
    return _terms([c for c in found if c.onset.gradual > 4 * _MAYBE_SLOW], fitter)


def _terms(events: Sequence[Candidate], fitter: Fitter) -> list[SlowSlip]:
    """Without those where the noise is far above its usual level: there the instrument moves."""
    scan = fitter.scan()
    return [
        SlowSlip(float(np.floor(fitter.mjd[0] + event.onset.centre)), event.onset.duration / 2)
        for event in events
        if np.median(scan.roughness(event.epoch)) < _NOISY
    ]


def _candidates(fitter: Fitter) -> list[Candidate]:
    """The detected steps, and the plain ones that the trajectory lacks."""
    found = [
        _candidate(fitter, fitter.epoch(step.main.mjd), step, sizes)
        for step, sizes in zip(fitter.trajectory.steps, fitter.step_sizes(), strict=True)
        if step.is_detected and step.main.mjd not in fitter.shaken
    ]
    scan = fitter.scan()
    clear = (peak for peak in scan.peaks((), _WEAK_STEP) if _is_clear(peak[0], fitter))
    peaks = [
        (*peak, scan.sizes(peak[0]) / fitter.scatter) for peak in islice(clear, _MOST_CANDIDATES)
    ]
    vectors = [vector for _, _, vector in peaks]
    return found + [
        _candidate(fitter, epoch)
        for epoch, chi_square, vector in peaks
        if chi_square >= _PLAIN_STEP or _recurs(vector, vectors)
    ]


def _recurs(vector: np.ndarray, vectors: Sequence[np.ndarray]) -> bool:
    """Frequent events pass for noise, so that each seems weak. Their one direction tells."""
    cosines = np.array([cosine(vector, other) for other in vectors])
    return bool(np.sum(cosines > _ALIKE) > _LEAST_EVENTS + 2 * np.sum(cosines < -_ALIKE))


def _is_clear(epoch: int, fitter: Fitter) -> bool:
    """Next to an offset, and after an earthquake, the trajectory is too uncertain."""
    date = fitter.mjd[epoch]
    is_near = any(abs(date - step.main.mjd) < _APART / 4 for step in fitter.trajectory.steps)
    return not is_near and not any(0 < date - quake < 180 for quake in fitter.shaken)


def _candidate(
    fitter: Fitter, epoch: int, step: Step | None = None, sizes: np.ndarray | None = None
) -> Candidate:
    found = fitter.onset(epoch, sizes)
    return Candidate(epoch, step, found, found.sizes / fitter.scatter)


def _series(seed: Candidate, candidates: Sequence[Candidate], fitter: Fitter) -> list[Candidate]:
    """The events like `seed`, if they recur. Noise gives as many one way as the other."""
    slow = [c for c in candidates if c.onset.gradual > _MAYBE_SLOW]
    direction = np.median(
        [c.vector for c in slow if cosine(c.vector, seed.vector) > _ALIKE], axis=0
    )
    along = fitter.scan().along(direction * fitter.scatter)
    taken = [c.epoch for c in candidates]
    members = [c for c in candidates if cosine(c.vector, direction) > _ALIKE]
    plain = [c for c in members if c.onset.gradual > 4 * _MAYBE_SLOW]
    members += [_candidate(fitter, e) for e in _peaks(along, taken) if _is_clear(e, fitter)]
    if not members:
        return []
    usual = np.median([np.linalg.norm(c.vector) for c in members])
    members = [
        c
        for c in members
        if np.linalg.norm(c.vector) < _LARGEST * usual and c.onset.gradual > 4 * _MAYBE_SLOW
    ]
    count = np.sum(np.diff(sorted(c.epoch for c in members), prepend=-_APART) >= _APART)
    opposed = len(_peaks(-along, taken)) + sum(cosine(c.vector, direction) < -_ALIKE for c in slow)
    judged = plain if len(plain) >= _LEAST_EVENTS else members
    gain = sum(max(c.onset.gradual, _MAYBE_SLOW) for c in judged)
    is_slow = gain > _LEAST_GAIN * sum(c.onset.chi_square for c in judged)
    needed = _LEAST_EVENTS + (opposed if gain < _PLAINLY_SLOW else opposed // 2)
    return members if count >= needed and is_slow else []


def _peaks(sigmas: np.ndarray, taken: Sequence[int]) -> list[int]:
    found: list[int] = []
    high = np.flatnonzero(sigmas > _WEAK_EVENT)
    for epoch in high[np.argsort(-sigmas[high])].tolist():
        if all(abs(epoch - other) >= _APART for other in (*taken, *found)):
            found.append(epoch)
    return found
