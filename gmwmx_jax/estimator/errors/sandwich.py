"""The covariance B Σ Bᵀ of the coefficients, for the weights B that a regression used.

B is a contrast plus a multiple of the record's mean. A power law need not have a mean, so it counts
relative to that of the record. White noise and other stationary processes count in full.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.branches import where_needed
from gmwmx_jax.estimator.compile import is_traced, stage
from gmwmx_jax.estimator.covariance import covariance, far_covariance, markov_form, split_white
from gmwmx_jax.estimator.errors.poles import contrast_covariances
from gmwmx_jax.estimator.plan import Plan, Sandwich
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.regression import Solution, constrain
from gmwmx_jax.estimator.tiles import Tile
from gmwmx_jax.noise.arma import is_white
from gmwmx_jax.noise.base import Noise, Process
from gmwmx_jax.noise.markov import Markov


class Spread(NamedTuple):
    covariances: list[Array]  # (p, p) under each model, without `mean_covariance`
    variances: Callable[[Noise], Array]  # (p,) of the contrasts under any model
    white_mean: Array  # (p,) what the mean adds to those under unit white noise


def sandwich(record: Record, solution: Solution, models: Sequence[Noise], way: Sandwich) -> Spread:
    mapping, _ = constrain(record, solution)
    totals = mapping[:, 0]  # how much of a constant each coefficient takes up

    def contrasts(tile: Tile) -> Array:
        return mapping @ jnp.vstack([tile.of(solution.level), tile.of(solution.weights)])

    if way == "fft":
        forms, variances = _by_fft(record, contrasts, models)
    else:
        forms, variances = _by_pole(record, contrasts, models, way == "rounded poles")
    image = record.mean if record.white is None else record.mean * record.white
    of_mean = _with_mean(record, solution, image, record.mean @ image)
    whites = (sum(p.sigma2 for p in noise if is_white(p)) for noise in models)
    covariances = [form + white * of_mean for form, white in zip(forms, whites, strict=True)]
    return Spread(covariances, variances, totals**2 * (record.mean @ image))


def _by_fft(
    record: Record, contrasts: Callable[[Tile], Array], models: Sequence[Noise]
) -> tuple[list[Array], Callable[[Noise], Array]]:
    rows = record.tiles.map(contrasts)
    forms = [covariance(record, noise).forms(rows) for noise in models]
    forms = [(form + form.T) / 2 for form in forms]
    return forms, lambda noise: covariance(record, noise).variances(rows)


def _by_pole(
    record: Record, contrasts: Callable[[Tile], Array], models: Sequence[Noise], is_rounded: bool
) -> tuple[list[Array], Callable[[Noise], Array]]:
    def form(noise: Noise) -> Markov:
        return markov_form(split_white(record, noise)[0], record.mask)

    def rows(tile: Tile) -> Array:
        return contrasts(tile).astype(np.float32) if is_rounded else contrasts(tile)

    forms, variances = contrast_covariances(rows, record.tiles, list(map(form, models)))
    if (weights := record.white) is None:
        return list(forms), lambda noise: variances(form(noise))

    def white(noise: Noise) -> Array:
        return sum(p.sigma2 for p in noise if is_white(p)) * weighted

    weighted = record.tiles.sum(lambda tile: contrasts(tile) * tile.of(weights) @ contrasts(tile).T)
    weighted = (weighted + weighted.T) / 2
    return (
        [own + white(noise) for own, noise in zip(forms, models, strict=True)],
        lambda noise: variances(form(noise)) + jnp.diag(white(noise)),
    )


def mean_covariance(record: Record, solution: Solution, noise: Noise, plan: Plan) -> Array:
    """What the mean of the coloured processes adds to the covariance (p, p).

    In the paper's method, or without an intercept, a stationary power law counts in full too.
    """
    nothing: Any = np.zeros((len(record.basis),) * 2, record.mask.dtype)
    if all(map(is_white, noise)):
        return nothing
    compute = partial(_mean_covariance, record, solution, noise, absolute=plan.paper)
    is_rare = not plan.paper and all(is_white(p) or p.intrinsic for p in noise)
    # Beside the exact K this is little work, and a condition would be much code in a gradient.
    if not is_rare or (plan.kernel == "exact" and is_traced()):
        return compute()
    return where_needed(record.lacks_intercept, compute, nothing)


@stage
def _mean_covariance(record: Record, solution: Solution, noise: Noise, *, absolute: bool) -> Array:
    def counts(process: Process) -> Array | bool:
        if process.intrinsic:
            return (absolute | record.lacks_intercept) & process.stationary()
        return not is_white(process)

    coloured = noise.with_processes([p.replace(sigma2=p.sigma2 * counts(p)) for p in noise])
    (image,) = covariance(record, coloured).times(record.mean[None])
    variance = record.mean @ image + far_covariance(coloured, len(image))
    return _with_mean(record, solution, image, variance)


def _with_mean(record: Record, solution: Solution, image: Array, variance: Array) -> Array:
    """The terms of B Σ Bᵀ that hold the mean m, from the `image` Σm and the `variance` mᵀΣm."""
    mapping, _ = constrain(record, solution)
    totals, cross = mapping[:, 0], jnp.append(solution.level @ image, solution.weights @ image)
    half = jnp.outer(totals, mapping @ cross + totals * variance / 2)
    return half + half.T
