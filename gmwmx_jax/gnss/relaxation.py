"""Post-seismic terms: which earthquakes get one, and their time constants."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gmwmx_jax.gnss.terms import Exponential, Gradual, Logarithmic
from gmwmx_jax.gnss.trajectory import Adjusted, Estimate, Trajectory

LEAST_MAGNITUDE = 6.0
LEAST_JUMP = 10.0  # mm, over all components
GREAT_JUMP = 100.0  # from here an exponential is tried beside the logarithm
SIGNIFICANT = 25.0  # χ² of a jump or of a relaxation's amplitude, over all components
_LEAST_EPOCHS = 30
_MOST_EARTHQUAKES = 6
_LOG_SPREAD = 2.0  # the most that log(time constant) is taken to be in doubt


def candidates(
    trajectory: Trajectory, estimates: Sequence[Estimate], mjd: np.ndarray, form: str
) -> list[Adjusted]:
    """Relaxation terms for the large earthquakes that moved the station, the largest first."""
    given = [*trajectory.fixed, *(item.term for item in trajectory.adjusted)]
    covered = [term.mjd for term in given if isinstance(term, Logarithmic | Exponential)]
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

    terms = []
    for size, date in sorted(jumps, reverse=True)[:_MOST_EARTHQUAKES]:
        # Foreshocks and aftershocks share the relaxation of the main shock.
        if all(abs(date - other) > 30 for other in covered):
            covered.append(date)
            kinds = ("log+exp" if size >= GREAT_JUMP else "log") if form == "auto" else form
            terms += [
                Adjusted((Logarithmic if kind == "log" else Exponential)(date, 100.0), True)
                for kind in kinds.split("+")
            ]
    return terms


def _range(mjd: np.ndarray) -> tuple[float, float]:
    """Time constants are sought from half a sample to the record's length, as logarithms."""
    return float(np.log((mjd[1] - mjd[0]) / 2)), float(np.log(mjd[-1] - mjd[0]))


def search_time_constants(
    trajectory: Trajectory,
    terms: Sequence[Adjusted],
    estimates: Sequence[Estimate],
    mjd: np.ndarray,
) -> Trajectory:
    """The trajectory with `terms` as its adjusted ones, at the time constants that fit best.

    They are shared by the components. A grid for each in turn comes before a joint refinement.
    """
    from scipy.linalg import orth
    from scipy.optimize import least_squares

    rest = trajectory.replace(adjusted=())
    parts = []
    for estimate in estimates:
        whiten = estimate.whitener.whiten
        basis = orth(np.array([whiten(c) for c in rest.design(mjd, estimate.component).T]).T)
        parts.append((whiten, basis, whiten(estimate.values)))

    def misfit(logs: Sequence[float]) -> np.ndarray:
        curves = [item.term.curve(mjd, np.exp(log)) for item, log in zip(terms, logs, strict=False)]
        remainders = []
        for whiten, basis, values in parts:
            rows = np.array([values, *map(whiten, curves)])
            rows -= (rows @ basis) @ basis.T
            amplitudes = np.linalg.lstsq(rows[1:] @ rows[1:].T, rows[1:] @ rows[0], rcond=1e-12)[0]
            remainders.append(rows[0] - amplitudes @ rows[1:])
        return np.concatenate(remainders)

    low, high = _range(mjd)
    logs: list[float] = []
    for _ in terms:
        grid = np.linspace(low, high, 12)[1:-1]
        logs.append(grid[np.argmin([np.sum(misfit([*logs, log]) ** 2) for log in grid])])
    best = least_squares(
        misfit, logs, bounds=(low, high), xtol=1e-3, ftol=1e-7, diff_step=1e-5, max_nfev=25
    ).x
    return trajectory.replace(
        adjusted=[
            item._replace(term=dataclasses.replace(item.term, days=float(np.exp(log))))
            for item, log in zip(terms, best, strict=True)
        ]
    )


def at_time_constants(trajectory: Trajectory, estimates: Sequence[Estimate]) -> list[Estimate]:
    """The estimates with the adjusted time constants taken as known."""
    for column in range(-len(trajectory.adjusted), 0):
        estimates = [estimate.without(column) for estimate in estimates]
    return list(estimates)


def share_time_constants(
    trajectory: Trajectory, estimates: Sequence[Estimate]
) -> tuple[list[Estimate], np.ndarray]:
    """Estimates at the adjusted time constants, and the standard errors of those in days.

    A change δ of a log time constant shows as amplitude × δ in the derivative's column. So those
    columns tell how well δ is known from all components together, and how each other coefficient
    moves with it. They are then held at zero, and that doubt is added to the covariance.
    """
    count = len(trajectory.adjusted)
    if not count:
        return list(estimates), np.zeros(0)
    held = at_time_constants(trajectory, estimates)
    information, responses = np.eye(count) / _LOG_SPREAD**2, []
    for estimate, fixed in zip(estimates, held, strict=True):
        precision = np.linalg.pinv(estimate.covariance[-count:, -count:], 1e-13, hermitian=True)
        amplitudes = fixed.coefficients[-2 * count : -count]
        information += precision * np.outer(amplitudes, amplitudes)
        responses.append(estimate.covariance[:, -count:] @ precision * amplitudes)
    doubt = np.linalg.inv(information)
    shared = [
        dataclasses.replace(fixed, covariance=fixed.covariance + response @ doubt @ response.T)
        for fixed, response in zip(held, responses, strict=True)
    ]
    return shared, np.sqrt(np.diag(doubt)) * [item.term.days for item in trajectory.adjusted]


def free_terms(terms: Sequence[object]) -> list[Adjusted]:
    """The user's gradual terms that have no time constant."""
    return [Adjusted(t, False) for t in terms if isinstance(t, Gradual) and t.days is None]
