"""The whole search: select under a robust noise, and again if the finds change that noise."""

import dataclasses

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.events import place
from gmwmx_jax.analysis.preparation import Prepared
from gmwmx_jax.analysis.resolution import find_repeats
from gmwmx_jax.analysis.robust import median
from gmwmx_jax.analysis.screening import least_squares, lone_epochs, on_days
from gmwmx_jax.analysis.search.model import Find, SearchModel, SearchRecord, columns_of
from gmwmx_jax.analysis.search.noise import robust_noise, wavelet_variances
from gmwmx_jax.analysis.search.regression import WhitenedRegression
from gmwmx_jax.analysis.search.selection import select
from gmwmx_jax.analysis.search.sensitivity import Sensitivity
from gmwmx_jax.analysis.search.tuning import time_constant, tune
from gmwmx_jax.analysis.search.whitening import Whitening
from gmwmx_jax.gnss.terms import Offset, stack_columns


def search(data: Prepared) -> SearchModel:
    record = _record(data)
    known = known_finds(data, record)
    design = np.vstack([np.ones(len(record.mjd)), record.columns, *columns_of(known, record.mjd)]).T
    values = np.where(record.observed, record.values, np.nan)
    amounts = _noise(record, values - [design @ least_squares(design, row) for row in values])
    for _ in range(thresholds.MOST_ROUNDS):
        model = select(tune(start(record, known, amounts, data.sigmas)))
        if model.finds == tuple(known):
            break
        before, amounts = amounts, _noise(record, model.residuals)
        ratios = (amounts @ wavelet_variances()) / (before @ wavelet_variances())
        if np.abs(np.log(ratios)).max() < np.log(thresholds.SAME_NOISE):
            break
    return model


def start(
    record: SearchRecord, finds: list[Find], amounts: np.ndarray, sigmas: dict[str, np.ndarray]
) -> SearchModel:
    """The model with these finds, under noise of these `amounts` (components, 3)."""
    weights = np.ones(record.observed.shape)
    for row, name, seen in zip(weights, record.components, record.observed, strict=True):
        if name in sigmas:
            row[:] = sigmas[name] ** 2 / np.median(sigmas[name][seen]) ** 2
    whitening, count = Whitening(amounts, record.observed, weights), len(amounts)
    values = np.where(record.observed, record.values, 0)
    whitened = whitening.whiten([*values, *record.columns, *columns_of(finds, record.mjd)])
    # Each component's data went through every filter, and only its own matters.
    data = whitened[range(count), range(count)]
    regression = WhitenedRegression.of(data, whitened[:, count:])
    sensitivity = Sensitivity(whitening)
    threshold = sensitivity.threshold(record.settings.false_alarm)
    return SearchModel(record, tuple(finds), whitening, regression, sensitivity, threshold)


def _noise(record: SearchRecord, residuals: np.ndarray) -> np.ndarray:
    """The amounts (components, 3) of noise in the `residuals`.

    A gross jump across a long gap is taken out first. It would pass for a random walk, under which
    the search could no longer find it.
    """
    amounts, few = [], thresholds.LEAST_EPOCHS
    for row, seen in zip(residuals, record.observed, strict=True):
        own = row[seen] - row[seen][0]
        for end in 1 + np.flatnonzero(np.diff(np.flatnonzero(seen)) > thresholds.LONG_GAP):
            jump = median(own[end:][:few]) - median(own[:end][-few:])
            own[end:] -= jump * (abs(jump) > thresholds.GROSS * median(np.abs(np.diff(own))))
        amounts.append(robust_noise(own))
    # Rounding a slow motion leaves a saw-tooth, which this much white and flicker noise covers.
    return np.array(amounts) + np.outer(record.rounding**2 / 12, [1, 1, 0])


def _record(data: Prepared) -> SearchRecord:
    mjd, names = data.station.mjd, data.components
    values = np.array([data.usable(name) for name in names])
    repeats = [find_repeats(row) for row in values]
    values[np.array([own.held for own in repeats])] = np.nan
    present = ~np.isnan(values)
    # The day of an earthquake may hold a position from before it, after it, or in between.
    split = on_days(mjd, [step.main.mjd for step in data.trajectory.steps if step.quake])
    observed = present & ~lone_epochs(values) & ~(split & (data.station.period == 1))
    # Where that would take most of a component's epochs, they are no exceptions, and all are kept.
    observed |= present & (2 * observed.sum(1) < present.sum(1))[:, None]
    first = values[np.arange(len(names)), observed.argmax(1), None]
    terms = [*data.trajectory.fixed, *data.slow_slips]
    columns = np.nan_to_num(stack_columns(terms, mjd).T[1:])
    return SearchRecord(
        mjd,
        data.station.period,
        names,
        values - first,
        observed,
        terms,
        columns,
        data.settings,
        data.edits,
        np.array([own.rounding for own in repeats]),
    )


def known_finds(data: Prepared, record: SearchRecord) -> list[Find]:
    """The listed steps, and the terms whose time constants are or were estimated."""
    events = (event for step in data.trajectory.steps for event in step.events)
    steps, _ = place(events, record.mjd[record.observed.any(0)], data.settings)
    known = [Find(Offset(step.main.mjd), step, threshold=0.0) for step in steps]
    span = data.station.mjd[-1] - data.station.mjd[0]
    for term, _ in data.trajectory.adjusted:
        if term.days is None:
            guess = dataclasses.replace(
                term,
                days=30.0
                * 10 ** sum(find.is_given and find.term.mjd == term.mjd for find in known),
            )
            tuning = time_constant(guess, data.station.period, span)._replace(likeliest=None)
            term = tuning.term(tuning.value)
        else:
            tuning = time_constant(term)
        known.append(Find(term, is_given=True, threshold=0.0, tuning=tuning))
    return known
