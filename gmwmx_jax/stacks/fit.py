"""A velocity with its error at every point of a `DataArray`."""

from collections.abc import Container, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gmwmx_jax._version import __version__
from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.epochs import Time
from gmwmx_jax.gnss.settings import STACK_NOISE, NoiseChoice, Offsets, Settings
from gmwmx_jax.gnss.terms import SEASONS
from gmwmx_jax.io.stacks.dates import stack_dates
from gmwmx_jax.io.stacks.formats import USED
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.masks import as_mask
from gmwmx_jax.io.stacks.positions import GIVEN
from gmwmx_jax.io.stacks.slabs import in_slabs
from gmwmx_jax.noise.names import spell_noise
from gmwmx_jax.stacks.fields import variables
from gmwmx_jax.stacks.model import Model, make_model
from gmwmx_jax.stacks.points import fit_points

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def fit_stack(
    stack: "DataArray",
    *,
    noise: NoiseChoice = STACK_NOISE,
    start: Time | None = None,
    end: Time | None = None,
    periods: str | Sequence[float | str] = SEASONS,
    offsets: Offsets = (),
    unit: Literal["mm", "cm", "m"] | None = None,
    mask: ArrayLike | None = None,
) -> "Dataset":
    """Fit a trend, seasons and offsets under long-memory noise at every point of a stack.

    A stack that is backed by Dask stays lazy, and is fitted chunk by chunk. It needs the extra
    `stacks`.

    Args:
        stack: values with a coordinate of dates, in any calendar, and any further dimensions.
            NaN is missing. The attribute `units` says what they are.
        noise: a model or its name, or several, of which each point takes the best.
        start: the first day to use.
        end: the last.
        periods: as in `fit_network`.
        offsets: the dates of jumps at every point.
        unit: of a length that does not state its own.
        mask: zero or NaN at the points to leave out. By default it is the coordinate `is_used`.

    Returns:
        On the stack's other coordinates: `velocity`, `velocity_sigma`, the 95% interval from
        `velocity_low` to `velocity_high`, the seasons' amplitudes, the offsets' sizes, the noise,
        `n_observed` and `status`. Lengths are in mm and mm/yr, and anything else keeps its unit.

    Examples:
        >>> import xarray
        >>> time = np.datetime64("2020-01-03") + 12 * np.arange(60)
        >>> values = np.random.default_rng(0).normal(size=(60, 4, 5)) + np.arange(60)[:, None, None]
        >>> stack = xarray.DataArray(values, {"time": time}, ["time", "y", "x"])
        >>> velocity = gx.fit_stack(stack, unit="mm").velocity
        >>> velocity.shape, round(float(velocity.mean())), velocity.units
        ((4, 5), 30, 'mm/yr')
    """
    if not isinstance(stack, library("xarray").DataArray):
        raise TypeError(
            f"stack must be a DataArray, not a {type(stack).__name__}: take one variable of a "
            "Dataset, read a file with read_stack, or give plain arrays to fit_batch"
        )
    if stack.dtype.kind not in "iuf":
        raise InputError(f"the stack must hold real numbers, not {stack.dtype}")
    settings = Settings(
        noise or STACK_NOISE, start=start, end=end, periods=periods, offsets=offsets
    )
    model = make_model(stack_dates(stack), stack.attrs, settings, unit)
    if mask is not None:
        stack = stack.assign_coords({USED: as_mask(mask, stack)})
    return fit_model(stack, model)


def fit_model(stack: "DataArray", model: Model) -> "Dataset":
    """Of the stack that the `model` was made for, or of any part of its points."""
    xarray, time, described = library("xarray"), model.dimension, variables(model)
    if stack.chunks and len(stack.chunksizes[time]) > 1:
        stack = in_slabs(stack, time)
    is_used = stack[USED].variable != 0 if USED in stack.coords else True
    results = xarray.apply_ufunc(
        partial(fit_points, model=model),
        stack.variable,
        is_used,
        _is_reference(stack, time),
        input_core_dims=[[time], [], []],
        output_core_dims=[["_variable"]],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {"_variable": len(described)}, "meta": np.empty(0)},
        keep_attrs=False,
    )
    found = {}
    for index, (name, attributes) in enumerate(described.items()):
        found[name] = results[..., index].astype(float if "units" in attributes else np.int32)
        found[name].attrs = attributes
    coordinates = {
        _kept_name(name, found, stack.coords): own.variable
        for name, own in stack.coords.items()
        if time not in own.dims and name != USED
    }
    attributes = {
        "source": f"gmwmx_jax {__version__}",
        "noise": ",".join(map(spell_noise, model.noises)),
        "start": iso_date(model.mjd[0]),
        "end": iso_date(model.mjd[-1]),
        "sampling_days": round(model.sampling.period, 6),
    }
    crs = {key: stack.attrs[key] for key in ("crs", GIVEN) if key in stack.attrs}
    return xarray.Dataset(found, coordinates, attributes | crs)


def _kept_name(name: Any, results: Container[str], coordinates: Container[Any]) -> Any:
    """An input's coordinate that is named like a result gets a name that nothing else has."""
    if name in results:
        name = f"input_{name}"
        while name in coordinates:
            name += "_"
    return name


def _is_reference(stack: "DataArray", time: str) -> Any:
    is_reference: Any = False
    labels = {dim: stack.attrs.get(f"reference_{dim}") for dim in stack.dims if dim != time}
    if labels and None not in labels.values():
        is_reference = True
        for dim, label in labels.items():
            is_reference = is_reference & (stack[dim].variable.to_base_variable() == label)
    return is_reference
