"""The GMWM fit of white noise plus a power law for many series at once, in a fixed number of steps.

Under `vmap` an iterative optimiser takes as many steps for each series as the hardest one needs.
Here d is found by shrinking parabolas, and for each d the variances by Fisher scoring in closed
form. The series lie along the last axis, so that each operation is one vector instruction.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.loops import total
from gmwmx_jax.estimator.stack.grid import LEAST_D, MOST_D, Mixture
from gmwmx_jax.noise.powerlaw import PowerLaw

_NODES = 24  # Chebyshev nodes in d, between which the expected wavelet variance is interpolated
_ANGLES = np.pi * (np.arange(_NODES) + 0.5) / _NODES
_TO_SERIES = np.cos(np.outer(np.arange(_NODES), _ANGLES)) * np.r_[1, [2] * (_NODES - 1)][:, None]
_MIDDLE, _HALF = (MOST_D + LEAST_D) / 2, (MOST_D - LEAST_D) / 2
_STARTS = np.array(PowerLaw().shapes()["d"].starts)  # as in `fit`, so that both take one valley
_WIDTHS = 0.7 * (_STARTS[1] - _STARTS[0]) / 1.7 ** np.arange(7)  # of the parabolas
_FIRST_STEPS, _LATER_STEPS, _LAST_STEPS = 5, 3, 10


class _Profile:
    """The objective Σ η (ν̂/ν + log ν) for ν = a w + b c, with all curves in units of ν̂."""

    def __init__(self, white: Array, dof: Array) -> None:
        self.white, self.dof = white[:, None], dof[:, None]  # (J, 1, B)

    def expected(self, variances: Array, curves: Array) -> Array:
        return variances[0] * self.white + variances[1] * curves + 1e-12

    def value(self, variances: Array, curves: Array) -> Array:
        expected = self.expected(variances, curves)
        return total(self.dof * (1 / expected - 1 + jnp.log(expected)))

    def start(self, curves: Array) -> Array:
        sizes = (total(self.dof * part) + 1e-30 for part in (self.white, curves))
        return jnp.stack(jnp.broadcast_arrays(*(total(self.dof) / size / 2 for size in sizes)))

    def improve(self, variances: Array, curves: Array, steps: int) -> Array:
        """Reweighted least squares for (a, b) ≥ 0, (2, trials, B)."""

        def step(_: int, variances: Array) -> Array:
            inverse = 1 / self.expected(variances, curves)
            w, c = self.white * inverse, curves * inverse
            ww, wc, cc, wy, cy = (
                total(self.dof * u * v) + 1e-30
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
    """The best match to each `Moments` with these arrays (B, ...), over d unless it is `given`."""
    dtype, is_used, observed = observed.dtype, dof.T > 0, observed.T
    # Finding d to a few digits is most of the work, and float32 does it three times as fast.
    rough = np.dtype(np.float32) if given is None else dtype
    white = jnp.where(is_used, jnp.abs(kernels[..., 0].T) / observed, 1)
    profile = _Profile(white.astype(rough), dof.T.astype(rough))

    def log_curves(indices: Array | np.ndarray) -> Array:
        """(J + 1, indices, B): of each power law at the data's size, and last of that size."""
        laws = jax.vmap(lambda d: PowerLaw().replace(d=d).unit_semivariogram(lags))(indices)
        curves = jnp.abs(kernels @ jnp.diff(laws).T).transpose(1, 2, 0) / observed[:, None]
        logs = jnp.log(jnp.where(is_used[:, None], curves + 1e-30, 1).astype(rough))
        sizes = total(profile.dof * logs) / jnp.maximum(total(profile.dof), 1)
        return jnp.vstack([logs - sizes, sizes[None]])

    if given is None:
        nodes = log_curves((_MIDDLE + _HALF * np.cos(_ANGLES)).astype(dtype))
        series = (_TO_SERIES / _NODES).astype(rough) @ nodes
        d, variances = _best_index(profile, series)
        logs = _chebyshev(series, d)
    else:
        d = jnp.full((1, len(dof)), given, dtype)
        logs = log_curves(d[:, 0])
        variances = profile.start(jnp.exp(logs[:-1]))
    white, variance = profile.improve(variances, jnp.exp(logs[:-1]), _LAST_STEPS)
    return Mixture(*(row[0].astype(dtype) for row in (white, variance * jnp.exp(-logs[-1]), d)))


def _chebyshev(series: Array, d: Array) -> Array:
    """The series (rows, terms, B) at d (trials, B), by Clenshaw's recurrence."""
    x, latest, later = (d - _MIDDLE) / _HALF, jnp.zeros_like(d), jnp.zeros_like(d)
    for k in range(_NODES - 1, 0, -1):
        latest, later = series[:, k, None] + 2 * x * latest - later, latest
    return series[:, 0, None] + x * latest - later


def _best_index(profile: _Profile, series: Array) -> tuple[Array, Array]:
    """d (1, B) and the variances (2, 1, B) near it."""
    dtype = series.dtype
    at_starts = np.polynomial.chebyshev.chebvander((_STARTS - _MIDDLE) / _HALF, _NODES - 1)
    curves = jnp.exp(at_starts.astype(dtype) @ series[:-1])
    variances = profile.improve(profile.start(curves), curves, _FIRST_STEPS)
    best = jnp.argmin(jnp.nan_to_num(profile.value(variances, curves), nan=np.inf), axis=0)[None]

    def closer(state: tuple[Array, Array], width: Array) -> tuple[tuple[Array, Array], None]:
        d, variances = state
        centre = jnp.clip(d, LEAST_D + width, MOST_D - width)
        curves = jnp.exp(
            _chebyshev(series[:-1], centre + width * np.array([[-1], [0], [1]], dtype))
        )
        variances = profile.improve(jnp.repeat(variances, 3, 1), curves, _LATER_STEPS)
        left, own, right = profile.value(variances, curves)
        bend = jnp.maximum(left + right - 2 * own, jnp.abs(left - right) / 2 + 1e-30)
        return (centre + width * (left - right) / (2 * bend), variances[:, 1:2]), None

    start = jnp.asarray(_STARTS, dtype)[best], jnp.take_along_axis(variances, best[None], 1)
    return jax.lax.scan(closer, start, jnp.asarray(_WIDTHS, dtype))[0]
