"""Post-seismic terms: which earthquakes get one, and their time constants."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gmwmx_jax.gnss.terms import KINDS
from gmwmx_jax.gnss.trajectory import Adjusted, Estimate, Trajectory

LEAST_MAGNITUDE = 6.0
LEAST_JUMP, GREAT_JUMP = 10.0, 100.0  # mm, over all components
# Each term's kind, the jump from which it is added, and its shortest time constant in days.
_AUTOMATIC = (("log", LEAST_JUMP, 0.0), ("exp", GREAT_JUMP, 180.0), ("log", 10 * GREAT_JUMP, 180.0))
SIGNIFICANT = 25.0  # χ² of a jump or of a relaxation's amplitude, over all components
_LEAST_EPOCHS = 30
MOST_EARTHQUAKES = 6
_LOG_SPREAD = 2.0  # the most that log(time constant) is taken to be in doubt


def candidates(
    trajectory: Trajectory,
    estimates: Sequence[Estimate],
    mjd: np.ndarray,
    form: str,
    covered: Sequence[float],
    most: int,
) -> list[Adjusted]:
    """Terms for the `most` earthquakes that moved the station most, apart from `covered` dates."""
    if form == "none":
        return []
    epochs = mjd[~np.isnan(estimates[0].values)]
    jumps = []
    for index, step in enumerate(trajectory.steps):
        quake, column = step.quake, trajectory.step_column(index)
        if quake is None or (quake.magnitude or np.inf) < LEAST_MAGNITUDE:
            continue
        size = float(np.linalg.norm([estimate.coefficients[column] for estimate in estimates]))
        clear = sum(estimate.chi_square(column) for estimate in estimates) >= SIGNIFICANT
        if size >= LEAST_JUMP and clear and np.sum(epochs > quake.mjd) >= _LEAST_EPOCHS:
            jumps.append((size, quake.mjd))

    terms: list[Adjusted] = []
    dates = list(covered)
    for size, date in sorted(jumps, reverse=True):
        # Foreshocks and aftershocks share the relaxation of the main shock.
        if len(dates) < len(covered) + most and all(abs(date - other) > 30 for other in dates):
            dates.append(date)
            if form == "auto":
                kinds = [(kind, days) for kind, least, days in _AUTOMATIC if size >= least]
            else:
                kinds = [(kind, 180.0 * k) for k, kind in enumerate(form.split("+"))]
            optional = form == "auto" and size < GREAT_JUMP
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


def add_doubt(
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
    doubt = np.linalg.inv(information)
    added = [response @ doubt @ response.T for response in responses]
    widened = [
        dataclasses.replace(e, covariance=e.covariance + extra, reported=e.reported + extra)
        for e, extra in zip(estimates, added, strict=True)
    ]
    return widened, np.sqrt(np.diag(doubt)) * [item.term.days for item in trajectory.adjusted]
