"""Fit a block of a stack's points, in NumPy's arrays."""

import dataclasses
import threading
from collections.abc import Iterator

import jax
import numpy as np

from gmwmx_jax.estimator.batch import LEAST_STACK, fit_batch
from gmwmx_jax.estimator.record import rescale
from gmwmx_jax.estimator.results import Fit, Status
from gmwmx_jax.estimator.selection import score
from gmwmx_jax.io.stacks.fills import without_fills
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.stacks.fields import EMPTY, MASKED, REFERENCE, WILD_VALUE, fields, variables
from gmwmx_jax.stacks.gaps import Filled
from gmwmx_jax.stacks.model import Model
from gmwmx_jax.stacks.wild import has_wild_value

_VALUES = 2**22  # on the grid, of the points that are fitted at a time
_ONE_AT_A_TIME = threading.Lock()  # a fit takes all cores, and Dask's threads would each compile


def fit_points(
    values: np.ndarray, is_used: np.ndarray, is_reference: np.ndarray, model: Model
) -> np.ndarray:
    """The `variables` (..., k) of `values` (..., dates). The flags broadcast to the points."""
    *shape, dates = values.shape
    flags = [np.broadcast_to(own, shape).ravel() for own in (is_used, is_reference)]
    values, names = values.reshape(-1, dates), list(variables(model))
    results = np.full((len(names), len(values)), np.nan)
    size = max(_VALUES // (model.sampling.cells[-1] + 1), 1)
    with _ONE_AT_A_TIME, jax.enable_x64(True):
        for start in range(0, len(values), size):
            part = slice(start, start + size)
            own = dict(zip(names, results[:, part], strict=True))
            _fit_part(values[part], flags[0][part], flags[1][part], model, own)
    return results.T.reshape(*shape, len(names))


def _fit_part(
    values: np.ndarray,
    is_used: np.ndarray,
    is_reference: np.ndarray,
    model: Model,
    results: dict[str, np.ndarray],
) -> None:
    values = without_fills(values[:, model.dates].astype(float, order="C", copy=False))
    values[np.isinf(values)] = np.nan
    counts = np.sum(~np.isnan(values), 1)
    varies = np.fmax.reduce(values, 1) > np.fmin.reduce(values, 1)
    cases = {
        REFERENCE: is_reference & ~varies,
        MASKED: ~is_used,
        EMPTY: counts == 0,
        Status.TOO_FEW_POINTS: counts < model.least_dates,
        Status.CONSTANT: ~varies,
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
    fitted = wanted[results["status"][wanted] <= Status.COLUMN_DROPPED]
    results["status"][fitted[has_wild_value(values[fitted], model.mjd, model.offsets)]] = WILD_VALUE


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
    fits = jax.tree.map(np.asarray, fit_batch(ys, design, noise, shared_gaps=is_stack))
    # A variance that was given is right as it is.
    scale = np.where(any(process.sigma2 is None for process in noise), filled.noise, 1)
    widening = np.sqrt(filled.growth * scale[:, None])
    return dataclasses.replace(
        fits,
        stderr=fits.stderr * widening,
        covariance=fits.covariance * widening[:, :, None] * widening[:, None],
        noise=rescale(fits.noise, scale),
    )
