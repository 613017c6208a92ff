"""The caller's arrays, checked and brought to the working precision without losing digits."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.noise.base import Noise, as_model

AnyArray = Array | np.ndarray


class Data(NamedTuple):
    """A series and its design, or a batch of them.

    float32 holds seven digits, so wider numbers are handed over as differences from an origin.
    """

    y: Any  # (..., n) less its origin
    design: Any  # (..., n, p) less its origin
    y_origin: AnyArray | None = None  # (...,)
    design_origin: AnyArray | None = None  # (..., p)
    sigmas: AnyArray | None = None  # (..., n) of the white noise, up to a factor
    columns: AnyArray | None = None  # how many of the design's are the caller's, if it is padded


def as_array(values: ArrayLike) -> AnyArray:
    """A JAX array as it is, and anything else in NumPy at its own precision. Masked is missing."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in _items(values)):
        return jnp.asarray(values)
    if np.ma.isMaskedArray(values):
        return np.ma.filled(np.ma.asarray(values, np.result_type(values, np.float32)), np.nan)
    array = values if isinstance(values, Array) else np.asarray(values)
    if array.dtype.kind in "OSUMm":
        raise TypeError(f"expected numbers, got values of type {array.dtype}")
    return array


def _items(values: ArrayLike) -> list:
    return jax.tree.leaves(values) if isinstance(values, list | tuple) else [values]


def working_dtype(dtype: np.dtype) -> np.dtype:
    """The data's own precision, at least float32, as far as JAX's settings allow."""
    if jnp.issubdtype(dtype, jnp.complexfloating):
        raise ValueError("series must be real")
    wanted = jnp.promote_types(dtype, np.float32) if jnp.issubdtype(dtype, jnp.floating) else float
    return np.dtype(jax.dtypes.canonicalize_dtype(wanted))


def to_precision(values: AnyArray, dtype: np.dtype, axis: int) -> tuple[AnyArray, AnyArray | None]:
    """`values` in `dtype`, and the origin along `axis` that was taken off if digits would be lost.

    The origin is the middle one of the finite values, so that a constant becomes exactly zero.
    """
    loses_digits = dtype == np.float32 and values.dtype != dtype and values.dtype.itemsize >= 4
    if isinstance(values, jax.core.Tracer) or not loses_digits:
        return values.astype(dtype) if values.dtype != dtype else values, None
    wide = np.asarray(values, float)
    finite = np.isfinite(wide)
    counts = finite.cumsum(axis, dtype=np.int32)
    middle = np.argmax(2 * counts >= np.take(counts, [-1], axis), axis, keepdims=True)
    origin = np.nan_to_num(np.take_along_axis(wide, middle, axis), posinf=0, neginf=0)
    with np.errstate(over="ignore"):  # what overflows gets the status NOT_FINITE
        return (wide - origin).astype(dtype), origin.squeeze(axis).astype(dtype)


def pack(y: AnyArray, design: AnyArray, sigmas: ArrayLike | None = None) -> Data:
    """All in the working precision of y. A batch may share one row of `sigmas`."""
    dtype = working_dtype(y.dtype)
    if sigmas is not None:
        sigmas = as_array(sigmas)
        if sigmas.shape not in (y.shape, y.shape[-1:]):
            raise ValueError(f"sigmas must have the series' shape {y.shape}, got {sigmas.shape}")
        arrays = jnp if isinstance(sigmas, Array) else np
        sigmas = arrays.broadcast_to(sigmas.astype(dtype), y.shape)
    (y, y_origin), (design, design_origin) = (
        to_precision(y, dtype, -1),
        to_precision(design, dtype, -2),
    )
    return Data(y, design, y_origin, design_origin, sigmas)


def as_series(y: ArrayLike) -> AnyArray:
    series = as_array(y)
    if series.ndim != 1 or series.size == 0:
        hint = "; for many series use fit_batch, or vmap" * (series.ndim == 2)
        raise ValueError(f"y must have shape (n,) and not be empty, got {series.shape}{hint}")
    return series


def check_inputs(
    y: ArrayLike, design: ArrayLike, noise: Noise, sigmas: ArrayLike | None = None
) -> tuple[Data, Noise]:
    """One series, its design and its noise. A wrong shape raises here, even under `jit`."""
    series, matrix = as_series(y), as_array(design)
    if matrix.ndim != 2 or len(matrix) != len(series) or matrix.shape[1] == 0:
        raise ValueError(f"design must have shape ({len(series)}, p), got {matrix.shape}")
    data = pack(series, matrix, sigmas)
    return data, check_noise(noise, data.y.dtype)


def check_noise(noise: Noise, dtype: jnp.dtype) -> Noise:
    for process in as_model(noise):
        vectors = {name for name, shape in process.shapes().items() if shape.size is not None}
        for name in set(process.parameter_names()) - vectors:
            if np.ndim(getattr(process, name)):
                raise ValueError(f"{name} of {process} must be one number; use vmap for many")
        for name in process.table_names():
            if np.ndim(getattr(process, name)) != 1:
                raise ValueError(f"{name} of {process} must have shape (n,); use vmap for many")
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), noise)
