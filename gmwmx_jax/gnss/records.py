"""The nested parts of a result. They are plain dictionaries, and these types name their keys.

A number that is not finite is None.
"""

import math
from typing import Any, NotRequired, TypedDict

import numpy as np


def plain(value: Any) -> Any:
    """Python numbers and lists, with None for what is not finite."""
    if not isinstance(value, float) and np.ndim(value):
        return value.tolist() if np.isfinite(value).all() else [plain(item) for item in value]
    return float(value) if math.isfinite(value) else None


class EventRecord(TypedDict):
    """An event. Its `source` is `header`, `catalog`, `user` or `detected`."""

    mjd: float
    date: str
    source: str
    earthquake: bool


class OffsetRecord(EventRecord):
    """An estimated jump, in mm."""

    size: float
    sigma: float


class DroppedOffsetRecord(EventRecord):
    """An event that got no offset."""

    reason: str


class SeasonalRecord(TypedDict):
    """A cos(ω (t - t₀) - φ), with A in mm, φ in degrees and t₀ = MJD 51544."""

    period_days: float
    amplitude: float | None
    amplitude_sigma: float | None
    phase: float | None
    phase_sigma: float | None


class ProcessRecord(TypedDict):
    """A fitted noise process. Each further parameter has a key, and one ending in `_sigma`."""

    process: str
    amplitude: float
    amplitude_sigma: float | None
    amplitude_unit: str
    sigma2: float
    sigma2_sigma: float | None
    kappa: NotRequired[float]
    kappa_sigma: NotRequired[float | None]


class NoiseRecord(TypedDict):
    """The fitted noise model. The last three are for `method="mle"`."""

    model: str
    processes: list[ProcessRecord]
    gof_pvalue: float | None
    scores: dict[str, float | None]
    log_likelihood: float | None
    aic: float | None
    bic: float | None


class CoefficientRecord(TypedDict):
    """One column's estimate; None if it could not be estimated."""

    name: str
    unit: str
    value: float | None
    sigma: float | None


class TermRecord(TypedDict):
    """A term of the trajectory. Each of its own parameters has a key too."""

    kind: str
    coefficients: list[CoefficientRecord]
    mjd: NotRequired[float]
    days: NotRequired[float]
    days_sigma: NotRequired[float | None]
    automatic: NotRequired[bool]


class WaveletRecord(TypedDict):
    """The residuals' wavelet variance in mm², by scale. `expected` has a row for each process."""

    scale_days: list[float]
    variance: list[float]
    low: list[float]
    high: list[float]
    expected: list[list[float]]
    averaged_low: NotRequired[list[float]]
    averaged_high: NotRequired[list[float]]


class MidasRecord(TypedDict):
    """The MIDAS velocity in mm/yr, from the pairs of epochs that span no offset."""

    velocity: float
    sigma: float


class SpanRecord(TypedDict):
    """Epochs that were left out, by an `edit` or for the fault that `reason` names."""

    start_mjd: float
    end_mjd: float
    start: str
    end: str
    reason: str
    n_epochs: int


class SlowSlipRecord(TypedDict):
    """An event at its middle, in mm. `velocity_between` is the same for all, in mm/yr."""

    mjd: float
    date: str
    days: float
    size: float | None
    sigma: float | None
    velocity_between: float | None
    velocity_between_sigma: float | None


class SegmentRecord(TypedDict):
    """The rate in mm/yr between two changes of velocity, with its 95% interval."""

    start_mjd: float
    end_mjd: float
    velocity: float | None
    sigma: float | None
    start: NotRequired[str]
    end: NotRequired[str]
    low: NotRequired[float | None]
    high: NotRequired[float | None]


class PredictionRecord(TypedDict):
    """The position in mm that would be observed, with its 95% interval."""

    mjd: float
    date: str
    value: float | None
    sigma: float | None
    low: float | None
    high: float | None


class DepartureRecord(TypedDict):
    """Since when a station has left its trend, and by how many mm in which component."""

    mjd: float
    date: str
    component: str
    size: float


class StableRecord(TypedDict):
    """A stable station's residual velocities in mm/yr, and its robust weight from 0 to 1."""

    station: str
    east: float
    north: float
    weight: float


class PlateRecord(TypedDict):
    """A rotation: `omega` in mas/yr, and as a pole with a `rate` in degrees per million years."""

    name: str
    omega: list[float]
    latitude: float
    longitude: float
    rate: float
    translation: list[float]
    covariance: list[list[float]] | None
    stations: list[StableRecord]
