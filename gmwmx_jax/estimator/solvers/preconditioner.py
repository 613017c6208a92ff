"""M = Fᵀ C⁻¹ F: fill the gaps, apply a near inverse of Σ, and then the filling's transpose.

Zeros in the gaps would look like spikes, which that inverse weighs heavily. Filling them with local
means halves the steps for ordinary noise, and gains more when it is steep. The result needs no
centring: a constant is filled to a constant, which the inverse ignores.
"""

import jax
import jax.numpy as jnp
from jax import Array

from gmwmx_jax.estimator.linalg import BLOCK, block_sums, divide


class Preconditioner:
    """C is the circulant with the `inverse_spectrum` (n/2 + 1,): the start follows the end."""

    def __init__(self, mask: Array, inverse_spectrum: Array) -> None:
        self.mask, self.gains = mask, inverse_spectrum
        counts, index = block_sums(mask), jnp.arange(len(mask) // BLOCK)
        # An empty block lies between two that are not.
        left = jax.lax.cummax(jnp.where(counts > 0, index, 0))
        right = jax.lax.cummin(jnp.where(counts > 0, index, len(index)), reverse=True)
        share = divide((index - left).astype(mask.dtype), (right - left).astype(mask.dtype))
        self.sides = left, jnp.where(right < len(index), right, 0)
        self.shares = divide(1 - share, counts[left]), divide(share, counts[self.sides[1]])

    def spread(self) -> Array:
        """The spectrum's largest value over its least."""
        return divide(self.gains.max(), self.gains[1:].min())

    def _means(self, sums: Array) -> Array:
        return self.shares[0] * sums[:, self.sides[0]] + self.shares[1] * sums[:, self.sides[1]]

    def transform(self, rows: Array) -> Array:
        """The first half of M, which is enough for `norms`."""
        means = jnp.repeat(self._means(block_sums(rows)), BLOCK, 1)
        return jnp.fft.rfft(rows + (1 - self.mask) * means)

    def norms(self, transforms: Array) -> Array:
        """r M rᵀ of each row r, by Parseval's theorem."""
        return (transforms.real**2 + transforms.imag**2) @ self.gains * 2 / len(self.mask)

    def finish(self, transforms: Array) -> Array:
        """The second half."""
        weighted = jnp.fft.irfft(self.gains * transforms)
        in_gaps = block_sums((1 - self.mask) * weighted)
        (returned,) = jax.linear_transpose(self._means, in_gaps)(in_gaps)
        return self.mask * (weighted + jnp.repeat(returned, BLOCK, 1))
