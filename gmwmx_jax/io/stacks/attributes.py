"""The columns of a table that have no date. They come out as they were typed.

A column is numbers if one format gives each of its cells back, and else text. So `1E5`, `007` and
an id of 17 digits stay what they are.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gmwmx_jax.errors import listed
from gmwmx_jax.gnss.labels import is_identifier
from gmwmx_jax.io.dialect import to_number
from gmwmx_jax.io.missing import is_missing
from gmwmx_jax.io.stacks.positions import role_of
from gmwmx_jax.io.text import plain_signs

#: The attributes that say how a column of numbers was typed: its format, and its word for NaN.
FORMAT, MISSING = "C_format", "missing_text"
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}")  # as many digits as a float64 holds
_SHORTEST = "%r"


def as_numbers(cells: Sequence[str], decimal: str = ".") -> np.ndarray | None:
    """None unless each cell is a number or is missing."""
    with suppress(ValueError):
        if decimal == "." and "_" not in "".join(cells):
            return np.array(cells, float)
    with suppress(ValueError):
        return np.array([to_number(plain_signs(cell).strip(), decimal, ";") for cell in cells])
    return None


def typed(name: str, column: Any, decimal: str) -> tuple[np.ndarray, dict[str, str]]:
    """A coordinate's values and attributes, from a pandas `Categorical` of its cells."""
    cells = column.categories.tolist()
    numbers = None if is_identifier(name) else as_numbers(cells, decimal)
    if numbers is None and role_of(name, {}):
        return _damaged_positions(name, cells, decimal)[column.codes], {}
    if numbers is not None:
        if all(map(_WHOLE.fullmatch, cells)):
            return numbers.astype(np.int64)[column.codes], {}
        said = _format([cell.replace(decimal, ".") for cell in cells], numbers)
        if said is not None or role_of(name, {}):  # a position must be a number
            return numbers[column.codes], said or {}
    return np.array(cells, object)[column.codes], {}


def _damaged_positions(name: str, cells: list[str], decimal: str) -> np.ndarray:
    """Numbers, with NaN for the few cells that are none. Text if those are most."""
    numbers = [as_numbers([cell], decimal) for cell in cells]
    others = [repr(cell) for cell, number in zip(cells, numbers, strict=True) if number is None]
    if 2 * len(others) > len(cells):
        return np.array(cells, object)
    warnings.warn(f"no number under {name}, and left empty: {listed(others, 5)}", stacklevel=2)
    return np.array([np.nan if number is None else number[0] for number in numbers])


def _format(cells: list[str], numbers: np.ndarray) -> dict[str, str] | None:
    """The attributes by which `spelt` gives the cells back, if there are such."""
    is_known = np.isfinite(numbers)
    blanks = [cells[place] for place in np.flatnonzero(~is_known)]
    if len(blanks) > 1 or not all(map(is_missing, blanks)) or not is_known.any():
        return None
    pairs = [(cells[k], float(numbers[k])) for k in np.flatnonzero(is_known)]
    decimals = len(pairs[0][0].partition(".")[2])
    for form in (_SHORTEST, "%.15g", *[f"%.{decimals}f"] * bool(decimals)):
        if all(form % number == cell for cell, number in pairs):
            said = {FORMAT: form} if form != _SHORTEST else {}
            return said | ({MISSING: blanks[0]} if any(blanks) else {})
    return None


def spelt(values: np.ndarray, said: Mapping[str, Any]) -> np.ndarray:
    """A coordinate's values as they were typed, where a CSV would spell them otherwise."""
    form = str(said.get(FORMAT, _SHORTEST))
    is_typed = FORMAT in said or MISSING in said
    if values.dtype != float or not is_typed or not re.fullmatch(r"%(r|\.\d\d?[fg])", form):
        return values
    return np.array(
        [form % n if n == n else said.get(MISSING, "") for n in values.tolist()], object
    )
