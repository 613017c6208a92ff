"""Where a station will be on some dates, or was in a gap."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.campaigns.fitting import predict_campaign
from gmwmx_jax.analysis.campaigns.prior import Prior, typical_noise
from gmwmx_jax.analysis.events import OUTSIDE
from gmwmx_jax.analysis.fitting import Fitting, Request
from gmwmx_jax.analysis.interpret.faults import DEPARTURE
from gmwmx_jax.analysis.preparation import Prepared
from gmwmx_jax.analysis.screening import lone_epochs
from gmwmx_jax.analysis.trajectory import Estimate
from gmwmx_jax.estimator.choices import DEFAULT_METHOD
from gmwmx_jax.estimator.results import Prediction
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.records import PredictionRecord, plain
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.limits import MAX_DESIGN_SIZE, MAX_GRID_LENGTH

_BAND_EPOCHS = 14  # from the record's end to the last date, between which a figure interpolates


def with_predictions(
    data: Prepared, estimates: Sequence[Estimate], results: Sequence[SeriesResult], prior: Prior
) -> Fitting[list[SeriesResult]]:
    """The `results` with a prediction at each date of the settings, and with the band up to it."""
    asked = _moments(np.array(data.settings.predict), data.station)
    mjd = np.append(asked, _band(data.station, asked))
    fitted, predicted = {estimate.component: estimate for estimate in estimates}, []
    for result in results:
        if result.ok:
            assert result.noise is not None
            estimate = fitted[str(result.component)]
            rows = data.trajectory.design(mjd, estimate.component)
            if data.uses_prior:
                noise = typical_noise(prior, estimate.component)
                found = predict_campaign(data, estimate, noise, mjd, rows)
            else:
                found = yield from _predict(data, estimate, result.noise["model"], mjd)
            records = _records(mjd, rows @ estimate.coefficients + found.values, found)
            result = dataclasses.replace(
                result,
                predictions=records[: len(asked)],
                prediction_band=[r for r in records[len(asked) :] if r["value"] is not None],
                warnings=[*result.warnings, *_warnings(data, records[: len(asked)])],
            )
        predicted.append(result)
    return predicted


def _moments(dates: np.ndarray, station: Station) -> np.ndarray:
    """A whole day means the time of day that the station's epochs have."""
    return dates + (dates % 1 == 0) * (station.mjd[0] % 1 if station.period >= 1 else 0)


def _band(station: Station, asked: np.ndarray) -> np.ndarray:
    step, end = min(station.period, 1), station.mjd[-1]
    if asked.max() < end + step:
        return np.zeros(0)
    ahead = np.geomspace(1, (asked.max() - end) / step, _BAND_EPOCHS)
    return end + step * np.unique(ahead.round())


def _predict(
    data: Prepared, estimate: Estimate, model: str, mjd: np.ndarray
) -> Fitting[Prediction]:
    """The residuals at the epochs nearest to `mjd` (m,), on a grid that is extended to hold them.

    The days since a station left its trend count here, with an offset, since that is where it is.
    """
    station, component = data.station, estimate.component
    at = np.round((mjd - station.mjd[0]) / station.period).astype(int)
    before, after = max(-at.min(), 0), max(at.max() + 1 - len(station.mjd), 0)
    length = before + len(station.mjd) + after
    if length > min(MAX_GRID_LENGTH, MAX_DESIGN_SIZE // len(estimate.coefficients)):
        return Prediction(*np.full((4, len(mjd)), np.nan))
    grid = station.mjd[0] + station.period * (np.arange(length) - before)
    design = data.trajectory.design(grid, component)
    residuals = estimate.residuals
    if data.departure and not np.isfinite(residuals[station.mjd >= data.departure.start]).any():
        residuals = _with_latest_days(data, estimate, station.mjd >= data.departure.start)
        design = np.column_stack([design, grid >= data.departure.start])
    sigmas = data.sigmas.get(component)
    (found,) = yield [
        Request(
            np.pad(residuals, (before, after), constant_values=np.nan),
            design,
            data.settings.model_named(model),
            DEFAULT_METHOD,
            data.settings.errors_for(station.period),
            None if sigmas is None else np.pad(sigmas, (before, after), constant_values=1),
            (at + before).astype(np.int32),
        )
    ]
    return found


def _with_latest_days(data: Prepared, estimate: Estimate, is_latest: np.ndarray) -> np.ndarray:
    """The residuals (n,), with those days too, but for their spikes and what the user excluded."""
    spans = [span for span in data.spans if span.reason != DEPARTURE]
    values = dataclasses.replace(data, spans=spans).usable(estimate.component)
    latest = (values - estimate.design @ estimate.coefficients)[is_latest]
    if np.isfinite(latest).sum() > thresholds.MARGIN:
        latest[lone_epochs(latest[None])] = np.nan
    return np.append(estimate.residuals[~is_latest], latest)


def _records(mjd: np.ndarray, values: np.ndarray, found: Prediction) -> list[PredictionRecord]:
    sigmas = np.asarray(found.stderr, float) + 0 * values
    half_widths = stdtrit(np.minimum(np.asarray(found.dof, float), 1e12), 0.975) * sigmas
    return [
        {
            "mjd": float(date),
            "date": iso_date(date),
            "value": plain(value),
            "sigma": plain(sigma),
            "low": plain(value - half_width),
            "high": plain(value + half_width),
        }
        for date, value, sigma, half_width in zip(mjd, values, sigmas, half_widths, strict=True)
    ]


def _warnings(data: Prepared, records: Sequence[PredictionRecord]) -> list[str]:
    warnings = []
    if lost := [record["date"] for record in records if record["value"] is None]:
        warnings.append(
            f"there is no prediction for {', '.join(lost)}: the data do not determine a term "
            "there, a regressor does not reach it, or it is too many epochs away"
        )
    dates, (start, end) = [record["mjd"] for record in records], data.station.mjd[[0, -1]]
    listed = (item.event.mjd for item in data.dropped if item.reason == OUTSIDE)
    if beyond := [mjd for mjd in listed if min(dates) < mjd <= start or end < mjd <= max(dates)]:
        warnings.append(
            f"the predictions leave out the offset of {iso_date(beyond[0])}, which is listed "
            "but lies outside the data"
        )
    return warnings
