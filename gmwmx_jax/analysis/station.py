"""One station from its positions to its results."""

import dataclasses

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.fitting import Fitting, fit_components, fit_with_slow_slips
from gmwmx_jax.analysis.interpret.causes import explain
from gmwmx_jax.analysis.interpret.decisions import decide, leave_enough_data, without_faults
from gmwmx_jax.analysis.preparation import Prepared, TooFewEpochs, prepare
from gmwmx_jax.analysis.search.rounds import search
from gmwmx_jax.analysis.summary import failed, summarise
from gmwmx_jax.analysis.uncertainty import allow_for_false_steps, allow_for_time_constants
from gmwmx_jax.gnss.edits import joined
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Station


def analyse(station: Station, settings: Settings) -> Fitting[list[SeriesResult]]:
    """One result for each of the station's components."""
    try:
        data = settle(station, settings)
    except TooFewEpochs as error:
        return list(failed(station, error.failures, station.warnings).values())
    estimates, scores = yield from fit_components(data)
    between = yield from fit_with_slow_slips(data, estimates)
    # In this order, since the time constants stay as they are when a doubtful step shrinks.
    estimates, days_sigma = allow_for_time_constants(data, allow_for_false_steps(data, estimates))
    return summarise(data, estimates, days_sigma, scores, between)


def settle(station: Station, settings: Settings) -> Prepared:
    """The station with the search's decisions. They are edits, so saved edits repeat a run."""
    data = listed = prepare(station, settings)
    removes = data.edits.automatic and settings.removes_stretches(data.station.period)
    for attempts_left in reversed(range(thresholds.MOST_ROUNDS)):
        causes = explain(model := search(data))
        spans = joined([*data.found.spans, *causes.faults])
        if not (removes and causes.faults and attempts_left and leave_enough_data(listed, spans)):
            break
        data = prepare(station, settings, without_faults(listed, spans))
    found, warnings = decide(model, causes, data.found)
    if found != data.found:
        data = prepare(station, settings, found)
    return dataclasses.replace(data, warnings=[*data.warnings, *warnings])
