"""The GMWM problem: which noise parameters best match a wavelet variance?"""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.linalg import divide
from gmwmx_jax.estimator.moments.moments import Moments
from gmwmx_jax.estimator.moments.optimise import Box, bounded_step
from gmwmx_jax.estimator.results import pytree
from gmwmx_jax.noise.arma import is_white
from gmwmx_jax.noise.base import Noise, Process
from gmwmx_jax.noise.own_code import OWN_CODE
from gmwmx_jax.noise.shapes import Shape

_LARGEST_GRID = 256
_VARIANCE_STEPS = 5


class Implied(NamedTuple):
    """What a noise model implies for the wavelet variance."""

    noise: Noise
    semivariogram: Array  # at the problem's lags
    parts: Array  # (processes, J) of the expected wavelet variance
    expected: Array  # (J,) their sum; one at unused scales


@pytree
class Matching:
    """Match the `moments` over the parameters that `noise` leaves out.

    The coordinates x are first the free amplitudes and then the free shapes. An amplitude is a
    process's typical share of the observed wavelet variance, so it has no unit and hardly moves
    when the shape does.
    """

    noise: Noise
    moments: Moments
    weights: Array | None  # (J, J) Ω, or None for the weights η/ν² of the model itself
    stationary: bool = dataclasses.field(metadata={"static": True})
    # A derivative may be traced after the call that made the problem has ended.
    own_code: str | None = dataclasses.field(
        default_factory=lambda: OWN_CODE.value, metadata={"static": True}
    )

    @property
    def observed(self) -> Array:
        return self.moments.observed

    @property
    def dof(self) -> Array:
        return self.moments.dof

    # Coordinates

    def _free_shapes(self) -> Iterator[tuple[int, str, Shape, slice]]:
        at = self.amplitudes
        for index, process in enumerate(self.noise):
            for name, shape in process.shapes(self.stationary).items():
                if getattr(process, name) is None:
                    yield index, name, shape, slice(at, at := at + (shape.size or 1))

    @property
    def _axes(self) -> list[Shape]:
        return [shape for _, _, shape, _ in self._free_shapes() for _ in range(shape.size or 1)]

    @property
    def amplitudes(self) -> int:
        return sum(process.sigma2 is None for process in self.noise)

    @property
    def box(self) -> Box:
        bounds = [(0.0, np.inf)] * self.amplitudes + [shape.box for shape in self._axes]
        low, high = np.array(bounds).reshape(-1, 2).T
        return low, high

    @property
    def tolerance(self) -> Array:
        return self.moments.tolerance

    @jax.jit
    def implied(self, x: Array) -> Implied:
        processes = list(self.noise)
        for index, name, shape, where in self._free_shapes():
            value = shape.decode(x[where] if shape.size else x[where.start])
            processes[index] = processes[index].replace(**{name: value})

        lags = self.moments.lags
        unit = jnp.stack([jnp.asarray(p.unit_semivariogram(lags), x.dtype) for p in processes])
        used = self.dof > 0
        curves = self.moments.curves(unit, np.array(list(map(is_white, processes))))
        emphasis = divide(jnp.sqrt(self.dof), jnp.sqrt(self.dof).sum())
        sizes = jnp.exp(jnp.log(jax.lax.stop_gradient(self.observed) / curves) @ emphasis)
        amplitudes = iter(x)
        processes = [
            p.replace(sigma2=next(amplitudes) * size) if p.sigma2 is None else p
            for p, size in zip(processes, sizes, strict=True)
        ]
        variances = jnp.stack([p.sigma2 for p in processes])
        parts = jnp.where(used, variances[:, None] * curves, 0)
        noise = self.noise.with_processes(processes)
        return Implied(noise, variances @ unit, parts, self._complete(parts.sum(0)))

    @jax.jit
    def linearise(self, x: Array) -> tuple[Implied, Implied]:
        """The model at x, and its derivatives, with x along each leaf's last axis."""
        derivatives, model = jax.jacfwd(lambda x: (self.implied(x),) * 2, has_aux=True)(x)
        return model, derivatives

    def _complete(self, total: Array) -> Array:
        return jnp.where(self.dof > 0, total + 1e-12 * self.observed, 1)

    def canonical(self, x: Array) -> Array:
        """Exchangeable processes, such as two free AR1, in rising order of their first shape."""
        owned: dict[int, list[int]] = {}
        free = [index for index, process in enumerate(self.noise) if process.sigma2 is None]
        for index, _, _, where in self._free_shapes():
            if index in free and _all_free(self.noise[index]):
                owned.setdefault(index, [free.index(index)]).extend(range(where.start, where.stop))
        exchangeable: dict[object, list[list[int]]] = {}
        for index, coordinates in owned.items():
            exchangeable.setdefault(jax.tree.structure(self.noise[index]), []).append(coordinates)
        for table in (np.array(group) for group in exchangeable.values() if len(group) > 1):
            x = x.at[table].set(x[table][jnp.argsort(x[table[:, 1]])])
        return x

    # The objective

    def objective(self, expected: Array) -> Array:
        """(ν̂-ν)ᵀΩ(ν̂-ν), or Σ η (ν̂/ν + log ν) less its least possible value."""
        difference = self.observed - expected
        if self.weights is not None:
            return difference @ self.weights @ difference
        ratio = self.observed / expected
        return self.dof @ (ratio - 1 - jnp.log(ratio))

    def _loss(self, expected: Array) -> Array:
        return self.objective(expected) * self._unit() / 2

    def _unit(self) -> Array | float:
        """Brings weights of any size to that of a chi-square, for the optimiser's tolerances."""
        if self.weights is None:
            return 1.0
        size = jnp.diag(self.weights) @ self.observed**2
        return jax.lax.stop_gradient(divide(self.dof.sum() / 2, size))

    def metric(self, expected: Array) -> Array:
        """The expected Hessian (J, J) of the loss in ν."""
        if self.weights is None:
            return jnp.diag(self.dof / (2 * expected**2))
        return self.weights * self._unit()

    def loss(self, x: Array) -> Array:
        return self._loss(self.implied(x).expected)

    def score(self, x: Array) -> tuple[Array, Array, Array]:
        model, derivatives = self.linearise(x)
        return self._score(model.expected, derivatives.expected)

    def _score(self, expected: Array, jacobian: Array) -> tuple[Array, Array, Array]:
        value, slope = jax.value_and_grad(self._loss)(expected)
        return value, slope @ jacobian, jacobian.T @ self.metric(expected) @ jacobian

    # Starting values

    def starts(self) -> Array:
        """The best points (k, q) of a grid of shapes, each with its best amplitudes."""
        grid = jnp.asarray(_grid(self._axes), self.observed.dtype)
        points, values = jax.vmap(self._best_amplitudes)(grid)
        values = jnp.where(jnp.isnan(values), jnp.inf, values)
        if len(self._axes) < 2:
            return points[jnp.argmin(values)][None]
        # With several shapes there are several valleys: take the best of each part of the grid.
        parts = np.array_split(np.arange(len(grid)), 4)
        return jnp.stack([points[part[0] + jnp.argmin(values[part])] for part in parts])

    def _best_amplitudes(self, shapes: Array) -> tuple[Array, Array]:
        """Reweighted non-negative least squares."""
        count = self.amplitudes
        curves = self.implied(jnp.append(jnp.ones(count, shapes.dtype), shapes)).parts
        free = np.array([process.sigma2 is None for process in self.noise])
        columns, given = curves[free].T, curves[~free].sum(0)
        box = (np.zeros(count), np.full(count, np.inf))

        def improve(_: int, x: Array) -> Array:
            _value, gradient, curvature = self._score(self._complete(columns @ x + given), columns)
            return jnp.maximum(x + bounded_step(x, gradient, curvature, box)[0], x / 100)

        amplitudes = jnp.full(count, 1 / max(count, 1), shapes.dtype)
        if count:
            amplitudes = jax.lax.fori_loop(0, _VARIANCE_STEPS, improve, amplitudes)
        value = self._loss(self._complete(columns @ amplitudes + given))
        return jnp.append(amplitudes, shapes), value


