"""The mean series of groups of points, into which points that come and go put no steps.

A plain mean jumps whenever a point with another level or rate drops out. So each point i of a group
is taken to be the group's series m plus a trajectory of its own, with the stack's design A:

    y_i = m + A b_i + noise,    with the b_i summing to zero.

m is found by least squares from the values that exist. Without gaps it is the plain mean. Points of
a group that have the same gaps enter only through their sum, and are called a kind. Each slab of a
stack is reduced to its kinds as it is read, so that a group need not fit in memory.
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

_VALUES = 2**22  # in the series that are worked on at a time
# A point counts fully unless its gaps make its trajectory this many times as uncertain in variance,
# as when it has only one half of the record. Beyond that its weight falls in proportion.
_FULL_GROWTH = 8.0
_RIDGE = 1e-9  # turns a coefficient that a point's gaps leave undetermined into a huge growth
_WILD_SHARE = 0.1  # of a mean's points; fewer wild ones are told only by a jump in the mean itself
_MOST_ROUNDS, _SETTLED = 100, 1e-4  # the latter is a share of the series' usual change


class Means(NamedTuple):
    """Dask's arrays, with a row for each group."""

    series: Any  # (groups, all dates of the stack), NaN at those that the model does not use
    counts: Any  # of the points in the mean
    is_wild: Any  # whether enough of them have a wild value for it to matter
    carried: Any  # (groups, k) the means of numbers that each point has


class _Kinds(NamedTuple):
    """Sums over the points of each kind, in the order of their groups."""

    groups: np.ndarray  # (kinds,)
    series: np.ndarray  # (kinds, dates), NaN in their gaps
    tallies: np.ndarray  # (kinds, 3 + k) points, wild ones, those with numbers, and the numbers

    def take(self, rows: Any) -> "_Kinds":
        return _Kinds(*(array[rows] for array in self))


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
        if (own := members[points]).nnz:
            flags = is_zero[place].ravel(), carried[points]
            kinds = dask.delayed(_slab_kinds)(values.data[place], own, *flags, shared)
            for number in np.unique(own.indices // width):
                parts[number].append(kinds)
    chunks = []
    for number, kinds in enumerate(parts):
        start, stop = number * width, min((number + 1) * width, members.shape[1])
        shape = stop - start, dates + 2 + carried.shape[1]
        chunk = dask.delayed(_chunk_means)(kinds, start, shape, dates, shared)
        chunks.append(arrays.from_delayed(chunk, shape, float))
    table = arrays.concatenate(chunks)
    counts, wild = table[:, dates], table[:, dates + 1]
    return Means(table[:, :dates], counts, wild > _WILD_SHARE * counts, table[:, dates + 2 :])


def _slab_kinds(
    values: np.ndarray,
    members: sparse.csr_array,
    is_zero: np.ndarray,
    carried: np.ndarray,
    model: Model,
) -> _Kinds:
    """Of a slab's `values` (..., dates). `is_zero` marks the stack's own reference."""
    values, (points, groups) = values.reshape(-1, values.shape[-1]), members.nonzero()
    found, size = [], max(_VALUES // 4 // values.shape[1], 1)
    for start in range(0, len(points), size):
        rows = points[start : start + size]
        series = usable_values(values[rows], model, is_zero[rows])
        has_enough = np.sum(~np.isnan(series), 1) >= model.least_dates
        is_kept = has_enough & (varies(series) | is_zero[rows])
        series, numbers = series[is_kept], carried[rows[is_kept]]
        is_wild = has_wild_value(series, model.mjd, model.jumps)
        is_known = np.isfinite(numbers).all(1)
        tallies = [np.ones(len(series)), is_wild, is_known, np.where(is_known, numbers.T, 0).T]
        single = _Kinds(groups[start : start + size][is_kept], series, np.column_stack(tallies))
        found.append(_merged([single]))
    return _merged(found)


def _merged(parts: Sequence[_Kinds]) -> _Kinds:
    """With one row for all that have the same group and the same gaps."""
    whole = parts[0] if len(parts) == 1 else _Kinds(*map(np.concatenate, zip(*parts, strict=True)))
    group_bytes = whole.groups.astype(">u8")[:, None].view(np.uint8)  # these sort as the numbers do
    keys = np.hstack([group_bytes, np.packbits(np.isnan(whole.series), 1)])
    _, firsts, kinds = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), True, True)
    adding = _adding(kinds, np.ones(len(kinds)))
    return _Kinds(whole.groups[firsts], adding @ whole.series, adding @ whole.tallies)


