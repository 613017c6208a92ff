"""The mean series of groups of points, into which points that come and go put no steps.

A plain mean jumps whenever a point with another level or rate drops out. So each point i of a group
is taken to be the group's series m plus a trajectory of its own, with the stack's design A:

    y_i = m + A b_i + noise,    with the b_i summing to zero.

m is found by least squares from the values that exist. Without gaps it is the plain mean. All that
this needs is the sum of the group's series, and Aᵀy summed over each kind of its points, where a
kind is those with the same gaps. Each slab of a stack is reduced to these sums as it is read, so
that a group need not fit in memory.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.slabs import places, stack_slab
from gmwmx_jax.stacks.locations import point_sizes
from gmwmx_jax.stacks.model import Model
from gmwmx_jax.stacks.points import own_reference, usable_values, varies
from gmwmx_jax.stacks.wild import has_wild_value

if TYPE_CHECKING:
    from xarray import DataArray

_VALUES = 2**21  # in the series of a chunk of groups
# A point counts fully unless its gaps make its trajectory this many times as uncertain in variance,
# as when it has only one half of the record. Beyond that its weight falls in proportion.
_FULL_GROWTH = 8.0
_RIDGE = 1e-9  # turns a coefficient that a point's gaps leave undetermined into a huge growth
_WILD_SHARE = 0.1  # of a mean's points; fewer wild ones are told only by a jump in the mean itself
_MOST_ROUNDS, _SETTLED = 100, 1e-4  # the latter is a share of the series' usual change


class Means(NamedTuple):
    """Arrays with a row for each group."""

    series: Any  # (groups, all dates of the stack), NaN at those that the model does not use
    counts: Any  # of the points in the mean
    is_wild: Any  # whether enough of them have a wild value for it to matter
    carried: Any  # (groups, k) the means of numbers that each point has


class _Kinds(NamedTuple):
    """A row for each kind, in the order of their groups."""

    groups: np.ndarray
    gaps: np.ndarray  # (kinds, dates / 8) as packed bits
    weights: np.ndarray  # of each of its points
    projections: np.ndarray  # (kinds, p) the sum of Aᵀy, for the design made orthonormal
    tallies: np.ndarray  # (kinds, 3 + k) its points, wild ones, those with numbers, and the numbers

    def take(self, rows: np.ndarray | slice) -> "_Kinds":
        return _Kinds(*(array[rows] for array in self))


class _Sums(NamedTuple):
    """What some points add to their groups."""

    groups: np.ndarray  # each once
    series: np.ndarray  # (groups, dates) the weighted sum, with zero for a gap
    kinds: _Kinds


def group_means(
    stack: "DataArray", model: Model, members: sparse.csr_array, carried: np.ndarray | None = None
) -> Means:
    """`members` (points, groups) is nonzero where a point belongs. `carried` is (points, k).

    A point that could not be fitted by itself, for too few dates or a constant value, is left out.
    Nothing is read until the result is computed.
    """
    dask, arrays, time = library("dask"), library("dask.array"), model.dimension
    sizes, slab, dates = point_sizes(stack, time), stack_slab(stack, time), stack.sizes[time]
    numbers = np.arange(members.shape[0]).reshape([*sizes.values()])
    carried = np.empty((numbers.size, 0)) if carried is None else carried
    is_zero = own_reference(stack, time).set_dims(sizes).values
    width, values = max(_VALUES // dates, 1), stack.variable.transpose(..., time)
    # Dask would search the model's fields for arrays of its own, and build a new one for each task.
    shared = dask.delayed(model, traverse=False)
    parts: list[list[Any]] = [[] for _ in range(0, members.shape[1], width)]
    for place in places(numbers.shape, [*slab.values()]):
        points = numbers[place].ravel()
        rows, groups = members[points].nonzero()
        block = dask.delayed(np.asarray)(values.data[place]) if len(rows) else None
        for number in np.unique(groups // width):  # the chunks of groups that the slab adds to
            own = rows[is_own := groups // width == number]
            of_points = groups[is_own] % width, is_zero[place].ravel()[own], carried[points[own]]
            parts[number].append(dask.delayed(_slab_sums)(block, own, *of_points, shared))
    chunks = []
    for number, sums in enumerate(parts):
        size = min(width, members.shape[1] - number * width)
        shapes = (size, dates), (size,), (size,), (size, carried.shape[1])
        chunk = dask.delayed(_chunk_means)(sums, shapes, shared)
        described = enumerate(zip(shapes, (float, int, bool, float), strict=True))
        chunks.append([arrays.from_delayed(chunk[k], *own) for k, own in described])
    return Means(*(arrays.concatenate(own) for own in zip(*chunks, strict=True)))


def _slab_sums(
    values: np.ndarray,
    rows: np.ndarray,
    groups: np.ndarray,
    is_zero: np.ndarray,
    carried: np.ndarray,
    model: Model,
) -> list[_Sums]:
    """Of these `rows` of a slab's `values` (..., dates). `is_zero` marks the stack's reference."""
    values, basis, found = values.reshape(-1, values.shape[-1]), np.linalg.qr(model.design)[0], []
    for part in _blocks(len(rows), values.shape[1]):
        series = usable_values(values[rows[part]], model, is_zero[part])
        has_enough = np.sum(~np.isnan(series), 1) >= model.least_dates
        if not (is_kept := has_enough & (varies(series) | is_zero[part])).any():
            continue
        series, own, numbers = series[is_kept], groups[part][is_kept], carried[part][is_kept]
        is_wild, is_gap = has_wild_value(series, model.mjd, model.jumps), np.isnan(series)
        is_known = np.isfinite(numbers).all(1)
        tallies = [np.ones(len(series)), is_wild, is_known, np.where(is_known, numbers.T, 0).T]
        series[is_gap], weights, is_gappy = 0, np.ones(len(series)), is_gap.any(1)
        growth = np.trace(_inverse_grams(~is_gap[is_gappy], basis), 0, 1, 2) / basis.shape[1]
        weights[is_gappy] = np.minimum(_FULL_GROWTH / growth, 1)
        each = _Kinds(
            own, np.packbits(is_gap, 1), weights, series @ basis, np.column_stack(tallies)
        )
        distinct, labels = np.unique(own, return_inverse=True)
        found.append(_Sums(distinct, _adding(labels, weights) @ series, _merged([each])))
    return found


def _blocks(count: int, dates: int) -> list[slice]:
    """Of so many series, few enough at a time for their copies to take little memory."""
    return [part for (part,) in places([count], [max(_VALUES // 2 // dates, 1)])]


def _inverse_grams(is_seen: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """(AᵀA)⁻¹ (rows, p, p) over the dates that each row has. With all dates it is the identity."""
    n, p = basis.shape
    grams = is_seen @ (basis[:, :, None] * basis[:, None]).reshape(n, -1)
    return np.linalg.inv(grams.reshape(-1, p, p) + _RIDGE * np.eye(p))


def _merged(parts: Sequence[_Kinds]) -> _Kinds:
    """With one row for all that have the same group and the same gaps."""
    whole = _Kinds(*map(np.concatenate, zip(*parts, strict=True)))
    group_bytes = whole.groups.astype(">u8")[:, None].view(np.uint8)  # these sort as the numbers do
    keys = np.hstack([group_bytes, whole.gaps])
    _, firsts, kinds = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), True, True)
    adding = _adding(kinds, np.ones(len(kinds)))
    sums = {"projections": adding @ whole.projections, "tallies": adding @ whole.tallies}
    return whole.take(firsts)._replace(**sums)


def _adding(labels: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """The matrix that sums the weighted rows of each label."""
    return sparse.csr_array((weights, (labels, np.arange(len(labels)))))


def _chunk_means(
    slabs: Sequence[list[_Sums]], shapes: Sequence[tuple[int, ...]], model: Model
) -> Means:
    """Of a chunk of groups, from the sums that each slab has of them."""
    empty = (np.nan, 0, False, np.nan)
    means = Means(*(np.full(shape, own) for shape, own in zip(shapes, empty, strict=True)))
    if not (parts := [part for slab in slabs for part in slab]):
        return means
    kinds, dates = _merged([part.kinds for part in parts]), len(model.dates)
    groups, labels, counts = np.unique(kinds.groups, return_inverse=True, return_counts=True)
    kinds, series = kinds._replace(groups=labels), np.zeros((len(groups), dates))
    for part in parts:
        series[np.searchsorted(groups, part.groups)] += part.series
    present = np.zeros_like(series)  # the weight of the points that have each date
    for rows in _blocks(len(labels), dates):
        _add_rows(present, kinds.take(rows), _is_seen(kinds.gaps[rows], dates))
    series /= np.where(present > 0, present, np.nan)
    if (is_mixed := counts[labels] > 1).any():
        _remove_steps(series, present, kinds.take(is_mixed), np.linalg.qr(model.design)[0])
    means.series[np.ix_(groups, model.dates)] = series
    points, wild = (np.bincount(labels, own) for own in kinds.tallies[:, :2].T)
    means.counts[groups], means.is_wild[groups] = points, wild > _WILD_SHARE * points
    sums = _adding(labels, kinds.weights) @ kinds.tallies[:, 2:]
    means.carried[groups] = sums[:, 1:] / np.where(sums[:, :1], sums[:, :1], np.nan)
    return means


def _is_seen(gaps: np.ndarray, dates: int) -> np.ndarray:
    return np.unpackbits(~gaps, 1, dates).view(bool)


def _add_rows(totals: np.ndarray, kinds: _Kinds, rows: np.ndarray) -> None:
    """Add each kind's row to its group's in `totals`, with the weight of all its points."""
    groups, labels = np.unique(kinds.groups, return_inverse=True)
    totals[groups] += _adding(labels, kinds.weights * kinds.tallies[:, 0]) @ rows


def _remove_steps(
    series: np.ndarray, present: np.ndarray, kinds: _Kinds, basis: np.ndarray
) -> None:
    """Turn the plain means `series` (groups, dates) into m, for the groups of these `kinds`.

    The kinds' own trajectories and the groups' series are fitted in turn, until a group settles.
    """
    (dates, p), count, mixed = basis.shape, len(kinds.groups), np.unique(kinds.groups)
    plain, present = np.nan_to_num(series[mixed]), present[mixed]
    kinds = kinds._replace(groups=np.searchsorted(mixed, kinds.groups))
    inverses, own = np.empty((count, p, p)), np.empty((count, p))
    for part in _blocks(count, dates):
        inverses[part] = _inverse_grams(_is_seen(kinds.gaps[part], dates), basis)
    common, explained, active = plain.copy(), np.empty_like(plain), np.arange(len(plain))
    for _ in range(_MOST_ROUNDS):
        explained[active], unsettled = 0, np.flatnonzero(np.isin(kinds.groups, active))
        for rows in (unsettled[part] for part in _blocks(len(unsettled), dates)):
            some, is_seen = kinds.take(rows), _is_seen(kinds.gaps[rows], dates)
            apart = some.projections / some.tallies[:, :1] - (common[some.groups] * is_seen) @ basis
            own[rows] = np.einsum("kij,kj->ki", inverses[rows], apart)
            _add_rows(explained, some, own[rows] @ basis.T * is_seen)
        better = plain[active] - explained[active] / np.maximum(present[active], 1e-300)
        moved, common[active] = np.abs(better - common[active]).max(1), better
        if not len(active := active[moved > _SETTLED * np.abs(np.diff(better)).mean(1)]):
            break
    totals = np.zeros((len(plain), p + 1))  # the mean of the own trajectories belongs to m
    _add_rows(totals, kinds, np.column_stack([own, np.ones(count)]))
    common += totals[:, :p] / totals[:, p:] @ basis.T
    series[mixed] = np.where(present > 0, common, np.nan)
