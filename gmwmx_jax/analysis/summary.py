"""Turn estimates into results, in the literature's units."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.campaigns.prior import Prior, typical_noise
from gmwmx_jax.analysis.campaigns.visits import visit_numbers
from gmwmx_jax.analysis.diagnosis import alarm, diagnose, diagnose_campaign, doubt
from gmwmx_jax.analysis.events import Dropped
from gmwmx_jax.analysis.midas import median_slopes
from gmwmx_jax.analysis.preparation import Prepared
from gmwmx_jax.analysis.rates import segments, velocity
from gmwmx_jax.analysis.trajectory import Estimate
from gmwmx_jax.errors import Note
from gmwmx_jax.estimator.results import Fit, Status
from gmwmx_jax.gnss.dates import YEAR, iso_date
from gmwmx_jax.gnss.edits import spell
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.packing import pack
from gmwmx_jax.gnss.records import (
    DepartureRecord,
    MidasRecord,
    NoiseRecord,
    ProcessRecord,
    SeasonalRecord,
    SlowSlipRecord,
    SpanRecord,
    WaveletRecord,
    plain,
)
from gmwmx_jax.gnss.results import SeriesResult, identify, sorted_messages
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.gnss.terms import Regressor, Term, describe_term
from gmwmx_jax.noise.base import Process
from gmwmx_jax.noise.names import process_name

_MIDAS_DAYS = 730  # two years


def summarise(
    data: Prepared,
    estimates: Sequence[Estimate],
    days_sigma: np.ndarray,
    scores: Mapping[str, Mapping[str, float]],
    between: Sequence[Estimate],
    prior: Prior,
) -> list[SeriesResult]:
    """`between` are the estimates that also have the slow slips as terms."""
    failures = {e.component: Status(int(e.fit.status)).advice for e in estimates if not e.fit.ok}
    results = failed(data.station, data.failures | failures, data.warnings)
    with_slips, midas = {estimate.component: estimate for estimate in between}, _midas(data)
    for estimate in (estimate for estimate in estimates if estimate.fit.ok):
        component = estimate.component
        result = _fitted(data, estimate, days_sigma, scores[component])
        fullest = with_slips.get(component, estimate)
        result = dataclasses.replace(
            result, midas=midas.get(component), slow_slips=_slow_slips(data, fullest)
        )
        if data.uses_prior:
            messages = diagnose_campaign(result, data, estimate, typical_noise(prior, component))
        else:
            messages = diagnose(result, data, estimate, fullest)
        messages = [*alarm(result), *data.warnings, *messages]
        if data.unsteady:  # which explains the other warnings, but for those about the file
            others = (text if text in data.station.warnings else Note(text) for text in messages)
            messages = [data.unsteady, *others]
        results[component] = dataclasses.replace(
            result,
            velocity_doubt=doubt(result, estimate),
            no_single_velocity=bool(data.unsteady),
            **sorted_messages(messages),
        )
    return [results[component] for component in data.station.components]


def failed(
    station: Station, reasons: Mapping[str, str], warnings: Sequence[str]
) -> dict[str, SeriesResult]:
    """The result of each component that has a reason to fail."""
    return {
        component: SeriesResult(
            **identify(station, component), error=reason, **sorted_messages(warnings)
        )
        for component, reason in reasons.items()
    }


def _sigmas(covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan))


def _fitted(
    data: Prepared,
    estimate: Estimate,
    days_sigma: np.ndarray,
    scores: Mapping[str, float],
) -> SeriesResult:
    station, fit, component = data.station, estimate.fit, estimate.component
    trajectory, sigma = data.trajectory, _sigmas(estimate.reported)
    terms, seasonal, at = [], [], 0
    for term in trajectory.terms(component):
        columns = slice(at, at := at + len(term.labels()))
        terms.append(_term(term, station.mjd, estimate.coefficients[columns], sigma[columns]))
        if term.kind == "periodic":
            seasonal.append(_wave(terms[-1], estimate.reported[columns, columns]))

    dropped, offsets = list(data.dropped), []
    first_step = len(terms) - len(trajectory.adjusted) - len(trajectory.steps)
    for step, record in zip(trajectory.steps, terms[first_step:], strict=False):
        (size,) = record["coefficients"]
        event = dataclasses.replace(step.main, earthquake=trajectory.is_earthquake(step))
        if size["sigma"] is None:
            dropped.append(Dropped(event, "without data on one side once screened"))
        else:
            offsets.append(_event(event) | {"size": size["value"], "sigma": size["sigma"]})
    adjusted = terms[first_step + len(trajectory.steps) :]
    for item, record, error in zip(trajectory.adjusted, adjusted, days_sigma, strict=True):
        record |= {"days_sigma": plain(error), "automatic": item.automatic}

    row = station.components.index(component)
    given = ~np.isnan(station.values[row])
    excluded = given & np.isnan(data.without_spans(station.values[row], component))
    outliers, rate = given & np.isnan(estimate.values) & ~excluded, velocity(data, estimate)
    fitted_epochs = station.mjd[~np.isnan(estimate.values)]
    return SeriesResult(
        **identify(station, component),
        status="ok",
        velocity=plain(rate.value),
        velocity_sigma=plain(rate.sigma),
        velocity_low=plain(rate.value - rate.half_width),
        velocity_high=plain(rate.value + rate.half_width),
        velocity_dof=plain(rate.dof),
        n_observed=int(fit.n_observed),
        n_outliers=int(outliers.sum()),
        n_bad_sigma=int(np.sum(given & np.isnan(data.series[component]))),
        start_mjd=float(station.mjd[0]),
        end_mjd=float(station.mjd[-1]),
        sampling_days=float(station.period),
        offsets=offsets,
        dropped_offsets=[_event(item.event) | {"reason": item.reason} for item in dropped],
        seasonal=seasonal,
        noise=_noise(fit, station.period, scores),
        terms=terms,
        wavelet=_wavelet(fit, station.period),
        outlier_mjd=station.mjd[outliers].tolist(),
        errors="model" if fit.model_errors is None and not data.uses_prior else "averaged",
        velocity_sigma_model=plain(rate.model_sigma),
        excluded=_excluded(data, component, given),
        segments=segments(data, estimate),
        edits=_edits(data),
        subtracted={name: pack(rows[row]) for name, rows in (station.subtracted or {}).items()},
        n_excluded=int(excluded.sum()),
        left_trend=_departure(data),
        n_visits=int(visit_numbers(fitted_epochs)[-1]) + 1 if data.is_campaign else None,
    )


def _departure(data: Prepared) -> DepartureRecord | None:
    if data.departure is None:
        return None
    _, mjd, component, size = data.departure
    return {"mjd": mjd, "date": iso_date(mjd), "component": component, "size": size}


def _midas(data: Prepared) -> dict[str, MidasRecord]:
    """By component, for those that have enough pairs."""
    mjd, period = data.station.mjd, data.station.period
    if mjd[-1] - mjd[0] + period < _MIDAS_DAYS:
        return {}
    dates = [step.main.mjd for step in data.trajectory.steps]
    found = median_slopes(mjd, map(data.usable, data.components), dates, period)
    return {
        component: {"velocity": float(rate), "sigma": float(sigma)}
        for component, (rate, sigma) in zip(data.components, found, strict=True)
        if np.isfinite(rate)
    }


def _excluded(data: Prepared, component: str, given: np.ndarray) -> list[SpanRecord]:
    mjd = data.station.mjd[given]
    counts = [int(np.sum((span.start <= mjd) & (mjd <= span.end))) for span in data.spans]
    return [
        {
            "start_mjd": span.start,
            "end_mjd": span.end,
            "start": iso_date(span.start),
            "end": iso_date(span.end),
            "reason": span.reason,
            "n_epochs": count,
        }
        for span, count in zip(data.spans, counts, strict=True)
        if count and span.component in (None, component)
    ]


def _slow_slips(data: Prepared, estimate: Estimate) -> list[SlowSlipRecord]:
    """An event that gaps or offsets leave undetermined has no size."""
    if not data.slow_slips:
        return []
    between = velocity(data, estimate)
    values = estimate.coefficients * (1 if estimate.fit.ok else np.nan)
    sigmas, first = _sigmas(estimate.reported), len(values) - len(data.slow_slips)
    for column in range(first, len(values)):
        if not sigmas[column] < thresholds.UNDETERMINED * estimate.scatter:
            values[column] = sigmas[column] = np.nan
    return [
        {
            "mjd": slip.mjd,
            "date": iso_date(slip.mjd),
            "days": float(2 * slip.days),
            "size": plain(values[column]),
            "sigma": plain(sigmas[column]),
            "velocity_between": plain(between.value) if estimate.fit.ok else None,
            "velocity_between_sigma": plain(between.sigma),
        }
        for column, slip in enumerate(data.slow_slips, first)
    ]


def _edits(data: Prepared) -> list[str]:
    """The station's own edits, and then what was decided, with which a run repeats this one."""
    decided = spell(data.found)
    return [*data.edits.lines, *decided, *["automatic off"] * bool(decided)]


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
