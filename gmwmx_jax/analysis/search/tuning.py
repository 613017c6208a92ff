"""Time constants and dates at their best values, by Gauss-Newton steps."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.search.model import Find, SearchModel, Tuning
from gmwmx_jax.gnss.terms import Gradual

_MOST_STEPS = 12
_TUNED = 0.01  # the χ² that a further step would gain
_SMALL = 1e-4


def time_constant(term: Gradual, shortest: float = 0.0, longest: float = 0.0) -> Tuning:
    """The logarithm of a term's time constant: between bounds in days, or without any, fixed."""
    low, high = np.log([min(shortest, longest / 2), longest] if longest else [term.days] * 2)

    def at(value: float) -> Gradual:
        return dataclasses.replace(term, days=float(np.exp(value)))

    return Tuning(float(np.clip(np.log(term.days), low, high)), low, high, np.log(term.days), at)


def tune(model: SearchModel) -> SearchModel:
    """The components share each parameter. A step that fits worse is tried again, shorter."""
    longest = 1.5
    for _ in range(_MOST_STEPS):
        if not (tuned := [f for f in model.finds if f.tuning and f.tuning.low < f.tuning.high]):
            break
        value, low, high = np.array([find.tuning[:3] for find in tuned if find.tuning]).T
        gradient, information = _sensitivity(model, tuned)
        free = ~((value <= low) & (gradient < 0) | (value >= high) & (gradient > 0))
        step = np.zeros(len(tuned))
        step[free] = np.linalg.solve(information[np.ix_(free, free)], gradient[free])
        if step @ gradient < _TUNED:
            break
        while longest > 0.02:
            values = np.clip(value + step / max(np.abs(step).max() / longest, 1), low, high)
            trial = model.without(tuned).plus(list(map(_at, tuned, values)))
            if _misfit(trial) < _misfit(model):
                model = trial
                break
            longest = min(longest, np.abs(step).max()) / 3
        else:
            break
    return model


def derivatives(tunings: Sequence[Tuning], mjd: np.ndarray) -> np.ndarray:
    """(k, n): of each term's column by its parameter."""
    ends = [[t.term(t.value + h).columns(mjd)[0] for t in tunings] for h in (-_SMALL, _SMALL)]
    return np.subtract(ends[1], ends[0]) / (2 * _SMALL)


def _sensitivity(model: SearchModel, tuned: Sequence[Find]) -> tuple[np.ndarray, np.ndarray]:
    """The parameters' gradient (k,) and information (k, k). A change adds size × derivative."""
    changes = derivatives([find.tuning for find in tuned if find.tuning], model.record.mjd)
    sizes = model.sizes[[find in tuned for find in model.finds]].T
    rows = model.regression.whiten(changes) * sizes[:, :, None]
    products, information = model.regression.beyond(rows)
    pull, prior = _surprises(tuned), np.eye(len(tuned)) / thresholds.LOG_SPREAD**2
    return products.sum(0) - pull / thresholds.LOG_SPREAD, information.sum(0) + prior


def _surprises(finds: Sequence[Find]) -> np.ndarray:
    """Each parameter's distance from its likeliest value, in prior sigmas."""
    tunings = (find.tuning for find in finds if find.tuning)
    distances = [0 if t.likeliest is None else t.value - t.likeliest for t in tunings]
    return np.array(distances) / thresholds.LOG_SPREAD


def _misfit(model: SearchModel) -> float:
    return np.sum(model.regression.residuals**2) + np.sum(_surprises(model.finds) ** 2)


def _at(find: Find, value: float) -> Find:
    assert find.tuning
    tuning = find.tuning._replace(value=value)
    return dataclasses.replace(find, term=tuning.term(value), tuning=tuning)
