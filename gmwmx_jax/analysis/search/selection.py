"""Add what scores best, and drop what no longer scores, until nothing changes."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.search.candidates import proposals
from gmwmx_jax.analysis.search.model import Find, SearchModel
from gmwmx_jax.analysis.search.tuning import tune
from gmwmx_jax.limits import MAX_DESIGN_SIZE

_MOST_PASSES = 20
_TIE = 1e-9  # of a gain: a smaller difference is rounding
_DEPENDENT = 1e-7  # of a column's information: less is left only by rounding


def select(model: SearchModel) -> SearchModel:
    """The model once no candidate enters and no find leaves.

    A score is the gain in χ² over all components, each divided by its roughness.
    """
    most = min(len(model.finds) + thresholds.MOST_FINDS, MAX_DESIGN_SIZE // len(model.record.mjd))

    def needed(find: Find) -> float:
        return model.threshold if find.threshold is None else find.threshold

    for _ in range(_MOST_PASSES):
        added, rows, failed = _best(model, proposals(model), needed)
        if not added or len(model.finds) > most:
            break
        larger = dataclasses.replace(model, tried=(*model.tried, *failed))
        larger = larger.plus(added, rows).plus([f for find in added for f in find.followers])
        larger = larger.without([f for find in added for f in find.displaces])
        larger = prune(tune(larger) if any(find.tuning for find in added) else larger, needed)
        if larger.finds == model.finds:
            break
        model = larger
    return model


def prune(model: SearchModel, needed: Callable[[Find], float]) -> SearchModel:
    """Backward elimination: the find that falls furthest short goes first."""
    finds = [find for find in model.finds if needed(find)]
    scales = dict(zip(finds, model.roughness(finds) if finds else (), strict=True))
    while scales:
        squares = dict(zip(model.finds, model.chi_squares, strict=True))
        for find in (find for find in scales if find.followers):
            columns = [model.finds.index(f) - len(model.finds) for f in _family(model, find)]
            squares[find] = model.regression.chi_square(columns)
        shares = {find: np.sum(squares[find] / scales[find]) / needed(find) for find in scales}
        weakest = min(shares, key=shares.__getitem__)
        if shares[weakest] >= 1:
            break
        del scales[weakest]
        smaller = model.without(_family(model, weakest))
        model = dataclasses.replace(smaller, tried=(*model.tried, weakest))
    return model


def _family(model: SearchModel, head: Find) -> list[Find]:
    """A find and its followers, as they have been tuned since."""
    same = (find for find in model.finds if find.tuning and find.term.mjd == head.term.mjd)
    return list(same) if head.followers else [head]


def _best(
    model: SearchModel, groups: Sequence[Sequence[Find]], needed: Callable[[Find], float]
) -> tuple[list[Find], np.ndarray | None, list[Find]]:
    """Forward selection of at most one find from each group of rivals, and their whitened columns.

    A candidate that is far weaker than the best waits for the next scan, since it may be only the
    misfit that the best one leaves. While a candidate displaces finds, all the others wait too.
    The last result is the steps and ramps that failed on their own account.
    """
    groups = [group for group in groups if group[0].displaces] or groups
    finds = [find for group in groups for find in group]
    if not finds:
        return [], None, []
    rows, owners = model.whiten(finds), np.repeat(np.arange(len(groups)), list(map(len, groups)))
    products, covariance, _ = model.regression.beyond(rows)
    roughness, waiting = model.roughness(finds).T, np.ones(len(finds), bool)
    least = np.array([0 if find.on_trial else thresholds.ENTRY * needed(find) for find in finds])
    chosen: dict[int, Find] = {}
    strongest, dependent = 0.0, _DEPENDENT * np.vecdot(rows, rows) + 1e-100
    while waiting.any():
        variances = np.diagonal(covariance, axis1=1, axis2=2)
        variances = np.where(variances > dependent, variances, np.inf)
        squares = products**2 / variances
        gains = squares.sum(0) * [1 - find.handicap for find in finds]
        is_no_echo = (gains >= thresholds.ECHO * strongest) | (least == 0)
        passing = waiting & is_no_echo & (np.sum(squares / roughness, 0) >= least)
        if not passing.any():
            break
        # Two kinds may propose the same term. The first wins, whatever the rounding.
        best = int(np.argmax(passing & (gains >= (1 - _TIE) * gains[passing].max())))
        strongest = max(strongest, gains[best])
        chosen[best], waiting[owners == owners[best]] = finds[best], False
        slopes = covariance[:, best] / variances[:, best, None]
        products = products - slopes * products[:, best, None]
        covariance = covariance - slopes[:, :, None] * covariance[:, None, best]
    had_a_chance = thresholds.ECHO * strongest < least
    failed = [
        find
        for find, left in zip(finds, waiting & had_a_chance, strict=True)
        if left and find.rival
    ]
    return list(chosen.values()), rows.take(list(chosen), axis=1), failed
