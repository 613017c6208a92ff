"""Cut a stack into slabs that have all its dates, fit in memory, and follow its file's chunks."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.resources import memory

if TYPE_CHECKING:
    from xarray import DataArray

_VALUES = 2**23  # in a slab, unless the file's chunks call for more
_MOST_VALUES = 2**27  # in a slab even then
_MEMORY_A_VALUE = 128  # bytes: two slabs of float64 take an eighth of the memory
_MEMORY_A_POINT = 1024  # bytes, for the results of slabs that lie side by side

Place = tuple[slice, ...]


def slab_shape(
    shape: Sequence[int], dates: int, chunks: Sequence[int] | None = None
) -> tuple[int, ...]:
    """For points of this `shape`, stored in `chunks`: whole rows if they fit, or else a part.

    A chunk is unpacked as a whole, so a slab holds whole chunks. If one chunk's points are too many
    with all their dates, it is cut into as few slabs as the memory allows.
    """
    unit = [max(min(c, n), 1) for c, n in zip(chunks or [1] * len(shape), shape, strict=True)]
    most = int(min(_MOST_VALUES, memory() / _MEMORY_A_VALUE)) // max(dates, 1)
    if shape:
        most_rows = max(int(memory() / _MEMORY_A_POINT) // max(math.prod(shape[1:]), 1), 1)
        unit[0] = _even_part(unit[0], most_rows)
    if math.prod(unit) > most:
        return tuple(map(_even_part, unit, _filling(unit, most)))
    counts = [-(-length // size) for length, size in zip(shape, unit, strict=True)]
    counts = _filling(counts, min(_VALUES // max(dates, 1), most) // math.prod(unit))
    return tuple(max(min(k * size, n), 1) for k, size, n in zip(counts, unit, shape, strict=True))


def _filling(shape: Sequence[int], room: int) -> list[int]:
    """The largest start of a `shape`, in the order of its cells, that has at most `room` cells."""
    sizes = []
    for length in reversed(shape):
        sizes.append(max(min(length, room), 1))
        room //= max(length, 1)
    return sizes[::-1]


def _even_part(length: int, most: int) -> int:
    return math.ceil(length / math.ceil(length / most))


def places(shape: Sequence[int], slab: Sequence[int]) -> Iterator[Place]:
    """Of the slabs that have the shape `slab`."""
    cuts = (
        [slice(start, min(start + size, length)) for start in range(0, length, size)]
        for length, size in zip(shape, slab, strict=True)
    )
    return itertools.product(*cuts)


def stack_slab(stack: "DataArray", time: str) -> dict[Any, int]:
    """A slab's size on each dimension of the points, by Dask's chunks or else by the file's."""
    sizes = {dim: size for dim, size in stack.sizes.items() if dim != time}
    stored = stack.encoding.get("preferred_chunks", {})
    if stack.chunks:
        stored = {dim: own[0] for dim, own in stack.variable.chunksizes.items()}
    shape = slab_shape([*sizes.values()], stack.sizes[time], [stored.get(dim, 1) for dim in sizes])
    return dict(zip(sizes, shape, strict=True))


def in_slabs(stack: "DataArray", time: str) -> "DataArray":
    """Backed by Dask, with a slab in each chunk."""
    library("dask")
    return stack.chunk({time: -1, **stack_slab(stack, time)})


def by_slabs(
    stack: "DataArray", time: str, change: Callable[..., np.ndarray], dtype: Any = None
) -> "DataArray":
    """A stack in slabs, with `change(block, axis=that of time)` applied to each as it is read."""
    like = np.empty((0,) * stack.ndim, dtype or stack.dtype)
    data = stack.data.map_blocks(change, axis=stack.get_axis_num(time), meta=like)
    return stack.copy(deep=False, data=data)
