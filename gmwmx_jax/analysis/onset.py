"""How long a step took: the best ramp beside the best jump, by GLS on the months around it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, toeplitz
from scipy.linalg.blas import dtrsm

from gmwmx_jax.analysis.whitening import Whitener

_WINDOW, _SHIFT = 90, 20  # epochs on each side: of the data, and of the centres that are tried
_DURATIONS = np.array([1, 6, 10, 16, 26, 42, 68])  # the first is a jump
_CENTRES, _LENGTHS = np.arange(-_SHIFT, _SHIFT + 1), _DURATIONS[:, None]
# Where ramps begin and end, counted from half an epoch before the step, and each ramp's two.
_KNOTS, _PLACES = np.unique(_CENTRES + np.stack([-_LENGTHS, _LENGTHS]) / 2, return_inverse=True)
_STARTS, _ENDS = _PLACES.reshape(2, len(_DURATIONS), -1)
# A ramp is the difference of two hinges, and all the ramps together need few of those.
_HINGES = np.maximum(np.arange(-_WINDOW, _WINDOW)[:, None] + 0.5 - _KNOTS, 0)


class Onset(NamedTuple):
    centre: float  # of the best ramp, as an index of the epochs
    duration: float  # in epochs
    sizes: np.ndarray  # (components,) of the best ramp
    chi_square: float  # of the best ramp
    gradual: float  # that less the best jump's: negative if the jump fits better


def onset(epoch: int, residuals: np.ndarray, whiteners: Sequence[Whitener]) -> Onset:
    """For a step that `residuals` (components, n) show near `epoch`.

    A shape h has χ² = (hᵀΣ⁺r)² / hᵀΣ⁺h in each component, where Σ⁺ leaves the level free.
    """
    window = np.arange(max(epoch - _WINDOW, 0), min(epoch + _WINDOW, residuals.shape[1]))
    hinges = _HINGES[window - epoch + _WINDOW]
    sizes = np.zeros((len(residuals), *_STARTS.shape))
    squares = np.zeros(_STARTS.shape)
    for k, (row, whitener) in enumerate(zip(residuals[:, window], whiteners, strict=True)):
        is_seen = ~np.isnan(row)
        if is_seen.sum() < 3:
            continue
        covariance = toeplitz(whitener.covariance[: len(row)] + whitener.covariance[0])
        if not is_seen.all():
            covariance = covariance.compress(is_seen, 0).compress(is_seen, 1)
        lower = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        columns = np.column_stack([hinges, row, np.ones(len(row))]).compress(is_seen, 0)
        whitened = dtrsm(1.0, lower, columns.T, side=1, lower=1, trans_a=1, overwrite_b=1)
        gram = whitened @ whitened.T
        level = gram[-1] / np.sqrt(gram[-1, -1])
        products = gram[-2] - level * level[-2]
        scores = (products[_STARTS] - products[_ENDS]) / _LENGTHS
        own = np.diag(gram)[_STARTS] + np.diag(gram)[_ENDS] - 2 * gram[_STARTS, _ENDS]
        information = np.abs(own - (level[_STARTS] - level[_ENDS]) ** 2) / _LENGTHS**2
        sizes[k] = scores / (information + 1e-6 * information.max() + 1e-300)
        squares += sizes[k] * scores
    longer, centre = np.unravel_index(squares[1:].argmax(), squares[1:].shape)
    best = squares[longer + 1, centre]
    return Onset(
        epoch - 0.5 + _CENTRES[centre],
        float(_DURATIONS[longer + 1]),
        sizes[:, longer + 1, centre],
        best,
        best - squares[0].max(),
    )


def cosine(a: np.ndarray, b: np.ndarray) -> float:
    """Of the angle between two steps."""
    return float(a @ b / (math.hypot(*a) * math.hypot(*b) + 1e-300))
