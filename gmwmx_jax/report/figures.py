"""Figures of one series, on matplotlib axes."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.report.axes import literal, new_axes, years
from gmwmx_jax.report.colours import DATA, FAINT, MODEL, OUTLIER, PROCESSES
from gmwmx_jax.report.predictions import predicted_points, prediction_band
from gmwmx_jax.report.spectra import plot_spectrum

if TYPE_CHECKING:
    from gmwmx_jax.estimator.results import NoiseFit, WaveletVariance


def _draw_points(
    ax: Axes, result: SeriesResult, mjd: np.ndarray, values: np.ndarray, outlier: np.ndarray
) -> None:
    """Points beyond the range of those that were fitted, or left the trend, are on the frame."""
    scaled = values[~outlier]
    if result.left_trend:
        scaled = np.append(scaled, np.percentile(values[mjd >= result.left_trend["mjd"]], [2, 98]))
    low, high = scaled.min(), scaled.max()
    margin, size = 0.12 * (high - low) or 1.0, 5 if result.n_visits else 1.5
    ax.plot(
        years(mjd[~outlier]),
        values[~outlier],
        ".",
        ms=size,
        color=DATA,
        label="observed",
        rasterized=True,
    )
    excluded, limits = result.is_excluded(mjd), (low - margin, high + margin)
    is_inside = (limits[0] <= values) & (values <= limits[1])
    if (lone := outlier & ~excluded & is_inside).any():
        ax.plot(
            years(mjd[lone]), values[lone], "x", ms=3.5, mew=0.8, color=OUTLIER, label="outlier"
        )
    aside = excluded & is_inside
    ax.plot(years(mjd[aside]), values[aside], ".", ms=size, color=FAINT, rasterized=True)
    for beyond, marker, edge in ((values < limits[0], "v", 0), (values > limits[1], "^", 1)):
        if beyond.any():
            on_frame: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
            colours = np.where(excluded[beyond], FAINT, OUTLIER)
            label = "beyond the scale"
            edges = np.full(beyond.sum(), edge)
            ax.scatter(
                years(mjd[beyond]), edges, 12, colours, marker=marker, label=label, **on_frame
            )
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
        ax.plot(years(slips), top, "D", ms=3, color=PROCESSES[1], label="slow slip")
    for index, span in enumerate(result.excluded):
        ends = years(np.clip([span["start_mjd"], span["end_mjd"]], mjd[0], mjd[-1]))
        ax.axvspan(*ends, color=FAINT, alpha=0.2, lw=0, label=None if index else "left out")
    ax.set(xlabel="year", ylim=(low - 1.3 * margin, high + 1.3 * margin))
    ax.locator_params(axis="x", nbins=6, integer=True)
    ax.ticklabel_format(useOffset=False)


def _draw_predictions(
    ax: Axes, result: SeriesResult, origin: Callable[[np.ndarray], np.ndarray]
) -> None:
    """Each date's interval and the band up to the last, less the `origin` at their epochs."""
    mjd, curves = predicted_points(result)
    if not len(mjd):
        return
    (value, low, high), colour = curves - origin(mjd), PROCESSES[0]
    ax.errorbar(years(mjd), value, [value - low, high - value], fmt="o", ms=3, color=colour)
    days, band = prediction_band(result)
    band = band - origin(days) if len(days) else band
    ax.plot(years(days), band[0], color=colour, lw=1)
    ax.fill_between(years(days), *band[1:], color=colour, alpha=0.25, lw=0, label="predicted, 95%")
    ends = np.r_[ax.get_ylim(), low, high, band.ravel()]
    ax.set_ylim(ends.min() - 0.02 * np.ptp(ends), ends.max() + 0.02 * np.ptp(ends))


def _draw_rates(ax: Axes, result: SeriesResult) -> None:
    """Each segment's rate, with its 95% interval."""
    for segment in result.segments:
        ends = years([segment["start_mjd"], segment["end_mjd"]])
        rate, low, high = np.array([segment.get(k) for k in ("velocity", "low", "high")], float)
        ax.fill_between(ends, low, high, color=DATA, alpha=0.25, lw=0)
        ax.plot(ends, [rate, rate], color=MODEL, lw=1.5)
    ax.set(xlabel="year", ylabel=f"{literal(result.component)} rate (mm/yr)")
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
    plate_rate = result.plate_velocity or 0.0
    plate = plate_rate * years(mjd)
    values, model = values - plate, result.model(mjd) - plate
    _draw_points(ax, result, mjd, values - model[0], outlier)
    breaks = np.flatnonzero(np.diff(mjd) > 30 * station.period) + 1
    line = tuple(np.insert(v, breaks, np.nan) for v in (years(mjd), model - model[0]))
    if result.n_visits:
        days = np.linspace(mjd[0], mjd[-1], 1000)
        line = (years(days), result.model(days) - plate_rate * years(days) - model[0])
    ax.plot(*line, color=MODEL, lw=1, label="trajectory")
    _draw_predictions(ax, result, lambda days: plate_rate * years(days) + model[0])
    ax.set_ylabel(f"{literal(result.component)} (mm)")
    title = f"{result.velocity:.2f} ± {result.velocity_sigma:.2f} mm/yr"
    ax.set_title(title + ", but no single velocity" * result.no_single_velocity, fontsize="medium")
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
    _draw_predictions(ax, result, result.model)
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
    if not result.wavelet["variance"]:
        raise ValueError(f"{result.station} has too few epochs for a wavelet variance")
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
    """A row for each fitted component: series, residuals, any rates, and the noise's two panels.

    A campaign does not show its noise.
    """
    has_rates = any(result.segments for result in results)
    has_noise = all(result.shows_noise for result in results)
    widths = [3, 3, *[3] * has_rates, *[2, 2] * has_noise]
    figure = Figure(figsize=(1.7 * sum(widths), 0.7 + 2.7 * len(results)), layout="constrained")
    grid = figure.subplots(len(results), len(widths), squeeze=False, width_ratios=widths)
    for result, panels in zip(results, grid, strict=True):
        plot_series(station, result, panels[0])
        plot_residuals(station, result, panels[1])
        if has_rates:
            _draw_rates(panels[2], result)
        if has_noise:
            plot_wavelet_variance(result, panels[-2])
            plot_spectrum(station, result, panels[-1])
    in_time = grid[:, : 2 + has_rates].ravel()
    ends = [ax.get_xlim() for ax in in_time]
    for ax in in_time:
        ax.set_xlim(np.min(ends), np.max(ends))
    pairs = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in grid[:, 0])
    entries = {label: handle for pair in pairs for handle, label in pair}
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=8, frameon=False, markerscale=2
    )
    figure.suptitle(literal(station.name))
    return figure
