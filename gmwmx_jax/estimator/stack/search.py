"""The GMWM fit of white noise plus a power law for many series at once, in a fixed number of steps.

Under `vmap` an iterative optimiser takes as many steps for each series as the hardest one needs.
Here d is found by shrinking parabolas, and for each d the variances by Fisher scoring in closed
form. The series lie along the last axis, so that each operation is one vector instruction.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.optimise import two_valleys
from gmwmx_jax.estimator.stack.grid import LEAST_D, MOST_D, Mixture
from gmwmx_jax.noise.powerlaw import PowerLaw

_NODES = 24  # Chebyshev nodes in d: the first trials, and the base of the interpolation
_ANGLES = np.pi * (np.arange(_NODES) + 0.5) / _NODES
_TO_SERIES = np.cos(np.outer(np.arange(_NODES), _ANGLES)) * np.r_[1, [2] * (_NODES - 1)][:, None]
_ROUNDS, _SHRINK = 8, 1.8
_RIVALRY = 2  # the rounds for which two valleys are followed
_FIRST_STEPS, _LATER_STEPS, _LAST_STEPS = 5, 3, 10


def _total(terms: Array) -> Array:
    """The sum over the scales, which come first. Written out, it fuses with its terms."""
    return sum(terms[1:], terms[0])


class _Profile:
    """The objective Σ η (ν̂/ν + log ν) for ν = a w + b c, with all curves in units of ν̂."""

    def __init__(self, white: Array, dof: Array) -> None:
        self.white, self.dof = white[:, None], dof[:, None]  # (J, 1, B)

    def expected(self, variances: Array, curves: Array) -> Array:
        return variances[0] * self.white + variances[1] * curves + 1e-12

    def value(self, variances: Array, curves: Array) -> Array:
        expected = self.expected(variances, curves)
        return _total(self.dof * (1 / expected - 1 + jnp.log(expected)))

    def start(self, curves: Array) -> Array:
        sizes = (_total(self.dof * part) + 1e-30 for part in (self.white, curves))
        return jnp.stack(jnp.broadcast_arrays(*(_total(self.dof) / size / 2 for size in sizes)))

    def improve(self, variances: Array, curves: Array, steps: int) -> Array:
        """Reweighted least squares for (a, b) ≥ 0, (2, trials, B)."""

        def step(_: int, variances: Array) -> Array:
            inverse = 1 / self.expected(variances, curves)
            w, c = self.white * inverse, curves * inverse
            ww, wc, cc, wy, cy = (
                _total(self.dof * u * v) + 1e-30
                for u, v in ((w, w), (w, c), (c, c), (w, inverse), (c, inverse))
            )
            a, b, determinant = wy * cc - cy * wc, cy * ww - wy * wc, ww * cc - wc**2
            is_inside = (a > 0) & (b > 0) & (determinant > 1e-6 * ww * cc)
            is_white = wy * (wy / ww) >= cy * (cy / cc)
            return jnp.stack(
                [
                    jnp.where(is_inside, a / determinant, is_white * wy / ww),
                    jnp.where(is_inside, b / determinant, ~is_white * cy / cc),
                ]
            )

        return jax.lax.fori_loop(0, steps, step, variances)


def best_mixtures(
    kernels: Array, observed: Array, dof: Array, lags: np.ndarray, given: Array | float | None
) -> Mixture:
    """The minimum of each `Matching` with these arrays (B, ...), over d unless it is `given`."""
    dtype, middle, half = observed.dtype, (MOST_D + LEAST_D) / 2, (MOST_D - LEAST_D) / 2
    trials = jnp.asarray(middle + half * np.cos(_ANGLES) if given is None else [given], dtype)
    laws = jax.vmap(lambda d: jnp.diff(PowerLaw().replace(d=d).unit_semivariogram(lags)))(trials)
    is_used, observed = dof.T > 0, observed.T
    profile = _Profile(jnp.where(is_used, jnp.abs(kernels[..., 0].T) / observed, 1), dof.T)
    curves = jnp.abs(kernels @ laws.T).transpose(1, 2, 0) / observed[:, None]
    curves = jnp.where(is_used[:, None], curves + 1e-30, 1)  # (J, trials, B)
    # Each law is brought to the data's size, so that its variance is a good start for the next.
    logs = jnp.log(curves)
    sizes = _total(profile.dof * logs) / jnp.maximum(_total(profile.dof), 1)
    curves = jnp.exp(logs - sizes)
    variances = profile.improve(profile.start(curves), curves, _FIRST_STEPS)
    d = jnp.broadcast_to(trials[:, None], sizes.shape)

    if given is None:
        best = two_valleys(profile.value(variances, curves))
        series = (_TO_SERIES / _NODES).astype(dtype) @ jnp.vstack([logs - sizes, sizes[None]])

        def at(d: Array) -> tuple[Array, Array]:
            """The curves and the log of their size, by Clenshaw's recurrence."""
            x, latest, later = (d - middle) / half, 0.0, 0.0
            for k in range(_NODES - 1, 0, -1):
                latest, later = series[:, k, None] + 2 * x * latest - later, latest
            values = series[:, 0, None] + x * latest - later
            return jnp.exp(values[:-1]), values[-1]

        def closer(state: tuple[Array, Array], width: Array) -> tuple[tuple[Array, Array], None]:
            d, variances = state
            centre = jnp.clip(d, LEAST_D + width, MOST_D - width)
            curves, _ = at(jnp.vstack([centre - width, centre, centre + width]))
            variances = profile.improve(jnp.tile(variances, (1, 3, 1)), curves, _LATER_STEPS)
            left, own, right = jnp.split(profile.value(variances, curves), 3)
            bend = jnp.maximum(left + right - 2 * own, jnp.abs(left - right) / 2 + 1e-30)
            return (
                centre + width * (left - right) / (2 * bend),
                jnp.split(variances, 3, 1)[1],
            ), None

        start: Any = jnp.take_along_axis(d, best, 0), jnp.take_along_axis(variances, best[None], 1)
        widths = half * np.pi / _NODES / _SHRINK ** np.arange(_ROUNDS) / 1.5
        (d, variances), _ = jax.lax.scan(closer, start, jnp.asarray(widths[:_RIVALRY], dtype))
        curves, _ = at(d)
        variances = profile.improve(variances, curves, _LATER_STEPS)
        first, second = profile.value(variances, curves)
        start = tuple(
            jnp.where(second < first, v[..., 1:, :], v[..., :1, :]) for v in (d, variances)
        )
        (d, variances), _ = jax.lax.scan(closer, start, jnp.asarray(widths[_RIVALRY:], dtype))
        curves, sizes = at(d)
    white, variance = profile.improve(variances, curves, _LAST_STEPS)
    return Mixture(white[0], (variance * jnp.exp(-sizes))[0], d[0])
