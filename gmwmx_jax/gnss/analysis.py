"""One station from its positions to its results.

An analysis never fits anything itself. It is a generator that yields the fits it needs, so that
`network` can gather those of many stations into batches.
"""

from collections.abc import Generator, Sequence
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import chdtri

from gmwmx_jax.estimator.results import Fit, Status
from gmwmx_jax.estimator.selection import score
from gmwmx_jax.gnss import relaxation
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.errors import InputError, roughly
from gmwmx_jax.gnss.events import Dropped, Step
from gmwmx_jax.gnss.jumps import Scan
from gmwmx_jax.gnss.limits import MAX_TERMS
from gmwmx_jax.gnss.preparation import Prepared, prepare
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.screening import earthquake_days, find_outliers, least_squares
from gmwmx_jax.gnss.settings import DEFAULT_NOISE, Settings
from gmwmx_jax.gnss.station import Event, Station
from gmwmx_jax.gnss.summary import summarise
from gmwmx_jax.gnss.terms import SAME_TIME, Exponential, Logarithmic
from gmwmx_jax.gnss.trajectory import (
    Adjusted,
    Estimate,
    Trajectory,
    from_fit,
    insignificant,
    sketch,
)
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.names import parse_noise, spell_noise

_EARTHQUAKE_LEVEL = 0.05  # an earthquake stays if its jump is significant at this level
_PLAIN_JUMP = 35.0  # the χ² from which a step that is not in the model gives a warning
_JUMP_WARNINGS = 3
_SEARCH_ROUNDS = 30


class Request(NamedTuple):
    values: np.ndarray  # (n,)
    design: np.ndarray  # (n, p)
    noise: Noise
    method: str
    errors: str


T = TypeVar("T")
Fitting = Generator[list[Request], list[Fit], T]


def analyse(station: Station, settings: Settings) -> Fitting[list[SeriesResult]]:
    """One result for each of the station's components."""
    analysis = _Analysis(prepare(station, settings), settings)
    first = analysis.guess_offsets() if settings.find_offsets else analysis.trajectory
    yield from analysis.refit(first)
    yield from analysis.add_relaxation()
    if settings.find_offsets:
        yield from analysis.find_offsets()
    if settings.earthquakes == "significant":
        yield from analysis.drop_earthquakes()
    if not settings.find_offsets:
        analysis.warn_of_jump()
    return (yield from analysis.finish())


