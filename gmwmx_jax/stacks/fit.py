"""A velocity with its error at every point of a `DataArray`."""

import dataclasses
from collections.abc import Container, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gmwmx_jax._version import __version__
from gmwmx_jax.estimator.choices import Errors
from gmwmx_jax.estimator.results import Status
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.epochs import Time
from gmwmx_jax.gnss.settings import STACK_NOISE, NoiseChoice, Offsets
from gmwmx_jax.gnss.terms import SEASONS, Gradual, Term
from gmwmx_jax.io.stacks.formats import USED
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.masks import as_mask
from gmwmx_jax.io.stacks.positions import GIVEN
from gmwmx_jax.io.stacks.slabs import in_slabs
from gmwmx_jax.io.text import AnyPath
from gmwmx_jax.noise.names import spell_noise
from gmwmx_jax.stacks.choices import make_choices
from gmwmx_jax.stacks.fields import ROW_NOTES, WILD_VALUE, variables
from gmwmx_jax.stacks.groups import Groups, find_groups
from gmwmx_jax.stacks.means import group_means
from gmwmx_jax.stacks.model import Model
from gmwmx_jax.stacks.points import fit_points, own_reference
from gmwmx_jax.stacks.preparation import SUBTRACTED, Prepared, check_stack, prepare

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
    degree: int = 1,
    terms: Sequence[Term] = (),
    rate_every: float | None = None,
    exclude: Sequence[tuple[Time, Time]] = (),
    reference: Sequence[float] | None = None,
    cell: float | None = None,
    areas: AnyPath | None = None,
    errors: Errors | None = None,
) -> "Dataset":
    """Fit a trajectory under long-memory noise at every point of a stack, or to means of points.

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
        degree: of the polynomial trend. From 2 on there is an `acceleration`.
        terms: further terms, such as `Logarithmic("2021-03-04", 30)`, each with its time constant.
        rate_every: years. Fit a continuous line with a rate for each such interval. The velocity
            is then their mean over the record.
        exclude: pairs of a first and a last day to leave out.
        reference: a longitude and a latitude, and perhaps a radius in metres. The series of the
            nearest point, or the mean of those within the radius, is subtracted before the fit.
        cell: metres. Fit the mean series of each square with this side.
        areas: a file of polygons. Fit the mean series of each.
        errors: those of the fitted `"model"`, or `"averaged"` over a family of noise models. By
            default averaged for means of several points, unless another noise model is named.

    Returns:
        On the stack's other coordinates: `velocity`, `velocity_sigma`, the 95% interval from
        `velocity_low` to `velocity_high`, each other term's size with its sigma, the noise,
        `n_observed` and `status`. Lengths are in mm and mm/yr, and anything else keeps its unit.
        Means lie along the dimension `cell` or `polygon`, and have `n_points` too.

    Examples:
        >>> import xarray
        >>> time = np.datetime64("2020-01-03") + 12 * np.arange(60)
        >>> values = np.random.default_rng(0).normal(size=(60, 4, 5)) + np.arange(60)[:, None, None]
        >>> stack = xarray.DataArray(values, {"time": time}, ["time", "y", "x"])
        >>> velocity = gx.fit_stack(stack, unit="mm").velocity
        >>> velocity.shape, round(float(velocity.mean())), velocity.units
        ((4, 5), 30, 'mm/yr')
    """
    check_stack(stack)
    choices = make_choices(
        *(noise, errors, unit, reference, cell, areas),
        start=start,
        end=end,
        periods=periods,
        offsets=offsets,
        degree=degree,
        terms=terms,
        rate_every=rate_every,
        exclude=exclude,
    )
    if mask is not None:
        stack = stack.assign_coords({USED: as_mask(mask, stack)})
    prepared = prepare(stack, choices, is_lazy=bool(stack.chunks))
    if (groups := find_groups([stack], choices)) is None:
        return fit_model(prepared.stack, prepared.model)
    results = fit_means(prepared, groups)
    return results if stack.chunks else computed(results)


def fit_means(
    prepared: Prepared,
    groups: Groups,
    track: int = 0,
    carried: Mapping[str, np.ndarray] | None = None,
) -> "Dataset":
    """The lazy results of the `groups` in one of their tracks.

    Each of `carried` has a number for each point, and the results have its mean in each group.
    """
    (stack, model, _), dim = prepared, groups.dimension
    numbers = np.column_stack([*carried.values()]) if carried else None
    means = group_means(stack, model, groups.members[track], numbers)
    along_time = (
        {SUBTRACTED: ("time", stack[SUBTRACTED].data)} if SUBTRACTED in stack.coords else {}
    )
    averaged = library("xarray").DataArray(means.series, along_time, [dim, "time"])
    model = dataclasses.replace(model, dimension="time", errors=groups.errors or model.errors)
    results = fit_model(averaged, model)
    is_doubtful = (results.status <= Status.COLUMN_DROPPED) & means.is_wild
    results["status"] = results.status.where(~is_doubtful, WILD_VALUE)
    results["n_points"] = dim, means.counts.astype(np.int32)
    for column, name in enumerate(carried or ()):
        results[name] = dim, means.carried[:, column], {"units": "1"}
    return with_coordinates(results.assign_attrs(groups.attributes), groups.coordinates)


def computed(results: "Dataset") -> "Dataset":
    """Two threads let one slab be read while another is fitted. More would only fill the memory."""
    return results.compute(scheduler="threads", num_workers=2)


def fit_model(stack: "DataArray", model: Model) -> "Dataset":
    """Of the stack that the `model` was made for, or of any part of its points."""
    xarray, time, described = library("xarray"), model.dimension, variables(model)
    if stack.chunks and len(stack.variable.chunksizes[time]) > 1:
        stack = in_slabs(stack, time)
    is_used = stack[USED].variable != 0 if USED in stack.coords else True
    subtracted = [stack[SUBTRACTED].variable] if SUBTRACTED in stack.coords else []
    results = xarray.apply_ufunc(
        partial(fit_points, model=model),
        stack.variable,
        is_used,
        own_reference(stack, time),
        *subtracted,
        input_core_dims=[[time], [], [], *[[time]] * len(subtracted)],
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
        name: own.variable
        for name, own in stack.coords.items()
        if time not in own.dims and name != USED
    }
    attributes = {
        "source": f"gmwmx_jax {__version__}",
        "noise": ",".join(map(spell_noise, model.noises)),
        "errors": model.errors,
        "start": iso_date(model.mjd[0]),
        "end": iso_date(model.mjd[-1]),
        "sampling_days": round(model.sampling.period, 6),
    }
    if gradual := [term for term in model.trajectory.terms if isinstance(term, Gradual)]:
        constants = (f"{term.labels()[0][0]}: {term.days:g} days" for term in gradual)
        attributes["time_constants"] = ", ".join(constants)
    crs = {key: stack.attrs[key] for key in ("crs", GIVEN) if key in stack.attrs}
    return with_coordinates(
        xarray.Dataset(found, attrs=attributes | model.notes | crs), coordinates
    )


def with_coordinates(results: "Dataset", coordinates: Mapping[Any, Any]) -> "Dataset":
    """One that is named like a result, or like a column of notes, gets a name of its own."""
    taken = {*results, *(name for name in ROW_NOTES if name in results.attrs)}
    return results.assign_coords(
        {_kept_name(name, taken, coordinates): own for name, own in coordinates.items()}
    )


def _kept_name(name: Any, taken: Container[Any], coordinates: Container[Any]) -> Any:
    if name in taken:
        name = f"input_{name}"
        while name in coordinates:
            name += "_"
    return name
