"""A series and its design in standard form: aligned, centred, orthonormal and of unit size."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.inputs import AnyArray, Data
from gmwmx_jax.estimator.linalg import (
    divide,
    orthonormalise,
    rank_tolerance,
    root,
)
from gmwmx_jax.estimator.moments.wavelet import ahead, extent
from gmwmx_jax.estimator.results import Status
from gmwmx_jax.estimator.tiles import Tile, Tiles
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.spectrum import fast_length

_SPARE_POINTS = 8  # beyond the coefficients, for noise to be estimated at all


class Record(NamedTuple):
    """The first sample is observed, and everything is zero in gaps.

    The estimator always fits a level and the `basis`. These p+1 standard coefficients become the
    user's at the very end, so that no other step has to know whether the design has an intercept.
    Means and least squares are weighted by `precision`.
    """

    tiles: Tiles  # n is their capacity, and loops over epochs end with the span
    mask: Array  # (n,) one where observed
    white: Array | None  # (n,) the white noise's variance over its mean, if there are sigmas
    precision: Array  # (n,) the mask, or 1 / white with as much sum as sum of squares
    span: Array  # samples from the first observation to the last
    basis: Array  # (p, n) orthonormal and of zero mean, or zero
    residuals: Array  # (n,) of least squares, in units of `scale`
    scale: Array
    least_squares: Array  # (p+1,) standard coefficients
    to_design: Array  # (p, p+1) turns standard coefficients into the design's
    constraint: Array  # (p+1,) picks out the level that a design without an intercept cannot hold
    lacks_intercept: Array
    estimable: Array  # (p,)
    n_observed: Array
    status: Array

    @property
    def mean(self) -> Array:
        """The weights (n,) of the mean."""
        return divide(self.precision, self.precision.sum())


def is_stationary(noise: Noise) -> Array:
    """A process without variance does not count."""
    return jnp.array([p.stationary() | (p.sigma2 == 0) for p in noise]).all()


def rescale(noise: Noise, factor: AnyArray) -> Noise:
    """The model with every given variance multiplied by `factor`."""
    return noise.with_processes(
        [p if p.sigma2 is None else p.replace(sigma2=p.sigma2 * factor) for p in noise]
    )


@stage
def prepare(data: Data, noise: Noise, *, capacity: int, tiled: bool) -> tuple[Record, Noise]:
    """The record, and the noise in its units."""
    record = standardise(data, noise, capacity=capacity, tiled=tiled)
    return record, rescale(noise, record.scale**-2)


def standardise(
    data: Data,
    noise: Noise,
    observed: Array | None = None,
    capacity: int | None = None,
    tiled: bool = False,
) -> Record:
    """Least squares, and all checks of the data. In a stack, which samples are `observed` is given.

    Bad values are replaced, so that a series that fails still computes finite numbers and cannot
    spoil the gradient of anything it shares with others.
    """
    y, design = jnp.asarray(data.y), jnp.asarray(data.design)
    own = ~jnp.isnan(y)
    present = own if observed is None else observed
    first, span = extent(present)
    tiles = Tiles(capacity or fast_length(len(y)), span if tiled else None)
    mask = ahead(jnp.pad(present, (0, tiles.capacity - len(y))), first).astype(y.dtype)
    count = own.sum()
    white, precision, valid = _weights(data.sigmas, first, mask)
    centred_y, level = _centre(y[:, None], first, mask, precision, Tiles(len(mask)))
    centred, means = _centre(design, first, mask, precision, tiles)
    values = centred_y(Tile(0, len(mask)))[:, 0]

    def products(tile: Tile) -> Array:
        rows = centred(tile).T
        return (rows if white is None else rows * tile.of(precision)) @ rows.T

    gram = tiles.sum(products)
    factor, independent = orthonormalise(gram)
    basis = tiles.map(lambda tile: factor @ centred(tile).T)
    residuals, coefficients = values, jnp.zeros_like(means)
    for _ in range(2):  # the second pass mends what rounding left of the basis's orthogonality
        step = basis @ (precision * residuals)
        residuals, coefficients = residuals - step @ basis, coefficients + step

    size = jax.lax.stop_gradient(root(divide(residuals**2 @ precision, precision.sum())))
    rounding = jnp.finfo(y.dtype).eps * (jnp.abs(level[0]) + 8 * jnp.abs(values).max())
    constant = size <= rounding
    scale = jnp.where(constant, 1, size)

    if data.y_origin is not None:
        level += data.y_origin
    if data.design_origin is not None:
        means += data.design_origin
    to_design, constraint, intercept = _design_map(
        gram, factor, independent, means, precision.sum()
    )
    estimable = independent | intercept
    needed = estimable.sum() + (_SPARE_POINTS if noise.free else 0)
    totals = jax.lax.stop_gradient(y + design @ jnp.ones_like(design[0]))
    valid &= jnp.all(jnp.isfinite(totals) | ~own) & jnp.isfinite(size + level[0])
    for leaf in jax.tree.leaves(noise):
        valid &= jnp.isfinite(leaf).all()
    is_padding = False if data.columns is None else jnp.arange(len(gram)) >= data.columns
    status = worst(
        (~jnp.all(estimable | is_padding), Status.COLUMN_DROPPED),
        (constant & bool(noise.free), Status.CONSTANT),
        (count < jnp.maximum(needed, 2), Status.TOO_FEW_POINTS),
        (~valid, Status.NOT_FINITE),
        (own.any() & jnp.any(own != present), Status.OTHER_GAPS),
    )
    return Record(
        tiles=tiles,
        mask=mask,
        white=white,
        precision=precision,
        span=span,
        basis=basis,
        residuals=residuals / scale,
        scale=scale,
        least_squares=jnp.append(level, coefficients) / scale,
        to_design=to_design,
        constraint=constraint,
        lacks_intercept=~intercept.any(),
        estimable=estimable,
        n_observed=count,
        status=status,
    )


def _weights(
    sigmas: AnyArray | None, first: Array, mask: Array
) -> tuple[Array | None, Array, Array]:
    """A record's `white` and `precision`, and whether every observation has a positive sigma."""
    if sigmas is None:
        return None, mask, jnp.array(True)
    sigmas = ahead(jnp.pad(sigmas, (0, len(mask) - len(sigmas))), first)
    usable = (sigmas > 0) & jnp.isfinite(sigmas) & (mask > 0)
    sigmas = jnp.where(usable, sigmas, 0)
    white = divide(sigmas, jax.lax.stop_gradient(sigmas.max())) ** 2
    inverse = divide(1.0, white)
    inverse = divide(inverse, jax.lax.stop_gradient(inverse.max()))
    return (
        white * divide(mask.sum(), white.sum()),
        inverse * divide(inverse.sum(), inverse @ inverse),
        jnp.all((white > 0) == (mask > 0)),
    )


