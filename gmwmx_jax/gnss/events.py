"""What a station has been through: jumps, and motion that its file declares."""

from dataclasses import dataclass, replace

from gmwmx_jax.gnss import dates
from gmwmx_jax.gnss.epochs import is_spelt_out, one_or_many


@dataclass(frozen=True)
class Event:
    """A date on which a station may have jumped. Epochs at or after `mjd` are after it.

    Args:
        mjd: the time, as an MJD or a date.
        source: `header`, `catalog`, `user` or `detected`.
        earthquake: whether it may be followed by post-seismic motion.
        magnitude: of the earthquake.
        distance_km: from its epicentre.
        jump: whether the position may have changed.
        velocity_change: whether the velocity may have.

    Examples:
        >>> gx.Event("2011-03-11", earthquake=True, magnitude=9.1).mjd
        55631.0
    """

    mjd: float
    source: str = "user"
    earthquake: bool = False
    magnitude: float | None = None
    distance_km: float | None = None
    jump: bool = True
    velocity_change: bool = False

    def __post_init__(self) -> None:
        if is_spelt_out(self.mjd):
            object.__setattr__(self, "mjd", dates.parse_date(self.mjd))


def as_events(times: object, source: str) -> list[Event]:
    """Events from one time or several, any of which may be an `Event` already."""
    return [
        replace(time, mjd=dates.parse_date(time.mjd))
        if isinstance(time, Event)
        else Event(dates.parse_date(time), source)
        for time in one_or_many(times)
    ]


@dataclass(frozen=True)
class Transient:
    """A term of a `kind` such as `log` or `velocity_change` that a file's header declares."""

    kind: str
    mjd: float
    days: float | None = None
