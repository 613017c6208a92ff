"""Fit a block of a stack's points, in NumPy's arrays."""

import dataclasses
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax
import numpy as np

from gmwmx_jax.estimator.batch import LEAST_STACK, fit_batch
from gmwmx_jax.estimator.record import rescale
from gmwmx_jax.estimator.results import Fit, Status
from gmwmx_jax.estimator.selection import score
from gmwmx_jax.io.stacks.fills import without_fills
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.stacks.fields import EMPTY, MASKED, REFERENCE, WILD_VALUE, fields, variables
from gmwmx_jax.stacks.gaps import Filled
from gmwmx_jax.stacks.model import Model
from gmwmx_jax.stacks.wild import has_wild_value

if TYPE_CHECKING:
    from xarray import DataArray, Variable

_ROUNDING = 1e-12  # of the reference's largest value: a series that near to it is the reference
_VALUES = 2**22  # on the grid, of the points that are fitted at a time
_ONE_AT_A_TIME = threading.Lock()  # a fit takes all cores, and Dask's threads would each compile


def own_reference(stack: "DataArray", time: str) -> "Variable":
    """True at the pixel that the stack's file names as its reference."""
    labels = {dim: stack.attrs.get(f"reference_{dim}") for dim in stack.dims if dim != time}
    is_reference = library("xarray").Variable((), bool(labels) and None not in labels.values())
    for dim, label in labels.items() if is_reference else ():
        is_reference = is_reference & (stack[dim].variable.to_base_variable() == label)
    return is_reference


def usable_values(values: np.ndarray, model: Model, is_reference: np.ndarray) -> np.ndarray:
    """A copy of `values` (points, dates) at the model's dates, with NaN for all that is no value.

    MintPy's reference is read as empty, since it is all zeros. It gets them back.
    """
    values = without_fills(values[:, model.dates].astype(float, order="C", copy=False))
    values[np.isinf(values)] = np.nan
    rows = np.flatnonzero(is_reference)
    values[rows[np.isnan(values[rows]).all(1)]] = 0
    return values


def varies(values: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(values, 1) > np.fmin.reduce(values, 1)


def fit_points(
    values: np.ndarray,
    is_used: np.ndarray,
    is_reference: np.ndarray,
    subtracted: np.ndarray | None = None,
    *,
    model: Model,
) -> np.ndarray:
    """The `variables` (..., k) of `values` (..., dates), less the series `subtracted` (dates,).

    The flags broadcast to the points. `is_reference` marks the stack's own reference.
    """
    *shape, dates = values.shape
    flags = [np.broadcast_to(own, shape).ravel() for own in (is_used, is_reference)]
    values, names = values.reshape(-1, dates), list(variables(model))
    results = np.full((len(names), len(values)), np.nan)
    size = max(_VALUES // (model.sampling.cells[-1] + 1), 1)
    with _ONE_AT_A_TIME, jax.enable_x64(True):
        for start in range(0, len(values), size):
            part = slice(start, start + size)
            own = dict(zip(names, results[:, part], strict=True))
            _fit_part(values[part], flags[0][part], flags[1][part], subtracted, model, own)
    return results.T.reshape(*shape, len(names))


def fit_series(
    values: np.ndarray, subtracted: np.ndarray | None, model: Model
) -> tuple[dict[str, float], Fit | None]:
    """The `variables` of one series (dates,) as a map has them, and its fit if it has one."""
    results, is_used = {name: np.full(1, np.nan) for name in variables(model)}, np.ones(1, bool)
    with _ONE_AT_A_TIME, jax.enable_x64(True):
        fits = _fit_part(values[None], is_used, ~is_used, subtracted, model, results)
    return {name: float(own[0]) for name, own in results.items()}, fits[0][0] if fits else None


def _fit_part(
    values: np.ndarray,
    is_used: np.ndarray,
    is_reference: np.ndarray,
    subtracted: np.ndarray | None,
    model: Model,
    results: dict[str, np.ndarray],
) -> list[Fit]:
    """Fills in the `results`, and returns the batches of fits that they were taken from."""
    values, batches = usable_values(values, model, is_reference), []
    is_moving = varies(values)
    if subtracted is None:
        is_reference = is_reference & ~is_moving
    else:
        values -= (subtracted := subtracted.ravel()[model.dates])
        is_moving |= is_reference  # which moves against the new reference
        largest = np.fmax(np.fmax.reduce(values, 1), -np.fmin.reduce(values, 1))
        is_reference = is_used & is_moving & (largest <= _ROUNDING * np.nanmax(np.abs(subtracted)))
    counts = np.sum(~np.isnan(values), 1)
    cases = {
        REFERENCE: is_reference,
        MASKED: ~is_used,
        EMPTY: counts == 0,
        Status.TOO_FEW_POINTS: counts < model.least_dates,
        Status.CONSTANT: ~is_moving,
    }
    results["n_observed"][:], results["status"][:] = counts, np.select([*cases.values()], [*cases])
    results["velocity"][cases[REFERENCE]] = 0
    results.get("noise_model", counts)[:] = 0
    wanted = np.flatnonzero(results["status"] == Status.OK)
    filled = model.filler.fill(values[wanted] * model.factor)
    for rows, is_stack in _groups(filled.values):
        own = Filled(*(array[rows] for array in filled))
        fits = [_fit(own, model, noise, is_stack) for noise in model.noises]
        best = np.argmin([score(*pair) for pair in zip(fits, model.noises, strict=True)], axis=0)
        for number in np.unique(best):
            fit, places = fits[number][best == number], wanted[rows[best == number]]
            for field in fields(model, model.noises[number]):
                results[field.name][places] = field.of(fit)
            results["status"][places] = fit.status
            results.get("noise_model", counts)[places] = number + 1
            batches.append(fit)
    fitted = wanted[results["status"][wanted] <= Status.COLUMN_DROPPED]
    results["status"][fitted[has_wild_value(values[fitted], model.mjd, model.jumps)]] = WILD_VALUE
    return batches


def _groups(values: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """The rows without gaps, those that many share their gaps with, and the rest."""
    gaps = np.isnan(values)
    whole, others = (np.flatnonzero(gaps.any(1) == own) for own in (False, True))
    _, kinds, counts = np.unique(
        np.packbits(gaps[others], 1), return_inverse=True, return_counts=True, axis=0
    )
    groups = [(others[kinds == kind], True) for kind in np.flatnonzero(counts >= LEAST_STACK)]
    groups += [(whole, True), (others[counts[kinds] < LEAST_STACK], False)]
    return (group for group in groups if len(group[0]))


def _fit(filled: Filled, model: Model, noise: Noise, is_stack: bool) -> Fit:
    ys, design = model.on_grid(filled.values, np.nan), model.on_grid(model.design.T, 0).T
    fits = fit_batch(ys, design, noise, errors=model.errors, shared_gaps=is_stack)
    fits = jax.tree.map(np.asarray, fits)
    # A variance that was given is right as it is.
    scale = np.where(any(process.sigma2 is None for process in noise), filled.noise, 1)
    widening = np.sqrt(filled.growth * scale[:, None])
    return dataclasses.replace(
        fits,
        stderr=fits.stderr * widening,
        covariance=fits.covariance * widening[:, :, None] * widening[:, None],
        noise=rescale(fits.noise, scale),
    )
