"""Error bars from an average over noise models, weighted by how well each fits.

A fitted power law takes its slope from the small scales and carries it out to years, where real
noise bends. The family here holds such bends. With variances per sample, a member is

    s × (power law of index d + w × white noise + r × random walk),

for d from 0.4 to 0.7, w from 0.01 to 30 and r from 5e-5 to 100, evenly in d, log w and log r.

The expected wavelet variance and the coefficients' covariance are both linear in the variances.
So they are computed for six power laws only, and each member is a row of weights on those.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma
from scipy.special import gamma

from gmwmx_jax.estimator.compile import stage
from gmwmx_jax.estimator.linalg import divide, root
from gmwmx_jax.estimator.moments.moments import Moments
from gmwmx_jax.noise.arma import White
from gmwmx_jax.noise.base import Noise, Parameter, Process
from gmwmx_jax.noise.markov import Markov

_INDICES = np.linspace(0.4, 0.7, 4)
_WHITE = np.geomspace(0.01, 30, 8)
_WALK = np.geomspace(5e-5, 100, 16)
_MOST_DOF = 10  # no member is exact, so no scale counts for more degrees of freedom than this

#: The d of each basis process: white noise, the power laws, and a random walk.
BASIS = np.r_[0.0, _INDICES, 1.0]
#: The variances (members, basis) at s = 1.
FAMILY = np.array(
    [[w, *law, r] for law, w, r in itertools.product(np.eye(len(_INDICES)), _WHITE, _WALK)]
)


class Average(NamedTuple):
    """The family, fitted to one wavelet variance."""

    weights: Array  # (members,) they sum to one
    variances: Array  # (members, basis) at each member's best s
    log_scale_variance: Array  # of log s, given the member
    band: Array  # (2, J): the 95% range of the members' expected wavelet variance

    @property
    def mean_variances(self) -> Array:
        return self.weights @ self.variances


def basis_slopes(n: int) -> np.ndarray:
    """γ(k+1) - γ(k) of each basis process, (basis, n). It is a table, so it is made in NumPy."""
    d, k = BASIS[:, None], np.arange(1, n)
    first = gamma(3 - 2 * d) / (2 * gamma(2 - d) ** 2)
    return np.cumprod(np.hstack([first, (k - 1 + d) / (k + 1 - d)]), axis=1)


class _PowerLaws(Process):
    """The basis without its white noise, with these `variances`, and with no mean of its own."""

    variances: Parameter = None
    intrinsic = True

    def stationary(self) -> bool:
        return False

    def unit_covariance(self, lags: np.ndarray) -> Array:
        return self.constant(0 * lags)

    def unit_slopes(self, n: int) -> Array:
        return self.variances @ self.constant(basis_slopes(n)[1:])

    def unit_markov(self, n: int) -> Markov:
        laws, walk = self.variances[:-1], self.variances[-1]
        return Markov(walk=walk, laws=laws, indices=self.constant(_INDICES))


def as_noise(variances: Array) -> Noise:
    """The sum of the basis processes with these variances (basis,)."""
    laws = _PowerLaws().replace(sigma2=jnp.ones_like(variances[0]), variances=variances[1:])
    return White().replace(sigma2=variances[0]) + laws


@stage
def weigh_family(moments: Moments) -> Average:
    """Weight each member by its likelihood, taking η ν̂/ν at each scale for a χ² with η degrees.

    weight ∝ exp(-½ Σ η (ν̂/ν + log ν)),   at s = Σ η ν̂/ν₁ / Σ η, where ν = s ν₁
    """
    dtype, used = moments.observed.dtype, moments.dof > 0
    family = FAMILY.astype(dtype)
    semivariograms = np.pad(basis_slopes(moments.lags.max() + 1), [(0, 0), (1, 0)]).cumsum(1)
    unit_curves = family @ moments.curves(
        jnp.asarray(semivariograms[:, moments.lags], dtype), BASIS == 0
    )
    dof = moments.dof * _MOST_DOF / (moments.dof + _MOST_DOF)
    total = jnp.maximum(dof.sum(), 0.5)
    scales = jnp.where(used.any(), (moments.observed / unit_curves) @ dof / total, 1)
    log_curves = jnp.log(unit_curves * scales[:, None])
    weights = jax.nn.softmax(-log_curves @ dof / 2)
    mean, variance = _mean_and_variance(weights, log_curves)
    half_width = 1.96 * root(variance + 2 / total)
    band = jnp.exp(jnp.stack([mean - half_width, mean + half_width]))
    return Average(weights, family * scales[:, None], 2 / total, band)


def averaged_errors(
    average: Average, basis_variances: Array, mean_covariance: Array
) -> tuple[Array, Array]:
    """The covariance (p, p) and the degrees of freedom (p,) of a Student t for each coefficient.

    A t is a normal whose variance is σ² k / χ²_k. Its log has the mean and variance

        m = log σ² + log(k/2) - ψ(k/2),   v = ψ'(k/2) ≈ 2 / (k - 1),

    which are matched to those of the members, whose variances follow from `basis_variances`
    (p, basis). The correlations are those of `mean_covariance`, the members' weighted mean.
    """
    estimable = jnp.diag(mean_covariance) > 0
    members = average.variances @ jnp.abs(basis_variances).T
    mean, variance = _mean_and_variance(
        average.weights, jnp.log(jnp.where(members > 0, members, 1))
    )
    dof = 1 + 2 / (variance + average.log_scale_variance)
    sigma = jnp.where(estimable, jnp.exp((mean + digamma(dof / 2) - jnp.log(dof / 2)) / 2), 0)
    stretch = divide(sigma, root(jnp.diag(mean_covariance)))
    return mean_covariance * jnp.outer(stretch, stretch), dof


def _mean_and_variance(weights: Array, values: Array) -> tuple[Array, Array]:
    """The weighted mean and variance (k,) of `values` (members, k)."""
    mean = weights @ values
    return mean, weights @ (values - mean) ** 2
