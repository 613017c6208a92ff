"""From a stack and the options to what is fitted: its model, and the reference to subtract."""

import dataclasses
import operator
import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError, counted
from gmwmx_jax.io.stacks.dates import stack_dates
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.stacks.choices import Choices
from gmwmx_jax.stacks.circles import series_in
from gmwmx_jax.stacks.model import Model, make_model

if TYPE_CHECKING:
    from xarray import DataArray

#: The coordinate along a stack's dates that is subtracted from every point before its fit.
SUBTRACTED = "_reference_series"


class Prepared(NamedTuple):
    stack: "DataArray"
    model: Model
    reference: str | None = None  # what it turned out to be, once it has been read


def check_stack(stack: "DataArray") -> None:
    if not isinstance(stack, library("xarray").DataArray):
        raise TypeError(
            f"stack must be a DataArray, not a {type(stack).__name__}: take one variable of a "
            "Dataset, read a file with read_stack, or give plain arrays to fit_batch"
        )
    if stack.dtype.kind not in "iuf":
        raise InputError(f"the stack must hold real numbers, not {stack.dtype}")


def prepare(
    stack: "DataArray",
    choices: Choices,
    span: tuple[float, float] | None = None,
    is_lazy: bool = False,
) -> Prepared:
    """The reference's series is read now, unless the stack `is_lazy`."""
    settings, unit, reference = choices.settings, choices.unit, choices.reference
    dates = stack_dates(stack)
    model = make_model(dates, stack.attrs, settings, unit, span)
    if reference is None:
        return Prepared(stack, model)
    found, description = series_in(stack, model, reference, "--reference"), None
    if is_lazy:
        series = library("dask").delayed(operator.itemgetter(0))(found)
        series = library("dask.array").from_delayed(series, dates.mjd.shape, float)
    else:
        series, description = found.compute(scheduler="synchronous")
        if lacking := int(np.isnan(series[model.dates]).sum()):
            cause = f"the reference lacks {counted(lacking, 'date')}, which no point can then use"
            warnings.warn(cause, stacklevel=2)
            model = make_model(dates, stack.attrs, settings, unit, span, ~np.isnan(series))
    notes = {f"reference_{key}": value for key, value in reference._asdict().items()}
    return Prepared(
        stack.assign_coords({SUBTRACTED: (model.dimension, series)}),
        dataclasses.replace(model, notes={"reference": str(reference)} | notes),
        description,
    )
