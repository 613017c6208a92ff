"""Cut a stack into slabs that have all its dates, fit in memory, and follow the points' order."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from gmwmx_jax.io.stacks.libraries import library

if TYPE_CHECKING:
    from xarray import DataArray

_VALUES = 2**23  # in a slab


def slab_shape(shape: Sequence[int], dates: int) -> tuple[int, ...]:
    """For points of this `shape`: whole rows if they fit, or else a part of one."""
    sizes, room = [], max(_VALUES // max(dates, 1), 1)
    for length in reversed(shape):
        sizes.append(max(min(length, room), 1))
        room //= max(length, 1)
    return tuple(reversed(sizes))


def slabs(shape: Sequence[int], dates: int) -> Iterator[tuple[slice, ...]]:
    cuts = (
        [slice(start, min(start + size, length)) for start in range(0, length, size)]
        for length, size in zip(shape, slab_shape(shape, dates), strict=True)
    )
    return itertools.product(*cuts)


def in_slabs(stack: "DataArray", time: str) -> "DataArray":
    """Backed by Dask, with a slab in each chunk."""
    library("dask")
    sizes = {dim: size for dim, size in stack.sizes.items() if dim != time}
    shape = slab_shape([*sizes.values()], stack.sizes[time])
    return stack.chunk({time: -1, **dict(zip(sizes, shape, strict=True))})
