"""The exact determinant of a Toeplitz matrix with gaps, in O(n²) time and O(n) memory.

A gap is a sample with a regression coefficient of its own. So the covariance stays Toeplitz, and
gaps cost one dense matrix of their number (Bos et al. 2013, Journal of Geodesy 87).
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from gmwmx_jax.noise.precision import full_precision

_ROWS_AT_ONCE = 8


def log_determinant(
    covariance: Array, mask: Array, span: Array, most_gaps: int, fixed_steps: bool
) -> Array:
    """log |Σ| + log 1ᵀΣ⁻¹1 on the epochs of `mask`, with up to `most_gaps` in its `span`."""
    n = len(mask)
    (gaps,) = jnp.nonzero((mask == 0) & (jnp.arange(n) < span), size=most_gaps, fill_value=n)
    column, whole = factorise(covariance, span, fixed_steps)
    (weighted,) = inverse_product(column, span, mask[None])
    border = weighted.at[gaps].get(mode="fill", fill_value=0)
    corner = inverse_entries(column, span, gaps) + jnp.diag(gaps == n)
    normal = jnp.block([[corner, border[:, None]], [border, weighted @ mask]])
    return whole + 2 * jnp.log(jnp.diag(jnp.linalg.cholesky(normal))).sum()


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def factorise(covariance: Array, size: Array, fixed_steps: bool) -> tuple[Array, Array]:
    """The first column (n,) of T⁻¹ and log det T, where T has the first `size` lags (Durbin).

    With `fixed_steps` the loop goes on to n, and changes nothing from `size` on. An accelerator
    needs that: it waits for the host at each step of a loop whose count is not known.
    """
    later = jnp.append(covariance[1:], 0)

    def extend(k: Array, state: tuple) -> tuple:
        forward, backward, error, log_determinant = state
        reflection = jnp.where(k < size, -(later @ backward) / error, 0)
        backward = jnp.pad(backward[:-1], (1, 0))
        error *= (1 - reflection) * (1 + reflection)
        return (
            forward + reflection * backward,
            backward + reflection * forward,
            error,
            log_determinant + jnp.where(k < size, jnp.log(error), 0),
        )

    unit = jnp.zeros_like(covariance).at[0].set(1)
    start = (unit, unit, covariance[0], jnp.log(covariance[0]))
    steps = len(covariance) if fixed_steps else size
    forward, _, error, log_determinant = jax.lax.fori_loop(1, steps, extend, start)
    return forward / error, log_determinant


def _generators(column: Array, size: Array) -> Array:
    """u and v in T⁻¹ = L(u) L(u)ᵀ - L(v) L(v)ᵀ (Gohberg and Semencul)."""
    index = jnp.arange(len(column))
    reverse = jnp.where((index > 0) & (index < size), column[(size - index) % len(column)], 0)
    return jnp.stack([column, reverse]) / jnp.sqrt(column[0])


def inverse_product(column: Array, size: Array, rows: Array) -> Array:
    """T⁻¹ applied to rows (k, n) that are zero from `size` on, by six FFTs each."""
    n = len(column)
    transform = jnp.fft.rfft(rows, 2 * n)
    first, second = (
        generator * jnp.fft.rfft(jnp.fft.irfft(generator.conj() * transform)[:, :n], 2 * n)
        for generator in jnp.fft.rfft(_generators(column, size), 2 * n)
    )
    return jnp.where(jnp.arange(n) < size, jnp.fft.irfft(first - second)[:, :n], 0)


def inverse_entries(column: Array, size: Array, places: Array) -> Array:
    """T⁻¹ at the rows and columns `places` (g,). Those from `size` on are padding, and give zero.

    A row of L(u) is a piece of u, so a row of T⁻¹ takes three FFTs, and padding takes none.
    """
    n, index = len(column), jnp.arange(len(column))
    generators = _generators(column, size)
    transforms = jnp.fft.rfft(generators, 2 * n)

    def entries(rows: Array) -> Array:
        lags = rows[:, None] - index
        pieces = jnp.where((lags >= 0) & (rows < size)[:, None], generators[:, lags % n], 0)
        first, second = transforms[:, None] * jnp.fft.rfft(pieces, 2 * n)
        return jnp.where(places < size, jnp.fft.irfft(first - second)[:, places], 0)

    @jax.checkpoint
    def unless_padding(rows: Array) -> Array:
        nothing = jnp.zeros((len(rows), len(places)), column.dtype)
        return jax.lax.cond(rows[0] < size, entries, lambda _: nothing, rows)

    padded = jnp.pad(places, (0, -len(places) % _ROWS_AT_ONCE), constant_values=n)
    rows = jax.lax.map(unless_padding, padded.reshape(len(padded) // _ROWS_AT_ONCE, _ROWS_AT_ONCE))
    return rows.reshape(len(padded), len(places))[: len(places)]


def toeplitz_product(covariance: Array, vector: Array, size: Array) -> Array:
    n = len(vector)
    spectrum = jnp.fft.rfft(jnp.concatenate([covariance, covariance[:1], covariance[:0:-1]])).real
    return jnp.where(
        jnp.arange(n) < size, jnp.fft.irfft(spectrum * jnp.fft.rfft(vector, 2 * n))[:n], 0
    )


@factorise.defjvp
@full_precision
def _factorise_jvp(fixed_steps: bool, primals: tuple, tangents: tuple) -> tuple:
    """d(T⁻¹e) = -T⁻¹ dT T⁻¹e and d log det T = tr(T⁻¹ dT), without the recursion."""
    (covariance, size), (change, _) = primals, tangents
    column, log_determinant = factorise(covariance, size, fixed_steps)
    n, index = len(column), jnp.arange(len(column))
    change = jnp.where(index < size, change, 0)
    moved = -inverse_product(column, size, toeplitz_product(change, column, size)[None])[0]

    # Diagonal k of L(u) L(u)ᵀ sums to Σ_i (size - i - k) u[i] u[i+k].
    generators = _generators(column, size)
    plain, weighted = jnp.fft.rfft(jnp.stack([generators, generators * (size - index)]), 2 * n)
    sums = jnp.fft.irfft(plain.conj() * weighted)[:, :n]
    trace = (sums[0] - sums[1]) * jnp.where(index > 0, 2, 1) @ change
    return (column, log_determinant), (moved, trace)