class Estimate(NamedTuple):
    """A problem and its solution."""

    problem: Matching
    x: Array  # (q,) the coordinates
    implied: Implied  # at x
    status: Array
    # Only maximum likelihood has these.
    log_likelihood: Array | None = None
    covariance: Array | None = None  # (q, q) of x

    @property
    def noise(self) -> Noise:
        return self.implied.noise


def _all_free(process: Process) -> bool:
    return all(np.size(leaf) == 0 for leaf in jax.tree.leaves(process))


def _grid(axes: list[Shape]) -> np.ndarray:
    """Every combination of starting values, or a fixed sample of them, sorted."""
    if np.prod([float(len(axis.starts)) for axis in axes]) <= _LARGEST_GRID:
        return np.array(list(itertools.product(*(axis.starts for axis in axes))))
    generator = np.random.default_rng(0)
    sample = [generator.choice(axis.starts, _LARGEST_GRID) for axis in axes]
    return np.unique(np.stack(sample, axis=1), axis=0)


def matching(
    moments: Moments,
    noise: Noise,
    paper: bool = False,
    stationary: bool = False,
    weights: Array | None = None,
) -> Matching:
    """The problem with these `weights` Ω, or else with those of the method."""
    if weights is None and paper:
        weights = jnp.diag(divide(1.0, (moments.wavelet.high - moments.wavelet.low) ** 2))
    if weights is not None:
        weights = jnp.where(jnp.outer(moments.dof, moments.dof) > 0, weights, 0)
    return Matching(noise, moments, weights, stationary)
