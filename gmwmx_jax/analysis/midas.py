"""MIDAS: the median of the slopes between epochs a year apart, which needs no model at all."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gmwmx_jax.analysis.robust import MAD, median
from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.epochs import Time, Times
from gmwmx_jax.gnss.events import Event, as_events
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.gnss.terms import SAME_TIME

_LEAST_PAIRS = 10


class Midas(NamedTuple):
    """Numbers for one series, and arrays (components,) for several. NaN without enough pairs."""

    velocity: np.ndarray | float
    sigma: np.ndarray | float


def midas(
    data: Station | Times,
    values: ArrayLike | None = None,
    offsets: Time | Event | Iterable[Time | Event] = (),
) -> Midas:
    """A velocity that seasons, outliers and a few unknown offsets hardly move.

    With m the median of the slopes over one year and s their robust spread, the N slopes within
    2s of m are kept. The velocity is their median, and σ = 3 × 1.2533 s / √(N/4), with their s.
    Source: Blewitt, Kreemer, Hammond and Gazeaux (2016), J. Geophys. Res. Solid Earth 121.

    Args:
        data: a station, or the times (n,) of `values`.
        values: (n,) or (n, components), in mm, NaN where missing.
        offsets: dates that no pair may span, beside the station's own events.

    Returns:
        The `velocity` and its `sigma` in mm/yr: numbers for `values` (n,), and else arrays.

    Examples:
        >>> mjd = 58000.5 + np.arange(2000)
        >>> y = 3.0 * (mjd - mjd[0]) / 365.25 + 20.0 * (mjd > 59000)
        >>> round(gx.midas(mjd, y + np.random.default_rng(0).normal(size=2000)).velocity)
        3
    """
    if isinstance(data, Station) != (values is None):
        raise TypeError("give a station, or times and values")
    if isinstance(data, Station):
        station = data
    else:
        assert values is not None
        names = [f"c{k}" for k in range(np.shape(values)[1])] if np.ndim(values) == 2 else None
        station = Station.from_arrays(data, values, components=names)
    events = (*station.events, *as_events(offsets, "user"))
    dates = [event.mjd for event in events if event.jump]
    found = list(median_slopes(station.mjd, station.values, dates, station.period))
    return found[0] if values is not None and np.ndim(values) == 1 else Midas(*np.array(found).T)


def _pairs(times: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Each epoch with the one a year later, or else with the next later one not yet so used."""
    later = np.searchsorted(times, times + YEAR - tolerance)
    first = np.flatnonzero(later < len(times))
    later = later[first]
    waiting = np.flatnonzero(times[later] - times[first] > YEAR + tolerance)
    while len(waiting):  # at the record's end the search starts again
        rank = np.arange(len(waiting))
        taken = np.maximum.accumulate(later[waiting] - rank) + rank
        later[waiting[taken < len(times)]] = taken[taken < len(times)]
        waiting = waiting[taken >= len(times)]
    return first, later


def _yearly_pairs(
    mjd: np.ndarray, offsets: Sequence[float], period: float
) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later epoch of the pairs, chosen forward and backward in time."""
    (a, b), (c, d) = (_pairs(times, period / 2) for times in (mjd, -mjd[::-1]))
    first, second = np.append(a, len(mjd) - 1 - d), np.append(b, len(mjd) - 1 - c)
    stretch = np.searchsorted(np.sort(offsets), mjd + SAME_TIME)
    same = stretch[first] == stretch[second]
    return first[same], second[same]


def median_slopes(
    mjd: np.ndarray, rows: Iterable[np.ndarray], offsets: Sequence[float], period: float
) -> Iterator[Midas]:
    """`midas` of each series (n,) on a grid of this `period`. Equal gaps give equal pairs."""
    paired = None
    for row in rows:
        seen = ~np.isnan(row)
        if paired is None or not np.array_equal(seen, paired):
            paired, times = seen, mjd[seen]
            first, second = _yearly_pairs(times, offsets, period)
            days = times[second] - times[first]
        values = row[seen]
        yield _trimmed_median((values[second] - values[first]) / days * YEAR)


def _trimmed_median(slopes: np.ndarray) -> Midas:
    if len(slopes) < _LEAST_PAIRS:
        return Midas(np.nan, np.nan)
    distances = np.abs(slopes - median(slopes))
    kept = slopes[distances <= 2 * MAD * median(distances)]
    velocity = float(median(kept))
    spread = MAD * median(np.abs(kept - velocity))
    return Midas(velocity, float(3 * 1.2533 * spread / np.sqrt(len(kept) / 4)))
