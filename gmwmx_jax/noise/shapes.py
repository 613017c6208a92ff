"""A process's parameters other than its variance: their ranges, and where a fit searches."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit

_EDGE = 1e-4  # of a box's width: how near its bound a value counts as lying on it


@dataclasses.dataclass(frozen=True)
class Shape:
    """A shape parameter's valid values, and the box of coordinates that a fit searches."""

    valid: tuple[float, float]
    box: tuple[float, float]
    starts: tuple[float, ...]
    decode: Callable[[Array], Array] = jnp.asarray
    encode: Callable[[Array], Array] = jnp.asarray  # its inverse, from a value to its coordinate
    size: int | None = None  # the length of a vector parameter

    def constrain(self, reals: Array) -> Array:
        """A value in the box for any real numbers (size or 1,)."""
        low, high = map(float, self.box)
        return self.decode(low + (high - low) * jax.nn.sigmoid(reals if self.size else reals[0]))

    def unconstrain(self, value: Array) -> Array:
        low, high = map(float, self.box)
        share = (self.encode(value) - low) / (high - low)
        return logit(jnp.clip(share, _EDGE, 1 - _EDGE)).ravel()


def parameter(
    low: float,
    high: float,
    *,
    log: bool = False,
    starts: int = 9,
    valid: tuple[float, float] = (-np.inf, np.inf),
) -> Any:
    """Declare a shape parameter of a `Process`.

    Args:
        low: the least value that a fit searches.
        high: the greatest.
        log: search on a logarithmic axis.
        starts: the number of evenly spread values from whose best a fit starts.
        valid: a given value must lie strictly between these.

    Returns:
        A dataclass field, whose default None means that it is estimated.

    Examples:
        >>> class Decay(gx.Process):
        ...     length: float | None = gx.parameter(1.0, 1e4, log=True)
        >>> Decay(sigma2=1.0).free
        ('Decay.length',)
    """
    box = (float(np.log(low)), float(np.log(high))) if log else (low, high)
    grid = tuple(np.linspace(*box, 2 * starts + 1)[1::2])
    shape = Shape(valid, box, grid, jnp.exp, jnp.log) if log else Shape(valid, box, grid)
    return dataclasses.field(default=None, metadata={"shape": shape})
