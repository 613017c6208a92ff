"""The rotation that best explains stations' horizontal velocities, as a pure JAX function."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from gmwmx_jax.gnss.geodesy import MAS_PER_YEAR, rotation_design
from gmwmx_jax.noise.precision import full_precision

_ITERATIONS = 60
_HALF_WEIGHT = 3.0  # the residual, in scaled sigmas, at which a station counts half
_MEDIAN_CHI_SQUARE = 1.3863  # of two degrees of freedom


class EulerPole(NamedTuple):
    """A rotation about the Earth's centre.

    Attributes:
        omega: (3,) about X, Y and Z, in mas/yr.
        covariance: (3, 3) of `omega`.
        residuals: (n, 2) east and north velocities less the rotation's, in mm/yr.
        weights: (n,) from 1 for a station that fits to 0 for one that does not.

    Examples:
        >>> pole = gx.fit_euler_pole([0.0, 0.0], [0.0, 90.0], [[10.0, 0.0], [10.0, 0.0]])
        >>> round(float(pole.latitude)), round(float(pole.rate), 2)
        (90, 0.09)
    """

    omega: jax.Array
    covariance: jax.Array
    residuals: jax.Array
    weights: jax.Array

    @property
    def latitude(self) -> jax.Array:
        """Of the pole, in degrees."""
        x, y, z = jnp.moveaxis(self.omega, -1, 0)
        return jnp.degrees(jnp.arctan2(z, jnp.hypot(x, y)))

    @property
    def longitude(self) -> jax.Array:
        """Of the pole, in degrees."""
        return jnp.degrees(jnp.arctan2(self.omega[..., 1], self.omega[..., 0]))

    @property
    def rate(self) -> jax.Array:
        """Anticlockwise, in degrees per million years."""
        return jnp.linalg.norm(self.omega, axis=-1) / MAS_PER_YEAR


def fit_euler_pole(
    latitude: ArrayLike,
    longitude: ArrayLike,
    velocities: ArrayLike,
    sigmas: ArrayLike = 1.0,
    *,
    robust: bool = True,
) -> EulerPole:
    """Estimate ω in v = ω × r by weighted least squares, resisting stations that move otherwise.

    A station whose residuals have the χ² z² gets the weight 1 / (1 + z² / (3 s)²). The scale s
    comes from the median of z², and is at least 1. It also scales the covariance.

    Args:
        latitude: (n,) geodetic, in degrees.
        longitude: (n,) in degrees.
        velocities: (n, 2) east and north, in mm/yr. A station with a NaN is left out.
        sigmas: their standard errors: a number, or (n, 2).
        robust: False gives every station the weight 1.

    Returns:
        The rotation. It is NaN with fewer than two stations.

    Examples:
        >>> velocities = [[10.0, 0.0], [10.0, 0.0], [10.0, 0.0], [10.0, 0.0], [50.0, 0.0]]
        >>> pole = gx.fit_euler_pole([0.0] * 5, [0.0, 20.0, 40.0, 60.0, 80.0], velocities, 0.2)
        >>> [round(weight) for weight in pole.weights.tolist()]
        [1, 1, 1, 1, 0]
    """
    latitude, longitude, velocities = (
        1.0 * jnp.asarray(v) for v in (latitude, longitude, velocities)
    )
    if latitude.ndim != 1 or (longitude.shape, velocities.shape) != (
        latitude.shape,
        (len(latitude), 2),
    ):
        raise ValueError("latitude and longitude must have the shape (n,), and velocities (n, 2)")
    if len(latitude) < 2:
        raise ValueError("a rotation needs at least two stations")
    sigmas = jnp.broadcast_to(jnp.asarray(sigmas), velocities.shape)
    return _fit(latitude, longitude, velocities, sigmas, robust)


@jax.jit
@full_precision
def _fit(
    latitude: jax.Array,
    longitude: jax.Array,
    velocities: jax.Array,
    sigmas: jax.Array,
    robust: bool,
) -> EulerPole:
    design = rotation_design(latitude, longitude, jnp)
    usable = jnp.all(jnp.isfinite(velocities + sigmas + design.sum(-1)) & (sigmas > 0), axis=1)
    inverse = usable[:, None] / jnp.where(usable[:, None], sigmas, 1)
    rows = jnp.nan_to_num(design) * inverse[..., None]
    data = jnp.where(usable[:, None], velocities, 0) * inverse

    def solve(weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        """By QR, since a small network's normal equations are too ill-conditioned for float32."""
        roots = jnp.sqrt(weights)[:, None]
        q, r = jnp.linalg.qr((rows * roots[..., None]).reshape(-1, 3))
        root = jnp.linalg.inv(r)
        return root @ (q.T @ (data * roots).ravel()), root @ root.T

    def weigh(omega: jax.Array) -> tuple[jax.Array, jax.Array]:
        squares = jnp.sum((data - rows @ omega) ** 2, axis=1)
        middle = jnp.nanmedian(jnp.where(usable, squares, jnp.nan))
        variance = jnp.maximum(middle / _MEDIAN_CHI_SQUARE, 1)
        return 1 / (1 + robust * squares / (_HALF_WEIGHT**2 * variance)), variance

    def reweighted(omega: jax.Array) -> jax.Array:
        return solve(weigh(omega)[0])[0]

    start = solve(jnp.ones(len(data), data.dtype))[0]
    omega = jax.lax.fori_loop(0, _ITERATIONS, lambda _, omega: reweighted(omega), start)
    # One Newton step on ω = F(ω) has the fixed point's derivative, without the iterations'.
    omega = jax.lax.stop_gradient(omega)
    slope = jax.lax.stop_gradient(jax.jacfwd(reweighted)(omega))
    step = jnp.linalg.solve(jnp.eye(3, dtype=omega.dtype) - slope, reweighted(omega) - omega)
    omega += step - jax.lax.stop_gradient(step)
    omega = jnp.where(usable.sum() > 1, omega, jnp.nan)
    weights, variance = weigh(omega)
    return EulerPole(
        omega, variance * solve(weights)[1], velocities - design @ omega, weights * usable
    )
