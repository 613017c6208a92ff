"""A process that is given by its autocovariance."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.noise.base import Parameter, Process


class Autocovariance(Process):
    """Stationary noise with the autocovariance C(k) = σ² values[k].

    The values may be traced, and results have gradients to them. n values serve n epochs. They must
    be positive definite, or a fit with them does not converge.

    Args:
        values: (n,) at the lags 0, 1, 2, ... in samples.
        sigma2: the factor on them; None to estimate it.

    Examples:
        >>> gx.Autocovariance([2.0, 1.0, 0.0, 0.0]).wavelet_variance([2, 4]).tolist()
        [0.5, 0.625]
    """

    values: Parameter = dataclasses.field(default=None, metadata={"table": True})

    def __init__(self, values: ArrayLike, sigma2: ArrayLike | None = 1.0) -> None:
        is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in _items(values))
        table: Any = jnp.asarray(values) * 1.0 if is_traced else np.array(values, _float_of(values))
        if table.ndim != 1 or table.size == 0:
            raise ValueError(
                f"Autocovariance: values must have shape (n,), got {table.shape}; use vmap for many"
            )
        if not is_traced and not np.all(np.isfinite(table) & (abs(table) <= table[0] * 1.000001)):
            raise ValueError(
                "Autocovariance: values must be finite, and none larger in size than the first, "
                "which is the variance"
            )
        vars(self).update(sigma2=sigma2, values=table)
        self.__post_init__()

    def known_lags(self) -> int:
        return np.shape(self.values)[-1]

    def unit_covariance(self, lags: np.ndarray) -> Array:
        """An FFT's padding asks for lags that no two observations have. They get the last value."""
        return self.constant(self.values)[np.minimum(lags, self.known_lags() - 1)]


def _items(values: ArrayLike) -> list:
    return list(values) if isinstance(values, list | tuple) else [values]


def _float_of(values: ArrayLike) -> type:
    return np.float32 if getattr(values, "dtype", None) == np.float32 else np.float64
