"""Simulated stations, with the truth that made them."""

from typing import NamedTuple

import jax
import numpy as np

from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.labels import COMPONENTS
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.gnss.terms import design_matrix
from gmwmx_jax.noise.base import Noise
from gmwmx_jax.noise.simulate import simulate

_START = 53736.5  # noon on 2006-01-01
_VERTICAL = 3.0  # noise, seasons and offsets are this much larger in the up component


class Simulated(NamedTuple):
    station: Station  # its events are the true offsets
    velocity: np.ndarray  # (3,) mm/yr
    offset_sizes: np.ndarray  # (3, offsets) mm


def simulate_station(
    name: str,
    seed: tuple[int, ...],
    noise: Noise,
    years: float,
    *,
    gaps: float = 0.05,
    offsets: int = 0,
    offset_size: float = 10.0,
    velocity: tuple[float, ...] | None = None,
) -> Simulated:
    """Daily east, north and up, with seasons, random gaps and normally distributed offsets."""
    random = np.random.default_rng(seed)
    mjd = _START + np.arange(round(years * YEAR))
    dates = np.sort(random.choice(mjd[1:-1], offsets, replace=False)) - 0.5
    scale = np.array([1.0, 1.0, _VERTICAL])[:, None]
    rates = (
        np.array([20.0, 15.0, 0.0]) + random.normal(0, 2, 3)
        if velocity is None
        else np.array(velocity)
    )
    sizes = random.normal(0, offset_size, (3, offsets)) * scale
    seasons = random.normal(0, [1.0, 1.0, 0.4, 0.4], (3, 4)) * scale
    coefficients = np.column_stack([np.zeros(3), rates, seasons, sizes])
    # A few lengths serve every record, since each is compiled once.
    length = 2 ** (len(mjd) - 1).bit_length()
    with jax.enable_x64(True):
        keys = map(jax.random.key, random.integers(2**31, size=3))
        draws = np.array([np.asarray(simulate(key, noise, length))[: len(mjd)] for key in keys])
    values = coefficients @ design_matrix(mjd, dates).T + scale * draws
    values[:, 1:-1][:, random.random(len(mjd) - 2) < gaps] = np.nan
    station = Station(
        name,
        mjd,
        values,
        COMPONENTS,
        1.0,
        events=tuple(Event(float(date), "catalog") for date in dates),
        latitude=random.uniform(43, 51),
        longitude=random.uniform(2, 16),
    )
    return Simulated(station, rates, sizes)
