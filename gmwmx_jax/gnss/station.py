"""A station's positions on a regular time grid, and the events that it has seen."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Event:
    """A date on which a station may have jumped. Epochs at or after `mjd` are after it."""

    mjd: float
    source: str = "user"  # header, catalog, user or detected
    earthquake: bool = False
    magnitude: float | None = None
    distance_km: float | None = None


@dataclass(frozen=True)
class Transient:
    """A `log`, `exp` or `tanh` motion that a file's header declares."""

    kind: str
    mjd: float
    days: float


@dataclass(frozen=True, eq=False)
class Station:
    """Positions in mm on a regular grid of epochs, NaN where missing."""

    name: str
    mjd: np.ndarray  # (n,) equally spaced; the first and last epochs are observed
    values: np.ndarray  # (components, n)
    components: tuple[str, ...]
    period: float  # days between epochs
    sigmas: np.ndarray | None = None  # formal errors, shaped like values
    events: tuple[Event, ...] = ()
    transients: tuple[Transient, ...] = ()
    latitude: float | None = None
    longitude: float | None = None  # -180 to 180
    file: str | None = None
    format: str | None = None
    unit: str | None = None  # of the file; values are always mm
    checksum: str | None = None  # SHA-256 of the file's bytes
    warnings: tuple[str, ...] = ()
