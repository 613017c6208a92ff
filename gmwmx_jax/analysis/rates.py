"""A series' velocity, and its rate between each two changes of velocity."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from gmwmx_jax.analysis.preparation import Prepared
from gmwmx_jax.analysis.trajectory import Estimate
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.records import SegmentRecord, plain
from gmwmx_jax.gnss.terms import VelocityChange


class Rate(NamedTuple):
    """In mm/yr."""

    value: float
    sigma: float
    model_sigma: float  # under the fitted noise model alone
    dof: float

    @property
    def half_width(self) -> float:
        """Of the 95% interval."""
        return stdtrit(min(self.dof, 1e12), 0.975) * self.sigma


def velocity(data: Prepared, estimate: Estimate) -> Rate:
    """The trend. With a rate for each interval, it is their mean over the record."""
    ends, columns = _pieces(data, estimate) if data.settings.rate_every else ([0.0, 1.0], [1])
    return _rate(estimate, columns, (ends[-1] - np.array(ends[:-1])) / (ends[-1] - ends[0]))


def segments(data: Prepared, estimate: Estimate) -> list[SegmentRecord]:
    """Each segment's rate is the trend plus the changes before it."""
    ends, columns = _pieces(data, estimate)
    rates = [_rate(estimate, columns[:count], np.ones(count)) for count in range(1, len(ends))]
    return [
        {
            "start_mjd": float(start),
            "end_mjd": float(end),
            "velocity": plain(rate.value),
            "sigma": plain(rate.sigma),
            "start": iso_date(start),
            "end": iso_date(end),
            "low": plain(rate.value - rate.half_width),
            "high": plain(rate.value + rate.half_width),
        }
        for start, end, rate in zip(ends, ends[1:], rates, strict=False)
        if len(rates) > 1 or data.settings.rate_every
    ]


def _pieces(data: Prepared, estimate: Estimate) -> tuple[list[float], list[int]]:
    """The dates at which the segments begin and the last one ends, and the column of each."""
    terms = data.trajectory.terms(estimate.component)
    owners = enumerate(term for term in terms for _ in term.labels())
    pairs = ((term.mjd, column) for column, term in owners if isinstance(term, VelocityChange))
    changes = sorted(pair for pair in pairs if estimate.reported[pair[1], pair[1]] > 0)
    start, end = data.station.mjd[[0, -1]]
    return [start, *(date for date, _ in changes), end], [1, *(column for _, column in changes)]


def _rate(estimate: Estimate, columns: list[int], weights: np.ndarray) -> Rate:
    """A sum of coefficients. Its degrees of freedom are the fewest that any of them has."""
    sigma, model_sigma = (
        np.sqrt(variance)
        if (variance := weights @ own[np.ix_(columns, columns)] @ weights) > 0
        else np.nan
        for own in (estimate.reported, estimate.covariance)
    )
    dof = float(np.min(estimate.fit.dof[columns]))
    return Rate(weights @ estimate.coefficients[columns], sigma, model_sigma, dof)