def _centre(
    columns: Array, first: Array, mask: Array, precision: Array, tiles: Tiles
) -> tuple[Callable[[Tile], Array], Array]:
    """A function that gives a tile of the columns (n, k) from sample `first` on, centred.

    Their means come with it.
    """

    def finite(rows: Array) -> Array:
        return jnp.where(jnp.isfinite(rows), rows, 0)

    def shifted(tile: Tile) -> Array:
        """Taking off the first value before the mean leaves a constant column at exactly zero."""
        return finite(columns.at[tile.epochs + first].get(mode="clip")) - start

    start = finite(columns[first])
    drift = divide(tiles.sum(lambda tile: tile.of(precision) @ shifted(tile)), precision.sum())
    return lambda tile: (shifted(tile) - drift) * tile.of(mask)[:, None], start + drift


def _design_map(
    gram: Array, factor: Array, independent: Array, means: Array, count: Array
) -> tuple[Array, Array, Array]:
    """`to_design`, `constraint`, and which column, if any, completes an intercept."""
    # Each dependent column, less its fit by the others, is a constant: zero, or an intercept.
    remainders = jnp.eye(len(gram), dtype=gram.dtype) - gram @ factor.T @ factor
    levels = remainders @ means
    sizes = jnp.abs(remainders) @ (jnp.abs(means) + root(divide(jnp.diag(gram), count)))
    nonzero = ~independent & (jnp.abs(levels) > rank_tolerance(gram.dtype) ** 0.5 * sizes)
    intercept = nonzero & (jnp.arange(len(gram)) == jnp.argmax(nonzero))
    ones = jnp.where(intercept, 1 / jnp.where(intercept, levels, 1), 0) @ remainders
    constraint = jnp.append(jnp.ones((), gram.dtype), -factor @ means)
    return jnp.pad(factor.T, [(0, 0), (1, 0)]) + jnp.outer(ones, constraint), constraint, intercept


def worst(*cases: tuple[Array | bool, Status | Array]) -> Array:
    """The gravest status whose condition holds."""
    return jnp.max(jnp.stack([jnp.where(holds, jnp.int32(status), 0) for holds, status in cases]))
