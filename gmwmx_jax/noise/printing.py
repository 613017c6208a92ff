"""How the numbers of a model or a result are printed."""

from typing import Any

import jax
import numpy as np
from jax import Array


def is_known(value: Any) -> bool:
    """Whether it is a number or an array whose values are at hand, and not traced."""
    numeric = isinstance(value, int | float | np.number | np.ndarray | Array)
    return numeric and not isinstance(value, jax.core.Tracer)


def _digits(number: float) -> str:
    """Four digits, or as many more as tell a number such as 0.99998 from ±1."""
    distance = abs(abs(float(number)) - 1)
    return f"{number:.{2 - int(np.log10(distance)) if 0 < distance < 1e-3 else 4}g}"


def show(value: Any) -> str:
    """Numbers with four digits, and anything else as it prints itself."""
    if not is_known(value):
        return repr(value)
    digits: Any = {"float_kind": _digits}
    return np.array2string(np.asarray(value), separator=", ", threshold=24, formatter=digits)
