"""A step or a ramp of the search's model, with what tells its cause."""

import dataclasses

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.search.model import Find, SearchModel
from gmwmx_jax.gnss.terms import Offset, SlowSlip


@dataclasses.dataclass(frozen=True, eq=False)
class Shift:
    find: Find
    step: Offset  # its best form as a step
    ramp: SlowSlip | None  # and as a ramp, unless it is listed or in a gap
    sizes: np.ndarray  # (components,) in mm
    vector: np.ndarray  # the same in scatters, which makes components comparable
    score: float
    lead: float  # the ramp's score less the step's

    @property
    def mjd(self) -> float:
        return self.find.term.mjd

    @property
    def is_plain(self) -> bool:
        return self.score > thresholds.PLAIN

    @property
    def is_gross(self) -> bool:
        return bool(np.abs(self.vector).max() > thresholds.GROSS)

    @property
    def is_slow(self) -> bool:
        return self.lead > thresholds.PLAINLY_SLOW + thresholds.RAMP_HANDICAP * self.score

    @property
    def extent(self) -> tuple[float, float]:
        """The dates between which the station moved."""
        reach = thresholds.RAMP_REACH * getattr(self.find.term, "days", 0)
        return self.mjd - reach, self.mjd + reach


def shifts(model: SearchModel) -> list[Shift]:
    """In the order of time."""
    finds, gains = model.finds, np.full(len(model.finds), -np.inf)
    if contested := [k for k, find in enumerate(finds) if find.rival]:
        rows = model.whiten([Find(finds[k].rival) for k in contested])
        squares = model.regression.swaps([k - len(finds) for k in contested], rows).T
        gains[contested] = np.sum(squares / model.roughness(finds)[contested], 1)
    found = []
    for find, sizes, score, gain in zip(finds, model.sizes, model.scores, gains, strict=True):
        vector = sizes / model.sensitivity.scatter
        if isinstance(find.term, Offset):
            found.append(Shift(find, find.term, find.rival, sizes, vector, score, gain))
        elif find.rival:
            found.append(Shift(find, find.rival, find.term, sizes, vector, score, -gain))
    return sorted(found, key=lambda shift: shift.mjd)
