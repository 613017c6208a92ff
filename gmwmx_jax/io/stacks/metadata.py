"""What a variable's attributes state, however their names are spelt."""

from collections.abc import Mapping
from typing import Any


def as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def stated(attributes: Mapping[Any, Any], *names: str) -> Any:
    """The value of the first of these attributes, in any letter case. None if there is none."""
    lower = {str(key).lower(): value for key, value in attributes.items()}
    return next((attributes.get(n, lower[n.lower()]) for n in names if n.lower() in lower), None)


def stated_units(attributes: Mapping[Any, Any]) -> str:
    units = stated(attributes, "units", "unit")
    return "" if units is None else as_text(units).strip()
