"""Short memory: white noise, rounding error, AR(1) and ARMA."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.noise.base import Parameter, Process
from gmwmx_jax.noise.markov import Markov
from gmwmx_jax.noise.precision import full_precision
from gmwmx_jax.noise.shapes import Shape

_UNIT_CIRCLE = 5.0  # coefficients are searched as tanh(u) for |u| up to this: 0.9999


class White(Process, name="white"):
    """Independent samples of variance `sigma2`.

    Args:
        sigma2: the variance of each sample.

    Examples:
        >>> gx.White(2.0).wavelet_variance([2, 4]).round(2).tolist()
        [1.0, 0.5]
    """

    smooth = True

    def unit_covariance(self, lags: np.ndarray) -> Array:
        return self.constant(lags == 0)

    def unit_markov(self, n: int) -> Markov:
        return Markov(white=1.0)


def is_white(process: Process) -> bool:
    """A subclass with a covariance of its own is not."""
    return type(process).unit_markov is White.unit_markov


class Quantization(Process, name="quantization"):
    """Rounding error u[t] - u[t-1], where u is white with variance `sigma2` (often written Q²).

    It is what a rounded running total leaves in its differences, and its wavelet variance is
    6 σ² / τ². Rounding the values themselves adds white noise instead.

    Args:
        sigma2: the variance of u.

    Examples:
        >>> gx.Quantization(1.0).autocovariance([0, 1]).round(2).tolist()
        [2.0, -1.0]
    """

    smooth = True

    def unit_covariance(self, lags: np.ndarray) -> Array:
        return self.constant(2.0 * (lags == 0) - (lags == 1))


_PHI = Shape(
    (-1.0, 1.0),
    (-_UNIT_CIRCLE, _UNIT_CIRCLE),
    tuple(np.arange(-1.3, 4.5, 0.4)),
    jnp.tanh,
    jnp.arctanh,
)


class AR1(Process, name="ar1"):
    """x[t] = phi x[t-1] + e[t], where e has variance `sigma2`: C(k) = σ² φᵏ / (1 - φ²).

    Args:
        sigma2: the variance of the innovations.
        phi: between -1 and 1; searched within ±0.9999.

    Examples:
        >>> gx.AR1(0.75, phi=0.5).autocovariance([0, 1]).round(2).tolist()
        [1.0, 0.5]
    """

    phi: Parameter = dataclasses.field(default=None, metadata={"shape": _PHI})

    def unit_covariance(self, lags: np.ndarray) -> Array:
        return jnp.power(self.constant(self.phi), lags) / (1 - self.phi**2)

    def unit_markov(self, n: int) -> Markov:
        return Markov(own=self.constant(np.ones(1)), poles=self.constant(self.phi)[None])


class ARMA(Process, name="arma"):
    """x[t] = Σ ar[i] x[t-1-i] + e[t] + Σ ma[i] e[t-1-i], where e has variance `sigma2`.

    Give the coefficients to fix them, or the orders `p` and `q` to estimate them. `ARMA()` is
    ARMA(1, 1); otherwise a part that is not named is absent. Estimates are always stationary
    and invertible.

    Args:
        sigma2: the variance of the innovations.
        ar: the autoregressive coefficients.
        ma: the moving-average coefficients.
        p: the number of `ar` to estimate.
        q: the number of `ma` to estimate.

    Examples:
        >>> gx.ARMA(p=2, q=1)
        ARMA(p=2, q=1)
    """

    ar: Parameter = None
    ma: Parameter = None
    p: int | None = dataclasses.field(default=None, metadata={"static": True})
    q: int | None = dataclasses.field(default=None, metadata={"static": True})

    def __post_init__(self) -> None:
        unnamed = int(all(value is None for value in (self.ar, self.ma, self.p, self.q)))
        for name, order_name in (("ar", "p"), ("ma", "q")):
            values, order = getattr(self, name), getattr(self, order_name)
            if values is None:
                order = unnamed if order is None else order
                if order < 0:
                    raise ValueError(f"ARMA: {order_name} must not be negative, got {order}")
                values = None if order else np.zeros(0)
            else:
                traced = any(isinstance(v, jax.core.Tracer) for v in jax.tree.leaves(values))
                values = (jnp if traced else np).asarray(values, float).reshape(-1)
                if order not in (None, len(values)):
                    raise ValueError(f"ARMA: {order_name}={order}, but {name} has {len(values)}")
                order = len(values)
            vars(self).update({name: values, order_name: order})
        if isinstance(self.ar, np.ndarray) and np.any(np.abs(np.roots([1, *-self.ar])) >= 1):
            raise ValueError(f"ARMA: ar={self.ar.tolist()} is not stationary")
        super().__post_init__()

    def shapes(self, stationary: bool = False) -> dict[str, Shape]:
        anything, box = (-np.inf, np.inf), (-_UNIT_CIRCLE, _UNIT_CIRCLE)
        return {
            "ar": Shape(
                anything, box, (-1.2, -0.4, 0.3, 1.0, 1.8, 2.8), _stable, _of_stable, self.p
            ),
            "ma": Shape(
                anything, box, (-0.9, -0.2, 0.5, 1.3, 2.2), _invertible, _of_invertible, self.q
            ),
        }

    @full_precision
    def unit_covariance(self, lags: np.ndarray) -> Array:
        # In state-space form, s[t] = F s[t-1] + g e[t] and C(k) = (Fᵏ P)[0, 0].
        p, q = len(self.ar), len(self.ma)
        order = max(p, q + 1)
        transition = self.constant(np.eye(order, k=1)).at[:p, 0].set(self.constant(self.ar))
        gain = self.constant(np.eye(order)[0]).at[1 : q + 1].set(self.constant(self.ma))
        lyapunov = self.constant(np.eye(order**2)) - jnp.kron(transition, transition)
        state = jnp.linalg.solve(lyapunov, jnp.kron(gain, gain)).reshape(order, order)[:, :1]
        while state.shape[1] <= lags.max():
            state = jnp.concatenate([state, transition @ state], axis=1)
            transition = transition @ transition
        return state[0, lags]


def _stable(coordinates: Array) -> Array:
    """AR coefficients from partial autocorrelations tanh(u), by Levinson's recursion."""
    coefficients = coordinates[:0]
    for partial in jnp.tanh(coordinates):
        coefficients = jnp.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients


def _invertible(coordinates: Array) -> Array:
    return -_stable(coordinates)


def _of_stable(coefficients: Array) -> Array:
    """The inverse of `_stable`."""
    partials = coefficients[:0]
    while len(coefficients):
        last, rest = coefficients[-1], coefficients[:-1]
        partials, coefficients = (
            jnp.append(last, partials),
            (rest + last * rest[::-1]) / (1 - last**2),
        )
    return jnp.arctanh(partials)


def _of_invertible(coefficients: Array) -> Array:
    return _of_stable(-coefficients)
