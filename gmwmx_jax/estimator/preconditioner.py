"""M = Fᵀ C⁻¹ F: fill the gaps, apply a near inverse of Σ, and then the filling's transpose.

Zeros in the gaps would look like spikes, which that inverse weighs heavily. Filling them with local
means halves the steps for ordinary noise, and gains more when it is steep. The result needs no
centring: a constant is filled to a constant, which the inverse ignores.
"""

import jax
import jax.numpy as jnp
from jax import Array

from gmwmx_jax.estimator.linalg import divide
from gmwmx_jax.estimator.shortcuts import BLOCK, block_sums

_MIRRORED_FROM = 2**15  # samples


def preconditioner(mask: Array, inverse_spectrum: Array) -> "Periodic":
    """For the `inverse_spectrum` (n/2 + 1,) of the nearest circulant."""
    return (Periodic if len(mask) < _MIRRORED_FROM else Mirrored)(mask, inverse_spectrum)


class Periodic:
    """C is the circulant, for which the record's start follows its end."""

    def __init__(self, mask: Array, inverse_spectrum: Array) -> None:
        self.mask, self.gains = mask, self._gains(inverse_spectrum)
        counts, index = block_sums(mask), jnp.arange(len(mask) // BLOCK)
        # An empty block lies between two that are not.
        left = jax.lax.cummax(jnp.where(counts > 0, index, 0))
        right = jax.lax.cummin(jnp.where(counts > 0, index, len(index)), reverse=True)
        share = divide((index - left).astype(mask.dtype), (right - left).astype(mask.dtype))
        self.sides = left, jnp.where(right < len(index), right, self._after_the_end(left[-1]))
        self.shares = divide(1 - share, counts[left]), divide(share, counts[self.sides[1]])

    def _means(self, sums: Array) -> Array:
        return self.shares[0] * sums[:, self.sides[0]] + self.shares[1] * sums[:, self.sides[1]]

    def transform(self, rows: Array) -> Array:
        """The first half of M, which is enough for `norms`."""
        means = jnp.repeat(self._means(block_sums(rows)), BLOCK, 1)
        return self._forward(rows + (1 - self.mask) * means)

    def norms(self, transforms: Array) -> Array:
        """r M rᵀ of each row r, by Parseval's theorem."""
        real, imaginary = self.gains
        return (
            (real * transforms.real**2 + imaginary * transforms.imag**2).sum(1) * 2 / len(self.mask)
        )

    def finish(self, transforms: Array) -> Array:
        """The second half."""
        real, imaginary = self.gains
        weighted = self._back(jax.lax.complex(real * transforms.real, imaginary * transforms.imag))
        in_gaps = block_sums((1 - self.mask) * weighted)
        (returned,) = jax.linear_transpose(self._means, in_gaps)(in_gaps)
        return self.mask * (weighted + jnp.repeat(returned, BLOCK, 1))

    def _after_the_end(self, last: Array) -> Array | int:
        return 0

    def _forward(self, rows: Array) -> Array:
        return jnp.fft.rfft(rows)

    def _gains(self, inverse: Array) -> tuple[Array, Array]:
        """For the real and the imaginary parts."""
        return inverse, inverse

    def _back(self, transforms: Array) -> Array:
        return jnp.fft.irfft(transforms)


class Mirrored(Periodic):
    """C is diagonal in the cosine transform, for which the record is mirrored at its ends.

    A trend then has no jump there. That saves a long record a step, and costs a short one time.
    The transform is Makhoul's (1980): the cosines k and n - k are the two parts of one FFT's term.
    """

    def _after_the_end(self, last: Array) -> Array | int:
        return last

    def _turns(self) -> Array:
        return jnp.exp(-1j * jnp.linspace(0, jnp.pi / 4, len(self.gains[0]), dtype=self.mask.dtype))

    def _forward(self, rows: Array) -> Array:
        pairs = rows.reshape(len(rows), -1, 2)
        return jnp.fft.rfft(jnp.hstack([pairs[..., 0], pairs[:, ::-1, 1]])) * self._turns()

    def _gains(self, inverse: Array) -> tuple[Array, Array]:
        every = jnp.append(jnp.stack([inverse[:-1], (inverse[:-1] + inverse[1:]) / 2], 1), 0)
        return every[: len(inverse)], every[::-1][: len(inverse)]

    def _back(self, transforms: Array) -> Array:
        even, odd = jnp.split(jnp.fft.irfft(transforms * self._turns().conj()), 2, axis=1)
        return jnp.stack([even, odd[:, ::-1]], -1).reshape(len(even), -1)
