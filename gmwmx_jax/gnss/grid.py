"""From rows at any epochs to a regular grid, with a warning for all that had to be mended."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmwmx_jax.errors import InputError, Note, counted
from gmwmx_jax.gnss import dates
from gmwmx_jax.gnss.dates import YEAR, iso_date
from gmwmx_jax.gnss.repeats import Repeats, check_one_series
from gmwmx_jax.limits import FIRST_YEAR, LAST_YEAR, MAX_GRID_LENGTH

_SECOND = 1 / 86400
_SAME_EPOCH = 0.01 * _SECOND
_PERIODS = (
    *(seconds / 86400 for seconds in (0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30)),
    *(minutes / 1440 for minutes in (1, 2, 3, 5, 6, 10, 15, 20, 30)),
    *(hours / 24 for hours in (1, 2, 3, 4, 6, 8, 12)),
    *(months * YEAR / 12 for months in (0.5, 1, 2, 3, 6, 12)),
)


class Grid(NamedTuple):
    mjd: np.ndarray  # (n,)
    values: np.ndarray  # (components, n)
    sigmas: np.ndarray | None
    period: float
    warnings: list[str]


def to_grid(
    mjd: np.ndarray,
    values: np.ndarray,
    sigmas: np.ndarray | None = None,
    *,
    period: float | None = None,
    rounding: float = 0.0,
    lines: Sequence[int] | None = None,
    repeats: Repeats = "compare",
) -> Grid:
    """Place `values` (components, rows), observed at the finite `mjd` (rows,), on a grid.

    `period` is a declared sampling period, used if the epochs bear it out. `rounding` is the
    precision of the epochs in days, and `lines` gives each row's line for error messages.
    """
    order = np.argsort(mjd, kind="stable")
    warnings = _check_ends(mjd, order, lines)
    if backward := int(np.sum(np.diff(mjd) < 0)):
        warnings.append(
            Note(f"the rows were sorted: time ran backward in {counted(backward, 'place')}")
        )
        mjd, values = mjd[order], values[:, order]
        sigmas = None if sigmas is None else sigmas[:, order]

    declared = period
    period = _choose_period(mjd, declared)
    if declared is not None and abs(period / declared - 1) > 0.01:
        warnings.append(
            f"the epochs do not fit the declared sampling period of {declared:g} days: "
            f"read as {describe_period(period)}"
        )
    if (length := (mjd[-1] - mjd[0]) / period + 1) > MAX_GRID_LENGTH:
        raise InputError(
            f"{iso_date(mjd[0])} to {iso_date(mjd[-1])}, {describe_period(period)}, makes "
            f"{length:,.0f} epochs, and the limit is {MAX_GRID_LENGTH:,}: "
            "check the first and last dates, or average to a longer period"
        )
    origin = _origin(mjd, period)
    slots = np.floor((mjd - origin) / period + 0.5).astype(np.int64)
    origin, slots = origin + slots[0] * period, slots - slots[0]
    epochs = origin + period * np.arange(slots[-1] + 1)

    moves = np.abs(mjd - epochs[slots])
    if moved := int(np.sum(moves > max(0.01 * period, rounding))):
        warnings.append(
            Note(
                f"{counted(moved, 'epoch')} moved to the regular grid ({describe_period(period)}), "
                f"by up to {_duration(moves.max())}"
            )
        )
    again = np.flatnonzero(np.diff(slots) == 0)
    if again.size:
        kind = str if check_one_series(slots, mjd, values, repeats) else Note
        warnings.append(
            kind(
                f"{counted(again.size, 'row')} with a repeated epoch averaged with the "
                f"row before (first on {iso_date(mjd[again[0]])})"
            )
        )
        slots, values, sigmas = _average(slots, values, sigmas)

    def spread(rows: np.ndarray) -> np.ndarray:
        full = np.full((len(rows), len(epochs)), np.nan)
        for row, own in zip(full, rows, strict=True):  # which is faster than all at once
            row[slots] = own
        return full

    return Grid(
        epochs, spread(values), None if sigmas is None else spread(sigmas), period, warnings
    )


def describe_period(period: float) -> str:
    """A sampling period in words: `daily`, `every 5 minutes`."""
    names = {1 / 24: "hourly", 1.0: "daily", 7.0: "weekly", YEAR / 12: "monthly", YEAR: "yearly"}
    return names.get(period, f"every {_duration(period)}")


def _duration(days: float) -> str:
    units = (("days", 1.0), ("hours", 1 / 24), ("minutes", 1 / 1440), ("seconds", _SECOND))
    name, size = next((unit for unit in units if days > unit[1]), units[-1])
    return f"{days / size:.3g} {name}"


def year_convention(years: np.ndarray) -> tuple[dates.YearConvention, float]:
    """The reading of decimal years that makes them most regular, and their precision in days.

    Producers disagree on the length and start of a year. The wrong reading drifts by most of a
    day over a leap cycle, which would make false gaps and false repeats.
    """
    years = np.sort(years[(years >= FIRST_YEAR) & (years < LAST_YEAR)])
    exact = (n for n in range(3, 9) if np.all(np.abs(years - years.round(n)) < 1e-10))
    rounding = YEAR * 10.0 ** -next(exact, 9)
    if years.size < 2:
        return dates.from_calendar_years, rounding

    def regularity(convention: dates.YearConvention) -> float:
        mjd = np.sort(convention(years))
        period = _choose_period(mjd, None)
        # A wrong length of year can be regular too, but at an odd period such as 0.998 days.
        oddness = 0 if _usual_periods(period, 1e-9) else 0.5
        # Rounded, so that only a clear gain displaces the calendar, which comes first.
        return round(abs(_phasor(mjd, period)) - oddness, 2)

    scores = {}
    for convention in dates.YEAR_CONVENTIONS:
        scores[convention] = regularity(convention)
        if scores[convention] == 1:
            break
    return max(scores, key=scores.__getitem__), rounding


def _check_ends(mjd: np.ndarray, order: np.ndarray, lines: Sequence[int] | None) -> list[str]:
    """Refuse a first or last epoch that must be mistyped, and warn of one that may be."""
    warnings = []
    for inward in (order, order[::-1]):
        row = int(inward[0])
        line, date = None if lines is None else lines[row], iso_date(mjd[row])
        if not dates.FIRST_MJD <= mjd[row] < dates.LAST_MJD:
            raise InputError(
                f"the epoch {date} is not between the years {FIRST_YEAR} and {LAST_YEAR}", line=line
            )
        if len(mjd) < 10:
            continue
        gap = abs(mjd[inward[1]] - mjd[row]) / YEAR
        if gap < 2 or gap < 3 * abs(mjd[inward[1]] - mjd[inward[2]]) / YEAR:
            continue
        cause = f"the epoch {date} lies {gap:.0f} years from all the others"
        # One early survey of a later station is real, so distance alone must be large to refuse.
        steps = np.diff(np.delete(mjd, row))
        misplaced = 0 < row < len(mjd) - 1 and (np.all(steps >= 0) or np.all(steps <= 0))
        if gap > 30 or misplaced or mjd[row] > dates.from_datetime(dt.date.today()) + YEAR:
            raise InputError(f"{cause}: correct its year or remove the row", line=line)
        warnings.append(f"{cause}: check its year")
    return warnings


def _choose_period(mjd: np.ndarray, declared: float | None) -> float:
    steps = np.diff(mjd)
    steps = np.sort(steps[steps > _SAME_EPOCH])
    if steps.size == 0:
        return declared or 1.0
    if declared:
        # A header rounds 1/24 to 0.041667, which would drift off the epochs.
        for period in (*_usual_periods(declared, 0.01), declared):
            if _fits(mjd, period):
                return period
    if abs(steps[3 * steps.size // 4] - 1) < 0.02 and _fits(mjd, 1.0, tolerance=0.02):
        return 1.0  # even if most days have a second solution, minutes from the first
    median = float(steps[steps.size // 2])
    # With many gaps the median step spans several periods, and a short step shows the true one.
    for guess in (median, steps[steps.size // 10]):
        step = float(steps[(steps > 0.5 * guess) & (steps < 1.6 * guess)].mean())
        usual = sorted(_usual_periods(step, 0.1), key=lambda period: -abs(_phasor(mjd, period)))
        if usual and _fits(mjd, usual[0]):
            return usual[0]
        step = float(steps.sum() / np.round(steps / step).sum())
        if steps.size >= 10 and _fits(mjd, step, tolerance=0.02):
            return step
    # Irregular epochs: campaigns, or sessions at any time of day.
    return 1.0 if median > 0.6 else min(_PERIODS, key=lambda period: abs(np.log(period / median)))


def _usual_periods(step: float, tolerance: float) -> list[float]:
    return [p for p in (float(round(step)), *_PERIODS) if abs(p / step - 1) < tolerance]


def _phasor(mjd: np.ndarray, period: float) -> complex:
    """The mean of the epochs as points on a circle of one period: length 1 if all are regular."""
    angles = (2 * np.pi / period * _misfit(mjd, mjd[0], period)).astype(np.float32)  # the faster
    return complex(np.cos(angles).mean(dtype=float), np.sin(angles).mean(dtype=float))


def _misfit(mjd: np.ndarray, origin: float, period: float) -> np.ndarray:
    elapsed = mjd - origin
    return elapsed - period * np.floor(elapsed / period + 0.5)


def _fits(mjd: np.ndarray, period: float, tolerance: float = 0.2) -> bool:
    steps = np.diff(mjd)
    if period > 1 and np.mean((steps > 0.5) & (steps < period / 2)) > 0.05:
        return False  # the successive days of a campaign are not repeats of one epoch
    origin = mjd[0] + period * np.angle(_phasor(mjd, period)) / (2 * np.pi)
    # Three days allow for the calendar's months, and keep yearly campaigns at their own dates.
    near = np.abs(_misfit(mjd, origin, period)) < min(tolerance * period, 3.0)
    return bool(near.mean() >= 0.95 and mjd[-1] - mjd[0] > period / 2)


def _origin(mjd: np.ndarray, period: float) -> float:
    """An epoch of the grid that lies closest to the rows."""
    if np.abs(_misfit(mjd, mjd[0], period)).max() < _SAME_EPOCH:
        return float(mjd[0])
    phasor = _phasor(mjd, period)
    if period == 1 and abs(phasor) < 0.5:
        return float(np.floor(mjd[0]) + 0.5)  # no usual time of day: go by the calendar
    origin = mjd[0] + period * np.angle(phasor) / (2 * np.pi)
    origin += np.sort(_misfit(mjd, origin, period))[len(mjd) // 2]
    noon_or_midnight = round(2 * origin) / 2
    return noon_or_midnight if period >= 1 and abs(origin - noon_or_midnight) < 0.05 else origin


def _average(
    slots: np.ndarray, values: np.ndarray, sigmas: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Merge the rows of each slot, by inverse variance so that a bad solution counts for little."""
    starts = np.flatnonzero(np.diff(slots, prepend=-1))
    weights = np.isfinite(values).astype(float)
    if sigmas is not None:
        usable = np.where(sigmas > 0, sigmas, np.nan).clip(1e-9, 1e12)
        best = np.repeat(
            np.fmin.reduceat(usable, starts, axis=1), np.diff([*starts, len(slots)]), 1
        )
        weights *= np.nan_to_num(best / usable, nan=1.0) ** 2
        sigmas = np.fmin.reduceat(sigmas, starts, axis=1)
    with np.errstate(invalid="ignore"):
        sums = np.add.reduceat(weights * np.nan_to_num(values), starts, axis=1)
        return slots[starts], sums / np.add.reduceat(weights, starts, axis=1), sigmas


def epoch_numbers(mjd: np.ndarray, period: float) -> np.ndarray:
    """Whole numbers that match two stations' epochs, whether these are at midnight or at noon."""
    first = int(np.floor(mjd[0] / period + 0.25))
    return first + np.round((mjd - mjd[0]) / period).astype(int)
