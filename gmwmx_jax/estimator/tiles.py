"""Loops over epochs whose count is an argument, so that one program serves every length.

The arrays have room for more epochs than a series has. A loop goes through them a tile at a time,
and stops after the tiles that are in use.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from gmwmx_jax.noise.markov import USUAL_LENGTH

TILE = 512  # epochs; a tile of a usual design stays in a core's own cache
CAPACITY = USUAL_LENGTH

Carry = TypeVar("Carry")


def capacity_for(n: int) -> int:
    """`CAPACITY`, or for a longer series one of two sizes in each octave: 16,384, 24,576, ..."""
    step = 2 ** (max(n, CAPACITY).bit_length() - 2)
    return -(-max(n, CAPACITY) // step) * step


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Tile:
    """The `size` epochs from `start` on."""

    start: Array | int
    size: int = dataclasses.field(metadata={"static": True})

    @property
    def epochs(self) -> Array:
        return self.start + jnp.arange(self.size, dtype=jnp.int32)

    def of(self, array: Array, axis: int = -1) -> Array:
        """The part of an array whose `axis` holds all epochs."""
        if array.shape[axis] == self.size:
            return array
        return jax.lax.dynamic_slice_in_dim(
            array, self.start, self.size, axis, allow_negative_indices=False
        )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Tiles:
    """Room for `capacity` epochs, of which the first `used` matter.

    Without `used` all epochs are one tile. There is then no loop, as `grad` and accelerators need.
    """

    capacity: int = dataclasses.field(metadata={"static": True})
    used: Array | None = None

    def scan(
        self,
        step: Callable[[Carry, Tile], tuple[Carry, Any]],
        carry: Carry,
        *,
        axis: int = -1,
        reverse: bool = False,
    ) -> tuple[Carry, Any]:
        """As `lax.scan`. The outputs are joined along `axis`, with zeros for the unused tiles."""
        if self.used is None:
            return step(carry, Tile(0, self.capacity))
        assert self.capacity % TILE == 0
        count, step = ((self.used + TILE - 1) // TILE).astype(jnp.int32), jax.jit(step)

        def room(part: jax.ShapeDtypeStruct) -> Array:
            shape = list(part.shape)
            shape[axis] *= self.capacity // TILE
            return jnp.zeros(shape, part.dtype)

        def advance(done: Array, state: tuple[Carry, Any]) -> tuple[Carry, Any]:
            number = count - 1 - done if reverse else done

            def store(whole: Array, part: Array) -> Array:
                return jax.lax.dynamic_update_slice_in_dim(
                    whole, part, number * part.shape[axis], axis, allow_negative_indices=False
                )

            carry, parts = step(state[0], Tile(number * TILE, TILE))
            return carry, jax.tree.map(store, state[1], parts)

        outputs = jax.tree.map(room, jax.eval_shape(step, carry, Tile(count, TILE))[1])
        return jax.lax.fori_loop(jnp.int32(0), count, advance, (carry, outputs))

    def map(self, compute: Callable[[Tile], Any]) -> Any:
        """What `compute` gives for each tile, joined along the last axis."""
        return self.scan(lambda _, tile: (None, compute(tile)), None)[1]

    def sum(self, compute: Callable[[Tile], Any]) -> Any:
        """The sum of what `compute` gives for each tile."""
        if self.used is None:
            return compute(Tile(0, self.capacity))
        compute = jax.jit(compute)
        like = jax.eval_shape(compute, Tile(jnp.int32(0), TILE))

        def add(total: Any, tile: Tile) -> tuple[Any, None]:
            return jax.tree.map(jnp.add, total, compute(tile)), None

        return self.scan(add, jax.tree.map(jnp.zeros_like, like))[0]
