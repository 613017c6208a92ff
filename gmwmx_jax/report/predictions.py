"""A result's predictions as curves to draw."""

from collections.abc import Sequence

import numpy as np

from gmwmx_jax.gnss.records import PredictionRecord
from gmwmx_jax.gnss.results import SeriesResult

_POINTS = 200


def predicted_points(result: SeriesResult) -> tuple[np.ndarray, np.ndarray]:
    """The dates (m,) that have a prediction, and their value, low and high (3, m)."""
    return _as_arrays(result.predictions)


def prediction_band(result: SeriesResult) -> tuple[np.ndarray, np.ndarray]:
    """The same from the record's end to the last date, closely enough to follow the seasons.

    A result stores few epochs. Their distances from the trajectory change slowly, so those are
    interpolated.
    """
    mjd, curves = _as_arrays(result.prediction_band)
    if not len(mjd):
        return mjd, curves
    days = np.union1d(mjd, np.linspace(mjd[0], mjd[-1], _POINTS))
    distances = [np.interp(days, mjd, row) for row in curves - result.model(mjd)]
    return days, distances + result.model(days)


def _as_arrays(records: Sequence[PredictionRecord]) -> tuple[np.ndarray, np.ndarray]:
    rows = [(r["mjd"], r["value"], r["low"], r["high"]) for r in records if r["sigma"] is not None]
    columns = np.reshape(np.array(rows, float), (-1, 4)).T
    return columns[0], columns[1:]
