"""Turn estimates into results, in the literature's units."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc, stdtrit

from gmwmx_jax.analysis.events import Dropped
from gmwmx_jax.analysis.postseismic import propagate_time_constants
from gmwmx_jax.analysis.preparation import Prepared
from gmwmx_jax.analysis.trajectory import Estimate, Trajectory
from gmwmx_jax.errors import counted, roughly
from gmwmx_jax.estimator.results import Fit
from gmwmx_jax.gnss.dates import YEAR, iso_date
from gmwmx_jax.gnss.records import NoiseRecord, ProcessRecord, SeasonalRecord, WaveletRecord
from gmwmx_jax.gnss.results import SeriesResult, identify, sorted_messages
from gmwmx_jax.gnss.station import Event
from gmwmx_jax.gnss.terms import Regressor, Term, describe_term
from gmwmx_jax.noise.base import Process
from gmwmx_jax.noise.names import process_name

# With thousands of epochs a misfit of a few percent is significant and harmless. A plain miss is
# also large: this factor at some scale, beyond the wavelet variance's own interval.
_MISFIT_PVALUE, _MISFIT_FACTOR = 1e-4, 1.25
_MANY_OUTLIERS = 0.05
_STRETCH, _GROSS = 10, 20  # outliers in a row, and times the median residual


def plain(value: Any) -> Any:
    """Python numbers and lists, with None for what is not finite."""
    if np.ndim(value):
        return [plain(item) for item in value]
    return float(value) if np.isfinite(value) else None


def summarise(
    data: Prepared,
    trajectory: Trajectory,
    estimates: Sequence[Estimate],
    scores: Mapping[str, Mapping[str, float]],
) -> list[SeriesResult]:
    estimates, days_sigma = propagate_time_constants(trajectory, estimates, data.station.mjd)
    fitted = {
        e.component: _fitted(data, trajectory, e, days_sigma, scores[e.component])
        for e in estimates
    }
    return [
        fitted.get(component)
        or SeriesResult(
            **identify(data.station, component),
            error=data.failures[component],
            **sorted_messages(data.warnings),
        )
        for component in data.station.components
    ]


def _fitted(
    data: Prepared,
    trajectory: Trajectory,
    estimate: Estimate,
    days_sigma: np.ndarray,
    scores: Mapping[str, float],
) -> SeriesResult:
    station, fit, component = data.station, estimate.fit, estimate.component
    sigma, model_sigma = (
        np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan))
        for covariance in (estimate.reported, estimate.covariance)
    )
    terms, seasonal, at = [], [], 0
    for term in trajectory.terms(component):
        columns = slice(at, at := at + len(term.labels()))
        terms.append(_term(term, station.mjd, estimate.coefficients[columns], sigma[columns]))
        if term.kind == "periodic":
            seasonal.append(_wave(terms[-1], estimate.reported[columns, columns]))

    warnings, dropped, offsets = list(data.warnings), list(data.dropped), []
    first_step = len(terms) - len(trajectory.adjusted) - len(trajectory.steps)
    for step, record in zip(trajectory.steps, terms[first_step:], strict=False):
        (size,) = record["coefficients"]
        if size["sigma"] is None:
            dropped.append(Dropped(step.main, "without data on one side once screened"))
        else:
            offsets.append(_event(step.main) | {"size": size["value"], "sigma": size["sigma"]})
    for item, record, error in zip(
        trajectory.adjusted, terms[first_step + len(trajectory.steps) :], days_sigma, strict=True
    ):
        record |= {"days_sigma": plain(error), "automatic": item.automatic}
        if item.automatic:
            warnings.append(
                f"post-seismic {record['kind']} term added at {iso_date(record['mjd'])}, "
                f"time constant {record['days']:.4g} ± {error:.2g} days"
            )
    for record in terms[:first_step]:
        lost = [
            item["name"]
            for item in record["coefficients"][record["kind"] == "polynomial" :]
            if item["sigma"] is None
        ]
        warnings += [f"the term {name} cannot be estimated and is left out" for name in lost]
    if dropped:
        reasons = Counter(item.reason.split(" with ")[0] for item in dropped)
        listed = ", ".join(f"{count} {reason}" for reason, count in reasons.items())
        warnings.append(f"{counted(len(dropped), 'offset')} not estimated: {listed}")

    raw = station.values[station.components.index(component)]
    given = ~np.isnan(raw)
    outliers = given & np.isnan(estimate.values)
    if outliers.sum() > _MANY_OUTLIERS * given.sum():
        warnings.append(f"{outliers.sum() / given.sum():.0%} of the epochs were screened out")
    warnings += _excursion(
        station.mjd[given],
        raw[given] - (estimate.design @ estimate.coefficients)[given],
        outliers[given],
    )
    noise = _noise(fit, station.period, scores)
    warnings += _noise_warnings(fit, noise)
    velocity, dof = estimate.coefficients[1], float(fit.dof[1])
    half_width = stdtrit(min(dof, 1e12), 0.975) * sigma[1]
    return SeriesResult(
        **identify(station, component),
        status="ok",
        **sorted_messages(warnings),
        velocity=plain(velocity),
        velocity_sigma=plain(sigma[1]),
        velocity_low=plain(velocity - half_width),
        velocity_high=plain(velocity + half_width),
        velocity_dof=plain(dof),
        n_observed=int(fit.n_observed),
        n_outliers=int(outliers.sum()),
        n_bad_sigma=int(np.sum(given & np.isnan(data.series[component]))),
        start_mjd=float(station.mjd[0]),
        end_mjd=float(station.mjd[-1]),
        sampling_days=float(station.period),
        offsets=offsets,
        dropped_offsets=[_event(item.event) | {"reason": item.reason} for item in dropped],
        seasonal=seasonal,
        noise=noise,
        terms=terms,
        wavelet=_wavelet(fit, station.period),
        outlier_mjd=station.mjd[outliers].tolist(),
        errors="model" if fit.model_errors is None else "averaged",
        velocity_sigma_model=plain(model_sigma[1]),
    )


def _excursion(mjd: np.ndarray, residuals: np.ndarray, outliers: np.ndarray) -> list[str]:
    """A warning for the farthest stretch of gross outliers: screening it out may hide a jump."""
    runs = np.flatnonzero(np.diff(np.r_[0, outliers, 0])).reshape(-1, 2)
    sizes = [(abs(np.median(residuals[a:b])), a, b) for a, b in runs if b - a >= _STRETCH]
    size, start, stop = max(sizes, default=(0, 0, 0))
    if size <= _GROSS * np.median(np.abs(residuals[~outliers])):
        return []
    return [
        f"{stop - start} epochs in a row lie about {roughly(size)} mm off and were "
        f"screened out; there may be a jump at {iso_date(mjd[start])}"
    ]


def _event(event: Event) -> Any:
    return {
        "mjd": float(event.mjd),
        "date": iso_date(event.mjd),
        "source": event.source,
        "earthquake": event.earthquake,
    }


def _term(term: Term, mjd: np.ndarray, values: np.ndarray, sigmas: np.ndarray) -> Any:
    if isinstance(term, Regressor):  # only what it takes to draw the model again
        term = Regressor(term.name, mjd, term.columns(mjd)[0], term.unit)
    coefficients = [
        {
            "name": name,
            "unit": unit,
            "value": plain(value) if value or sigma > 0 else None,
            "sigma": plain(sigma),
        }
        for (name, unit), value, sigma in zip(term.labels(), values, sigmas, strict=True)
    ]
    return describe_term(term, mjd) | {"coefficients": coefficients}


def _wave(term: Any, covariance: np.ndarray) -> SeasonalRecord:
    """A cos(ω (t - t0) - φ), with errors by the delta method."""
    sine, cosine = (item["value"] or 0.0 for item in term["coefficients"])
    amplitude, phase = np.hypot(sine, cosine), np.arctan2(sine, cosine)
    axes = np.array([[np.sin(phase), np.cos(phase)], [np.cos(phase), -np.sin(phase)]])
    along, across = np.sqrt(np.abs(np.diag(axes @ covariance @ axes.T)))
    return {
        "period_days": term["days"],
        "amplitude": plain(amplitude),
        "amplitude_sigma": plain(along),
        "phase": plain(np.degrees(phase)),
        "phase_sigma": plain(np.degrees(min(across / max(amplitude, 1e-300), np.pi))),
    }


def _process(process: Process, errors: Process, period: float) -> ProcessRecord:
    record: Any = {"process": process_name(process)}
    factor, unit, d = 1.0, "mm", getattr(process, "d", None)
    if d is not None:
        factor, unit = (period / YEAR) ** (-d / 2), f"mm/yr^{d / 2:.3g}"
        record |= {"kappa": plain(-2 * d)}
        if "d" in process.parameter_names():
            record |= {"kappa_sigma": plain(2 * vars(errors)["d"])}
    root = np.sqrt(process.sigma2)
    # Half the width of the interval's root, which unlike the delta method holds at zero.
    spread = (
        np.sqrt(process.sigma2 + errors.sigma2) - np.sqrt(max(process.sigma2 - errors.sigma2, 0))
    ) / 2
    record |= {
        "amplitude": plain(root * factor),
        "amplitude_sigma": plain(spread * factor),
        "amplitude_unit": unit,
    }
    for name in process.parameter_names():
        key = name.rstrip("_")
        record |= {key: plain(getattr(process, name)), f"{key}_sigma": plain(getattr(errors, name))}
    return record


def _noise(fit: Fit, period: float, scores: Mapping[str, float]) -> NoiseRecord:
    pairs = zip(fit.noise, fit.noise_stderr, strict=True)
    return {
        "model": min(scores, key=lambda name: scores[name]),
        "processes": [_process(process, errors, period) for process, errors in pairs],
        "gof_pvalue": plain(chdtrc(fit.gof_dof, fit.gof_statistic)) if fit.gof_dof > 0 else None,
        "scores": {name: plain(value) for name, value in scores.items()},
        "log_likelihood": plain(fit.log_likelihood),
        "aic": plain(fit.aic),
        "bic": plain(fit.bic),
    }


def _noise_warnings(fit: Fit, noise: NoiseRecord) -> list[str]:
    warnings = []
    expected, wavelet = np.sum(fit.expected, axis=0), fit.wavelet
    miss = np.nan_to_num(np.maximum(expected / wavelet.high, wavelet.low / expected))
    pvalue = noise["gof_pvalue"]
    if pvalue is not None and pvalue < _MISFIT_PVALUE and miss.max() > _MISFIT_FACTOR:
        warnings.append(
            f"the noise model fits poorly (p = {pvalue:.0e}), most of all at the scale of "
            f"{wavelet.scales[miss.argmax()]} epochs; check the trajectory, or try --noise auto"
        )
    present = [p["process"] for p in noise["processes"] if p["sigma2"]]
    if present == ["white"] and len(noise["processes"]) > 1:
        consequence = ", so the interval is that of least squares" * (fit.model_errors is None)
        warnings.append(f"only white noise was found{consequence}")
    return warnings


def _wavelet(fit: Fit, period: float) -> WaveletRecord:
    wavelet = fit.wavelet
    used = np.isfinite(wavelet.variance)
    record: Any = {
        "scale_days": plain(wavelet.scales[used] * period),
        **{name: plain(getattr(wavelet, name)[used]) for name in ("variance", "low", "high")},
        "expected": plain(fit.expected[:, used]),
    }
    if fit.averaged_band is not None:
        record["averaged_low"], record["averaged_high"] = plain(fit.averaged_band[:, used])
    return record
