"""Earthquakes: which of them stay, which get post-seismic terms, and their time constants."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from gmwmx_jax.analysis.events import NOT_SIGNIFICANT, Dropped, Step
from gmwmx_jax.analysis.fitting import Fitter, Fitting
from gmwmx_jax.analysis.onset import cosine
from gmwmx_jax.analysis.trajectory import Adjusted, Estimate, Trajectory, insignificant
from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.terms import KINDS, Exponential, Logarithmic

LEAST_MAGNITUDE = 6.0
LEAST_JUMP, GREAT_JUMP = 10.0, 100.0  # mm, over all components
# Each term's kind, the jump from which it is added, and its shortest time constant in days.
_AUTOMATIC = (("log", LEAST_JUMP, 0.0), ("exp", GREAT_JUMP, 180.0), ("log", 10 * GREAT_JUMP, 180.0))
SIGNIFICANT = 25.0  # χ² of a jump or of a relaxation's amplitude, over all components
_LEAST_EPOCHS = 30
_SEQUENCE = 30.0  # days
MOST_EARTHQUAKES = 6
_LOG_SPREAD = 2.0  # the prior standard deviation of log(time constant)
_EARTHQUAKE_LEVEL = 0.05  # an earthquake stays if its jump is significant at this level


def add_postseismic(fitter: Fitter) -> Fitting[None]:
    """The largest earthquake first: until it is modelled, its aftershocks seem to be jumps.

    It may be called again, when the search has found further large jumps.
    """
    waiting, fitter.data.unsized = [Adjusted(term) for term in fitter.data.unsized], []
    terms = [*fitter.trajectory.adjusted, *waiting]
    given = [*fitter.trajectory.fixed, *(item.term for item in terms)]
    dates = (term.mjd for term in given if isinstance(term, Logarithmic | Exponential))
    fitter.considered = list({*fitter.considered, *dates})
    for most in (1, MOST_EARTHQUAKES - 1):
        if not fitter.estimates:
            return
        new = candidates(fitter, most)
        fitter.considered += list({item.term.mjd for item in new})
        # The search is repeated once the noise no longer holds the relaxation.
        if new or waiting:
            terms = waiting = yield from _adjust(fitter, [*terms, *new])
    if len(terms) < len(fitter.trajectory.adjusted) and fitter.estimates:
        yield from _adjust(fitter, terms)


def _adjust(fitter: Fitter, terms: list[Adjusted]) -> Fitting[list[Adjusted]]:
    """Fit with these terms at their best time constants, and return the ones worth keeping."""
    found = search_time_constants(fitter.trajectory, terms, fitter.estimates, fitter.mjd)
    yield from fitter.refit(found)
    optional = {found.amplitude_column(i): 1.0 for i, term in enumerate(terms) if term.optional}
    weak = insignificant(fitter.estimates, optional, SIGNIFICANT)
    kept = (term for i, term in enumerate(terms) if found.amplitude_column(i) not in weak)
    return [item for item in kept if not item.automatic or _continues(fitter, item.term.mjd)]


def _continues(fitter: Fitter, date: float) -> bool:
    """After a detected jump, a relaxation counts only if it goes on in that direction."""
    trajectory = fitter.trajectory
    steps = [
        i for i, step in enumerate(trajectory.steps) if step.is_detected and step.main.mjd == date
    ]
    sideways = [e for e in fitter.estimates if e.component != "up"] or fitter.estimates
    if not steps or not sideways:
        return True
    coefficients = [estimate.coefficients for estimate in sideways]
    jump = np.array([row[trajectory.step_column(steps[0])] for row in coefficients])
    after_a_year = sum(
        item.term.columns(np.array([date + YEAR]))[0]
        * [row[trajectory.amplitude_column(i)] for row in coefficients]
        for i, item in enumerate(trajectory.adjusted)
        if item.term.mjd == date
    )
    return cosine(jump, np.asarray(after_a_year)) > 0.5


def drop_insignificant_earthquakes(fitter: Fitter) -> Fitting[None]:
    trajectory, estimates = fitter.trajectory, fitter.estimates
    relaxing = [item.term.mjd for item in trajectory.adjusted]
    optional = {
        trajectory.step_column(i): 1.0
        for i, step in enumerate(trajectory.steps)
        if all(event.earthquake for event in step.events) and step.main.mjd not in relaxing
    }
    threshold = chdtri(len(estimates), _EARTHQUAKE_LEVEL)
    if estimates and (weak := insignificant(estimates, optional, threshold)):
        gone = [s for i, s in enumerate(trajectory.steps) if trajectory.step_column(i) in weak]
        fitter.data.dropped.extend(Dropped(step.main, NOT_SIGNIFICANT) for step in gone)
        yield from fitter.refit(trajectory.without(gone))


def large_jumps(fitter: Fitter) -> list[tuple[float, Step]]:
    """The steps that may have a relaxation and have not been tried, by falling size in mm."""
    trajectory, estimates, edits = fitter.trajectory, fitter.estimates, fitter.data.edits
    if fitter.settings.postseismic == "none" or not edits.automatic or not estimates:
        return []
    epochs, jumps = fitter.mjd[~np.isnan(estimates[0].values)], []
    for index, step in enumerate(trajectory.steps):
        date, column = step.main.mjd, trajectory.step_column(index)
        is_strong = step.quake and (step.quake.magnitude or np.inf) >= LEAST_MAGNITUDE
        # Foreshocks and aftershocks share the relaxation of the main shock.
        is_new = all(abs(date - other) > _SEQUENCE for other in fitter.considered)
        if not (is_strong or step.is_detected) or not is_new or edits.removes("postseismic", date):
            continue
        # A change of equipment moves a station mostly up or down, and an earthquake sideways.
        moved = [e for e in estimates if is_strong or e.component != "up" or len(estimates) == 1]
        size = float(np.linalg.norm([estimate.coefficients[column] for estimate in moved]))
        clear = sum(estimate.chi_square(column) for estimate in estimates) >= SIGNIFICANT
        if size >= LEAST_JUMP and clear and np.sum(epochs > date) >= _LEAST_EPOCHS:
            jumps.append((size, step))
    return sorted(jumps, key=lambda jump: (-jump[0], -jump[1].main.mjd))


def candidates(fitter: Fitter, most: int) -> list[Adjusted]:
    """Terms for the `most` earthquakes, listed or detected, that moved the station most."""
    form, terms = fitter.settings.postseismic, []
    dates: list[float] = []
    for size, step in large_jumps(fitter):
        date = step.main.mjd
        if len(dates) < most and all(abs(date - other) > _SEQUENCE for other in dates):
            dates.append(date)
            if form == "auto":
                kinds = [(kind, days) for kind, least, days in _AUTOMATIC if size >= least]
            else:
                kinds = [(kind, 180.0 * k) for k, kind in enumerate(form.split("+"))]
            optional = step.is_detected or (form == "auto" and size < GREAT_JUMP)
            terms += [Adjusted(KINDS[kind](date), True, optional, days) for kind, days in kinds]
    return terms


def search_time_constants(
    trajectory: Trajectory,
    terms: Sequence[Adjusted],
    estimates: Sequence[Estimate],
    mjd: np.ndarray,
) -> Trajectory:
    """The trajectory with `terms` as its adjusted ones, at the time constants that fit best.

    They are shared by the components, and lie between one sample and the record's length.
    A grid for each in turn comes before a joint refinement.
    """
    from scipy.linalg import orth
    from scipy.optimize import least_squares

    rest = trajectory.replace(adjusted=())
    if not terms:
        return rest
    parts = []
    for estimate in estimates:
        whiten = estimate.whitener.whiten
        basis = orth(whiten(rest.design(mjd, estimate.component).T).T)
        parts.append((whiten, basis, whiten(estimate.values)))

    def misfit(logs: Sequence[float]) -> np.ndarray:
        curves = [item.term.curve(mjd, np.exp(log)) for item, log in zip(terms, logs, strict=False)]
        remainders = []
        for whiten, basis, values in parts:
            rows = np.vstack([values, whiten(np.array(curves))])
            rows -= (rows @ basis) @ basis.T
            amplitudes = np.linalg.lstsq(rows[1:] @ rows[1:].T, rows[1:] @ rows[0], rcond=1e-12)[0]
            remainders.append(rows[0] - amplitudes @ rows[1:])
        return np.concatenate(remainders)

    high = np.log(mjd[-1] - mjd[0])
    lows = np.log([max(item.shortest, mjd[1] - mjd[0]) for item in terms]).clip(max=high - 1)
    logs: list[float] = []
    for low in lows:
        grid = np.linspace(low, high, 12)[1:-1]
        logs.append(grid[np.argmin([np.sum(misfit([*logs, log]) ** 2) for log in grid])])
    best = least_squares(
        misfit, logs, bounds=(lows, high), xtol=1e-3, ftol=1e-7, diff_step=1e-5, max_nfev=25
    ).x
    return trajectory.replace(
        adjusted=[
            item._replace(term=dataclasses.replace(item.term, days=float(np.exp(log))))
            for item, log in zip(terms, best, strict=True)
        ]
    )


def propagate_time_constants(
    trajectory: Trajectory, estimates: Sequence[Estimate], mjd: np.ndarray
) -> tuple[list[Estimate], np.ndarray]:
    """Estimates whose covariance allows for the time constants, and the errors of those in days.

    A change δ of a log time constant adds amplitude × derivative × δ to each component. The design
    takes up part of that, which moves its coefficients. What is left tells how well δ is known.
    """
    count = len(trajectory.adjusted)
    if not count:
        return list(estimates), np.zeros(0)
    derivatives = [
        (term.curve(mjd, term.days * np.exp(1e-4)) - term.curve(mjd, term.days * np.exp(-1e-4)))
        / 2e-4
        for term, *_ in trajectory.adjusted
    ]
    information, responses = np.eye(count) / _LOG_SPREAD**2, []
    for estimate in estimates:
        whiten, kept = estimate.whitener.whiten, np.diag(estimate.covariance) > 0
        design = whiten(estimate.design.T).T * kept
        changes = whiten(np.array(derivatives)).T * estimate.coefficients[-count:]
        responses.append(np.linalg.lstsq(design, changes, rcond=1e-10)[0] * kept[:, None])
        left = changes - design @ responses[-1]
        information += left.T @ left
    log_covariance = np.linalg.inv(information)
    added = [response @ log_covariance @ response.T for response in responses]
    widened = [
        dataclasses.replace(e, covariance=e.covariance + extra, reported=e.reported + extra)
        for e, extra in zip(estimates, added, strict=True)
    ]
    return widened, np.sqrt(np.diag(log_covariance)) * [
        item.term.days for item in trajectory.adjusted
    ]
