"""Bring series to the size of their plan's arrays, and a result back to its own.

Both happen in NumPy, since JAX would compile them again for each shape.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from gmwmx_jax.estimator.compile import is_traced
from gmwmx_jax.estimator.derivatives import run_traced
from gmwmx_jax.estimator.devices import aligned
from gmwmx_jax.estimator.inputs import Data, as_array
from gmwmx_jax.estimator.moments.wavelet import count_scales
from gmwmx_jax.estimator.plan import Plan
from gmwmx_jax.estimator.results import Fit, Regression
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.own import as_it_is_now

T = TypeVar("T")
Method = Callable[[Data, Noise, Plan], T]


def run_padded(method: Method[T], data: Data, noise: Noise, plan: Plan) -> T:
    """`method` of one series. Inside a transformation the series keeps its own shape."""
    if is_traced():
        with as_it_is_now(noise, len(data.y), plan.capacity):
            return run_traced(method, data, noise, plan)
    devices = data.y.devices() if isinstance(data.y, jax.Array) else ()
    # It is named even where it is the default one, since that setting is part of a program's key.
    device = next(iter(devices), jax.default_device.value or jax.local_devices()[0])
    with jax.default_device(device):
        return jax.device_put(run_padded_in_numpy(method, data, noise, plan))


def run_padded_in_numpy(method: Method[T], data: Data, noise: Noise, plan: Plan) -> T:
    """The same outside a transformation, with the result in NumPy's arrays."""
    n, p = data.design.shape
    with as_it_is_now(noise, n, plan.capacity):
        result = method(pad(data, plan.capacity, plan.width), noise, plan)
    return trim(jax.tree.map(np.asarray, result), p, count_scales(n, plan.method))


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


def padded_together(ys: Any, designs: Any, sigmas: Any) -> tuple[Any, Any, Any, np.ndarray | None]:
    """Lists of unequal series and designs as arrays, with each design's own number of columns.

    Anything else stays as it is.
    """

    def shapes(rows: Any) -> list[tuple]:
        return list(map(np.shape, rows)) if isinstance(rows, list | tuple) else []

    def stacked(rows: Any, fill: float) -> Any:
        rows, shape = [1.0 * as_array(row) for row in rows], np.max(shapes(rows), 0)
        arrays = jnp if any(isinstance(row, jax.core.Tracer) for row in rows) else np
        ends = ([(0, more) for more in shape - row.shape] for row in rows)
        pairs = zip(rows, ends, strict=True)
        return arrays.stack([arrays.pad(row, end, constant_values=fill) for row, end in pairs])

    if len({*shapes(ys)}) < 2 and len({*shapes(designs)}) < 2:
        return ys, designs, sigmas, None
    if len(shapes(designs)) != len(ys) or not (sigmas is None or len(sigmas) == len(ys)):
        raise ValueError(
            "series of different lengths need a list of designs, with one for each, and likewise "
            "of sigmas; or put them on one grid, with NaN where they are missing"
        )
    for row, (y, design) in enumerate(zip(map(np.shape, ys), shapes(designs), strict=True)):
        if len(y) != 1 or design[:-1] != y or not (sigmas is None or np.shape(sigmas[row]) == y):
            raise ValueError(
                f"series {row} has the shape {y} and its design {design}; they must be (n,) and "
                "(n, p), and any sigmas (n,)"
            )
    columns = np.array([shape[1] for shape in shapes(designs)], np.int32)
    sigmas = None if sigmas is None else stacked(list(sigmas), 1)
    return stacked(list(ys), np.nan), stacked(designs, 0), sigmas, columns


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
