"""From a variable's stored numbers to its values, by CF and the netCDF User's Guide."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.io.missing import is_missing
from gmwmx_jax.io.stacks.fills import without_fills
from gmwmx_jax.io.stacks.libraries import library
from gmwmx_jax.io.stacks.metadata import as_text, stated

_FILLS = ("_FillValue", "missing_value", "fill_value", "nodata", "no_data_value")
#: The attributes that no longer hold once the values are unpacked.
PACKING_ATTRIBUTES = (
    *_FILLS,
    *("scale_factor", "add_offset", "_Unsigned", "valid_range", "valid_min", "valid_max"),
)


@dataclasses.dataclass(frozen=True)
class Packing:
    stored: np.dtype  # unsigned, if a signed type is declared to hold unsigned numbers
    scale: float
    offset: float
    fills: list[np.generic]  # each in the type of its attribute
    low: np.generic | None
    high: np.generic | None

    @property
    def dtype(self) -> np.dtype:
        """Of the values."""
        is_plain = (self.scale, self.offset) == (1, 0)
        return np.result_type(self.stored, np.float32 if is_plain else np.float64)

    def unpack(self, block: np.ndarray, axis: int) -> np.ndarray:
        """The values of a `block` whose dates run along `axis`, with NaN where they are missing."""
        numbers = block.astype(self.stored, copy=False)
        values = numbers.astype(self.dtype)
        for fill in self.fills:
            values[self._equals(numbers, fill)] = np.nan
        for limit, is_beyond in ((self.low, np.less), (self.high, np.greater)):
            if limit is not None and (invalid := self._beyond(values, limit, is_beyond)).any():
                warnings.warn("values outside the valid range are taken as missing", stacklevel=2)
                values[invalid] = np.nan
        values = without_fills(values, axis)
        if (self.scale, self.offset) == (1, 0):
            return values
        return without_fills(values * self.scale + self.offset, axis)

    def _is_of_values(self, number: np.generic) -> bool:
        """CF wants fills and limits in the stored type. A float beside integers is unpacked."""
        return number.dtype.kind == "f" and self.stored.kind != "f"

    def _as_stored(self, number: np.generic) -> Any:
        if self.stored.kind == "f":
            return number.astype(self.stored)
        is_wrapped = self.stored.kind == "u" and number.dtype.kind == "i"
        return number.item() % 256**self.stored.itemsize if is_wrapped else number.item()

    def _equals(self, numbers: np.ndarray, fill: np.generic) -> np.ndarray:
        with np.errstate(over="ignore"):
            if self.stored.kind == "f" and fill.dtype == np.float32:
                return numbers.astype(np.float32, copy=False) == fill
            is_equal = numbers == self._as_stored(fill)
        if self._is_of_values(fill):
            is_equal |= numbers == np.round((fill.item() - self.offset) / self.scale)
        return is_equal

    def _beyond(self, numbers: np.ndarray, limit: np.generic, is_beyond: np.ufunc) -> np.ndarray:
        if self._is_of_values(limit):
            return is_beyond((numbers * self.scale + self.offset).astype(limit.dtype), limit)
        with np.errstate(over="ignore"):
            return is_beyond(numbers, self._as_stored(limit))


def find_packing(dtype: np.dtype, said: Mapping[Any, Any], has_default_fill: bool) -> Packing:
    """Of a variable with the attributes `said`. netCDF has a default fill for all but bytes."""
    fills = [fill for name in _FILLS for fill in _numbers(said, name)]
    if has_default_fill and "_FillValue" not in said and dtype.itemsize > 1:
        fills.append(dtype.type(library("netCDF4").default_fillvals[dtype.str[1:]]))
    both = _numbers(said, "valid_range")
    if len(both) not in (0, 2):
        raise InputError("the attribute valid_range must hold two numbers")
    low = next(iter(both[:1] or _numbers(said, "valid_min")), None)
    high = next(iter(both[1:] or _numbers(said, "valid_max")), None)
    scale = next(iter(_numbers(said, "scale_factor")), np.float64(1))
    offset = next(iter(_numbers(said, "add_offset")), np.float64(0))
    if not scale:
        raise InputError("the attribute scale_factor is zero")
    if dtype.kind == "i" and _is_unsigned(dtype, said, low, high):
        dtype = np.dtype(f"u{dtype.itemsize}")
    # By way of text, a float32 of 0.01 becomes 0.01 and not 0.009999999776.
    return Packing(dtype.newbyteorder("="), float(str(scale)), float(str(offset)), fills, low, high)


def _is_unsigned(dtype: np.dtype, said: Mapping[Any, Any], low: Any, high: Any) -> bool:
    """Older files say so by a valid range that only unsigned numbers can fill."""
    if (flag := stated(said, "_Unsigned")) is not None:
        return as_text(flag).lower() == "true"
    if high is None or high.dtype.kind == "f" or (low is not None and low < 0):
        return False
    return high > np.iinfo(dtype).max or (low is not None and high < 0)


def _numbers(said: Mapping[Any, Any], name: str) -> list[np.generic]:
    """An attribute's numbers, also where they were written as text."""
    if (value := stated(said, name)) is None:
        return []
    if isinstance(value, str | bytes):
        words = as_text(value).replace(",", " ").split()
        try:
            value = [float(word.removesuffix("f")) for word in words if not is_missing(word)]
        except ValueError:
            raise InputError(f"the attribute {name}, {value!r}, is no number") from None
    return [number for number in np.ravel(value) if not np.isnan(number)]
