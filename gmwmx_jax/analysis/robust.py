"""Medians and quartiles. NumPy sorts a few thousand numbers faster than it selects from them."""

import numpy as np

MAD = 1.4826  # a normal distribution's standard deviation over its median absolute deviation
CHI_SQUARE_MEDIAN = 0.455  # with one degree of freedom


def median(values: np.ndarray) -> np.ndarray:
    """`np.median` along the last axis, of values without NaN."""
    ordered, n = np.sort(values), values.shape[-1]
    return (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2


def clipped_variance(squares: np.ndarray) -> float:
    """The mean of those `squares` (n,) that are within three sigmas, by their median."""
    near = squares[squares <= 9 * median(squares) / CHI_SQUARE_MEDIAN]
    return float(near.mean()) / 0.973  # the share of a normal variance that those have


def cosines(vectors: np.ndarray) -> np.ndarray:
    """(k, k): of the angles between `vectors` (k, components)."""
    units = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)
    return units @ units.T


def quartiles(values: np.ndarray) -> np.ndarray:
    """`np.percentile` at 25, 50 and 75, of values (n,) without NaN."""
    below, share = np.divmod((len(values) - 1) * np.array([0.25, 0.5, 0.75]), 1)
    low, high = np.sort(values).take([below.astype(int), below.astype(int) + 1], mode="clip")
    return low + share * (high - low)
