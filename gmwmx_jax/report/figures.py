"""Figures of one series, on matplotlib axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.report.axes import literal, new_axes, years
from gmwmx_jax.report.colours import DATA, FAINT, MODEL, OUTLIER, PROCESSES
from gmwmx_jax.report.spectra import plot_spectrum

if TYPE_CHECKING:
    from gmwmx_jax.estimator.results import NoiseFit, WaveletVariance


def _draw_points(
    ax: Axes, result: SeriesResult, mjd: np.ndarray, values: np.ndarray, outlier: np.ndarray
) -> None:
    """Outliers beyond the range of the other points are drawn on its edge."""
    low, high = values[~outlier].min(), values[~outlier].max()
    margin = 0.12 * (high - low) or 1.0
    ax.plot(
        years(mjd[~outlier]),
        values[~outlier],
        ".",
        ms=1.5,
        color=DATA,
        label="observed",
        rasterized=True,
    )
    if outlier.any():
        edge = np.clip(values[outlier], low - margin, high + margin)
        ax.plot(years(mjd[outlier]), edge, "x", ms=3.5, mew=0.8, color=OUTLIER, label="outlier")
    for detected, label in ((False, "offset"), (True, "detected offset")):
        dates = [o["mjd"] for o in result.offsets if (o["source"] == "detected") == detected]
        if dates:
            ax.vlines(
                years(dates),
                0,
                1,
                FAINT,
                "--" if detected else ":",
                lw=0.7,
                label=label,
                zorder=1,
                transform=ax.get_xaxis_transform(),
            )
    if slips := [slip["mjd"] for slip in result.slow_slips]:
        top = np.full(len(slips), high + margin)
        ax.plot(years(slips), top, "v", ms=4, color=PROCESSES[1], label="slow slip")
    for index, span in enumerate(result.excluded):
        ends = years(np.clip([span["start_mjd"], span["end_mjd"]], mjd[0], mjd[-1]))
        ax.axvspan(*ends, color=OUTLIER, alpha=0.15, lw=0, label=None if index else "left out")
    ax.set(xlabel="year", ylim=(low - 1.3 * margin, high + 1.3 * margin))
    ax.locator_params(axis="x", nbins=6, integer=True)
    ax.ticklabel_format(useOffset=False)


def plot_series(station: Station, result: SeriesResult, ax: Axes | None = None) -> Axes:
    """The observations from the model's first value, with the trajectory, offsets and outliers.

    Args:
        station: the station that was fitted.
        result: the fit of one of its components.
        ax: the matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> mjd = 58000.5 + np.arange(1500)
        >>> station = gx.Station.from_arrays(mjd, np.random.default_rng(0).normal(size=1500))
        >>> network = gx.fit_network(station)
        >>> gx.plot_series(station, network[0]).get_ylabel()
        'value (mm)'
    """
    ax = new_axes(ax)
    mjd, values, outlier = result.series(station)
    plate = (result.plate_velocity or 0.0) * years(mjd)
    values, model = values - plate, result.model(mjd) - plate
    _draw_points(ax, result, mjd, values - model[0], outlier)
    breaks = np.flatnonzero(np.diff(mjd) > 30 * station.period) + 1
    line = (np.insert(v, breaks, np.nan) for v in (years(mjd), model - model[0]))
    ax.plot(*line, color=MODEL, lw=1, label="trajectory")
    ax.set_ylabel(f"{literal(result.component)} (mm)")
    ax.set_title(f"{result.velocity:.2f} ± {result.velocity_sigma:.2f} mm/yr", fontsize="medium")
    return ax


def plot_residuals(station: Station, result: SeriesResult, ax: Axes | None = None) -> Axes:
    """The observations less the trajectory.

    Args:
        station: the station that was fitted.
        result: the fit of one of its components.
        ax: the matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> mjd = 58000.5 + np.arange(1500)
        >>> station = gx.Station.from_arrays(mjd, np.random.default_rng(0).normal(size=1500))
        >>> network = gx.fit_network(station)
        >>> gx.plot_residuals(station, network[0]).get_ylabel()
        'value residual (mm)'
    """
    ax = new_axes(ax)
    mjd, values, outlier = result.series(station)
    _draw_points(ax, result, mjd, values - result.model(mjd), outlier)
    ax.axhline(0, color=MODEL, lw=1)
    ax.set_ylabel(f"{literal(result.component)} residual (mm)")
    return ax


def plot_wavelet_variance(
    result: "SeriesResult | NoiseFit | WaveletVariance", ax: Axes | None = None
) -> Axes:
    """The residuals' wavelet variance with its 95% band, the fitted model, and each process.

    With averaged errors, a second band holds 95% of the weight of the averaged models.

    Args:
        result: a `SeriesResult`, a `Fit`, a `NoiseFit` or a `WaveletVariance`.
        ax: the matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> y = 2.0 * np.random.default_rng(0).normal(size=10_000)
        >>> gx.plot_wavelet_variance(gx.gmwm(y, gx.White())).get_xlabel()
        'scale (samples)'
    """
    is_station = isinstance(result, SeriesResult)
    curves, processes = (
        _stored_curves(result) if isinstance(result, SeriesResult) else _curves(result)
    )
    scales, variance = curves["scale_days"], curves["variance"]
    ax = new_axes(ax)
    ax.fill_between(
        scales, curves["low"], curves["high"], color=DATA, alpha=0.18, lw=0, label="95% band"
    )
    if "averaged_low" in curves:
        low, high = curves["averaged_low"], curves["averaged_high"]
        ax.fill_between(scales, low, high, color=OUTLIER, alpha=0.3, lw=0, label="averaged models")
    ax.loglog(scales, variance, "o", ms=3.5, color=DATA, label="empirical")
    shown = variance
    if processes:
        total = curves["expected"].sum(0)
        ax.loglog(scales, total, color=MODEL, label="model")
        for index, (name, part) in enumerate(zip(processes, curves["expected"], strict=True)):
            if np.any(part > 0):
                colour = PROCESSES[index % len(PROCESSES)]
                ax.loglog(scales, part, "--", lw=1, color=colour, label=literal(name))
        shown = np.append(variance, total)
    ax.set_xlabel("scale (days)" if is_station else "scale (samples)")
    ax.set_ylabel("wavelet variance" + " (mm²)" * is_station)
    if np.any(shown > 0):
        ax.set_ylim(shown[shown > 0].min() / 100, shown[shown > 0].max() * 5)
    ax.legend(fontsize="x-small", frameon=False, ncols=2, loc="best")
    return ax


Curves = tuple[dict[str, np.ndarray], list[str]]  # as a result's `wavelet`, and the processes


def _stored_curves(result: SeriesResult) -> Curves:
    if result.wavelet is None or result.noise is None:
        raise ValueError(f"{result.station} {result.component} was not fitted: {result.error}")
    curves = {key: np.array(values, float) for key, values in result.wavelet.items()}
    return curves, [process["process"] for process in result.noise["processes"]]


def _curves(result: "NoiseFit | WaveletVariance") -> Curves:
    from gmwmx_jax.estimator.results import NoiseFit, WaveletVariance
    from gmwmx_jax.noise.names import process_name

    wavelet = result.wavelet if isinstance(result, NoiseFit) else result
    if not isinstance(wavelet, WaveletVariance):
        raise TypeError("expected a SeriesResult, a Fit, a NoiseFit or a WaveletVariance")
    if np.ndim(wavelet.variance) != 1:
        raise ValueError("this is a batch: choose one series, as in fits[0]")
    curves = {key: getattr(wavelet, key) for key in ("variance", "low", "high")}
    curves["scale_days"], processes = wavelet.scales, []
    if isinstance(result, NoiseFit):
        curves["expected"], processes = result.expected, list(map(process_name, result.noise))
    if (band := getattr(result, "averaged_band", None)) is not None:
        curves["averaged_low"], curves["averaged_high"] = band
    return {key: np.array(values, float) for key, values in curves.items()}, processes


def station_figure(station: Station, results: Sequence[SeriesResult]) -> Figure:
    """A row for each fitted component: series, residuals, wavelet variance and spectrum."""
    figure = Figure(figsize=(17, 0.7 + 2.7 * len(results)), layout="constrained")
    grid = figure.subplots(len(results), 4, squeeze=False, width_ratios=(3, 3, 2, 2))
    for result, (series, residuals, wavelet, power) in zip(results, grid, strict=True):
        plot_series(station, result, series)
        plot_residuals(station, result, residuals)
        plot_wavelet_variance(result, wavelet)
        plot_spectrum(station, result, power)
    pairs = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in grid[:, 0])
    entries = {label: handle for pair in pairs for handle, label in pair}
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=7, frameon=False, markerscale=2
    )
    figure.suptitle(literal(station.name))
    return figure
