"""Time constants and dates at their best values, by Gauss-Newton steps."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.search.model import Find, SearchModel, Tuning, columns_of
from gmwmx_jax.gnss.terms import Gradual

_MOST_STEPS = 12
_TUNED = 0.01  # tuning ends when a further step would gain less χ² than this
_SMALL = 1e-4  # a parameter's change in a central difference


def time_constant(term: Gradual, shortest: float = 0.0, longest: float = 0.0) -> Tuning:
    """The logarithm of a term's time constant: between bounds in days, or without any, fixed."""
    low, high = np.log([min(shortest, longest / 2), longest] if longest else [term.days] * 2)

    def at(value: float) -> Gradual:
        return dataclasses.replace(term, days=float(np.exp(value)))

    return Tuning(float(np.clip(np.log(term.days), low, high)), low, high, np.log(term.days), at)


def tune(model: SearchModel) -> SearchModel:
    """The model with its finds' parameters at their best values, which the components share.

    A step that fits worse is tried again, shorter.
    """
    tuned = [find for find in model.finds if find.tuning and find.tuning.low < find.tuning.high]
    if not tuned:
        return model
    mjd, longest, others = model.record.mjd, 1.5, None
    changes = model.whitening.whiten(derivatives(_tunings(tuned), mjd))
    for _ in range(_MOST_STEPS):
        value, low, high = np.array([tuning[:3] for tuning in _tunings(tuned)]).T
        gradient, information = _sensitivity(model, tuned, changes)
        free = ~((value <= low) & (gradient < 0) | (value >= high) & (gradient > 0))
        step = np.zeros(len(tuned))
        step[free] = np.linalg.solve(information[free][:, free], gradient[free])
        if step @ gradient < _TUNED:
            break
        others = others or model.without(tuned)
        while longest > 0.02:
            values = np.clip(value + step / max(np.abs(step).max() / longest, 1), low, high)
            moved = list(map(_at, tuned, values))
            # Most steps succeed, so the derivatives for the next are whitened in the same go.
            rows = model.whitening.whiten(
                columns_of(moved, mjd) + derivatives(_tunings(moved), mjd)
            )
            trial = others.plus(moved, rows[:, : len(moved)])
            if _misfit(trial) < _misfit(model):
                model, tuned, changes = trial, moved, rows[:, len(moved) :]
                break
            longest = min(longest, np.abs(step).max()) / 3
        else:
            break
    return model


def derivatives(tunings: Sequence[Tuning], mjd: np.ndarray) -> list[np.ndarray]:
    """Of each term's column (n,) by its parameter."""

    def column(tuning: Tuning, change: float) -> np.ndarray:
        return tuning.term(tuning.value + change).columns(mjd)[0]

    return [(column(t, _SMALL) - column(t, -_SMALL)) / (2 * _SMALL) for t in tunings]


def _tunings(finds: Sequence[Find]) -> list[Tuning]:
    return [find.tuning for find in finds if find.tuning]


def _sensitivity(
    model: SearchModel, tuned: Sequence[Find], changes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The parameters' gradient (k,) and information (k, k), from their whitened derivatives.

    A change of a parameter adds its term's size times the derivative.
    """
    sizes = model.sizes[[find in tuned for find in model.finds]].T
    products, information, _ = model.regression.beyond(changes)
    products, information = products * sizes, information * sizes[:, :, None] * sizes[:, None]
    pull, prior = _surprises(tuned), np.eye(len(tuned)) / thresholds.LOG_SPREAD**2
    return products.sum(0) - pull / thresholds.LOG_SPREAD, information.sum(0) + prior


def _surprises(finds: Sequence[Find]) -> np.ndarray:
    """Each parameter's distance from its likeliest value, in prior sigmas."""
    distances = [0 if t.likeliest is None else t.value - t.likeliest for t in _tunings(finds)]
    return np.array(distances) / thresholds.LOG_SPREAD


def _misfit(model: SearchModel) -> float:
    """The χ² of the residuals and of the parameters' prior, up to a constant."""
    return np.sum(_surprises(model.finds) ** 2) - model.regression.explained


def _at(find: Find, value: float) -> Find:
    assert find.tuning
    tuning = find.tuning._replace(value=value)
    return dataclasses.replace(find, term=tuning.term(value), tuning=tuning)
