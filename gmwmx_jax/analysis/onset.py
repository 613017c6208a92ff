"""How long a step took: the best ramp beside the best jump, by GLS on the months around it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from gmwmx_jax.analysis.whitening import Whitener

_WINDOW, _SHIFT = 90, 20  # epochs on each side: of the data, and of the centres that are tried
_DURATIONS = np.array([1, 6, 10, 16, 26, 42, 68])  # the first is a jump
_CENTRES, _LENGTHS = np.arange(-_SHIFT, _SHIFT + 1), _DURATIONS[:, None]
# Where ramps begin and end, counted from half an epoch before the step, and each ramp's two.
_KNOTS, _PLACES = np.unique(_CENTRES + np.stack([-_LENGTHS, _LENGTHS]) / 2, return_inverse=True)
_STARTS, _ENDS = _PLACES.reshape(2, len(_DURATIONS), -1)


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
    # A ramp is the difference of two hinges, and all the ramps together need few of those.
    hinges = np.maximum(window - epoch + 0.5 - _KNOTS[:, None], 0)
    sizes = np.zeros((len(residuals), *_STARTS.shape))
    squares = np.zeros(_STARTS.shape)
    for k, (row, whitener) in enumerate(zip(residuals[:, window], whiteners, strict=True)):
        seen = np.flatnonzero(~np.isnan(row))
        if len(seen) < 3:
            continue
        covariance = whitener.covariance[np.abs(seen - seen[:, None])] + whitener.covariance[0]
        lower = cholesky(covariance.T, lower=True, check_finite=False)
        columns = np.vstack([np.ones(len(seen)), row[seen], hinges[:, seen]])
        whitened = solve_triangular(lower, columns.T, lower=True, check_finite=False).T
        level, rest = whitened[0], whitened[1:]
        rest = rest - np.outer(rest @ level, level) / (level @ level)
        products, gram = rest[1:] @ rest[0], rest[1:] @ rest[1:].T
        scores = (products[_STARTS] - products[_ENDS]) / _LENGTHS
        information = gram[_STARTS, _STARTS] + gram[_ENDS, _ENDS] - 2 * gram[_STARTS, _ENDS]
        information = np.abs(information) / _LENGTHS**2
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
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300))
