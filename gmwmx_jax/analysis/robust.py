"""Medians and quartiles, without the checks that make NumPy's own slow on short arrays."""

import numpy as np

MAD = 1.4826  # a normal distribution's standard deviation over its median absolute deviation
CHI_SQUARE_MEDIAN = 0.455  # with one degree of freedom


def median(values: np.ndarray) -> np.ndarray:
    """`np.median` along the last axis, of values without NaN."""
    if values.ndim > 1:
        ordered, n = np.sort(values), values.shape[-1]
        return (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2
    half, ordered = len(values) // 2, values.copy()
    ordered.partition(half)
    return ordered[half] if len(values) % 2 else (ordered[:half].max() + ordered[half]) / 2


def clipped_variance(squares: np.ndarray) -> float:
    """The mean of those `squares` (n,) that are within three sigmas, by their median."""
    near = squares[squares <= 9 * median(squares) / CHI_SQUARE_MEDIAN]
    return float(near.sum()) / len(near) / 0.973  # the share of a normal variance that those have


def cosines(vectors: np.ndarray) -> np.ndarray:
    """(k, k): of the angles between `vectors` (k, components)."""
    units = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)
    return units @ units.T


def quartiles(values: np.ndarray) -> list[float]:
    """`np.percentile` at 25, 50 and 75, of values (n,) without NaN."""
    ordered, last, found = np.sort(values), len(values) - 1, []
    for quarters in (1, 2, 3):
        below, rest = divmod(last * quarters, 4)
        low, high = ordered[below], ordered[min(below + 1, last)]
        found.append(low + rest / 4 * (high - low))
    return found
