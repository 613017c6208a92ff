"""What the search's choices add to the errors: estimated time constants, and doubtful steps."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.preparation import Prepared
from gmwmx_jax.analysis.search.noise import noise_like
from gmwmx_jax.analysis.search.regression import WhitenedRegression
from gmwmx_jax.analysis.search.tuning import derivatives, time_constant
from gmwmx_jax.analysis.search.whitening import Whitening
from gmwmx_jax.analysis.trajectory import Estimate


def allow_for_time_constants(
    data: Prepared, estimates: Sequence[Estimate]
) -> tuple[list[Estimate], np.ndarray]:
    """Estimates whose covariance allows for the time constants, and the errors of those in days.

    A change δ of a log time constant adds amplitude × derivative × δ to each component. The design
    takes up part of that, which moves its coefficients. What is left tells how well δ is known.
    """
    terms = [item.term for item in data.trajectory.adjusted]
    if not terms:
        return list(estimates), np.zeros(0)
    changes = derivatives([time_constant(term) for term in terms], data.station.mjd)
    information = np.eye(len(terms)) / thresholds.LOG_SPREAD**2
    responses = {e.component: np.zeros((len(e.coefficients), len(terms))) for e in estimates}
    for estimate, whitened in _whitened([e for e in estimates if e.fit.ok], changes):
        kept = 1 + np.flatnonzero(np.diag(estimate.covariance)[1:] > 0)
        design = whitened[None, kept - 1]
        regression = WhitenedRegression.of(np.zeros((1, len(estimate.values))), design)
        rows = whitened[None, -len(terms) :] * estimate.coefficients[-len(terms) :, None]
        beyond = regression.beyond(rows)
        information += beyond.information[0]
        responses[estimate.component][kept] = beyond.slopes[0]
    log_covariance = np.linalg.inv(information)
    added = [response @ log_covariance @ response.T for response in responses.values()]
    widened = [
        dataclasses.replace(e, covariance=e.covariance + extra, reported=e.reported + extra)
        for e, extra in zip(estimates, added, strict=True)
    ]
    return widened, np.sqrt(np.diag(log_covariance)) * [term.days for term in terms]


def _whitened(
    estimates: Sequence[Estimate], further: Sequence[np.ndarray]
) -> Iterator[tuple[Estimate, np.ndarray]]:
    """Each estimate with its design's columns after the intercept, and then the `further` ones.

    They are whitened with the noise that it was fitted with, in one go where a design is shared.
    """
    for _, sharing in itertools.groupby(estimates, lambda estimate: id(estimate.design)):
        group = list(sharing)
        amounts = [noise_like(np.sum(e.fit.expected, 0, dtype=float)) for e in group]
        whitening = Whitening(np.array(amounts), ~np.isnan([e.values for e in group]))
        columns = [*np.nan_to_num(group[0].design.T[1:]), *further]
        yield from zip(group, whitening.whiten(columns), strict=True)


def allow_for_false_steps(data: Prepared, estimates: Sequence[Estimate]) -> list[Estimate]:
    """Averaged errors also average over whether each detected step is there.

    Without a step the coefficients would move by δ. With the chance p that it is false, the others'
    covariance gains p δ δᵀ. For a weak step they also move by p δ, which undoes what being chosen
    added to its size. Where no edit states p, it is a half for a weak step, and falls as 1 / χ⁴.
    It is zero for a step that is larger than any weather, as it is in the search.
    """
    stated, doubts = data.edits.chances | data.found.chances, []
    for index, step in enumerate(data.trajectory.steps):
        if step.is_detected:
            column, date = data.trajectory.step_column(index), step.main.mjd
            chi_square = sum(estimate.chi_square(column) for estimate in estimates)
            is_gross = any(
                abs(e.coefficients[column]) > thresholds.GROSS * e.scatter for e in estimates
            )
            by_size = 0.0 if is_gross else 1 / (2 * max(chi_square / thresholds.DOUBTFUL, 1) ** 2)
            chance = stated.get(date, by_size)
            doubts.append((column, chance, date in stated or chi_square < thresholds.CLEAR))
    widened = []
    for estimate in estimates:
        coefficients, reported = estimate.coefficients, estimate.reported
        for column, chance, is_weak in doubts if estimate.fit.model_errors is not None else ():
            shift = estimate.change_without(column)
            coefficients = coefficients + chance * shift * is_weak
            shift[column] = 0
            reported = reported + chance * np.outer(shift, shift)
        widened.append(dataclasses.replace(estimate, coefficients=coefficients, reported=reported))
    return widened
