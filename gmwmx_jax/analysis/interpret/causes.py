"""One cause for each detected shift: the instrument, slow slip, a jump, a ramp, or the weather."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.interpret.faults import bad_stretches, is_jump, lasting
from gmwmx_jax.analysis.interpret.shifts import Shift, shifts
from gmwmx_jax.analysis.interpret.slow_slip import slow_slips
from gmwmx_jax.analysis.interpret.unsteady import unsteady_motion
from gmwmx_jax.analysis.search.model import SearchModel
from gmwmx_jax.gnss.edits import Span


class Causes(NamedTuple):
    faults: list[Span]
    slips: list[Shift]
    jumps: list[Shift]
    ramps: list[Shift]  # large, lasting, and neither slow slip nor a jump


def explain(model: SearchModel) -> Causes:
    every, quakes = shifts(model), model.relaxing
    faults, detected = list(bad_stretches(model, every)), _detected(model, every)
    if faults and unsteady_motion(model, without=faults):
        faults = []
    plain = lasting(model, [s for s in detected if s.is_plain], thresholds.SHIFT_WINDOW, detected)
    others = [shift for shift in detected if shift not in plain]
    calm = [
        shift
        for shift in (*plain, *lasting(model, others, thresholds.SHIFT_WINDOW, others))
        if not any(0 <= shift.mjd - date < thresholds.AFTERMATH for date in quakes)
    ]
    slips = slow_slips(calm, model) if model.record.period == 1 else []
    weak = others = [shift for shift in others if shift not in slips]
    for epochs in (thresholds.SHIFT_WINDOW, thresholds.WEAK_SHIFT_WINDOW):
        weak = lasting(model, weak, epochs, others)
    rest = [shift for shift in (*plain, *weak) if shift not in slips]
    gradual = [s for s in rest if s.is_gross and s.lead > thresholds.PLAINLY_SLOW]
    gradual = [shift for shift in gradual if not is_jump(model, shift)]
    jumps = [s for s in rest if s not in gradual and (s.is_gross or not s.is_slow)]
    ramps = [shift for shift in gradual if shift in calm]
    return Causes(faults, slips, jumps, ramps)


def _detected(model: SearchModel, every: Sequence[Shift]) -> list[Shift]:
    """The shifts that are not near the date of a listed step, or of one that an edit removes."""
    dates = [mjd for kind, mjd in model.record.edits.removed if kind == "offset"]
    dates += [shift.mjd for shift in every if shift.find.listed]
    near = thresholds.MARGIN * model.record.period
    distances = np.abs(np.subtract.outer([shift.step.mjd for shift in every], dates))
    return list(itertools.compress(every, np.all(distances > near, axis=1)))
