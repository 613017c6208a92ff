"""The Markov form of a process: white noise, a random walk, a random slope and a few AR(1).

A power law is a mixture of AR(1) processes. With s = 4 sin²(ω/2) and λ = (1 - φ)² / φ,

    s^(-d) = sin(πd)/π ∫ λ^(-d) / (s + λ) dλ.

The trapezoid rule in log λ converges very fast, and its poles φ do not depend on d. What lies
beyond the first and the last pole is a geometric series. Outside 0 < d < 1 the series continues
the formula, and some variances are negative while their sum is still a covariance.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.noise.scalars import of_a_scalar, powers

#: All records of up to this many samples, 33 years of days, have the same poles.
USUAL_LENGTH = 12_288
_TERMS, _PIECE = 24, 64
_NONE = np.zeros(0, np.float32)


class Quadrature(NamedTuple):
    """Where the trapezoid rule puts its poles."""

    step: float  # in log λ; the spectrum ripples by 2 exp(-2π² / step)
    fastest: float  # λ
    slowest: float  # the most e-foldings that the slowest pole may have within the record
    # The increments of an AR(1) are those of a random walk, less a slow return. For the poles below
    # this λ, that walk counts with the form's own: for d above 1 the two would cancel in rounding.
    walk_below: float = 0.0

    def rates(self, n: int) -> np.ndarray:
        """λ, from the slowest pole to the fastest."""
        extent = np.log(self.fastest * (max(n, USUAL_LENGTH) / self.slowest) ** 2)
        return self.fastest * np.exp(self.step * np.arange(-np.ceil(extent / self.step), 1))

    def poles(self, n: int) -> np.ndarray:
        """φ of every power law on n samples."""
        rates = self.rates(n)
        return 1 + rates / 2 - np.sqrt(rates + rates**2 / 4)


#: 10 poles for a usual record and 14 for a million samples, and a semivariogram right to 0.1%.
COARSE = Quadrature(2.401, 16.0, 1.0)
#: Twice as many, and right to 0.003%.
FINE = Quadrature(1.5, 400.0, 0.2, walk_below=4e-4)


class Markov(NamedTuple):
    """Variances of independent parts. Only the differences between its samples are meant."""

    white: ArrayLike = 0.0
    walk: ArrayLike = 0.0  # of a step
    slope: ArrayLike = 0.0  # of a rate per sample that is drawn once
    shared: Array | np.ndarray = _NONE  # of the innovations at a quadrature's poles, or none
    own: Array | np.ndarray = _NONE  # of those at further `poles`
    laws: Array | np.ndarray = _NONE  # of those of power laws with these `indices` d
    poles: Array | np.ndarray = _NONE
    indices: Array | np.ndarray = _NONE

    def scaled(self, factor: ArrayLike) -> "Markov":
        return Markov._make([*(factor * variance for variance in self[:-2]), *self[-2:]])

    def plus(self, other: "Markov") -> "Markov":
        """The sum of two forms that are not yet `on_poles`."""

        def joined(a: Any, b: Any) -> Any:
            return jnp.append(a, b) if len(a) and len(b) else a if len(a) else b

        single = (a + b for a, b in zip(self[:3], other[:3], strict=True))
        return Markov._make([*single, *map(joined, self[3:], other[3:])])

    def on_poles(self, n: int, quadrature: Quadrature = COARSE) -> "Markov":
        """The same for lags below n, with its power laws spread over the other parts."""
        if not len(self.laws):
            return self
        each = jax.vmap(partial(_power_law, quadrature, n))(jnp.asarray(self.indices))
        found = self.laws @ each
        white, walk, slope = self.white + found[0], self.walk + found[1], self.slope + found[2]
        return Markov(white, walk, slope, found[3:], self.own, poles=self.poles)

    def slopes(self, n: int) -> Array:
        """γ(k+1) - γ(k) for k below n. An AR(1) has q φᵏ / (1 + φ), and the walk has φ = 1."""
        form = self.on_poles(n)
        variances = jnp.hstack([form.walk, form.shared, form.own])
        fixed = np.append(1, COARSE.poles(n)[: len(form.shared)])

        def to_the(exponents: np.ndarray) -> Array | np.ndarray:
            known = (fixed ** exponents[:, None]).astype(variances.dtype)
            return jnp.hstack([known, form.poles ** exponents[:, None]]) if len(form.own) else known

        # A power is that of a whole number of pieces times that of the rest.
        pieces, rest = to_the(np.arange(0, n, _PIECE)), to_the(np.arange(_PIECE))
        decays = (pieces * (variances / (1 + rest[1]))) @ rest.T
        lags = jnp.arange(n, dtype=variances.dtype)
        return decays.ravel()[:n] + form.slope * (lags + 0.5) + form.white * (lags == 0)


def _power_law(quadrature: Quadrature, n: int, d: Array) -> Array:
    """The variances of the white noise, the walk, the slope and each pole, for unit innovations."""
    rates = quadrature.rates(n)
    logs, walk_end = np.log(rates), np.log(rates[rates >= quadrature.walk_below][0])
    # The white noise is the end of the fast poles; the walk and the slope end the slow ones.
    ends = np.r_[logs[-1], walk_end, logs[0], logs].astype(d.dtype)

    def variances(d: Array) -> Array:
        smooth = _table(quadrature, n).astype(d.dtype) @ powers(d - 0.5, _TERMS)
        return smooth * jnp.exp((1 - d) * ends) / (1.5 - d)

    return of_a_scalar(variances, d)


@cache
def _table(quadrature: Quadrature, n: int) -> np.ndarray:
    """The variances over λ^(1-d) / (1.5 - d), as polynomials in d - ½: (3 + poles, terms).

    Their formula is 0/0 at d = 0 and 1, and a polynomial has no such trouble.
    """
    (step, fastest, *_), rates = quadrature, quadrature.rates(n)
    h = np.polynomial.chebyshev.chebpts1(2 * _TERMS)
    d = h + 0.5
    weight = step * np.sin(np.pi * d) / np.pi
    # Beyond each end, the sum of the weights times a power of λ over that end's λ.
    walk, slope, bend, white, curve = weight / np.expm1(
        step * np.array([1 - d, 1.5 - d, 2 - d, d, 1 + d])
    )
    # The faster poles that are left out bend the spectrum less than the last one, which stands in.
    curve *= (1 + 3.3 / fastest) / (1 + 3.3 / (fastest * np.exp(step)))
    shared = np.tile(weight, (len(rates), 1))
    shared[0] += bend
    shared[-1] += curve
    variances = [
        (white - curve) / fastest,
        walk if quadrature.walk_below else walk - bend,
        (bend - slope) * rates[0] ** 0.5 / 2,
        *(shared * quadrature.poles(n)[:, None]),
    ]
    return np.polynomial.polynomial.polyfit(h, ((1.5 - d) * variances).T, _TERMS - 1).T
