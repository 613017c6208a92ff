"""A result's messages. A warning means that the velocity deserves a look; the rest are notes."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from gmwmx_jax.analysis import thresholds
from gmwmx_jax.analysis.campaigns.prior import TypicalNoise
from gmwmx_jax.analysis.events import catalog_radius
from gmwmx_jax.analysis.interpret.faults import DEPARTURE, DRIFT
from gmwmx_jax.analysis.lines import note_lines
from gmwmx_jax.analysis.preparation import Prepared
from gmwmx_jax.analysis.resolution import Repeats, find_repeats
from gmwmx_jax.analysis.trajectory import Estimate
from gmwmx_jax.errors import Note, counted, roughly
from gmwmx_jax.gnss.dates import YEAR, iso_date
from gmwmx_jax.gnss.results import SeriesResult
from gmwmx_jax.gnss.terms import Gradual
from gmwmx_jax.noise.names import process_name

_STEADY_KINDS = ("polynomial", "periodic", "offset")


def diagnose(
    result: SeriesResult, data: Prepared, estimate: Estimate, fullest: Estimate
) -> list[str]:
    """`fullest` is the estimate that also has the slow slips as terms, if there are any."""
    repeats = find_repeats(data.usable(estimate.component))
    return [
        *_wander(fullest, data.station.period),
        *_earlier_earthquake(data),
        *_terms(result),
        *_left_out(result, data, estimate),
        *_noise(result, estimate),
        *_bounds(result, data, estimate),
        *_repeats(repeats, int(estimate.fit.n_observed)),
        *(() if repeats.rounding else _midas(result)),  # whose median is then one step of rounding
        *note_lines(estimate.residuals, data.station.period),
    ]


def diagnose_campaign(
    result: SeriesResult, data: Prepared, estimate: Estimate, prior: TypicalNoise
) -> list[str]:
    source = f"{counted(prior.stations, 'continuous station')}" if prior.stations else ""
    messages = [
        Note(
            f"a campaign of {result.n_visits} visits: its noise is that of "
            f"{source or 'a built-in prior'}, with {data.settings.setup_error:g} mm for setting up"
        ),
        *_earlier_earthquake(data),
        *_terms(result),
        *_left_out(result, data, estimate),
    ]
    if data.settings.names_noise:
        messages.append("the visits are too few to estimate the noise model that was named")
    found = np.array([process.sigma2 for process in estimate.fit.noise])
    if np.any(found > thresholds.ROUGH_VISITS * np.array(prior[:3])):
        messages.append(
            f"the visits lie up to {roughly(np.nanmax(np.abs(estimate.residuals)))} mm off the "
            "trajectory, far more than expected: look for an offset, a curve or a bad visit"
        )
    return messages


def alarm(result: SeriesResult) -> list[str]:
    if not (found := result.left_trend):
        return []
    is_aside = any(span["reason"] == DEPARTURE for span in result.excluded)
    return [
        f"has left its trend since {found['date']}, by {roughly(found['size'])} mm in "
        f"{found['component']}" + "; the velocity is from the days before" * is_aside
    ]


def doubt(result: SeriesResult, estimate: Estimate) -> float:
    """How far the velocity may be off, in mm/yr, if the trajectory is wrong.

    What the residuals' level does within the record might as well be part of the trend.
    """
    years = len(estimate.values) * (result.sampling_days or 1) / YEAR
    return max(
        float(np.ptp(estimate.levels)) / years, _midas_gap(result), result.velocity_sigma or 0
    )


def _wander(estimate: Estimate, period: float) -> Iterator[str]:
    """A warning if the residuals' level moves far more than they scatter, whatever the cause.

    Data finer than daily get none: their scatter between epochs says little of the level's.
    """
    levels = estimate.levels
    if period > 0.99 and levels.std() > thresholds.WANDER * estimate.scatter > 0:
        yield (
            f"the residuals wander over {roughly(np.ptp(levels))} mm, far beyond their scatter of "
            f"{roughly(estimate.scatter)} mm: the trajectory may lack an offset or a curve"
        )


def _earlier_earthquake(data: Prepared) -> Iterator[str]:
    start, modelled = (
        data.station.mjd[0],
        [t.mjd for t in data.trajectory.terms("") if isinstance(t, Gradual)],
    )
    great = [
        (event.magnitude, event.mjd)
        for event in data.station.events
        if (event.magnitude or 0) >= thresholds.GREAT_MAGNITUDE
        and 0 <= start - event.mjd < thresholds.GREAT_YEARS * YEAR
        and (event.distance_km or 0)
        < thresholds.GREAT_RADIUS * catalog_radius(event.magnitude or 0)
        and not any(abs(event.mjd - date) <= thresholds.SEQUENCE for date in modelled)
    ]
    if great:
        magnitude, mjd = max(great)
        yield (
            f"the record starts {(start - mjd) / YEAR:.1f} years after the earthquake of "
            f"{iso_date(mjd)} (M {magnitude:.1f}), so the velocity includes its relaxation"
        )


def _terms(result: SeriesResult) -> Iterator[str]:
    for term in result.terms:
        if term.get("automatic"):
            yield Note(
                f"post-seismic {term['kind']} term added at {iso_date(term['mjd'])}, "
                f"time constant {term['days']:.4g} ± {term['days_sigma']:.2g} days"
            )
        elif term["kind"] != "offset":
            own = term["coefficients"][term["kind"] == "polynomial" :]
            lost = (item["name"] for item in own if item["sigma"] is None)
            yield from (f"the term {name} cannot be estimated and is left out" for name in lost)
    if dropped := result.dropped_offsets:
        reasons = Counter(item["reason"].split(" with ")[0] for item in dropped)
        listed = ", ".join(f"{count} {reason}" for reason, count in reasons.items())
        yield Note(f"{counted(len(dropped), 'offset')} not estimated: {listed}")
    if slips := result.slow_slips:
        yield Note(f"{counted(len(slips), 'slow slip event')}: the velocity is the long-term one")
    for slip in (slip for slip in slips if slip["size"] is None):
        yield Note(f"the data do not determine the slow slip near {slip['date']}")


def _left_out(result: SeriesResult, data: Prepared, estimate: Estimate) -> Iterator[str]:
    for span in result.excluded:
        text = f"{span['start']} to {span['end']} left out: {span['reason']}"
        is_long = (
            span["reason"] not in ("edit", DEPARTURE)
            and span["n_epochs"] >= thresholds.LONG_STRETCH
        )
        yield text if is_long or span["reason"] == DRIFT else Note(text)
    values = data.usable(estimate.component)
    given = ~np.isnan(values)
    outliers = np.isnan(estimate.values[given])
    if (
        share := (outliers.sum() + result.n_bad_sigma) / (given.sum() + result.n_bad_sigma)
    ) > thresholds.MANY_OUTLIERS:
        yield f"{share:.0%} of the epochs were screened out"
    # Screening out a stretch of gross outliers may hide a jump.
    runs = np.flatnonzero(np.diff(np.r_[0, outliers, 0])).reshape(-1, 2)
    runs = runs[runs[:, 1] - runs[:, 0] >= thresholds.OUTLIERS_IN_A_ROW]
    if len(runs):
        residuals = (values - estimate.design @ estimate.coefficients)[given]
        size, start, stop = max((abs(np.median(residuals[a:b])), a, b) for a, b in runs)
        if size > thresholds.FAR_OUTLIERS * np.median(np.abs(residuals[~outliers])):
            yield (
                f"{stop - start} epochs in a row lie about {roughly(size)} mm off and were "
                f"screened out; there may be a jump at {iso_date(data.station.mjd[given][start])}"
            )


def _noise(result: SeriesResult, estimate: Estimate) -> Iterator[str]:
    """Averaged errors do not rest on the fitted model, so there its faults are notes."""
    assert result.noise is not None
    kind, wavelet = Note if result.errors == "averaged" else str, estimate.fit.wavelet
    expected, pvalue = np.sum(estimate.fit.expected, axis=0), result.noise["gof_pvalue"]
    miss = np.nan_to_num(np.maximum(expected / wavelet.high, wavelet.low / expected))
    if (
        pvalue is not None
        and pvalue < thresholds.MISFIT_PVALUE
        and miss.max() > thresholds.MISFIT_FACTOR
    ):
        yield kind(
            f"the noise model fits poorly (p = {pvalue:.0e}), most of all at the scale of "
            f"{wavelet.scales[miss.argmax()]} epochs; check the trajectory, or try --noise auto"
        )
    present = [p["process"] for p in result.noise["processes"] if p["sigma2"]]
    if present == ["white"] and len(result.noise["processes"]) > 1:
        consequence = ", so the interval is that of least squares" * (kind is str)
        yield f"only white noise was found{consequence}"


def _bounds(result: SeriesResult, data: Prepared, estimate: Estimate) -> Iterator[str]:
    """A warning if the sigma is beyond all that the residuals show, by a noise parameter."""
    assert result.noise is not None
    years = len(estimate.values) * data.station.period / YEAR
    extent = np.nanmax(estimate.residuals) - np.nanmin(estimate.residuals)
    if not (result.velocity_sigma or 0) * years > thresholds.RUINED * extent:
        return
    asked = data.settings.model_named(result.noise["model"])
    for given, fitted in zip(asked, estimate.fit.noise, strict=True):
        for name, shape in given.shapes().items():
            if getattr(given, name) is not None or shape.size is not None or not fitted.sigma2:
                continue
            box: Any = np.array(shape.box)
            value, ends = float(getattr(fitted, name)), np.asarray(shape.decode(box))
            bound = ends[np.abs(ends - value).argmin()]
            if abs(value - bound) <= thresholds.NEAR_BOUND * np.ptp(ends):
                yield (
                    f"the sigma is far too large, since {name.rstrip('_')} of "
                    f"{process_name(given)} ends at {value:.3g}, by its bound of {bound:.3g}: "
                    "the motion is not steady, so hold the noise with --noise white+randomwalk, "
                    "or model the motion with --degree or --velocity-change"
                )


def _repeats(repeats: Repeats, epochs: int) -> Iterator[str]:
    held, rounding = repeats
    if rounding:
        yield (
            f"the values move in steps of {roughly(rounding)} mm, which hide their noise: "
            "an offset of that size cannot be told from rounding"
        )
    if count := int(held.sum()):
        kind = str if count > thresholds.MANY_OUTLIERS * epochs else Note
        yield kind(
            f"{counted(count, 'epoch')} only repeat the value before: they are fitted, "
            "but the search for events passes over them"
        )


def _midas_gap(result: SeriesResult) -> float:
    """MIDAS knows nothing of curves, and between rare slow slips it finds the rate in between."""
    is_steady = all(term["kind"] in _STEADY_KINDS for term in result.terms)
    if result.midas and result.velocity is not None and is_steady and not result.slow_slips:
        return abs(result.velocity - result.midas["velocity"])
    return 0.0


def _midas(result: SeriesResult) -> Iterator[str]:
    if result.midas:
        sigma = np.hypot(result.velocity_sigma or 0.0, result.midas["sigma"])
        if _midas_gap(result) > thresholds.MIDAS_SIGMAS * sigma:
            yield (
                f"MIDAS gives {result.midas['velocity']:.2f} ± {result.midas['sigma']:.2f} mm/yr, "
                "over three sigmas away: look for an offset or a curve that the trajectory lacks"
            )
