"""Medians and quartiles. NumPy sorts a few thousand numbers faster than it selects from them."""

import numpy as np


def median(values: np.ndarray) -> np.ndarray:
    """`np.median` along the last axis, of values without NaN."""
    ordered, n = np.sort(values), values.shape[-1]
    return (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2


def quartiles(values: np.ndarray) -> np.ndarray:
    """`np.percentile` at 25, 50 and 75, of values (n,) without NaN."""
    below, share = np.divmod((len(values) - 1) * np.array([0.25, 0.5, 0.75]), 1)
    low, high = np.sort(values).take([below.astype(int), below.astype(int) + 1], mode="clip")
    return low + share * (high - low)
