"""From the causes to edits, as a person would write them, and to warnings of what is left."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtri

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.interpret.causes import Causes
from gmwmx_jax.analysis.interpret.faults import DEPARTURE, DRIFT, whole_days
from gmwmx_jax.analysis.interpret.shifts import Shift
from gmwmx_jax.analysis.interpret.unsteady import unsteady_motion
from gmwmx_jax.analysis.preparation import Prepared
from gmwmx_jax.analysis.search.model import Find, SearchModel
from gmwmx_jax.analysis.search.selection import prune
from gmwmx_jax.analysis.search.tuning import tune
from gmwmx_jax.analysis.trajectory import Departure
from gmwmx_jax.errors import roughly
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.edits import Edits, Span
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.terms import Gradual, SlowSlip, VelocityChange

_JUMP_WARNINGS = 3


def leave_enough_data(data: Prepared, spans: list[Span]) -> bool:
    """Whether each component can still be fitted without these spans, and keeps most of its epochs.

    Otherwise nothing tells whether the spans or the rest are the fault.
    """
    rest = dataclasses.replace(data, spans=[*data.spans, *spans])
    given, left = (
        np.array([np.isfinite(own.usable(name)).sum() for name in data.components])
        for own in (data, rest)
    )
    return (
        left.min() >= thresholds.LEAST_EPOCHS and min(left / given) > 1 - thresholds.MOST_LEFT_OUT
    )


def without_faults(data: Prepared, spans: list[Span]) -> Edits:
    """The edits that leave out these spans.

    A drift ends where the data jump, probably since the instrument was changed. So if offsets are
    searched for it gets one there, even if the level comes back to about where it was.
    """
    known = [step.main.mjd for step in data.trajectory.steps]
    known += [mjd for kind, mjd in data.edits.removed if kind == "offset"]
    drifts = [span for span in spans if span.reason == DRIFT and data.settings.find_offsets]
    ends = [float(np.ceil(span.end)) for span in drifts]
    new = [end for end in ends if all(abs(end - date) > thresholds.MARGIN for date in known)]
    return Edits(
        spans=spans, events=[Event(end, "detected") for end in new], chances=dict.fromkeys(new, 0.0)
    )


def days_to_set_aside(
    data: Prepared, model: SearchModel, causes: Causes, departure: Departure
) -> list[Span]:
    """The days since a departure, which would bend the velocity, unless an offset takes it up."""
    is_jump = any(abs(jump.mjd - departure.start) <= thresholds.SEQUENCE for jump in causes.jumps)
    settings, spans = (
        data.settings,
        [whole_days(departure.start, data.station.mjd[-1] + 0.5, DEPARTURE)],
    )
    if (is_jump and settings.find_offsets) or settings.keep_outliers or not data.edits.automatic:
        return []
    return spans if leave_enough_data(data, spans) and not unsteady_motion(model, spans) else []


def decide(model: SearchModel, causes: Causes, earlier: Edits) -> tuple[Edits, list[str]]:
    """The `earlier` edits and the further ones, and warnings of what the trajectory then lacks."""
    settings, is_free = model.record.settings, model.record.edits.automatic
    count = sum(not (find.listed or find.is_given) for find in model.finds)
    warnings = [f"the search stopped after {count} finds"] * (count > thresholds.MOST_FINDS)
    model, jumps = _with_jumps(model, causes)
    warnings += _ramps(model, causes.ramps)
    warnings += _rate_changes(model)
    if not (settings.find_offsets and is_free):
        warnings, jumps = [*warnings, *_unmodelled(model, jumps)], []
    weak = _weak_earthquakes(model) if settings.earthquakes == "significant" and is_free else []
    steps = [find for find in model.finds if (find.listed or find in jumps) and find not in weak]
    events = [*earlier.events, *(Event(find.term.mjd, "detected") for find in jumps)]
    slips = [shift.ramp for shift in causes.slips if shift.ramp and is_free]
    found = Edits(
        spans=earlier.spans,
        events=sorted(events, key=lambda event: event.mjd),
        chances=earlier.chances | dict(_chances(model, jumps)),
        estimated=sorted(_gradual_terms(model, steps), key=lambda term: (term.mjd, term.days)),
        slow_slips=sorted((SlowSlip(s.mjd // 1, s.days) for s in slips), key=lambda s: s.mjd),
        removed=[("offset", e.mjd) for find in weak if find.listed for e in find.listed.events],
    )
    return found, warnings


def _with_jumps(model: SearchModel, causes: Causes) -> tuple[SearchModel, list[Find]]:
    """The model without the weather and with each jump as a step, and the steps that then hold."""
    steps = [
        s.find if s.find.term is s.step else dataclasses.replace(s.find, term=s.step)
        for s in causes.jumps
    ]
    kept = [*steps, *(shift.find for shift in (*causes.slips, *causes.ramps))]
    model = model.without([f for f in model.finds if not (f.listed or f.tuning or f in kept)])
    model = model.plus([find for find in steps if find not in model.finds])
    model = prune(model, lambda find: model.threshold if find in steps else 0.0)
    return model, [find for find in steps if find in model.finds]


def _chances(model: SearchModel, jumps: Sequence[Find]) -> Iterator[tuple[float, float]]:
    """The date of each step that is not clear, and the chance that it is the weather's.

    A step in a long gap may have a low score, and still be too large for any weather.
    """
    weights = 1 - thresholds.LOADING * ~model.record.sideways
    for k in (k for k in map(model.finds.index, jumps) if model.scores[k] < thresholds.CLEAR):
        score = np.sum(weights * model.chi_squares[k] / model.roughness([model.finds[k]]))
        is_gross = np.abs(model.sizes[k] / model.sensitivity.scatter).max() > thresholds.GROSS
        chance = 0 if is_gross else 1 / (1 + (score / thresholds.EVEN_ODDS) ** 3)
        yield model.finds[k].term.mjd, round(float(chance), 2)


def _weak_earthquakes(model: SearchModel) -> list[Find]:
    relaxing = model.relaxing
    level = chdtri(len(model.record.components), thresholds.EARTHQUAKE_LEVEL)

    def needed(find: Find) -> float:
        is_quake = find.listed and all(event.earthquake for event in find.listed.events)
        return level if is_quake and find.term.mjd not in relaxing else 0.0

    kept = prune(model, needed).finds
    return [find for find in model.finds if find not in kept]


def _gradual_terms(model: SearchModel, steps: Sequence[Find]) -> list[Gradual]:
    """The given terms and the relaxations of these steps, tuned with nothing else in the model."""
    edits, form = model.record.edits, model.record.settings.postseismic
    dates = [find.term.mjd for find in steps if edits.automatic and form != "none"]
    dates = [date for date in dates if not edits.removes("postseismic", date)]
    gradual = [
        find
        for find in model.finds
        if find.tuning
        and isinstance(find.term, Gradual)
        and (find.is_given or find.term.mjd in dates)
    ]
    if not gradual:
        return []
    model = tune(model.without([find for find in model.finds if find not in (*steps, *gradual)]))
    return [find.term for find in model.finds if find.tuning and find.term not in edits.estimated]


def _unmodelled(model: SearchModel, jumps: Sequence[Find]) -> Iterator[str]:
    places = [model.finds.index(find) for find in jumps]
    for k in sorted(places, key=lambda k: -model.scores[k])[:_JUMP_WARNINGS]:
        if model.scores[k] > thresholds.PLAIN:
            yield (
                f"there seems to be a jump at {iso_date(model.finds[k].term.mjd)} of about "
                f"{roughly(float(np.linalg.norm(model.sizes[k])))} mm"
                f"{_mostly(model, model.sizes[k])} that is not in the model; "
                "give it with --offset, or use --find-offsets"
            )


def _mostly(model: SearchModel, sizes: np.ndarray) -> str:
    """The component with the largest of these `sizes` (components,), for a warning."""
    names = model.record.components
    return f", mostly in {names[np.abs(sizes).argmax()]}," * (len(names) > 1)


def _ramps(model: SearchModel, ramps: Sequence[Shift]) -> Iterator[str]:
    for shift in sorted(ramps, key=lambda shift: -shift.score)[:_JUMP_WARNINGS]:
        start, end = map(iso_date, shift.extent)
        yield (
            f"it moves by about {roughly(float(np.linalg.norm(shift.sizes)))} mm"
            f"{_mostly(model, shift.sizes)} from {start} to {end} and stays there, which the "
            "velocity includes; if that was the instrument, leave those days out and give an offset"
        )


def _rate_changes(model: SearchModel) -> Iterator[str]:
    """Warnings of a change of rate that scores plainly, or explains much of a component's variance.

    A subsiding station's noise has a large random walk, under which any χ² is modest.
    """
    for k, find in enumerate(model.finds):
        size = np.linalg.norm(model.sizes[k])
        if not isinstance(find.term, VelocityChange) or size < thresholds.LEAST_RATE_CHANGE:
            continue
        bent, straight = (
            np.var(own.residuals, axis=1, where=model.record.observed)
            for own in (model, model.without([find]))
        )
        if model.scores[k] > thresholds.PLAIN or np.any(bent < (1 - thresholds.BENT) * straight):
            yield (
                f"the velocity seems to change by about {size:.1f} mm/yr"
                f"{_mostly(model, model.sizes[k])} near "
                f"{iso_date(find.term.mjd)}; model that with --velocity-change, or in --edits"
            )
