"""Bring one series to the size of its plan's arrays, and its result back to its own.

Both happen in NumPy, since JAX would compile them again for each shape.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from gmwmx_jax.estimator.compile import is_traced
from gmwmx_jax.estimator.derivatives import run_traced
from gmwmx_jax.estimator.devices import aligned
from gmwmx_jax.estimator.inputs import Data
from gmwmx_jax.estimator.moments.wavelet import count_scales
from gmwmx_jax.estimator.plan import Plan
from gmwmx_jax.estimator.results import Fit, Regression
from gmwmx_jax.noise.base import Noise

T = TypeVar("T")
Method = Callable[[Data, Noise, Plan], T]


def run_padded(method: Method[T], data: Data, noise: Noise, plan: Plan) -> T:
    """`method` of one series. Inside a transformation the series keeps its own shape."""
    if is_traced():
        return run_traced(method, data, noise, plan)
    devices = data.y.devices() if isinstance(data.y, jax.Array) else ()
    # It is named even where it is the default one, since that setting is part of a program's key.
    device = next(iter(devices), jax.default_device.value or jax.local_devices()[0])
    with jax.default_device(device):
        return jax.device_put(run_padded_in_numpy(method, data, noise, plan))


def run_padded_in_numpy(method: Method[T], data: Data, noise: Noise, plan: Plan) -> T:
    """The same outside a transformation, with the result in NumPy's arrays."""
    n, p = data.design.shape
    result = jax.tree.map(np.asarray, method(pad(data, plan.capacity, plan.width), noise, plan))
    return trim(result, p, count_scales(n, plan.method))


def pad(data: Data, epochs: int, columns: int) -> Data:
    """With missing epochs and zero columns."""

    def filled(values: Any, shape: tuple[int, ...], fill: float) -> np.ndarray:
        whole = aligned(shape, data.y.dtype)
        whole.fill(fill)
        if values is not None:
            whole[tuple(map(slice, values.shape))] = values
        return whole

    return Data(
        y=filled(data.y, (epochs,), np.nan),
        design=filled(data.design, (epochs, columns), 0),
        y_origin=filled(data.y_origin, (), 0),
        design_origin=filled(data.design_origin, (columns,), 0),
        sigmas=None if data.sigmas is None else filled(data.sigmas, (epochs,), 1),
        columns=np.asarray(data.design.shape[1], np.int32),
    )


def trim(result: Any, columns: int, scales: int) -> Any:
    """A `Fit` or a `Regression` without its padding. Anything else stays as it is."""
    if not isinstance(result, Regression):
        return result
    own: dict[str, Any] = {
        name: getattr(result, name)[:columns] for name in ("coefficients", "stderr", "dof")
    }
    own["covariance"] = result.covariance[:columns, :columns]
    if isinstance(result, Fit):
        by_scale = {key: getattr(result, key) for key in ("wavelet", "expected", "averaged_band")}
        own |= jax.tree.map(lambda leaf: leaf[..., :scales], by_scale)
        own["model_errors"] = trim(result.model_errors, columns, scales)
    return dataclasses.replace(result, **own)
