"""The steady part of a trajectory: its trend and seasons, and sudden changes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.terms.base import (
    SAME_TIME,
    Dated,
    Term,
    check_days,
    namespace,
)

PHASE_ORIGIN = 51544.0
SEASONS = (YEAR, YEAR / 2)
NAMED_PERIODS = {
    "annual": SEASONS[:1],
    "semiannual": SEASONS[1:],
    "draconitic": tuple(351.6 / harmonic for harmonic in range(1, 9)),  # of the GPS orbits
    # The tide Mf with its nodal companion, and O1 and M2 as seen once a day.
    "fortnightly": (13.6334, 13.6608, 14.1916, 14.7653),
}


def as_periods(periods: str | Sequence[float | str]) -> tuple[float, ...]:
    """Days from numbers and names, each once. Text may hold several, or be `none`."""
    days: list[float] = []
    for item in periods.split(",") if isinstance(periods, str) else periods:
        name = str(item).strip().lower()
        try:
            days += [] if name == "none" else NAMED_PERIODS.get(name) or [float(item)]
        except ValueError:
            names = ", ".join(NAMED_PERIODS)
            raise InputError(f"unknown period {item!r}: write days, {names}, or none") from None
    return tuple(dict.fromkeys(Periodic(value).days for value in days))


@dataclasses.dataclass(frozen=True)
class Polynomial(Term):
    """Powers of the time in years from `reference`, up to `degree`."""

    degree: int
    reference: float

    kind = "polynomial"

    def columns(self, mjd: np.ndarray) -> list[Any]:
        years = (mjd - self.reference) / YEAR
        return [years**power for power in range(self.degree + 1)]

    def labels(self) -> list[tuple[str, str]]:
        higher = [(f"t^{k}", f"mm/yr^{k}") for k in range(2, self.degree + 1)]
        return [("intercept", "mm"), ("velocity", "mm/yr"), *higher][: self.degree + 1]


@dataclasses.dataclass(frozen=True)
class Periodic(Term):
    """A sine and a cosine with a period of `days`, in phase from MJD 51544."""

    days: float

    kind = "periodic"

    def __post_init__(self) -> None:
        check_days(self.days)

    def columns(self, mjd: np.ndarray) -> list[Any]:
        angle, arrays = 2 * np.pi * (mjd - PHASE_ORIGIN) / self.days, namespace(mjd, self.days)
        return [arrays.sin(angle), arrays.cos(angle)]

    def labels(self) -> list[tuple[str, str]]:
        return [(f"{wave} {self.days:g} d", "mm") for wave in ("sin", "cos")]


@dataclasses.dataclass(frozen=True)
class Offset(Dated):
    """A jump: one at and after `mjd`."""

    kind = "offset"

    def columns(self, mjd: np.ndarray) -> list[Any]:
        return [1.0 * (mjd >= self.mjd - SAME_TIME)]


@dataclasses.dataclass(frozen=True)
class VelocityChange(Dated):
    """A change of velocity at `mjd`. The trend is then the velocity before the first change.

    Args:
        mjd: the time of the change, as an MJD or a date.

    Examples:
        >>> term = gx.VelocityChange(58000)
        >>> gx.design_matrix([58000, 58100], terms=[term])[:, -1].round(2).tolist()
        [0.0, 0.27]
    """

    kind = "velocity_change"
    unit = "mm/yr"
    help = "a change of velocity"

    def columns(self, mjd: np.ndarray) -> list[Any]:
        return [self.elapsed(mjd) / YEAR]
