"""The full fit of a station's components, once its trajectory is settled.

An analysis never fits anything itself. It is a generator that yields the fits it needs, so that
`network.batching` can gather those of many stations.
"""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gmwmx_jax.analysis.preparation import Prepared
from gmwmx_jax.analysis.screening import least_squares, screen
from gmwmx_jax.analysis.trajectory import Estimate, from_fit
from gmwmx_jax.estimator.choices import Errors, Method
from gmwmx_jax.estimator.selection import score
from gmwmx_jax.gnss.settings import DEFAULT_NOISE
from gmwmx_jax.gnss.terms import stack_columns
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.names import parse_noise, spell_noise


class Request(NamedTuple):
    values: np.ndarray  # (n,)
    design: np.ndarray  # (n, p)
    noise: Noise
    method: Method
    errors: Errors
    sigmas: np.ndarray | None = None  # (n,)
    at: np.ndarray | None = None  # (m,) epochs, to get their `Prediction` in place of the `Fit`


class Screened(NamedTuple):
    component: str
    values: np.ndarray  # (n,) NaN in gaps and at outliers
    design: np.ndarray  # (n, p)


T = TypeVar("T")
Fitting = Generator[list[Request], list[Any], T]
Scores = dict[str, dict[str, float]]  # by component and noise model


def fit_components(data: Prepared) -> Fitting[tuple[list[Estimate], Scores]]:
    """Each component without its outliers, under the best of the noise models asked for."""
    series, settings = [], data.settings
    for component, design in data.trajectory.designs(data.station.mjd, data.components).items():
        values = data.usable(component)
        if not (settings.keep_outliers or data.has_few_epochs):
            sigmas, is_steady = data.sigmas.get(component), not data.unsteady
            values = screen(data.station, values, design, data.trajectory, sigmas, is_steady)
        series.append(Screened(component, values, design))
    scores: Scores = {component: {} for component in data.components}
    fitted: dict[tuple[str, str], Estimate] = {}
    for noise in settings.models:
        name = spell_noise(noise)
        for estimate in (yield from _fit(data, series, noise, settings.method)):
            scores[estimate.component][name] = float(score(estimate.fit, noise))
            fitted[estimate.component, name] = estimate
    return [fitted[c, min(row, key=row.__getitem__)] for c, row in scores.items()], scores


def fit_with_slow_slips(data: Prepared, estimates: Sequence[Estimate]) -> Fitting[list[Estimate]]:
    """The same epochs with the slow slips as further terms, under one quick noise model."""
    if not data.slow_slips:
        return []
    columns = stack_columns(data.slow_slips, data.station.mjd)
    series = [Screened(e.component, e.values, np.hstack([e.design, columns])) for e in estimates]
    models, method = data.settings.models, data.settings.method
    noise = models[0] if len(models) == 1 else parse_noise(DEFAULT_NOISE)
    return (yield from _fit(data, series, noise, "corrected" if method == "mle" else method))


def _fit(
    data: Prepared, series: Sequence[Screened], noise: Noise, method: Method
) -> Fitting[list[Estimate]]:
    """Only the least squares residuals are handed over, which is what makes float32 safe."""
    starts, requests = [], []
    errors = data.settings.errors_for(data.station.period)
    for component, values, design in series:
        level = values[~np.isnan(values)][0]
        start = least_squares(design, values - level)
        residuals = values - level - design @ start
        if np.nanmax(np.abs(residuals)) <= 1e-9 * np.nanmax(np.abs(values - level)):
            residuals *= 0
        start[0] += level
        starts.append(start)
        sigmas = data.sigmas.get(component)
        requests.append(Request(residuals, design, noise, method, errors, sigmas))
    fits = yield requests
    return [
        from_fit(*item, start, fit) for item, start, fit in zip(series, starts, fits, strict=True)
    ]
