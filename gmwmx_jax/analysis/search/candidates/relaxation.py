"""Post-seismic relaxation after a plain jump."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.robust import cosines
from gmwmx_jax.analysis.search.model import Find, SearchModel, SearchRecord
from gmwmx_jax.analysis.search.tuning import time_constant
from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.terms import KINDS, Gradual, Offset, SlowSlip, VelocityChange


def propose(model: SearchModel) -> Iterator[list[Find]]:
    """A large jump's terms enter on trial: several relaxations may only show together."""
    record, tried = model.record, (find.term for find in model.tried if find.tuning)
    taken = [*model.relaxing, *(term.mjd for term in tried if isinstance(term, Gradual))]
    is_named = record.settings.postseismic not in ("auto", "none")
    jumps = sorted(_jumps(model), key=lambda jump: -jump[0])
    listed = sum(is_quake and size >= thresholds.RELAXATIONS[0][1] for size, _, is_quake in jumps)
    each = thresholds.ONE_OF_MANY if listed > thresholds.SERIES else thresholds.RELAXING
    for size, step, is_quake in jumps:
        if any(abs(step.term.mjd - date) <= thresholds.SEQUENCE for date in taken):
            continue
        taken.append(step.term.mjd)
        kinds = [kind for kind, least in thresholds.RELAXATIONS if size >= least]
        is_large, needed = bool(kinds), each * len(kinds)
        if not (is_quake or is_large):
            continue
        if not is_large:
            needed = thresholds.PLAIN_RELAXATION
        elif is_quake and (is_named or len(kinds) > 1):
            needed = 0.0
        kinds = record.settings.postseismic.split("+") if is_named else kinds or ["log"]
        first, *later = _terms(record, kinds, step.term.mjd)
        if is_quake or _continues(model, step, first):
            first = dataclasses.replace(first, threshold=needed, followers=(*later,))
            yield [
                dataclasses.replace(first, on_trial=True, displaces=_mimics(model, first))
                if is_large
                else first
            ]


def _mimics(model: SearchModel, relaxation: Find) -> tuple[Find, ...]:
    """The ramps and the change of rate that were found in the year after the jump."""
    return tuple(
        find
        for find in model.finds
        if isinstance(find.term, SlowSlip | VelocityChange)
        and not find.is_given
        and -thresholds.SEQUENCE < find.term.mjd - relaxation.term.mjd < YEAR
    )


def _terms(record: SearchRecord, kinds: list[str], date: float) -> Iterator[Find]:
    shortest = record.period
    for kind, days in zip(kinds, thresholds.LIKELIEST_DAYS, strict=False):
        tuning = time_constant(KINDS[kind](date, days), shortest, record.mjd[-1] - record.mjd[0])
        yield Find(tuning.term(tuning.value), threshold=0.0, tuning=tuning)
        shortest = thresholds.LATER_SHORTEST


def _jumps(model: SearchModel) -> Iterator[tuple[float, Find, bool]]:
    """Each strong earthquake and detected step: its mm, its find, and whether it is a quake."""
    for k in np.flatnonzero(model.chi_squares.sum(1) >= thresholds.SIGNIFICANT):
        find, sizes = model.finds[k], model.sizes[k]
        if not isinstance(find.term, Offset):
            continue
        after = model.sensitivity.observed[model.record.epoch(find.term.mjd) :]
        if after[: thresholds.RELAXATION_WINDOW].sum() < thresholds.LEAST_EPOCHS:
            continue
        if find.listed and (quake := find.listed.quake):
            if (quake.magnitude or np.inf) >= thresholds.LEAST_MAGNITUDE:
                yield float(np.linalg.norm(sizes)), find, True
        elif not find.listed or find.listed.is_detected:
            yield float(np.linalg.norm(sizes * _quake_components(model.record))), find, False


def _continues(model: SearchModel, step: Find, relaxation: Find) -> bool:
    """Whether the station goes on the way it jumped. A failing instrument comes back."""
    products = model.scan.steps[:, 1:] @ np.diff(relaxation.term.columns(model.record.mjd)[0])
    vectors = [products / model.sensitivity.steps.mean(1), model.sizes[model.finds.index(step)]]
    return cosines(np.array(vectors) * _quake_components(model.record))[0, 1] > thresholds.ONWARD


def _quake_components(record: SearchRecord) -> np.ndarray:
    """The components (components,) that tell an earthquake: the horizontal ones, if there are any.

    A change of equipment moves a station mostly up or down, and an earthquake sideways.
    """
    return record.sideways | ~record.sideways.any()
