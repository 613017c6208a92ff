"""Σ of any noise with stationary increments, through the circulant that holds it in a corner.

Products and quadratic forms are FFTs, and no n × n matrix exists. Most act on contrasts: rows that
are zero in gaps and sum to zero. On them a constant added to the covariance changes nothing, so
non-stationary noise is like any other.
"""

from collections.abc import Iterable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.linalg import divide, inner, running_sum
from gmwmx_jax.estimator.record import Record
from gmwmx_jax.estimator.results import pytree
from gmwmx_jax.noise.arma import is_white
from gmwmx_jax.noise.base import Noise, Process
from gmwmx_jax.noise.markov import Markov
from gmwmx_jax.noise.spectrum import circulant_product, embedding_spectrum


@pytree
class Covariance:
    """A Toeplitz matrix, plus a diagonal if the white noise varies."""

    mask: Array  # (n,) one where observed, which the first sample is
    slopes: Array  # (n,) γ(k+1) - γ(k)
    spectrum: Array  # (n + 1,) of the circulant
    diagonal: Array | None  # (n,)

    @classmethod
    def from_slopes(cls, mask: Array, slopes: Array, diagonal: Array | None) -> "Covariance":
        return cls(mask, slopes, embedding_spectrum(jnp.fft.rfft(slopes, 2 * len(mask))), diagonal)

    def contrast(self, rows: Array) -> Array:
        return (rows - divide(rows @ self.mask, self.mask.sum())[..., None]) * self.mask

    def times(self, rows: Array) -> Array:
        """Σ times rows (k, n) that are zero in gaps, where Σ is taken to be zero at lag n."""
        # The circulant has no frequency zero, which would hold the covariance's mean.
        n = len(self.mask)
        mean = self.slopes @ ((np.arange(n) + 0.5) / n).astype(rows.dtype)
        return self.on_contrasts(rows) + mean * rows.sum(1, keepdims=True)

    def on_contrasts(self, rows: Array) -> Array:
        """`times`, up to a constant."""
        product = circulant_product(self.spectrum, rows)
        return product if self.diagonal is None else product + self.diagonal * rows

    def first_row(self) -> Array:
        """`times` the first sample alone, which takes no FFT."""
        row = running_sum(self.slopes[::-1])[::-1]
        return row if self.diagonal is None else row.at[0].add(self.diagonal[0])

    def forms(self, contrasts: Array) -> Array:
        """C Σ Cᵀ (k, k)."""
        parts, weights = self._parseval(contrasts)
        forms = inner(parts * weights, parts)
        return (
            forms if self.diagonal is None else forms + inner(contrasts * self.diagonal, contrasts)
        )

    def variances(self, contrasts: Array) -> Array:
        """The diagonal of `forms`. Under `vmap` or `jvp`, further noise costs one FFT."""
        parts, weights = self._parseval(contrasts)
        variances = parts**2 @ weights
        return variances if self.diagonal is None else variances + contrasts**2 @ self.diagonal

    def _parseval(self, rows: Array) -> tuple[Array, Array]:
        """uᵀΣv = Σ S(ω) Re(U(ω) V*(ω)) / 2n over the 2n frequencies, of which n + 1 are kept."""
        n = len(self.mask)
        transform = jnp.fft.rfft(rows, 2 * n)
        weights = self.spectrum * (np.r_[0.5, np.ones(n - 1), 0.5] / n).astype(rows.dtype)
        return jnp.hstack([transform.real, transform.imag]), jnp.tile(weights, 2)


def far_covariance(noise: Noise, n: int) -> Array:
    """What `Covariance.times` leaves out, if the noise is stationary: its covariance at lag n."""
    ends = [p.sigma2 * p.constant(p.unit_covariance(np.array([n]))) for p in noise]
    return jnp.hstack(ends).sum()


def split_white(record: Record, noise: Noise) -> tuple[list[Process], Array | None]:
    """The processes of the Toeplitz part, and the `diagonal`."""
    if record.white is None:
        return list(noise), None
    white = sum(p.sigma2 for p in noise if is_white(p))
    return [p for p in noise if not is_white(p)], white * record.white


def markov_form(processes: Iterable[Process], mask: Array) -> Markov:
    """Of the sum of these processes, for the length and the precision of `mask`."""

    def own(process: Process) -> Markov:
        assert process.unit_markov, "a plan takes the Markov solver only if each process has a form"
        return process.unit_markov(len(mask)).scaled(process.sigma2)

    total = reduce(Markov.plus, map(own, processes), Markov())
    return Markov._make(jnp.asarray(part, mask.dtype) for part in total)


def covariance(record: Record, noise: Noise) -> Covariance:
    """Of a model with all its values, on the record's epochs."""
    processes, diagonal = split_white(record, noise)
    slopes = sum((p.slopes(len(record.mask)) for p in processes), jnp.zeros_like(record.mask))
    return Covariance.from_slopes(record.mask, slopes, diagonal)
