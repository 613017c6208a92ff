"""An empirical wavelet variance and its expectation under any noise: all that a match needs.

Its size does not depend on the design, and hardly on the length.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gmwmx_jax.estimator.linalg import running_sum
from gmwmx_jax.estimator.moments.blocks import BLOCK, BlockedKernel
from gmwmx_jax.estimator.moments.interpolation import node_lags, on_nodes
from gmwmx_jax.estimator.results import WaveletVariance, pytree
from gmwmx_jax.noise.haar import haar_kernel, tail_sums


@pytree
class Moments:
    """The expectation of `observed` is kernel @ diff(γ(lags))."""

    wavelet: WaveletVariance  # zero at unused scales
    observed: Array  # (J,) its variance, but one at unused scales
    dof: Array  # (J,) zero at unused scales
    kernel: Array  # (J, lags - 1)
    white: Array  # (J,) the response to unit white noise: the kernel's first column, or as weighted
    tolerance: Array  # the fall of the loss that is not worth another step
    length: int = dataclasses.field(metadata={"static": True})
    interpolated: bool = dataclasses.field(metadata={"static": True})

    @property
    def lags(self) -> np.ndarray:
        return node_lags(self.length) if self.interpolated else np.arange(self.length)

    def curves(self, semivariograms: Array, whites: np.ndarray) -> Array:
        """The expected wavelet variance (k, J) of each γ (k, lags); one at unused scales."""
        curves = jnp.where(whites[:, None], self.white, jnp.diff(semivariograms) @ self.kernel.T)
        return jnp.where(self.dof > 0, jnp.abs(curves) + 1e-30, 1)


def moments_with(
    wavelet: WaveletVariance,
    kernel: Array | BlockedKernel | None,
    interpolated: bool,
    white: Array | None = None,
) -> Moments:
    """From the kernel K (J, n) on γ.

    Without a kernel the series has neither gaps nor a regression, and Zhang's formula is exact.
    """
    if kernel is None:
        length = 2 ** len(wavelet.dof)
        matrix = jnp.asarray(_zhang_kernel(length, interpolated), wavelet.variance.dtype)
    elif isinstance(kernel, BlockedKernel):
        length = kernel.far.shape[1] * BLOCK
        lags = node_lags(length) if interpolated else np.arange(length)
        matrix = _by_parts(
            kernel.on_nodes() if interpolated else kernel.dense(), lags, kernel.white
        )
    else:
        length = kernel.shape[1]
        lags = node_lags(length) if interpolated else np.arange(length)
        matrix = _by_parts(on_nodes(kernel) if interpolated else kernel, lags, -kernel[:, 0])
    moments = moments_on_slopes(wavelet, matrix, length, interpolated, white)
    if isinstance(kernel, BlockedKernel):  # which is not worth the last digits
        moments = dataclasses.replace(moments, tolerance=jnp.maximum(moments.tolerance, 1e-8))
    return moments


def moments_on_slopes(
    wavelet: WaveletVariance,
    kernel: Array,
    length: int,
    interpolated: bool = True,
    white: Array | None = None,
) -> Moments:
    """From a kernel that is already in the form that `Moments` keeps."""
    used, kernel = (wavelet.dof > 0) & (wavelet.variance > 0), kernel.astype(wavelet.variance.dtype)
    return Moments(
        wavelet=wavelet,
        observed=jnp.where(used, wavelet.variance, 1),
        dof=jax.lax.stop_gradient(jnp.where(used, wavelet.dof, 0)),
        kernel=kernel,
        white=kernel[:, 0] if white is None else white,
        tolerance=jnp.asarray(1e-15 if kernel.dtype == np.float64 else 1e-6, kernel.dtype),
        length=length,
        interpolated=interpolated,
    )


def _zhang_kernel(length: int, interpolated: bool) -> np.ndarray:
    """`_by_parts` of Zhang's formula, in float64 whatever the data's precision."""
    kernel = haar_kernel(2 ** np.arange(1, length.bit_length()), length)
    return tail_sums(on_nodes(kernel) if interpolated else kernel)


def _by_parts(kernel: Array, lags: np.ndarray, white: Array) -> Array:
    """K on γ as T on its differences, by summation by parts: T(k) = Σ K(i) over i > k.

    T(0) is the response to `white` noise, 1/τ, from terms of size one, which do not add
    up to it in float32. So up to a quarter of each scale T is summed from that known end.
    """
    tails = running_sum(kernel[:, :0:-1])[:, ::-1]
    heads = white[:, None] - running_sum(kernel.at[:, 0].set(0))[:, :-1]
    return jnp.where(lags[1:] <= 2 ** np.arange(len(kernel))[:, None] / 2, heads, tails)
