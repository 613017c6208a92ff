"""One station from its positions to its results."""

import dataclasses

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.campaigns.fitting import CAMPAIGN_NOISE, fit_campaign
from gmwmx_jax.analysis.campaigns.prior import Prior, typical_noise
from gmwmx_jax.analysis.fitting import Fitting, fit_components, fit_with_slow_slips
from gmwmx_jax.analysis.interpret.causes import explain
from gmwmx_jax.analysis.interpret.decisions import (
    days_to_set_aside,
    decide,
    leave_enough_data,
    without_faults,
)
from gmwmx_jax.analysis.interpret.departure import find_departure
from gmwmx_jax.analysis.interpret.unsteady import one_warning
from gmwmx_jax.analysis.prediction import with_predictions
from gmwmx_jax.analysis.preparation import Prepared, TooFewEpochs, prepare
from gmwmx_jax.analysis.search.rounds import search
from gmwmx_jax.analysis.summary import failed, summarise
from gmwmx_jax.analysis.trajectory import Estimate
from gmwmx_jax.analysis.uncertainty import allow_for_false_steps, allow_for_time_constants
from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.edits import joined
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Station


def analyse(station: Station, settings: Settings, prior: Prior) -> Fitting[list[SeriesResult]]:
    """One result for each of the station's components. The `prior` is for campaigns."""
    try:
        data = settle(station, settings)
    except TooFewEpochs as error:
        return list(failed(station, error.failures, station.warnings).values())
    between: list[Estimate] = []
    if data.uses_prior:
        estimates = [fit_campaign(data, c, typical_noise(prior, c)) for c in data.components]
        scores = {component: {CAMPAIGN_NOISE: np.nan} for component in data.components}
        days_sigma = np.full(len(data.trajectory.adjusted), np.nan)
    else:
        estimates, scores = yield from fit_components(data)
        between = yield from fit_with_slow_slips(data, estimates)
        # In this order, since the time constants stay as they are when a doubtful step shrinks.
        estimates = allow_for_false_steps(data, estimates)
        estimates, days_sigma = allow_for_time_constants(data, estimates)
    results = summarise(data, estimates, days_sigma, scores, between, prior)
    if settings.predict:
        results = yield from with_predictions(data, estimates, results, prior)
    return results


def settle(station: Station, settings: Settings) -> Prepared:
    """The station with the search's decisions. They are edits, so saved edits repeat a run."""
    data = listed = prepare(station, settings)
    if data.uses_prior or data.has_few_epochs:
        if any(item.term.days is None for item in data.trajectory.adjusted):
            raise InputError("so few epochs cannot show a time constant: give it, as in DATE,DAYS")
        return data
    causes = explain(model := search(data))
    removes = data.edits.automatic and settings.removes_stretches(data.station.period)
    for _ in range(thresholds.MOST_ROUNDS - 1):
        spans = joined([*data.found.spans, *causes.faults])
        if not (removes and causes.faults and leave_enough_data(listed, spans)):
            break
        data = prepare(station, settings, without_faults(listed, spans))
        causes = explain(model := search(data))
    departure = find_departure(data, model, causes.slips)
    if departure and (spans := days_to_set_aside(data, model, causes, departure)):
        data = prepare(station, settings, without_faults(listed, [*data.found.spans, *spans]))
        causes = explain(model := search(data))
    found, warnings = decide(model, causes, data.found)
    if found != data.found:
        data = prepare(station, settings, found)
    unsteady = one_warning(model, [] if settings.find_offsets else causes.jumps)
    warnings = [*data.warnings, *warnings]
    return dataclasses.replace(data, warnings=warnings, departure=departure, unsteady=unsteady)
