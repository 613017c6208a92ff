"""The alarm: a station whose latest days lie far from what the days before them predict.

A departure is a step or a bend in the last months. Its χ² under GLS is that of those days'
distance from their prediction, with the errors of both the trajectory and the noise.
"""

from collections.abc import Sequence

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.interpret.shifts import Shift
from gmwmx_jax.analysis.preparation import Prepared
from gmwmx_jax.analysis.robust import median
from gmwmx_jax.analysis.screening import on_days
from gmwmx_jax.analysis.search.model import Find, SearchModel
from gmwmx_jax.analysis.search.rounds import known_finds, start
from gmwmx_jax.analysis.trajectory import Departure
from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.terms import Offset, SlowSlip, VelocityChange

_BEND_RATIO = 1.8  # between the lengths of the bends that are tried first
_DEPENDENT = 1e-4  # of a candidate's information: with less left, the trajectory holds it already
_HIDDEN = 5  # epochs at the end, of which the search takes a jump for lone ones


def find_departure(data: Prepared, model: SearchModel, slips: Sequence[Shift]) -> Departure | None:
    """Of a daily record with these slow `slips`. A jump at a listed offset is none."""
    record = model.record
    present = np.flatnonzero(~np.isnan(record.values).all(0))
    if record.period != 1 or len(present) < thresholds.ALARM_EPOCHS:
        return None
    latest = present[-min(thresholds.LATEST_BEND, len(present) // 3) :]
    latest = latest[record.mjd[latest] > record.mjd[-1] - YEAR]
    if len(latest) < 2:
        return None
    mimics = _mimics(model, slips, record.mjd[latest[-thresholds.LATEST_STEP :][0]])
    model = _with_last_days(data, model.without(mimics), present[-_HIDDEN:])
    candidates, found = _candidates(model, latest, mimics), []
    for component, squares in enumerate(_chi_squares(model, candidates)):
        if squares.max() > thresholds.ALARM:
            best = _refined(model, candidates[squares.argmax()], component, latest)
            found += _if_far(model.plus([best]), component)
    return max(found)[1] if found else None


def _chi_squares(model: SearchModel, candidates: Sequence[Find]) -> np.ndarray:
    """(components, candidates): what each would gain alone."""
    rows = model.whiten(candidates)
    products, information, _ = model.regression.beyond(rows)
    information = np.diagonal(information, axis1=1, axis2=2)
    is_new = information > _DEPENDENT * np.vecdot(rows, rows)
    return products**2 / np.where(is_new, information, np.inf)


def _refined(model: SearchModel, find: Find, component: int, latest: np.ndarray) -> Find:
    """A bend at the best of the dates between its neighbours among the candidates."""
    if not isinstance(find.term, VelocityChange):
        return find
    count = np.sum(model.record.mjd[latest] > find.term.mjd)
    bends = _bends(model, latest, count * np.geomspace(1 / _BEND_RATIO, _BEND_RATIO, 12))
    return bends[_chi_squares(model, bends)[component].argmax()]


def _bends(model: SearchModel, latest: np.ndarray, counts: np.ndarray) -> list[Find]:
    """Before each of these `counts` of the `latest` epochs."""
    counts = np.unique(np.clip(counts.round().astype(int), 3, len(latest)))
    return [Find(VelocityChange(mjd - 1)) for mjd in model.record.mjd[latest[-counts]]]


def _onset(term: Offset | SlowSlip | VelocityChange) -> float:
    return term.mjd - thresholds.RAMP_REACH * getattr(term, "days", 0)


def _mimics(model: SearchModel, slips: Sequence[Shift], since: float) -> list[Find]:
    """The search's own finds that last into the latest days, and so would hide a departure.

    A slow slip that is over, and one of a series, is how this station always moves.
    """
    usual = [slip.find for slip in slips] if len(slips) >= thresholds.SERIES else []
    listed = [find.term.mjd for find in model.finds if find.listed]
    found = []
    for find in model.finds:
        end = 2 * find.term.mjd - (_onset(find.term) if find.rival else find.term.mjd)
        is_usual = find in usual and end < model.record.mjd[-1] - thresholds.LEAST_EPOCHS
        if end >= since and not (find.is_given or find.term.mjd in listed or is_usual):
            found.append(find)
    return found


def _with_last_days(data: Prepared, model: SearchModel, last: np.ndarray) -> SearchModel:
    """With the `last` epochs as observations, if the search passed over several of them.

    The day of a listed earthquake stays out, since it may hold only part of the jump.
    """
    record, quakes = model.record, [step.main.mjd for step in data.trajectory.steps if step.quake]
    given = ~np.isnan(record.values[:, last]) & ~on_days(record.mjd[last], quakes)
    if np.sum(np.any(given & ~record.observed[:, last], axis=0)) < 2:
        return model
    observed = record.observed.copy()
    observed[:, last] = given
    record = record._replace(observed=observed)
    listed = [find for find in known_finds(data, record) if find.listed]
    finds = [*listed, *(find for find in model.finds if not find.listed)]
    return start(record, finds, model.whitening.amounts, data.sigmas)


def _candidates(model: SearchModel, latest: np.ndarray, mimics: Sequence[Find]) -> list[Find]:
    """Bends at several dates, each component's best step, and the ramps that the search found."""
    mjd, steps = model.record.mjd, latest[-thresholds.LATEST_STEP : -1]
    squares = model.scan.steps[:, steps] ** 2 / model.sensitivity.steps[:, steps]
    terms = [
        *(Offset(mjd[epoch] - 0.5) for epoch in np.unique(steps[squares.argmax(1)])),
        *(find.term for find in mimics if isinstance(find.term, SlowSlip)),
    ]
    return [*_bends(model, latest, len(latest) / _BEND_RATIO ** np.arange(7)), *map(Find, terms)]


def _if_far(model: SearchModel, component: int) -> list[tuple[float, Departure]]:
    """The departure that the model's last find stands for, and its score, if it is plain.

    Its size comes from medians, so that neither a spike nor a motion that is over can make one.
    """
    record, term = model.record, model.finds[-1].term
    seen = ~np.isnan(record.values[component])
    mjd, column = record.mjd[seen], term.columns(record.mjd[seen])[0]
    positions = model.residuals[component, seen] + model.sizes[-1, component] * column
    first = int(np.searchsorted(mjd, _onset(term), side="right"))
    count = len(mjd) - first
    if min(first, count) < 2:
        return []
    moved = positions[-min(count, np.clip(count // 8, 3, 10)) :]
    moved = moved - median(positions[:first][-thresholds.LEAST_EPOCHS :])
    size = float(median(moved))
    scatter = model.sensitivity.scatter[component]
    needed = thresholds.ALARM_SIZE * scatter
    is_far = np.abs(moved).min() > 2 * needed if count == 2 else abs(size) > needed
    roughness = model.scan.roughness[component, record.epoch(_onset(term))]
    score = model.chi_squares[-1, component] / roughness
    if not (is_far and score > thresholds.ALARM and size * model.sizes[-1, component] > 0):
        return []
    # A bend is dated by the day on which it is a scatter off, since its very start is a guess.
    since = mjd[max(first, int(np.argmax(np.abs(model.sizes[-1, component] * column) > scatter)))]
    return [(score, Departure(float(mjd[first]), float(since), record.components[component], size))]
