"""One station from its positions to its results."""

from gmwmx_jax.analysis.events import Dropped
from gmwmx_jax.analysis.fitting import Fitter, Fitting
from gmwmx_jax.analysis.postseismic import add_postseismic, drop_insignificant_earthquakes
from gmwmx_jax.analysis.preparation import prepare
from gmwmx_jax.analysis.rates import warn_of_rate_change
from gmwmx_jax.analysis.search import OffsetSearch, warn_of_jumps
from gmwmx_jax.analysis.slow_slip import find_slow_slips, further_events
from gmwmx_jax.analysis.stretches import find_bursts, find_stretches
from gmwmx_jax.analysis.summary import summarise
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Station


def analyse(station: Station, settings: Settings) -> Fitting[list[SeriesResult]]:
    """One result for each of the station's components."""
    fitter = Fitter(prepare(station, settings), settings)
    automatic = fitter.data.edits.automatic
    search = OffsetSearch(fitter) if settings.find_offsets and automatic else None

    yield from fitter.refit(search.guess() if search else fitter.trajectory)
    yield from add_postseismic(fitter)
    if search:
        yield from search.run()
    if automatic and settings.removes_stretches(fitter.data.station.period):
        yield from _leave_out_faults(fitter, search)
    if automatic:
        yield from _set_slow_slips_apart(fitter, search)
    if search and (steps := search.misleading()):
        fitter.data.dropped += [
            Dropped(step.main, "weak, and at odds with MIDAS") for step in steps
        ]
        yield from fitter.refit(fitter.trajectory.without(steps))
    if automatic and settings.earthquakes == "significant":
        yield from drop_insignificant_earthquakes(fitter)

    if search:
        warn_of_rate_change(fitter)
    else:
        warn_of_jumps(fitter)
    scores = yield from fitter.choose_noise()
    between = yield from fitter.with_terms(fitter.data.slow_slips)
    return summarise(fitter.data, fitter.trajectory, fitter.estimates, scores, between)


def _leave_out_faults(fitter: Fitter, search: OffsetSearch | None) -> Fitting[None]:
    if search and (bursts := find_bursts(fitter)):
        fitter.data.leave_out([span for span, _ in bursts])
        yield from search.settle([step for _, steps in bursts for step in steps])
    if spans := find_stretches(fitter):
        fitter.data.leave_out(spans)
        yield from search.settle([]) if search else fitter.refit(fitter.trajectory)


def _set_slow_slips_apart(fitter: Fitter, search: OffsetSearch | None) -> Fitting[None]:
    events, steps = find_slow_slips(fitter)
    given = fitter.data.slow_slips
    given += [event for event in events if all(abs(event.mjd - other.mjd) > 30 for other in given)]
    steps += [
        step
        for step in fitter.trajectory.steps
        if step.is_detected
        and step.main.mjd not in fitter.shaken
        and any(abs(step.main.mjd - slip.mjd) < 15 for slip in fitter.data.edits.slow_slips)
    ]
    if search and steps:
        yield from search.settle(steps)
    if events:
        given += yield from further_events(fitter, given)
    given.sort(key=lambda event: event.mjd)