class _Analysis:
    """The current trajectory and its estimates. A component that fails leaves `estimates`."""

    def __init__(self, prepared: Prepared, settings: Settings) -> None:
        self.data, self.settings = prepared, settings
        self.mjd, self.trajectory = prepared.station.mjd, prepared.trajectory
        self.estimates: list[Estimate] = []
        self.tried: list[int] = []  # the epochs that the offset search has nominated
        # While the trajectory is being settled, one quick model serves.
        self.noise = settings.noise[0] if len(settings.noise) == 1 else parse_noise(DEFAULT_NOISE)
        self.errors = settings.errors_for(prepared.station.period)
        self.method = "corrected" if settings.method == "mle" else settings.method

    def _fit(
        self, series: Sequence[tuple[str, np.ndarray, np.ndarray]], noise: Noise, method: str
    ) -> Fitting[list[Estimate]]:
        """Only the least squares residuals are handed over, which is what makes float32 safe."""
        starts, requests = [], []
        for _, values, design in series:
            level = values[~np.isnan(values)][0]
            start = least_squares(design, values - level)
            residuals = values - level - design @ start
            if np.nanmax(np.abs(residuals)) <= 1e-9 * np.nanmax(np.abs(values - level)):
                residuals *= 0
            start[0] += level
            starts.append(start)
            requests.append(Request(residuals, design, noise, method, self.errors))
        fits = yield requests
        return [
            from_fit(*item, start, fit)
            for item, start, fit in zip(series, starts, fits, strict=True)
        ]

    def _screened(self, trajectory: Trajectory) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """Each component's name, its values screened against this trajectory, and its design."""
        series = []
        components = [name for name in self.data.series if name not in self.data.failures]
        for component, design in trajectory.designs(self.mjd, components).items():
            values = self.data.series[component]
            if design.shape[1] > MAX_TERMS:
                raise InputError(f"{design.shape[1]:,} terms are over the limit of {MAX_TERMS:,}")
            if not self.settings.keep_outliers:
                values = self._screen(values, design, trajectory.steps)
            series.append((component, values, design))
        return series

    def refit(self, trajectory: Trajectory) -> Fitting[None]:
        series, self.trajectory = self._screened(trajectory), trajectory
        self._keep((yield from self._fit(series, self.noise, self.method)))

    def _screen(self, values: np.ndarray, design: np.ndarray, steps: Sequence[Step]) -> np.ndarray:
        seen = np.flatnonzero(~np.isnan(values))
        if self.data.station.period == 1:
            quakes = [step.main.mjd for step in steps if step.quake]
            seen = seen[~earthquake_days(self.mjd[seen], values[seen], quakes)]
        dates = [step.main.mjd for step in steps]
        seen = seen[~find_outliers(self.mjd[seen], values[seen], design[seen], dates)]
        screened = np.full_like(values, np.nan)
        screened[seen] = values[seen]
        return screened

    def _keep(self, estimates: Sequence[Estimate]) -> None:
        self.estimates = [estimate for estimate in estimates if estimate.fit.ok]
        for estimate in estimates:
            if not estimate.fit.ok:
                self.data.failures[estimate.component] = Status(int(estimate.fit.status)).advice

    def add_relaxation(self) -> Fitting[None]:
        """The largest earthquake first: until it is modelled, its aftershocks seem to be jumps."""
        form = self.settings.postseismic
        terms = [Adjusted(term) for term in self.data.unsized]
        given = [*self.trajectory.fixed, *self.data.unsized]
        covered = [term.mjd for term in given if isinstance(term, Logarithmic | Exponential)]
        for most in (1, relaxation.MOST_EARTHQUAKES - 1):
            if not self.estimates:
                return
            new = relaxation.candidates(
                self.trajectory, self.estimates, self.mjd, form, covered, most
            )
            covered += [item.term.mjd for item in new]
            # The search is repeated once the noise no longer holds the relaxation.
            if new or terms:
                terms = yield from self._adjust([*terms, *new])
        if len(terms) < len(self.trajectory.adjusted) and self.estimates:
            yield from self._adjust(terms)

    def _adjust(self, terms: list[Adjusted]) -> Fitting[list[Adjusted]]:
        """Fit with these terms at their best time constants, and return the ones worth keeping."""
        found = relaxation.search_time_constants(self.trajectory, terms, self.estimates, self.mjd)
        yield from self.refit(found)
        optional = {found.amplitude_column(i): 1.0 for i, t in enumerate(terms) if t.optional}
        weak = insignificant(self.estimates, optional, relaxation.SIGNIFICANT)
        return [t for i, t in enumerate(terms) if found.amplitude_column(i) not in weak]

    def _with_found(self, epochs: Sequence[int]) -> Trajectory:
        """A step that is first seen at an epoch gets the date on which its interval starts."""
        dates = self.mjd[list(epochs)] - self.data.station.period / 2
        found = [Step((Event(float(date), "detected"),)) for date in dates]
        steps = sorted([*self.trajectory.steps, *found], key=lambda step: step.main.mjd)
        return self.trajectory.replace(steps=steps)

    def guess_offsets(self) -> Trajectory:
        """The first trajectory with the steps that show without any fit, which saves one.

        Not after an earthquake, whose relaxation would pass for steps until it is modelled.
        """
        if self.data.unsized or any(step.quake for step in self.trajectory.steps):
            return self.trajectory
        sketches = [
            sketch(values, design, values - design @ least_squares(design, values))
            for _, values, design in self._screened(self.trajectory)
        ]
        scan = Scan(sketches)
        return self._with_found(
            scan.nominate(self.tried, scan.threshold(self.settings.false_alarm))
        )

    def find_offsets(self) -> Fitting[None]:
        """The scan nominates, and an exact fit with its own noise decides."""
        before: tuple[Trajectory, list[Estimate]] | None = None
        for _ in range(_SEARCH_ROUNDS):
            if not self.estimates:
                return
            scan, trial = Scan(self.estimates), self.trajectory
            threshold = scan.threshold(self.settings.false_alarm)
            open_steps = {
                trial.step_column(i): scan.roughness(
                    int(np.searchsorted(self.mjd, step.main.mjd - SAME_TIME))
                )
                for i, step in enumerate(trial.steps)
                if step not in self.data.trajectory.steps
            }
            if weak := insignificant(self.estimates, open_steps, threshold):
                steps = [s for i, s in enumerate(trial.steps) if trial.step_column(i) not in weak]
                following = trial.replace(steps=steps)
                if before and before[0] == following and len(before[1]) == len(self.estimates):
                    self.trajectory, self.estimates = before
                    return
            elif found := scan.nominate(self.tried, threshold):
                before, following = (trial, self.estimates), self._with_found(found)
            else:
                return
            yield from self.refit(following)
        self.data.warnings.append(f"the offset search stopped after {_SEARCH_ROUNDS} fits")

    def drop_earthquakes(self) -> Fitting[None]:
        trajectory = self.trajectory
        relaxing = [item.term.mjd for item in trajectory.adjusted]
        optional = {
            trajectory.step_column(i): 1.0
            for i, step in enumerate(trajectory.steps)
            if all(event.earthquake for event in step.events) and step.main.mjd not in relaxing
        }
        threshold = chdtri(len(self.estimates), _EARTHQUAKE_LEVEL)
        if self.estimates and (weak := insignificant(self.estimates, optional, threshold)):
            gone = [s for i, s in enumerate(trajectory.steps) if trajectory.step_column(i) in weak]
            self.data.dropped.extend(Dropped(step.main, "not significant") for step in gone)
            yield from self.refit(
                trajectory.replace(steps=[s for s in trajectory.steps if s not in gone])
            )

    def warn_of_jump(self) -> None:
        if not self.estimates:
            return
        scan = Scan(self.estimates)
        for epoch, _ in islice(scan.peaks((), _PLAIN_JUMP), _JUMP_WARNINGS):
            if np.sum(scan.squares()[:, epoch] / scan.roughness(epoch)) > _PLAIN_JUMP:
                size = float(np.linalg.norm(scan.sizes(epoch)))
                self.data.warnings.append(
                    f"there seems to be a jump at {iso_date(self.mjd[epoch])} of about "
                    f"{roughly(size)} mm that is not in the model; give it with "
                    "--offset, or use --find-offsets"
                )

    def finish(self) -> Fitting[list[SeriesResult]]:
        """Fit the settled trajectory with each noise model asked for, and keep the best."""
        models, method = self.settings.noise, self.settings.method
        series = [(e.component, e.values, e.design) for e in self.estimates]
        table = []
        for noise in models:
            same = method == self.method and spell_noise(noise) == spell_noise(self.noise)
            table.append(self.estimates if same else (yield from self._fit(series, noise, method)))
        scores = {
            row[0].component: {
                spell_noise(noise): float(score(estimate.fit, noise))
                for noise, estimate in zip(models, row, strict=True)
            }
            for row in zip(*table, strict=True)
        }
        names = list(map(spell_noise, models))
        self._keep(
            [
                row[int(np.argmin([scores[row[0].component][name] for name in names]))]
                for row in zip(*table, strict=True)
            ]
        )
        return summarise(self.data, self.trajectory, self.estimates, scores)
