"""The figure of one point of a stack: its series with its fit, its residuals, and its noise."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from gmwmx_jax.errors import InputError
from gmwmx_jax.estimator.results import Status
from gmwmx_jax.gnss.terms import Offset
from gmwmx_jax.noise.names import spell_noise
from gmwmx_jax.report.axes import literal, years
from gmwmx_jax.report.colours import DATA, FAINT, MODEL
from gmwmx_jax.report.figures import plot_wavelet_variance
from gmwmx_jax.stacks.choices import Choices
from gmwmx_jax.stacks.circles import Circle, series_in
from gmwmx_jax.stacks.fields import STATUSES
from gmwmx_jax.stacks.points import fit_series
from gmwmx_jax.stacks.preparation import SUBTRACTED, Prepared

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE = 2000  # times at which the trajectory is drawn


def point_figure(
    prepared: Prepared, choices: Choices, at: Circle, title: str
) -> tuple[Figure, str]:
    """The figure, and a line that says what was fitted and what came of it."""
    stack, model, reference = prepared
    series, place = series_in(stack, model, at, "--at").compute(scheduler="synchronous")
    if at.radius:
        model = dataclasses.replace(model, errors=choices.errors_of_means)
    subtracted = stack[SUBTRACTED].values if SUBTRACTED in stack.coords else None
    results, fit = fit_series(series, subtracted, model)
    if fit is None or not fit.ok:
        raise InputError(f"{place}, has no fit: its status is {STATUSES[int(results['status'])]}")
    values = (series if subtracted is None else series - subtracted)[model.dates] * model.factor
    coefficients, unit = np.nan_to_num(fit.coefficients), literal(model.unit)
    # Under long-memory noise the estimator's intercept can lie far from the data.
    coefficients[0] += np.nanmean(values - model.design @ coefficients)
    times = np.linspace(model.mjd[0], model.mjd[-1], _CURVE)

    figure = Figure(figsize=(14, 4.4), layout="constrained")
    motion, residuals, wavelet = figure.subplots(1, 3, width_ratios=(3, 3, 2))
    _draw_series(motion, prepared, values, f"motion ({unit})")
    motion.plot(years(times), model.trajectory.design(times) @ coefficients, color=MODEL, lw=1.2)
    _draw_series(residuals, prepared, values - model.design @ coefficients, f"residual ({unit})")
    residuals.axhline(0, color=MODEL, lw=1)
    in_days = dataclasses.replace(fit.wavelet, scales=fit.wavelet.scales * model.sampling.period)
    plot_wavelet_variance(dataclasses.replace(fit, wavelet=in_days), wavelet)
    wavelet.set(xlabel="scale (days)", ylabel=f"wavelet variance ({unit}²)")
    noise = model.noises[int(results.get("noise_model", 1)) - 1]
    wavelet.set_title(spell_noise(noise), fontsize="medium")
    outcome = f"{results['velocity']:.3g} ± {results['velocity_sigma']:.2g} {model.unit}/yr"
    if results["status"] != Status.OK:
        outcome += f", {STATUSES[int(results['status'])]}"
    motion.set_title(literal(outcome), fontsize="medium")
    relative = f"\nrelative to {model.notes['reference']}" if reference else ""
    figure.suptitle(literal(f"{title}: {place}{relative}"))
    return figure, f"{place}: {outcome}"


def _draw_series(ax: "Axes", prepared: Prepared, values: np.ndarray, label: str) -> None:
    ax.plot(years(prepared.model.mjd), values, ".", ms=4, color=DATA)
    for term in prepared.model.trajectory.terms:
        if isinstance(term, Offset):
            ax.axvline(float(years(term.mjd)), color=FAINT, ls=":", lw=0.7)
    ax.set(xlabel="year", ylabel=label)
    ax.locator_params(axis="x", nbins=6)
    ax.ticklabel_format(useOffset=False)