def _adding(labels: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """The matrix that sums the weighted rows of each label."""
    shape = labels.max(initial=-1) + 1, len(labels)
    return sparse.csr_array((weights, (labels, np.arange(len(labels)))), shape)


def _chunk_means(
    parts: Sequence[_Kinds], start: int, shape: tuple[int, int], dates: int, model: Model
) -> np.ndarray:
    """A row for each group from `start` on: its series, and then the rest of its `Means`."""
    table = np.full(shape, np.nan)
    table[:, dates : dates + 2] = 0
    cuts = [slice(*np.searchsorted(part.groups, [start, start + shape[0]])) for part in parts]
    if not any(cut.stop > cut.start for cut in cuts):
        return table
    kinds = _merged([part.take(cut) for part, cut in zip(parts, cuts, strict=True)])
    series, weights = kinds.series, np.ones(len(kinds.groups))
    series /= kinds.tallies[:, :1]
    groups, labels, counts = np.unique(kinds.groups, return_inverse=True, return_counts=True)
    table[np.ix_(kinds.groups - start, model.dates)] = series
    if (is_mixed := counts[labels] > 1).any():
        mixed, own = np.unique(kinds.groups[is_mixed], return_inverse=True)
        means, weights[is_mixed] = _common_series(
            series[is_mixed], own, kinds.tallies[is_mixed, 0], model.design
        )
        table[np.ix_(mixed - start, model.dates)] = means
    table[groups - start, dates : dates + 2] = _adding(labels, weights**0) @ kinds.tallies[:, :2]
    sums = _adding(labels, weights) @ kinds.tallies[:, 2:]
    table[groups - start, dates + 2 :] = sums[:, 1:] / np.where(sums[:, :1], sums[:, :1], np.nan)
    return table


def _common_series(
    series: np.ndarray, groups: np.ndarray, counts: np.ndarray, design: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's m, and each kind's weight for a point, from the kinds' mean `series`.

    The kinds' own trajectories and the groups' series are fitted in turn, until a group settles.
    """
    basis, is_seen = np.linalg.qr(design)[0], ~np.isnan(series)
    (n, p), series = basis.shape, np.nan_to_num(series, copy=False)
    grams = is_seen @ (basis[:, :, None] * basis[:, None]).reshape(n, -1)
    inverses = np.linalg.inv(grams.reshape(-1, p, p) + _RIDGE * np.eye(p))
    weights = np.minimum(_FULL_GROWTH * p / np.trace(inverses, axis1=1, axis2=2), 1)
    adding = _adding(groups, weights * counts)
    present = adding @ is_seen.astype(float)
    is_absent, present = present == 0, np.where(present, present, 1)
    plain, own = adding @ series / present, np.zeros((len(series), p))
    common, active, rows = plain.copy(), np.arange(len(plain)), np.arange(len(series))
    for _ in range(_MOST_ROUNDS):
        apart = (series[rows] - common[groups[rows]]) * is_seen[rows]
        own[rows] = np.einsum("kij,kj->ki", inverses[rows], apart @ basis)
        explained = adding[active][:, rows] @ (own[rows] @ basis.T * is_seen[rows])
        before, common[active] = common[active], plain[active] - explained / present[active]
        moved = np.abs(common[active] - before).max(1)
        active = active[moved > _SETTLED * np.abs(np.diff(common[active])).mean(1)]
        if not len(rows := np.flatnonzero(np.isin(groups, active))):
            break
    common += adding @ own / adding.sum(1)[:, None] @ basis.T
    return np.where(is_absent, np.nan, common), weights
