"""The options of a stack's fit, checked before anything is read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.estimator.choices import Errors
from gmwmx_jax.gnss.settings import STACK_NOISE, NoiseChoice, Settings
from gmwmx_jax.io.text import AnyPath
from gmwmx_jax.stacks.circles import Circle, as_circle


class Choices(NamedTuple):
    settings: Settings  # the noise, the dates and the trajectory, as a station has them
    errors_of_means: Errors  # the error bars of means of several points
    unit: str | None
    reference: Circle | None
    cell: float | None
    areas: AnyPath | None


def make_choices(
    noise: NoiseChoice,
    errors: Errors | None,
    unit: str | None,
    reference: str | Sequence[float] | None,
    cell: float | None = None,
    areas: AnyPath | None = None,
    **trajectory: Any,
) -> Choices:
    """The options are those of `fit_stack`.

    Averaging takes away a point's own noise, and what is left is steeper than flicker at long
    times. So means get averaged errors, unless another model or kind of errors is named.
    """
    if cell is not None and areas is not None:
        raise InputError("choose between cells and areas")
    if cell is not None and not 0 < cell < np.inf:
        raise InputError(f"a cell's side must be a positive number of metres, not {cell}")
    is_usual = not noise or (isinstance(noise, str) and noise == STACK_NOISE)
    return Choices(
        Settings(noise or STACK_NOISE, errors=errors or "model", **trajectory),
        errors or ("averaged" if is_usual else "model"),
        unit,
        None if reference is None else as_circle(reference, "--reference"),
        cell,
        areas,
    )
