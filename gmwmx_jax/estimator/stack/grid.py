"""The shapes of white noise plus a power law, as a grid to interpolate on.

One axis is d. The other is the logarithm of the spectrum's range over the record's frequencies, as
a share of what it is without white noise. The GLS weights change about evenly along both.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.linalg import divide
from gmwmx_jax.noise.arma import White
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.powerlaw import Flicker, PowerLaw, RandomWalk

LEAST_D, MOST_D = PowerLaw().shapes()["d"].box
_STENCIL = 4  # nodes on each axis: a cubic


class Mixture(NamedTuple):
    """White noise and a power law, by their variances."""

    white: Array
    variance: Array
    d: Array

    @property
    def noise(self) -> Noise:
        return White().replace(sigma2=self.white) + PowerLaw().replace(
            sigma2=self.variance, d=self.d
        )

    def slopes(self, lags: np.ndarray) -> Array:
        """γ(k+1) - γ(k) at these lags."""
        return self.white * (lags == 0) + self.variance * self.noise[1].slopes_at(lags)


def is_mixture(noise: Noise) -> bool:
    """Whether a model is white noise and one power law, with both variances left to estimate."""
    laws = [type(process) in (PowerLaw, Flicker, RandomWalk) for process in noise]
    whites = [type(process) is White for process in noise]
    is_free = all(process.sigma2 is None for process in noise)
    return len(noise) == 2 and any(laws) and any(whites) and is_free


def split(noise: Noise) -> tuple[int, Array | float | None]:
    """Which of a mixture's two processes is the white one, and the other's d if it has one."""
    white = int(type(noise[1]) is White)
    return white, noise[1 - white].d


def as_mixture(noise: Noise) -> Mixture:
    white, d = split(noise)
    return Mixture(
        noise[white].sigma2, noise[1 - white].sigma2, jnp.asarray(d, noise[0].sigma2.dtype)
    )


def grid_shape(noise: Noise, n: int) -> tuple[int, int]:
    """A longer record tells more shapes apart."""
    size = n.bit_length() + 4
    return (size if split(noise)[1] is None else 1), size


def _ends(d: Array, span: Array) -> tuple[Array, Array]:
    """The power law's spectrum at the highest frequency, and the log of its range."""
    d = jnp.where(jnp.abs(d) < 1e-3, 1e-3, d)  # at zero all shapes are one
    return 4.0**-d, 2 * d * jnp.log(jnp.maximum(span, 8).astype(d.dtype) / 2)


def nodes(noise: Noise, n: int, span: Array, dtype: np.dtype) -> Mixture:
    """The grid's mixtures (G,), each of about unit size."""
    rows, columns = grid_shape(noise, n)
    given = split(noise)[1]
    indices = np.linspace(LEAST_D, MOST_D, rows) if given is None else [given]
    d = jnp.repeat(jnp.asarray(indices, dtype), columns)
    share = np.tile(np.linspace(0, 1, columns, dtype=dtype), rows)
    highest, whole = _ends(d, span)
    white = jnp.expm1((share - 1) * whole) / jnp.expm1(-whole)
    coloured = jnp.expm1(share * whole) / jnp.expm1(whole)
    return Mixture(jnp.abs(white), jnp.abs(coloured) / highest, d)


def locate(mixture: Mixture, span: Array) -> Array:
    """Its place (2,) on the grid, from 0 to 1 on each axis."""
    highest, whole = _ends(mixture.d, span)
    coloured = mixture.variance * highest
    share = jnp.log1p(divide(coloured, mixture.white + coloured) * jnp.expm1(whole)) / whole
    return jnp.nan_to_num(jnp.stack([(mixture.d - LEAST_D) / (MOST_D - LEAST_D), share]))


def index_at(place: Array) -> Array:
    """The d of a place."""
    return LEAST_D + place[0] * (MOST_D - LEAST_D)


def interpolation(place: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The weight (G,) of each node for a `place`, and which nodes take part."""
    # The barrier keeps XLA from working out an axis again for each node.
    axes = jax.lax.optimization_barrier(list(map(_along_axis, place, shape)))
    (rows, in_rows), (columns, in_columns) = axes
    return jnp.outer(rows, columns).ravel(), jnp.outer(in_rows, in_columns).ravel()


def _along_axis(place: Array, size: int) -> tuple[Array, Array]:
    """Lagrange's weights on the nearest four nodes."""
    if size == 1:
        return jnp.ones(1, place.dtype), jnp.ones(1, bool)
    position = place * (size - 1)
    first = jnp.clip(jnp.floor(jax.lax.stop_gradient(position)) - 1, 0, size - _STENCIL)
    own, weights = np.arange(size, dtype=place.dtype) - first, jnp.ones(size, place.dtype)
    for other in range(_STENCIL):
        factor = (position - first - other) / jnp.where(own == other, 1, own - other)
        weights *= jnp.where(own == other, 1, factor)
    inside = (own >= 0) & (own < _STENCIL)
    return jnp.where(inside, weights, 0), inside
