"""The search for offsets that no list has. The scan nominates, and an exact fit decides."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from gmwmx_jax.analysis.events import Step
from gmwmx_jax.analysis.fitting import Fitter, Fitting
from gmwmx_jax.analysis.midas import median_slope
from gmwmx_jax.analysis.postseismic import add_postseismic, large_jumps
from gmwmx_jax.analysis.scan import Scan
from gmwmx_jax.analysis.screening import least_squares
from gmwmx_jax.analysis.stretches import MENDED, scatter_varies
from gmwmx_jax.analysis.trajectory import Estimate, Trajectory, insignificant, sketch
from gmwmx_jax.errors import roughly
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.events import Event

_PLAIN_JUMP = 35.0  # the χ² from which a step that is not in the model gives a warning
_JUMP_WARNINGS = 3
_ROUNDS = 30
_SHORT_GAP = 20  # epochs
_STRONG = 4.0  # times the threshold: the χ² from which a step stays whatever MIDAS says
_PULL = 3.0  # the rise of the squared distance from MIDAS, in its sigmas, that rules a step out
_LOADING = 2.0  # where the scatter varies, the divisor of a step's χ² in the vertical
_AFTERMATH, _STAIR = 730.0, 0.25  # days after a large jump, and the share of it, for a staircase


class OffsetSearch:
    def __init__(self, fitter: Fitter) -> None:
        self._fitter = fitter
        # The epochs that the scan has nominated, or at which an edit rules an offset out.
        self._tried = [
            self._fitter.epoch(mjd) for kind, mjd in fitter.data.edits.removed if kind == "offset"
        ]

    def _with_found(self, epochs: Sequence[int], gone: Sequence[Step] = ()) -> Trajectory:
        """A step in a short gap is dated to its middle. After a long one, to its end."""
        fitter, period = self._fitter, self._fitter.data.station.period
        seen = np.flatnonzero(~np.isnan(list(fitter.data.series.values())).all(0))
        missing = np.subtract(epochs, seen[np.searchsorted(seen, epochs) - 1] + 1).astype(int)
        dates = fitter.mjd[list(epochs)] - period * (0.5 + missing // 2 * (missing <= _SHORT_GAP))
        found = [Step((Event(float(date), "detected"),)) for date in dates]
        steps = sorted(
            [*fitter.trajectory.without(gone).steps, *found], key=lambda step: step.main.mjd
        )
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
            trial, scan = fitter.trajectory, fitter.scan()
            threshold = scan.threshold(fitter.settings.false_alarm)
            if jumps := large_jumps(fitter):
                yield from self._try_relaxation(*jumps[0])
                continue
            if weak := self._weak(scan, threshold):
                following = trial.without(weak)
                if before and before[0] == following and len(before[1]) == len(fitter.estimates):
                    fitter.trajectory, fitter.estimates = before
                    return
            elif found := scan.nominate(self._tried, threshold):
                before, following = (trial, fitter.estimates), self._with_found(found)
            else:
                return
            yield from fitter.refit(following)
        fitter.data.warnings.append(f"the offset search stopped after {_ROUNDS} fits")

    def _weak(self, scan: Scan, threshold: float) -> list[Step]:
        """The detected steps that are not significant."""
        fitter, steps = self._fitter, self._open()
        caution = _caution(fitter) if steps and scatter_varies(fitter) else 1.0
        factors = {
            c: scan.roughness(fitter.epoch(step.main.mjd)) * caution for c, step in steps.items()
        }
        return [steps[column] for column in insignificant(fitter.estimates, factors, threshold)]

    def _open(self) -> dict[int, Step]:
        """The detected steps that may still go, by their columns.

        One that ends a fault stays, however small: the instrument was probably changed there.
        """
        fitter, trial = self._fitter, self._fitter.trajectory
        mended = {fitter.epoch(s.end) for s in fitter.data.spans if s.reason in MENDED}
        return {
            trial.step_column(index): step
            for index, step in enumerate(trial.steps)
            if step.is_detected
            and step.main.mjd not in fitter.shaken
            and fitter.epoch(step.main.mjd) not in mended
        }

    def misleading(self) -> list[Step]:
        """Weak steps that pull the velocity away from MIDAS, which needs none of them.

        The threshold is for noise of one variance. Where the scatter varies, weather makes steps
        that fade again. A true one brings the velocity nearer to MIDAS, and a false one does not.
        """
        fitter = self._fitter
        if not self._open() or not scatter_varies(fitter):
            return []
        threshold = fitter.scan().threshold(fitter.settings.false_alarm)
        strengths = {
            c: sum(e.chi_square(c) for e in fitter.estimates) / threshold for c in self._open()
        }
        weak = {column: strength for column, strength in strengths.items() if strength < _STRONG}
        columns = [fitter.trajectory.step_column(i) for i in range(len(fitter.trajectory.steps))]
        firm = [
            s.main.mjd
            for c, s in zip(columns, fitter.trajectory.steps, strict=True)
            if c not in weak
        ]
        robust = []
        for e in fitter.estimates:
            values = e.residuals + e.design[:, [1, *weak]] @ e.coefficients[[1, *weak]]
            robust.append(median_slope(fitter.mjd, values, firm, fitter.data.station.period))

        velocities, sigmas = np.array(robust).T
        weights = _caution(fitter) ** 2 / (sigmas**2 + 1e-24)

        def distance(estimates: Sequence[Estimate]) -> float:
            return np.nansum(weights * ([e.coefficients[1] for e in estimates] - velocities) ** 2)

        estimates = fitter.estimates
        dropped: list[Step] = []
        while weak:
            gains = {
                c: (distance(estimates) - distance([e.without(c) for e in estimates])) / s**2
                for c, s in weak.items()
            }
            worst = max(gains, key=gains.__getitem__)
            if gains[worst] < _PULL:
                break
            estimates, dropped = (
                [e.without(worst) for e in estimates],
                [*dropped, self._open()[worst]],
            )
            del weak[worst]
        return dropped

    def _try_relaxation(self, size: float, jump: Step) -> Fitting[None]:
        """The small steps after a large one may be its relaxation, so they start afresh."""
        fitter, trial = self._fitter, self._fitter.trajectory
        staircase = [
            step
            for step, sizes in zip(trial.steps, fitter.step_sizes(), strict=True)
            if step.is_detected
            and 0 < step.main.mjd - jump.main.mjd < _AFTERMATH
            and np.linalg.norm(sizes) < _STAIR * size
        ]
        if staircase:
            again = {self._fitter.epoch(step.main.mjd) for step in staircase}
            self._tried = [epoch for epoch in self._tried if epoch not in again]
            yield from fitter.refit(trial.without(staircase))
        yield from add_postseismic(fitter)
        fitter.considered.append(jump.main.mjd)

    def settle(self, dropped: Sequence[Step]) -> Fitting[None]:
        """Fit again without some steps, and drop those that are then not significant."""
        fitter = self._fitter
        # A step within a stretch that is left out belongs at its end, where the fault was mended.
        moves = {
            step: fitter.epoch(span.end)
            for step in self._open().values()
            for span in fitter.data.spans
            if step not in dropped
            and span.reason in MENDED
            and span.start < step.main.mjd < span.end
        }
        gone = [*dropped, *moves]
        taken = {fitter.epoch(step.main.mjd) for step in fitter.trajectory.without(gone).steps}
        yield from fitter.refit(self._with_found(sorted({*moves.values()} - taken), gone))
        while fitter.estimates:
            scan = fitter.scan()
            if not (weak := self._weak(scan, scan.threshold(fitter.settings.false_alarm))):
                return
            yield from fitter.refit(fitter.trajectory.without(weak))


def _caution(fitter: Fitter) -> np.ndarray:
    """By component. Rain and snow load the ground within weeks, which looks like a step."""
    return np.array([_LOADING if e.component == "up" else 1.0 for e in fitter.estimates])


def warn_of_jumps(fitter: Fitter) -> None:
    """Without the search, the scan only points to the plainest steps."""
    if not fitter.estimates:
        return
    scan = fitter.scan()
    known = [
        *(slip.mjd for slip in fitter.data.slow_slips),
        *(mjd for _, mjd in fitter.data.edits.removed),
    ]
    peaks = (
        e for e, _ in scan.peaks((), _PLAIN_JUMP) if all(abs(fitter.mjd[e] - t) > 30 for t in known)
    )
    for epoch in islice(peaks, _JUMP_WARNINGS):
        if np.sum(scan.squares()[:, epoch] / scan.roughness(epoch)) > _PLAIN_JUMP:
            size = float(np.linalg.norm(scan.sizes(epoch)))
            fitter.data.warnings.append(
                f"there seems to be a jump at {iso_date(fitter.mjd[epoch])} of about "
                f"{roughly(size)} mm that is not in the model; give it with "
                "--offset, or use --find-offsets"
            )
