"""Screen and fit a station's components under a trajectory.

An analysis never fits anything itself. It is a generator that yields the fits it needs, so that
`network.batching` can gather those of many stations.
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from gmwmx_jax.analysis.onset import Onset, onset
from gmwmx_jax.analysis.preparation import Prepared
from gmwmx_jax.analysis.scan import Scan
from gmwmx_jax.analysis.screening import earthquake_days, find_outliers, least_squares
from gmwmx_jax.analysis.trajectory import Estimate, Trajectory, from_fit
from gmwmx_jax.errors import InputError
from gmwmx_jax.estimator.choices import Errors, Method
from gmwmx_jax.estimator.results import Fit, Status
from gmwmx_jax.estimator.selection import score
from gmwmx_jax.gnss.settings import DEFAULT_NOISE, Settings
from gmwmx_jax.gnss.terms import SAME_TIME, Exponential, Logarithmic, Term, stack_columns
from gmwmx_jax.limits import MAX_TERMS
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.names import parse_noise, spell_noise


class Request(NamedTuple):
    values: np.ndarray  # (n,)
    design: np.ndarray  # (n, p)
    noise: Noise
    method: Method
    errors: Errors
    sigmas: np.ndarray | None = None  # (n,)


class Screened(NamedTuple):
    component: str
    values: np.ndarray  # (n,) NaN in gaps and at outliers
    design: np.ndarray  # (n, p)


T = TypeVar("T")
Fitting = Generator[list[Request], list[Fit], T]
Scores = dict[str, dict[str, float]]  # by component and noise model


class Fitter:
    """The current trajectory and its estimates. A component that fails leaves `estimates`."""

    def __init__(self, prepared: Prepared, settings: Settings) -> None:
        self.data, self.settings = prepared, settings
        self.mjd, self.trajectory = prepared.station.mjd, prepared.trajectory
        self.estimates: list[Estimate] = []
        self.considered: list[float] = []  # the dates that have been tried for post-seismic terms
        self._scanned: Scan | None = None
        # While the trajectory is being settled, one quick model serves.
        models = settings.models
        self._noise = models[0] if len(models) == 1 else parse_noise(DEFAULT_NOISE)
        self._method: Method = "corrected" if settings.method == "mle" else settings.method

    @property
    def shaken(self) -> list[float]:
        """The dates from which the ground may be relaxing."""
        terms = [*self.trajectory.fixed, *(item.term for item in self.trajectory.adjusted)]
        return [term.mjd for term in terms if isinstance(term, Logarithmic | Exponential)]

    @property
    def scatter(self) -> np.ndarray:
        """Each component's noise over a few epochs, in mm, which makes their steps comparable."""
        return np.array([estimate.whitener.daily_scatter for estimate in self.estimates])

    def epoch(self, mjd: float) -> int:
        """The index of the first observation from a date on."""
        seen = np.flatnonzero(~np.isnan(list(self.data.series.values())).all(0))
        return int(seen[min(int(np.searchsorted(self.mjd[seen], mjd - SAME_TIME)), len(seen) - 1)])

    def step_sizes(self) -> np.ndarray:
        """In mm, (steps, components)."""
        columns = [self.trajectory.step_column(i) for i in range(len(self.trajectory.steps))]
        return np.array([estimate.coefficients[columns] for estimate in self.estimates]).T

    def onset(self, epoch: int, sizes: np.ndarray | None = None) -> Onset:
        """Of a step in the residuals, or of one of these `sizes` that the trajectory has."""
        residuals = np.array([estimate.residuals for estimate in self.estimates])
        if sizes is not None:
            residuals[:, epoch:] += sizes[:, None]
        return onset(epoch, residuals, [estimate.whitener for estimate in self.estimates])

    def scan(self) -> Scan:
        """The scan of the present residuals, which is made once for them."""
        if self._scanned is None or self._scanned.components is not self.estimates:
            self._scanned = Scan(self.estimates)
        return self._scanned.fresh()

    def with_terms(self, terms: Sequence[Term]) -> Fitting[list[Estimate]]:
        """A fit with these further terms, on the same epochs, which changes nothing here."""
        if not terms or not self.estimates:
            return []
        columns = stack_columns(terms, self.mjd)
        series = [
            Screened(e.component, e.values, np.hstack([e.design, columns])) for e in self.estimates
        ]
        return (yield from self._fit(series, self._noise, self._method))

    def refit(self, trajectory: Trajectory) -> Fitting[None]:
        series, self.trajectory = self.screened(trajectory), trajectory
        self._keep((yield from self._fit(series, self._noise, self._method)))

    def screened(self, trajectory: Trajectory) -> list[Screened]:
        """The components that have not failed, without their outliers under this trajectory."""
        series = []
        components = [name for name in self.data.series if name not in self.data.failures]
        for component, design in trajectory.designs(self.mjd, components).items():
            values = self.data.usable(component)
            if design.shape[1] > MAX_TERMS:
                raise InputError(f"{design.shape[1]:,} terms are over the limit of {MAX_TERMS:,}")
            if not self.settings.keep_outliers:
                values = self._screen(values, design, trajectory, self.data.sigmas.get(component))
            series.append(Screened(component, values, design))
        return series

    def _screen(
        self,
        values: np.ndarray,
        design: np.ndarray,
        trajectory: Trajectory,
        sigmas: np.ndarray | None,
    ) -> np.ndarray:
        seen = np.flatnonzero(~np.isnan(values))
        if self.data.station.period == 1:
            quakes = [step.main.mjd for step in trajectory.steps if step.quake]
            seen = seen[~earthquake_days(self.mjd[seen], values[seen], quakes)]
        dates = [step.main.mjd for step in trajectory.steps]
        rows, own = design.take(seen, axis=0), None if sigmas is None else sigmas[seen]
        seen = seen[~find_outliers(self.mjd[seen], values[seen], rows, dates, own)]
        screened = np.full_like(values, np.nan)
        screened[seen] = values[seen]
        return screened

    def _fit(
        self, series: Sequence[Screened], noise: Noise, method: Method
    ) -> Fitting[list[Estimate]]:
        """Only the least squares residuals are handed over, which is what makes float32 safe."""
        starts, requests = [], []
        errors = self.settings.errors_for(self.data.station.period)
        for component, values, design in series:
            level = values[~np.isnan(values)][0]
            start = least_squares(design, values - level)
            residuals = values - level - design @ start
            if np.nanmax(np.abs(residuals)) <= 1e-9 * np.nanmax(np.abs(values - level)):
                residuals *= 0
            start[0] += level
            starts.append(start)
            sigmas = self.data.sigmas.get(component)
            requests.append(Request(residuals, design, noise, method, errors, sigmas))
        fits = yield requests
        return [
            from_fit(*item, start, fit)
            for item, start, fit in zip(series, starts, fits, strict=True)
        ]

    def _keep(self, estimates: Sequence[Estimate]) -> None:
        self.estimates = [estimate for estimate in estimates if estimate.fit.ok]
        for estimate in estimates:
            if not estimate.fit.ok:
                self.data.failures[estimate.component] = Status(int(estimate.fit.status)).advice

    def choose_noise(self) -> Fitting[Scores]:
        """Fit the settled trajectory with each noise model asked for, and keep the best."""
        method = self.settings.method
        series = [Screened(e.component, e.values, e.design) for e in self.estimates]
        scores: Scores = {item.component: {} for item in series}
        fitted: dict[tuple[str, str], Estimate] = {}
        for noise in self.settings.models:
            name = spell_noise(noise)
            is_done = method == self._method and name == spell_noise(self._noise)
            for estimate in (
                self.estimates if is_done else (yield from self._fit(series, noise, method))
            ):
                scores[estimate.component][name] = float(score(estimate.fit, noise))
                fitted[estimate.component, name] = estimate
        self._keep([fitted[c, min(row, key=row.__getitem__)] for c, row in scores.items()])
        return scores
