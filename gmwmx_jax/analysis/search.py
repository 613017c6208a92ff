"""The search for offsets that no list has. The scan nominates, and an exact fit decides."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from gmwmx_jax.analysis.events import Step
from gmwmx_jax.analysis.fitting import Fitter, Fitting
from gmwmx_jax.analysis.scan import Scan
from gmwmx_jax.analysis.screening import least_squares
from gmwmx_jax.analysis.trajectory import Estimate, Trajectory, insignificant, sketch
from gmwmx_jax.errors import roughly
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.station import Event
from gmwmx_jax.gnss.terms import SAME_TIME

_PLAIN_JUMP = 35.0  # the χ² from which a step that is not in the model gives a warning
_JUMP_WARNINGS = 3
_ROUNDS = 30


class OffsetSearch:
    def __init__(self, fitter: Fitter) -> None:
        self._fitter = fitter
        self._tried: list[int] = []  # the epochs that the scan has nominated

    def _with_found(self, epochs: Sequence[int]) -> Trajectory:
        """A step that is first seen at an epoch gets the date on which its interval starts."""
        fitter = self._fitter
        dates = fitter.mjd[list(epochs)] - fitter.data.station.period / 2
        found = [Step((Event(float(date), "detected"),)) for date in dates]
        steps = sorted([*fitter.trajectory.steps, *found], key=lambda step: step.main.mjd)
        return fitter.trajectory.replace(steps=steps)

    def guess(self) -> Trajectory:
        """The first trajectory with the steps that show without any fit, which saves one.

        Not after an earthquake, whose relaxation would pass for steps until it is modelled.
        """
        fitter = self._fitter
        if fitter.data.unsized or any(step.quake for step in fitter.trajectory.steps):
            return fitter.trajectory
        scan = Scan(
            [
                sketch(values, design, values - design @ least_squares(design, values))
                for _, values, design in fitter.screened(fitter.trajectory)
            ]
        )
        threshold = scan.threshold(fitter.settings.false_alarm)
        return self._with_found(scan.nominate(self._tried, threshold))

    def run(self) -> Fitting[None]:
        """Drop the detected steps that are not significant, add new ones, and repeat."""
        fitter = self._fitter
        before: tuple[Trajectory, list[Estimate]] | None = None
        for _ in range(_ROUNDS):
            if not fitter.estimates:
                return
            scan, trial = Scan(fitter.estimates), fitter.trajectory
            threshold = scan.threshold(fitter.settings.false_alarm)
            detected = {
                trial.step_column(i): scan.roughness(
                    int(np.searchsorted(fitter.mjd, step.main.mjd - SAME_TIME))
                )
                for i, step in enumerate(trial.steps)
                if step not in fitter.data.trajectory.steps
            }
            if weak := insignificant(fitter.estimates, detected, threshold):
                steps = [s for i, s in enumerate(trial.steps) if trial.step_column(i) not in weak]
                following = trial.replace(steps=steps)
                if before and before[0] == following and len(before[1]) == len(fitter.estimates):
                    fitter.trajectory, fitter.estimates = before
                    return
            elif found := scan.nominate(self._tried, threshold):
                before, following = (trial, fitter.estimates), self._with_found(found)
            else:
                return
            yield from fitter.refit(following)
        fitter.data.warnings.append(f"the offset search stopped after {_ROUNDS} fits")


def warn_of_jumps(fitter: Fitter) -> None:
    """Without the search, the scan only points to the plainest steps."""
    if not fitter.estimates:
        return
    scan = Scan(fitter.estimates)
    for epoch, _ in islice(scan.peaks((), _PLAIN_JUMP), _JUMP_WARNINGS):
        if np.sum(scan.squares()[:, epoch] / scan.roughness(epoch)) > _PLAIN_JUMP:
            size = float(np.linalg.norm(scan.sizes(epoch)))
            fitter.data.warnings.append(
                f"there seems to be a jump at {iso_date(fitter.mjd[epoch])} of about "
                f"{roughly(size)} mm that is not in the model; give it with "
                "--offset, or use --find-offsets"
            )
