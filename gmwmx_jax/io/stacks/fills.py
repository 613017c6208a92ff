"""Take the fill values that a stack does not declare out of its series."""

import warnings

import numpy as np

from gmwmx_jax.io.missing import find_fills


def without_fills(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """With NaN for numbers such as -9999, and a warning of each. The dates run along `axis`."""
    series = np.moveaxis(values, axis, -1)
    if not (is_fill := find_fills(series)).any():
        return values
    for fill in np.unique(series[is_fill])[:3]:
        warnings.warn(f"{fill:g} was taken to mean a missing value", stacklevel=2)
    return np.where(np.moveaxis(is_fill, -1, axis), np.nan, values)
