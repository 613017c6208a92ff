"""The power spectrum of a fit's residuals."""

import dataclasses
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from gmwmx_jax.gnss.dates import YEAR
from gmwmx_jax.gnss.grid import epoch_numbers
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.report.axes import new_axes
from gmwmx_jax.report.colours import DATA, MODEL


class Curves(NamedTuple):
    frequency: np.ndarray  # cycles per year
    power: np.ndarray  # mm² yr
    expected: np.ndarray | None


def residual_spectrum(station: Station, result: SeriesResult) -> Curves:
    from gmwmx_jax.estimator.spectrum import expected_periodogram, periodogram

    mjd, values, outlier = result.series(station)
    index = epoch_numbers(mjd[~outlier], station.period)
    residuals = np.full(index[-1] - index[0] + 1, np.nan)
    residuals[index - index[0]] = (values - result.model(mjd))[~outlier]
    step, expected = station.period / YEAR, None
    if (semivariogram := _semivariogram(result, len(residuals))) is not None:
        expected = step * expected_periodogram(~np.isnan(residuals), semivariogram)
    return Curves(
        np.fft.rfftfreq(len(residuals), step)[1:], step * periodogram(residuals), expected
    )


def _semivariogram(result: SeriesResult, n: int) -> np.ndarray | None:
    """Of the stored noise model; None for a process of the user's that has no name."""
    import jax

    from gmwmx_jax.noise.names import parse_noise

    assert result.noise is not None
    lags, total = np.arange(2 ** n.bit_length()), np.zeros(n)  # few lengths, so little compiles
    try:
        with jax.enable_x64(True):
            model = parse_noise(result.noise["model"])
            for process, record in zip(model, result.noise["processes"], strict=True):
                stored: dict = dict(record)
                values = {name: stored[name.rstrip("_")] for name in process.parameter_names()}
                if record["sigma2"]:
                    total += np.asarray(dataclasses.replace(process, **values).semivariogram(lags))[
                        :n
                    ]
    except (KeyError, ValueError):
        return None
    return total


def bands(n: int, count: int) -> np.ndarray:
    """The first of n frequencies in each of about `count` bands, which widen geometrically."""
    return np.unique(np.geomspace(1, n + 1, count + 1)[:-1].astype(int)) - 1


def band_means(values: np.ndarray, count: int) -> np.ndarray:
    starts = bands(len(values), count)
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(values))


def plot_spectrum(station: Station, result: SeriesResult, ax: Axes | None = None) -> Axes:
    """The residuals' periodogram, its means over bands, and the fitted model with the same gaps.

    Args:
        station: the station that was fitted.
        result: the fit of one of its components.
        ax: the matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> mjd = 58000.5 + np.arange(1500)
        >>> station = gx.Station.from_arrays(mjd, np.random.default_rng(0).normal(size=1500))
        >>> gx.plot_spectrum(station, gx.fit_network(station)[0]).get_xlabel()
        'cycles per year'
    """
    ax = new_axes(ax)
    frequency, power, expected = residual_spectrum(station, result)
    middles, means = band_means(frequency, 30), band_means(power, 30)
    ax.loglog(
        frequency, power, color=DATA, alpha=0.35, lw=0.5, label="periodogram", rasterized=True
    )
    ax.loglog(middles, means, "o", ms=3, color=DATA, label="band means")
    if expected is not None:
        ax.loglog(band_means(frequency, 100), band_means(expected, 100), color=MODEL, label="model")
    ax.set(xlabel="cycles per year", ylabel="power (mm² yr)", ylim=(means.min() / 20, None))
    ax.legend(fontsize="x-small", frameon=False, loc="upper right")
    return ax
