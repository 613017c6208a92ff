"""Slow slip: sideways shifts that take days to months, or that recur in one direction.

They are part of the station's long-term motion. As offsets they would leave the rate between the
events, so the trajectory goes without them, and a fit of its own gives their sizes and that rate.
"""

from collections.abc import Sequence

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.interpret.shifts import Shift
from gmwmx_jax.analysis.robust import cosines
from gmwmx_jax.analysis.search.model import SearchModel


def slow_slips(shifts: Sequence[Shift], model: SearchModel) -> list[Shift]:
    """Those of these shifts that are slow slip."""
    sideways = model.record.sideways
    shifts = [
        shift
        for shift in shifts
        if np.linalg.norm(shift.vector[sideways]) > np.linalg.norm(shift.vector[~sideways])
        and shift.lead > (0 if shift.score > thresholds.CLEAR else -thresholds.PLAINLY_SLOW)
        and _is_within(shift, model)
    ]
    if not shifts:
        return []
    # A small event fits a step as well as a ramp. Its likeness to others tells.
    alike = cosines(np.array([shift.vector[sideways] for shift in shifts])) > thresholds.ALIKE
    # A shift that was found only by that likeness is no evidence for it.
    is_own = np.array([shift.find.threshold is None for shift in shifts])
    leads = [max(shift.lead, 0) for shift in shifts]
    evidence = (alike & is_own) @ (np.array(leads) + thresholds.LIKENESS)
    series = alike[evidence.argmax()]
    series &= series.sum() >= thresholds.SERIES and evidence.max() >= thresholds.PLAINLY_SLOW
    return [shift for shift, member in zip(shifts, series, strict=True) if member or shift.is_slow]


def _is_within(shift: Shift, model: SearchModel) -> bool:
    """Whether the shift is clear of the record's ends.

    A monument settles in its first weeks, and nothing tells what the last weeks lead to.
    """
    observed, epoch = model.sensitivity.observed, model.record.epoch(shift.mjd)
    return min(observed[:epoch].sum(), observed[epoch:].sum()) >= thresholds.LEAST_EPOCHS
