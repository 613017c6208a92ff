"""Chi-square and Student t quantiles for traced degrees of freedom.

At a fixed probability each is a smooth function of one variable on [0, 1]. SciPy supplies a
Chebyshev series at trace time, so the result is pure JAX, loop-free and differentiable.
"""

from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_DEGREE = 32


def tail_probability(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level}")
    return (1 - float(level)) / 2


@cache
def _series(function: Callable[[np.ndarray, float], np.ndarray], tail: float) -> list[float]:
    fitted = np.polynomial.Chebyshev.interpolate(function, _DEGREE, (0, 1), args=(tail,))
    return fitted.coef.astype(float).tolist()


def _clenshaw(coefficients: list[float], u: Array) -> Array:
    def add(state: tuple[Array, Array], coefficient: Array) -> tuple[tuple[Array, Array], None]:
        latest, later = state
        return (coefficient + 2 * x * latest - later, latest), None

    x = 2 * u - 1
    descending = jnp.asarray(coefficients[:0:-1], x.dtype)
    (latest, later), _ = jax.lax.scan(add, (jnp.zeros_like(x),) * 2, descending)
    return coefficients[0] + x * latest - later


def _log_chi_square(u: np.ndarray, tail: float) -> np.ndarray:
    from scipy.special import chdtri

    return np.log(chdtri(u**-2, tail) * u**2)


def _log_student(u: np.ndarray, tail: float) -> np.ndarray:
    from scipy.special import stdtrit

    return np.log(-stdtrit(1 / u, tail))


def reduced_chi_square(dof: Array, tail: float) -> Array:
    """The value that χ²/dof exceeds with probability `tail`, for dof from 1."""
    return jnp.exp(_clenshaw(_series(_log_chi_square, tail), dof**-0.5))


def student(dof: Array, tail: float) -> Array:
    """The value that t exceeds with probability `tail`, for dof from 1 to infinity."""
    return jnp.exp(_clenshaw(_series(_log_student, tail), 1 / dof))
