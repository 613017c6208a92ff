"""What stands for a missing value, in a station's file and in a stack's: words and numbers."""

import re

import numpy as np

#: The usual spellings, for a parser that takes a list. `is_missing` knows these and rarer ones.
MISSING_WORDS = ("", "-", "NA", "N/A", "#N/A", "NaN", "nan", "NAN", "NULL", "null", "None")
_MISSING = re.compile(
    r"|[-+]?nan|n/?a|#n/a|null|none|nil|nat|missing|-+|\?|\.|\*+|#[a-z/0]+[!?]", re.I
)
_NINES = (999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999)
_ENDS_OF_INTEGERS = (2**15 - 1, 2**15, 2**16 - 1, 2**31, 2**32, 2**63)
# They are compared as float32, in which many files hold them. 9.99e8 is GrADS's, and 1e20 CMIP's.
_FILL_SIZES = np.array([*_NINES, *_ENDS_OF_INTEGERS, 9.99e8, 1e20], np.float32)
_LARGEST = 0.999e30  # beyond it lie only fills, such as those of netCDF and GDAL


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def may_be_fill(values: np.ndarray) -> np.ndarray:
    """Which numbers are among those that often stand for a missing value, with either sign."""
    sizes = np.abs(values)
    with np.errstate(over="ignore"):
        return np.isin(sizes.astype(np.float32), _FILL_SIZES) | (sizes > np.float64(_LARGEST))


def find_fills(values: np.ndarray) -> np.ndarray:
    """Which `values` (..., epochs) stand for a missing one, as -9999 does.

    Such a number is a measurement if another value of its series lies within a tenth of it.
    """
    is_fill = np.zeros(values.shape, bool)
    if not (is_large := np.abs(values) >= _FILL_SIZES.min()).any():
        return is_fill
    is_fill[is_large] = may_be_fill(values[is_large]) & np.isfinite(values[is_large])
    is_suspect = is_fill.any(-1)
    series, found = values[is_suspect], is_fill[is_suspect]
    others = np.where(found, np.nan, series)
    for fill in np.unique(series[found & (np.abs(series) < np.float64(_LARGEST))]):
        is_near = np.any(np.abs(others - fill) < 0.1 * abs(fill), -1, keepdims=True)
        found &= ~(is_near & (series == fill))
    is_fill[is_suspect] = found
    return is_fill
