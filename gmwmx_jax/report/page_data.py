"""What the page holds of each station: its numbers, its messages with their places, its series."""

import base64
import re
from typing import Any

import numpy as np

from gmwmx_jax.gnss.dates import parse_date
from gmwmx_jax.gnss.results import SeriesResult, Site
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.io.printed import describe_noise
from gmwmx_jax.report.predictions import predicted_points, prediction_band
from gmwmx_jax.report.spectra import band_means, bands, residual_spectrum

_MODEL_POINTS = 400
_RESOLUTION = 0.02  # mm
_FIELDS = (
    "component",
    "velocity",
    "velocity_sigma",
    "velocity_low",
    "velocity_high",
    "velocity_sigma_model",
    "velocity_doubt",
    "midas",
    "slow_slips",
    "segments",
    "predictions",
    "left_trend",
    "no_single_velocity",
    "unfiltered_velocity",
    "unfiltered_velocity_sigma",
    "plate_velocity",
    "sampling_days",
    "n_observed",
    "n_visits",
)


def site_entry(
    site: Site, station: Station | None, points: int, notes: list[str]
) -> dict[str, Any]:
    """With at most so many `points` of each series, and with further `notes`."""
    results = list(site.fitted.values())
    record = [float(day or 0) for result in results for day in (result.start_mjd, result.end_mjd)]
    days = [*record, *(day for result in results for day in predicted_points(result)[0])] or [0.0]
    room = 0.02 * float(np.ptp(days))
    return {
        "name": site.name,
        "file": (site.results[0].file or "").replace("\\", "/").rpartition("/")[2],
        "status": "failed" if not site.ok else "warning" if site.messages else "ok",
        "messages": [_placed(text, site, record) for text in site.messages],
        "notes": [_placed(text, site, record) for text in (*site.notes, *notes)],
        "years": float(np.ptp(record)) / 365.25 if record else None,
        "span": [min(days) - room, max(days) + room],
        "series": [_series(result, station, points) for result in results],
    }


def _placed(text: str, site: Site, record: list[float]) -> dict[str, Any]:
    """A message with the components and the span of days that it speaks of.

    Both are read from its text, so that the results of earlier releases have them too.
    """
    names = list(site.fitted)
    prefix = text.partition(": ")[0].split(", ")
    named = [name for name in names if name in prefix]
    named = named or [name for name in names if re.search(rf"\bin {re.escape(name)}\b", text)]
    days = [parse_date(day) for day in re.findall(r"\b[12]\d{3}-[01]\d-[0-3]\d\b", text)]
    days = [day for day in days if record and min(record) - 1 <= day <= max(record)]
    days += [max(record)] if days and " since " in text else []
    if days and not named and len(names) > 1:
        text = f"all components: {text}"
    return {
        "text": text,
        "components": named or names,
        "span": days and [min(days), max(days)] or None,
    }


def _series(result: SeriesResult, station: Station | None, points: int) -> dict[str, Any]:
    assert result.wavelet is not None and result.noise is not None
    # Earlier releases counted the excluded epochs among the outliers.
    among_outliers = int(result.is_excluded(np.array(result.outlier_mjd)).sum())
    entry = {name: getattr(result, name) for name in _FIELDS} | {
        "n_outliers": result.n_outliers - among_outliers,
        "n_excluded": result.n_excluded + among_outliers,
        "trend": (result.velocity or 0.0) + (result.plate_velocity or 0.0),
        "excluded": [[span["start_mjd"], span["end_mjd"]] for span in result.excluded],
        "noise": describe_noise(result),
        "processes": [process["process"] for process in result.noise["processes"]],
        "wavelet": {key: _short(values) for key, values in result.wavelet.items()},
        "offsets": [[item["mjd"], item["source"] == "detected"] for item in result.offsets],
    }
    return entry if station is None else entry | _points(result, station, points)


def _points(result: SeriesResult, station: Station, most: int) -> dict[str, Any]:
    """Each set of points is its days, the trajectory on them, and their distances from it."""
    mjd, values, unfitted = result.series(station)
    excluded, origin = result.is_excluded(mjd), result.model(mjd[:1])

    def packed(days: np.ndarray, *rows: np.ndarray) -> list[Any]:
        model = result.model(days) if len(days) else days
        curves = (model - origin, *(row - model for row in rows))
        return [pack(days, min(station.period, 1) / 4), *(pack(row, _RESOLUTION) for row in curves)]

    def chosen(is_chosen: np.ndarray, count: int) -> list[Any]:
        own = _thin(np.flatnonzero(is_chosen), count)
        return packed(mjd[own], values[own])

    (dates, predicted), (ahead, band) = predicted_points(result), prediction_band(result)
    is_thinned = max(result.n_observed, 4 * excluded.sum(), 4 * (unfitted & ~excluded).sum()) > most
    return {
        "thinned": bool(is_thinned),
        "kept": chosen(~unfitted, most),
        "outliers": chosen(unfitted & ~excluded, most // 4),
        "left_out": chosen(excluded, most // 4),
        "model": packed(_model_days(result, mjd, min(most, _MODEL_POINTS), station.period)),
        "predicted": packed(dates, *predicted),
        "band": packed(ahead, *band),
        "spectrum": result.shows_noise and _spectrum(station, result, min(most // 8, 250)),
    }


def _model_days(result: SeriesResult, mjd: np.ndarray, count: int, period: float) -> np.ndarray:
    """Evenly spaced, with more on both sides of each offset and where a term begins."""
    starts = [term["mjd"] for term in result.terms if term["kind"] in ("log", "exp", "tanh")]
    near = np.add.outer(starts, np.outer([-1, 1], np.geomspace(0.5, 100, 12)).ravel())
    sides = np.add.outer([item["mjd"] for item in result.offsets], [-min(period, 1) / 2, 0])
    days = np.r_[np.linspace(mjd[0], mjd[-1], count), near.ravel(), sides.ravel()]
    return np.unique(days.clip(mjd[0], mjd[-1]))


def _spectrum(station: Station, result: SeriesResult, count: int) -> list[list[Any]]:
    """By band, as powers of ten: the frequency, the mean and peak power, and the model."""
    frequency, power, expected = residual_spectrum(station, result)
    peaks = np.maximum.reduceat(power, bands(len(power), count))
    curves = [band_means(frequency, count), band_means(power, count), peaks]
    curves += [] if expected is None else [band_means(expected, count)]
    return [pack(np.log10(np.maximum(curve, 1e-30))) for curve in curves]


def _thin(indices: np.ndarray, most: int) -> np.ndarray:
    if len(indices) <= most:
        return indices
    return indices[np.linspace(0, len(indices) - 1, most).round().astype(int)]


def _short(values: Any) -> Any:
    return (
        list(map(_short, values)) if isinstance(values, list) else values and float(f"{values:.4g}")
    )


def pack(values: np.ndarray, resolution: float = np.inf) -> list[Any]:
    """The least value, a step, and counts of it in two bytes, or in four for this `resolution`."""
    low, extent = (float(values.min()), float(np.ptp(values))) if len(values) else (0.0, 0.0)
    size = 2 if extent / 65535 <= resolution else 4
    step = extent / (256**size - 1)
    counts = np.round((values - low) / (step or 1)).astype(f"<u{size}")
    return [low, step, size, base64.b64encode(counts.tobytes()).decode()]
