"""What a reader hands back: rows as the file has them, before units and gridding."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.labels import COMPONENTS
from gmwmx_jax.gnss.station import Event, Transient
from gmwmx_jax.io.sheet import Block


@dataclass
class Series:
    mjd: np.ndarray  # (rows,)
    lines: Sequence[int]  # where each row stands in the file
    values: Mapping[str, np.ndarray]
    sigmas: Mapping[str, np.ndarray] = field(default_factory=dict)
    unit: str | None = None  # None if neither the file nor its format states one
    name: str | None = None
    position: tuple[float, float] | None = None  # latitude, longitude
    period: float | None = None  # as declared
    rounding: float = 0.0  # of the epochs, in days
    events: Sequence[Event] = ()
    transients: Sequence[Transient] = ()
    assumed_unit: str | None = None  # where the user gives none either


def east_north_up(block: Block, east: int, north: int, up: int) -> dict[str, np.ndarray]:
    columns = (block.columns[column] for column in (east, north, up))
    return dict(zip(COMPONENTS, columns, strict=True))


def middle(values: np.ndarray) -> float:
    """The median of the finite values, or NaN."""
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[len(finite) // 2]) if finite.size else np.nan


def only_station(names: Iterable[str]) -> str | None:
    """The one name in a column of station names."""
    distinct = sorted({name.upper(): name for name in sorted(names, reverse=True) if name}.values())
    if len(distinct) > 1:
        raise InputError(
            f"the rows name {len(distinct)} stations ({', '.join(distinct[:3])}): "
            "give each station a file of its own"
        )
    return distinct[0] if distinct else None


def check_agreement(mjd: np.ndarray, other: np.ndarray, lines: Sequence[int]) -> None:
    """Refuse a row whose two statements of its epoch differ, since one of them is mistyped."""
    wrong = np.flatnonzero(np.abs(mjd - other) > 3)
    if wrong.size:
        days = abs(mjd[wrong[0]] - other[wrong[0]])
        raise InputError(
            f"the row's time columns disagree by {days:,.0f} days", line=lines[wrong[0]]
        )
