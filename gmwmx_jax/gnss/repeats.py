"""Rows that share an epoch: repeated solutions of one series, or several series in one table."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Literal

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss import labels as vocabulary

#: What to do where most epochs have rows that differ. `compare` averages those that agree.
Repeats = Literal["refuse", "compare", "average"]

FEW = 3  # repeated epochs that say nothing of a table's kind
_APART = 3.0  # times the change from one epoch to the next
_MOST_KEYS, _MOST_CANDIDATES = 3, 12


def check_one_series(
    slots: np.ndarray, mjd: np.ndarray, values: np.ndarray, repeats: Repeats
) -> bool:
    """Refuse to average several series, and tell whether rows of one time differ in most slots.

    `slots` (rows,) are the sorted places on the grid of `values` (components, rows).
    """
    starts = np.flatnonzero(np.diff(slots, prepend=-1))
    low, high = (f.reduceat(values, starts, axis=1) for f in (np.fmin, np.fmax))
    differ = (high > low).any(axis=0)
    if repeats == "average" or differ.sum() < max(FEW, len(starts) / 2):
        return False
    at_once = differ & (np.diff(mjd, append=np.inf)[starts] == 0)
    is_exact = at_once.sum() >= len(starts) / 2
    # The lowest row of each epoch follows one of the series, if there are several.
    steps = np.abs(np.diff(values, axis=1))[:, np.diff(slots) == 0]
    changes = np.abs(np.diff(low, axis=1))
    is_apart = any(
        _median(within) > _APART * _median(between)
        for within, between in zip(steps, changes, strict=True)
    )
    if is_apart or (is_exact and repeats == "refuse"):
        remedy = (
            "name the column that tells them apart with --series-column, or the whole time with "
            "--time-column; --series-column none averages them"
            if repeats == "refuse"
            else "give one at a time"
        )
        raise InputError(
            f"{differ.sum():,} of {len(starts):,} epochs have several rows that differ, so these "
            f"are several series: {remedy}"
        )
    return bool(is_exact)


def _median(values: np.ndarray) -> float:
    return float(np.median(finite)) if (finite := values[np.isfinite(values)]).size else np.nan


def codes(*columns: np.ndarray) -> np.ndarray:
    """For each row a number from 0, which is equal where all the columns are."""
    joint = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own = np.unique(column, return_inverse=True)[1]
        joint = np.unique(joint * (len(own) + 1) + own, return_inverse=True)[1]
    return joint


def surplus(*columns: np.ndarray) -> int:
    """How many rows repeat an earlier one in all these columns."""
    return len(columns[0]) - 1 - int(codes(*columns).max(initial=-1))


def are_mostly_repeated(epochs: np.ndarray) -> bool:
    """Whether half of the epochs, given as `codes`, have several rows."""
    counts = np.bincount(epochs)
    return bool(np.sum(counts > 1) >= max(2, len(counts) / 2))


def telling_apart(epochs: np.ndarray, columns: Mapping[str, np.ndarray]) -> Sequence[str]:
    """The fewest columns that leave one row for each series and epoch, or none.

    A column of numbers must have about as many values as an epoch has rows, unless its label
    calls it an id: the measurements tell rows apart too.
    """
    crowd, ranks = np.bincount(epochs).max(), {}
    for label, cells in columns.items():
        is_id, is_number = vocabulary.is_identifier(label), cells.dtype.kind == "f"
        if not is_id and (vocabulary.is_calendar(label) or vocabulary.is_sigma(label)):
            continue
        count = len(np.unique(cells))
        if is_number and not is_id and (count > 2 * crowd or vocabulary.component_of(label)):
            continue
        if 1 < count <= len(cells) / 2:
            ranks[label] = not is_id, is_number, vocabulary.coordinate_of(label) is None, count
    candidates = sorted(ranks, key=ranks.__getitem__)[:_MOST_CANDIDATES]
    coded = {label: codes(columns[label]) for label in candidates}
    before = surplus(epochs)
    for size in range(1, _MOST_KEYS + 1):
        for keys in combinations(candidates, size):
            if surplus(epochs, *(coded[key] for key in keys)) <= before / 50:
                return sorted(keys, key=list(columns).index)
    ids = (label for label in candidates if vocabulary.is_identifier(label))
    return next(([label] for label in ids if surplus(epochs, coded[label]) < 0.75 * before), [])
