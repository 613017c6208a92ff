"""What is known of a station before any fit: its usable data and its first trajectory."""

import dataclasses

import numpy as np

from gmwmx_jax.analysis.events import Dropped, place
from gmwmx_jax.analysis.screening import implausible_sigmas
from gmwmx_jax.analysis.trajectory import Trajectory
from gmwmx_jax.errors import InputError, Note, counted
from gmwmx_jax.gnss.dates import YEAR, iso_date
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Event, Station
from gmwmx_jax.gnss.terms import (
    KINDS,
    Gradual,
    Periodic,
    Polynomial,
    Regressor,
    Term,
    VelocityChange,
)
from gmwmx_jax.limits import MAX_DESIGN_SIZE, MAX_TERMS

LEAST_EPOCHS = 30
SHORT_YEARS = 2.5  # Blewitt and Lavallée (2002): below this, seasonal motion biases a velocity
SPARSE = 0.5


@dataclasses.dataclass
class Prepared:
    """The analysis adds to `dropped`, `warnings` and `failures` as it goes."""

    station: Station  # cut to the span that was asked for
    series: dict[str, np.ndarray]  # by component, without the epochs that have implausible sigmas
    trajectory: Trajectory
    unsized: list[Gradual]  # terms whose time constants are to be estimated
    dropped: list[Dropped]
    warnings: list[str]
    failures: dict[str, str]  # the reason, by component


def prepare(station: Station, settings: Settings) -> Prepared:
    station = _cut(station, settings)
    mjd, values, warnings = station.mjd, station.values, list(station.warnings)
    if station.sigmas is not None and not settings.keep_outliers:
        bad = implausible_sigmas(station.sigmas)
        values = np.where(bad, np.nan, values)
        if bad.any():
            warnings.append(
                f"{counted(int(bad.sum()), 'epoch')} left out for implausible formal sigmas"
            )

    counts = dict(zip(station.components, np.sum(~np.isnan(values), axis=1), strict=True))
    failures = {c: _too_few(int(n), len(mjd)) for c, n in counts.items() if n < LEAST_EPOCHS}
    if len(failures) == len(counts):
        raise InputError(next(iter(failures.values())))
    epochs = mjd[~np.isnan(values).all(axis=0)]
    if (years := (mjd[-1] - mjd[0]) / YEAR) < SHORT_YEARS:
        warnings.append(
            f"the record is short, {years:.2f} years: "
            f"under {SHORT_YEARS} years a velocity is unreliable"
        )
    if len(epochs) < SPARSE * len(mjd):
        warnings.append(
            f"the record is sparse: {len(epochs) / len(mjd):.0%} of its epochs have data"
        )

    events = [*station.events, *map(Event, settings.offsets)]
    steps, dropped = place([event for event in events if event.jump], epochs, settings)
    terms = _terms(station, settings, epochs, warnings)
    size = len(steps) + sum(len(term.labels()) for term in terms)
    if size > MAX_TERMS or size * len(mjd) > MAX_DESIGN_SIZE:
        raise InputError(
            f"{size:,} terms at {len(mjd):,} epochs are over the limits of {MAX_TERMS:,} terms and "
            f"{MAX_DESIGN_SIZE:,} terms times epochs"
        )
    unsized = [term for term in terms if isinstance(term, Gradual) and term.days is None]
    trajectory = Trajectory(tuple(term for term in terms if term not in unsized), tuple(steps))
    series = dict(zip(station.components, values, strict=True))
    return Prepared(station, series, trajectory, unsized, dropped, warnings, failures)


def _too_few(count: int, length: int) -> str:
    reason = (
        f"too sparse: {count} of {length:,} epochs have data"
        if length > 4 * count
        else f"too little data: {counted(count, 'row')}"
    )
    return f"{reason}, and a fit needs at least {LEAST_EPOCHS}"


def _cut(station: Station, settings: Settings) -> Station:
    """A whole day as `end` includes that day."""
    start = -np.inf if settings.start is None else settings.start
    end = np.inf if settings.end is None else settings.end + (settings.end % 1 == 0) * (1 - 1e-7)
    wanted = (station.mjd >= start) & (station.mjd <= end) & ~np.isnan(station.values).all(axis=0)
    if not wanted.any():
        span = " to ".join(iso_date(mjd) for mjd in station.mjd[[0, -1]])
        raise InputError(f"no data between the start and the end; the record runs from {span}")
    first, last = np.flatnonzero(wanted)[[0, -1]]
    part = slice(first, last + 1)
    sigmas = None if station.sigmas is None else station.sigmas[:, part]
    loads = station.loads and {model: rows[:, part] for model, rows in station.loads.items()}
    return dataclasses.replace(
        station, mjd=station.mjd[part], values=station.values[:, part], sigmas=sigmas, loads=loads
    )


def _terms(
    station: Station, settings: Settings, epochs: np.ndarray, warnings: list[str]
) -> list[Term]:
    mjd = station.mjd
    declared = [KINDS[t.kind](t.mjd, *([t.days] if t.days else [])) for t in station.transients]
    declared += [VelocityChange(event.mjd) for event in station.events if event.velocity_change]
    declared = _within_record(declared, epochs, warnings)
    terms: list[Term] = [Polynomial(settings.degree, float(mjd[0] + mjd[-1]) / 2)]
    for term in [
        *map(Periodic, settings.periods),
        *declared,
        *(t.among(mjd) for t in settings.terms),
    ]:
        owner = term.station if isinstance(term, Regressor) else None
        if owner is not None and owner.upper() != station.name.upper():
            continue
        if reason := _unusable(term, station, epochs):
            warnings.append(reason)
        else:
            terms.append(term)
    return terms


def _within_record(declared: list[Term], epochs: np.ndarray, warnings: list[str]) -> list[Term]:
    """Without the velocity changes that have too few epochs before or after them."""
    kept: list[Term] = []
    before = 0
    for term in sorted({t for t in declared if isinstance(t, VelocityChange)}, key=lambda t: t.mjd):
        index = int(np.searchsorted(epochs, term.mjd))
        if min(index - before, len(epochs) - index) >= LEAST_EPOCHS:
            kept, before = [*kept, term], index
        else:
            reason = f"it has under {LEAST_EPOCHS} epochs on one side"
            warnings.append(
                Note(f"the velocity change at {iso_date(term.mjd)} is left out: {reason}")
            )
    return [term for term in declared if not isinstance(term, VelocityChange)] + kept


def _unusable(term: Term, station: Station, epochs: np.ndarray) -> str | None:
    if isinstance(term, Periodic):
        if term.days > epochs[-1] - epochs[0] + station.period:
            return f"the period of {term.days:g} days is left out: it is longer than the record"
        if term.days <= 2.001 * station.period:
            return f"the period of {term.days:g} days is left out: the sampling is too coarse"
    if isinstance(term, Regressor) and np.isnan(term.columns(epochs)[0]).any():
        span = " to ".join(iso_date(mjd) for mjd in term.mjd[[0, -1]])
        raise InputError(
            f"the regressor {term.name} covers only {span}; limit the fit with --start and --end"
        )
    if isinstance(term, Gradual) and term.days is None and term.mjd >= epochs[-1]:
        return f"the term {term.labels()[0][0]} is left out: it begins after the record"
    return None
