"""Values that repeat: because they are coarsely rounded, or because one is held for many epochs.

Either way most changes are zero, so that the usual change says nothing of the noise, and each of
the others would pass for a step.
"""

from typing import NamedTuple

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.robust import median


class Repeats(NamedTuple):
    held: np.ndarray  # (n,) the epochs that only copy the one before
    rounding: float  # mm: the size of the steps that rounding makes, if they outweigh the noise


def find_repeats(values: np.ndarray) -> Repeats:
    """Of one component's `values` (n,), which are NaN where missing."""
    held, seen = np.zeros(len(values), bool), np.flatnonzero(~np.isnan(values))
    changes = np.abs(np.diff(values[seen]))
    is_repeat = changes == 0
    moves = changes[~is_repeat]
    if len(moves) == len(changes) or len(moves) < thresholds.LEAST_MOVES:
        return Repeats(held, 0.0)
    are_common = is_repeat.mean() > thresholds.MANY_REPEATS
    # A normal change falls within half a last digit of zero with about this chance.
    chance = 0.27 * moves.min() / median(moves)
    if chance > thresholds.CHANCE_REPEAT:
        return Repeats(held, float(np.quantile(moves, 0.9)) if are_common else 0.0)
    # A run is held if the record would have none so long by chance, or if repeats are the rule.
    longest = 0 if are_common else np.log(0.01 / len(changes)) / np.log(chance)
    runs = np.cumsum(~is_repeat)
    lengths = is_repeat * np.bincount(runs, is_repeat)[runs]
    if np.mean(lengths > longest) < thresholds.MANY_OUTLIERS:  # a few short ones do no harm
        longest = max(longest, thresholds.OUTLIERS_IN_A_ROW)
    held[seen[1:]] = lengths > longest
    return Repeats(held, 0.0)
