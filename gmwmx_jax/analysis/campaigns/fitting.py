"""A campaign's estimates and predictions, in the form that a continuous station's have."""

import dataclasses
from typing import Any

import numpy as np

from gmwmx_jax.analysis.campaigns.prior import TypicalNoise
from gmwmx_jax.analysis.campaigns.regression import Averaged, Visits, averaged_regression
from gmwmx_jax.analysis.campaigns.visits import blunders, visit_numbers
from gmwmx_jax.analysis.preparation import Prepared
from gmwmx_jax.analysis.screening import independent_columns, least_squares
from gmwmx_jax.analysis.trajectory import Estimate, from_fit
from gmwmx_jax.estimator.results import Fit, Prediction, Status, WaveletVariance
from gmwmx_jax.gnss.terms import Periodic
from gmwmx_jax.noise.names import parse_noise

CAMPAIGN_NOISE = "white+flicker+randomwalk"


def fit_campaign(data: Prepared, component: str, noise: TypicalNoise) -> Estimate:
    """Without the days that lie far from the rest of their visit."""
    mjd, values = data.station.mjd, data.usable(component).copy()
    design, seen = data.trajectory.design(mjd, component), np.flatnonzero(~np.isnan(values))
    start = least_squares(design, values)
    residuals = values - design @ start
    if not data.settings.keep_outliers:
        scatter = np.sqrt(noise.white + noise.flicker)
        values[seen[blunders(mjd[seen], residuals[seen], scatter)]] = np.nan
    seen = ~np.isnan(values)
    kept = np.flatnonzero(independent_columns(design[seen].T @ design[seen]))[1:]
    visits = _visits(data, component, noise, seen)
    found = averaged_regression(visits, residuals[seen], design[np.ix_(seen, kept)])
    return from_fit(component, values, design, start, _as_fit(found, kept, len(start), seen.sum()))


def predict_campaign(
    data: Prepared, estimate: Estimate, noise: TypicalNoise, mjd: np.ndarray, rows: np.ndarray
) -> Prediction:
    """The residuals that further visits would find at `mjd` (m,), where the design has `rows`.

    Each is an epoch with the value zero and a column of its own, whose coefficient it then is.
    """
    seen, count = ~np.isnan(estimate.values), len(mjd)
    kept = 1 + np.flatnonzero(np.diag(estimate.covariance)[1:] > 0)
    own = _visits(data, estimate.component, noise, seen)
    visits = own._replace(
        mjd=np.append(own.mjd, mjd),
        numbers=np.append(own.numbers, -1 - np.arange(count)),
        white_shares=np.append(own.white_shares, np.ones(count)),
    )
    design = np.vstack([estimate.design[seen], np.nan_to_num(rows)])[:, kept]
    design = np.hstack([design, -np.eye(len(design))[:, -count:]])
    found = averaged_regression(visits, np.append(estimate.residuals[seen], 0 * mjd), design)
    fields: Any = (found.coefficients, np.sqrt(np.diag(found.covariance)), found.dof)
    return Prediction(np.int32(Status.OK), *(field[-count:] for field in fields))  # type: ignore[arg-type]


def _visits(data: Prepared, component: str, noise: TypicalNoise, seen: np.ndarray) -> Visits:
    mjd, sigmas = data.station.mjd[seen], data.sigmas.get(component)
    periods = [term.days for term in data.trajectory.fixed if isinstance(term, Periodic)]
    shares = np.ones(len(mjd)) if sigmas is None else (sigmas[seen] / np.median(sigmas[seen])) ** 2
    return Visits(mjd, visit_numbers(mjd), noise, data.settings.setup_error, periods, shares)


def _as_fit(found: Averaged, kept: np.ndarray, columns: int, epochs: int) -> Fit:
    """With the `kept` ones among so many `columns`, and with no wavelet variance."""
    coefficients, dof = np.full((2, columns), np.nan)
    covariance = np.zeros((columns, columns))
    coefficients[kept], dof[kept] = found.coefficients, found.dof
    covariance[np.ix_(kept, kept)] = found.covariance
    model = parse_noise(CAMPAIGN_NOISE)
    noise, errors = (
        model.with_processes([p.replace(sigma2=v) for p, v in zip(model, row, strict=True)])
        for row in (found.variances, found.variance_errors)
    )
    nothing: Any = np.zeros(0)
    fields: dict[str, Any] = dict.fromkeys((f.name for f in dataclasses.fields(Fit)), np.nan) | {
        "status": np.int32(Status.OK),
        "coefficients": coefficients,
        "covariance": covariance,
        "dof": dof,
        "n_observed": np.int32(epochs),
        "noise": noise,
        "noise_stderr": errors,
        "wavelet": WaveletVariance(*[nothing] * 6),
        "expected": np.zeros((len(found.variances), 0)),
        "model_errors": None,
        "averaged_band": None,
    }
    return Fit(**fields)
