"""How long a step took: the best ramp beside the best jump, by GLS on the months around it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from gmwmx_jax.analysis.whitening import Whitener

_WINDOW, _SHIFT = 90, 20  # epochs on each side: of the data, and of the centres that are tried
_DURATIONS = np.array([1e-3, 6, 10, 16, 26, 42, 68])  # the first is a jump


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
    centres = epoch - 0.5 + np.arange(-_SHIFT, _SHIFT + 1)
    shapes = np.clip((window - centres[:, None]) / _DURATIONS[:, None, None] + 0.5, 0, 1)
    sizes = np.zeros((len(residuals), *shapes.shape[:2]))
    squares = np.zeros(shapes.shape[:2])
    for k, (row, whitener) in enumerate(zip(residuals[:, window], whiteners, strict=True)):
        seen = ~np.isnan(row)
        if seen.sum() < 3:
            continue
        lags = np.abs(window[seen] - window[seen, None])
        lower = cholesky(whitener.covariance[lags] + whitener.covariance[0], lower=True)
        columns = np.vstack(
            [np.ones(seen.sum()), row[seen], shapes[..., seen].reshape(squares.size, -1)]
        )
        level, *_ = whitened = solve_triangular(lower, columns.T, lower=True).T
        data, *_ = whitened = whitened[1:] - np.outer(whitened[1:] @ level, level) / (level @ level)
        scores = (whitened[1:] @ data).reshape(squares.shape)
        information = np.sum(whitened[1:] ** 2, 1).reshape(squares.shape)
        sizes[k] = scores / (information + 1e-6 * information.max() + 1e-300)
        squares += sizes[k] * scores
    longer, centre = np.unravel_index(squares[1:].argmax(), squares[1:].shape)
    best = squares[longer + 1, centre]
    return Onset(
        centres[centre],
        _DURATIONS[longer + 1],
        sizes[:, longer + 1, centre],
        best,
        best - squares[0].max(),
    )


def cosine(a: np.ndarray, b: np.ndarray) -> float:
    """Of the angle between two steps."""
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300))
