"""The Markov form of a process: white noise, a random walk, a random slope and a few AR(1).

A power law is a mixture of AR(1) processes. With s = 4 sin²(ω/2) and λ = (1 - φ)² / φ,

    s^(-d) = sin(πd)/π ∫ λ^(-d) / (s + λ) dλ.

The trapezoid rule in log λ converges very fast, and its poles φ do not depend on d. What lies
beyond the first and the last pole is a geometric series. Outside 0 < d < 1 the series continues
the formula, and some variances are negative while their sum is still a covariance.
"""

from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gmwmx_jax.noise.scalars import of_a_scalar, powers

_STEP = 2.3  # in log λ; the spectrum ripples by 2 exp(-2π² / step), which is 4e-4
_FASTEST = 16.0  # λ
_SLOWEST = 1.0  # the most e-foldings that the slowest pole may have within the record
# The faster poles that are left out bend the spectrum less than the last one, which stands in.
_BEND = (1 + 3.3 / _FASTEST) / (1 + 3.3 / (_FASTEST * np.exp(_STEP)))
_TERMS, _PIECE = 24, 64
_NONE = np.zeros(0, np.float32)


class Markov(NamedTuple):
    """Variances of independent parts. Only the differences between its samples are meant."""

    white: ArrayLike = 0.0
    walk: ArrayLike = 0.0  # of a step
    slope: ArrayLike = 0.0  # of a rate per sample that is drawn once
    shared: Array | np.ndarray = _NONE  # of the innovations at each of `shared_poles`, or none
    own: Array | np.ndarray = _NONE  # of those at further `poles`
    poles: Array | np.ndarray = _NONE

    def slopes(self, n: int) -> Array:
        """γ(k+1) - γ(k) for k below n. An AR(1) has q φᵏ / (1 + φ), and the walk has φ = 1."""
        variances = jnp.hstack([self.walk, self.shared, self.own])
        fixed = np.append(1, shared_poles(n)[: len(self.shared)])

        def to_the(exponents: np.ndarray) -> Array | np.ndarray:
            known = (fixed ** exponents[:, None]).astype(variances.dtype)
            return jnp.hstack([known, self.poles ** exponents[:, None]]) if len(self.own) else known

        # A power is that of a whole number of pieces times that of the rest.
        pieces, rest = to_the(np.arange(0, n, _PIECE)), to_the(np.arange(_PIECE))
        decays = (pieces * (variances / (1 + rest[1]))) @ rest.T
        lags = jnp.arange(n, dtype=variances.dtype)
        return decays.ravel()[:n] + self.slope * (lags + 0.5) + self.white * (lags == 0)

    def scaled(self, factor: ArrayLike) -> "Markov":
        return Markov._make([*(factor * variance for variance in self[:-1]), self.poles])

    def plus(self, other: "Markov") -> "Markov":
        def joined(a: Any, b: Any, both: bool) -> Any:
            if not (len(a) and len(b)):
                return a if len(a) else b
            return jnp.append(a, b) if both else a + b

        single = (a + b for a, b in zip(self[:3], other[:3], strict=True))
        return Markov._make([*single, *map(joined, self[3:], other[3:], (False, True, True))])


def _rates(n: int) -> np.ndarray:
    """λ, from the slowest pole to the fastest."""
    count = 1 + int(np.ceil(np.log(_FASTEST * (n / _SLOWEST) ** 2) / _STEP))
    return _FASTEST * np.exp(_STEP * np.arange(1 - count, 1))


def shared_poles(n: int) -> np.ndarray:
    """The poles of every power law on n samples: 10 for 20 years, and 14 for a million."""
    rates = _rates(n)
    return 1 + rates / 2 - np.sqrt(rates + rates**2 / 4)


def power_law(d: Array, n: int) -> Markov:
    """The form of unit innovation variance, for lags below n."""
    logs = np.log(_rates(n))
    # The white noise is the end of the fast poles; the walk and the slope end the slow ones.
    ends = np.r_[logs[-1], logs[0], logs[0], logs].astype(d.dtype)

    def variances(d: Array) -> Array:
        smooth = _table(n).astype(d.dtype) @ powers(d - 0.5, _TERMS)
        return smooth * jnp.exp((1 - d) * ends) / (1.5 - d)

    found = of_a_scalar(variances, d)
    return Markov(found[0], found[1], found[2], found[3:])


@cache
def _table(n: int) -> np.ndarray:
    """The variances over λ^(1-d) / (1.5 - d), as polynomials in d - ½: (3 + poles, terms).

    Their formula is 0/0 at d = 0 and 1, and a polynomial has no such trouble.
    """
    rates, h = _rates(n), np.polynomial.chebyshev.chebpts1(2 * _TERMS)
    d = h + 0.5
    weight = _STEP * np.sin(np.pi * d) / np.pi
    # Beyond each end, the sum of the weights times a power of λ over that end's λ.
    walk, slope, bend, white, curve = weight / np.expm1(
        _STEP * np.array([1 - d, 1.5 - d, 2 - d, d, 1 + d])
    )
    shared = np.tile(weight, (len(rates), 1))
    shared[0] += bend
    shared[-1] += _BEND * curve
    variances = [
        (white - _BEND * curve) / _FASTEST,
        walk - bend,
        (bend - slope) * rates[0] ** 0.5 / 2,
        *(shared * shared_poles(n)[:, None]),
    ]
    return np.polynomial.polynomial.polyfit(h, ((1.5 - d) * variances).T, _TERMS - 1).T
