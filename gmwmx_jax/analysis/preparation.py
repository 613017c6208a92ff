"""A station's usable data and its trajectory, from its lists, the options and the edits."""

import dataclasses
from typing import Any

import numpy as np

from gmwmx_jax.analysis.campaigns.visits import determine_period, is_campaign, longest_piece
from gmwmx_jax.analysis.duration import short_record, unusable_period
from gmwmx_jax.analysis.events import NOT_SIGNIFICANT, Dropped, Step, place
from gmwmx_jax.analysis.screening import implausible_sigmas, too_small_sigmas
from gmwmx_jax.analysis.thresholds import CAMPAIGN_YEARS, LEAST_EPOCHS, SPARSE
from gmwmx_jax.analysis.trajectory import Adjusted, Departure, Trajectory
from gmwmx_jax.errors import InputError, Note, counted
from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.edits import Edits, Span, last_moment
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.station import Station
from gmwmx_jax.gnss.terms import (
    KINDS,
    Dated,
    Gradual,
    Periodic,
    Polynomial,
    Regressor,
    SlowSlip,
    Term,
    VelocityChange,
    rate_changes,
)
from gmwmx_jax.limits import MAX_DESIGN_SIZE, MAX_TERMS


class TooFewEpochs(InputError):
    """No component has enough epochs for a fit. `failures` has each one's reason."""

    def __init__(self, failures: dict[str, str]) -> None:
        super().__init__(next(iter(failures.values())))
        self.failures = failures


@dataclasses.dataclass(frozen=True)
class Prepared:
    station: Station  # cut to the span that was asked for
    settings: Settings
    edits: Edits  # the user's
    found: Edits  # the search's
    series: dict[str, np.ndarray]  # by component, without the epochs that have implausible sigmas
    sigmas: dict[str, np.ndarray]  # of the components that are weighted
    spans: list[Span]  # that are left out
    trajectory: Trajectory
    slow_slips: list[SlowSlip]
    dropped: list[Dropped]
    warnings: list[str]
    failures: dict[str, str]  # the reason, by component
    is_campaign: bool
    has_few_epochs: bool  # too few to show the noise, and so outliers or events
    departure: Departure | None = None
    unsteady: str | None = None  # the warning, if the station has no single velocity

    @property
    def uses_prior(self) -> bool:
        """A campaign does, unless the noise is named and is known or can be estimated."""
        is_own = self.settings.knows_noise or (
            self.settings.names_noise and not self.has_few_epochs
        )
        return self.is_campaign and not is_own

    @property
    def components(self) -> list[str]:
        """Those that can be fitted."""
        return [name for name in self.series if name not in self.failures]

    def usable(self, component: str) -> np.ndarray:
        """The component's values (n,), NaN in the `spans`."""
        return self.without_spans(self.series[component], component)

    def without_spans(self, values: np.ndarray, component: str) -> np.ndarray:
        return _without_spans(values, component, self.station.mjd, self.spans)


def _without_spans(
    values: np.ndarray, component: str, mjd: np.ndarray, spans: list[Span]
) -> np.ndarray:
    for span in spans:
        if span.component in (None, component):
            values = np.where((span.start <= mjd) & (mjd <= span.end), np.nan, values)
    return values


def prepare(station: Station, settings: Settings, found: Edits | None = None) -> Prepared:
    """With the decisions that a search has `found`, which count as the user's edits do."""
    edits, found = station.edits or Edits(), found or Edits()
    if station.subtracted:
        values = station.values - sum(station.subtracted.values())
        station = dataclasses.replace(station, values=values)
    station = _cut(station, settings, edits)
    spans = [*settings.exclude, *edits.spans, *found.spans]
    mjd, values, warnings = station.mjd, station.values, list(station.warnings)
    if station.sigmas is not None and not settings.keep_outliers:
        bad = implausible_sigmas(station.sigmas)
        values = np.where(bad, np.nan, values)
        if bad.any():
            warnings.append(
                Note(f"{counted(int(bad.sum()), 'epoch')} left out for implausible formal sigmas")
            )
    series = dict(zip(station.components, values, strict=True))
    values = np.array([_without_spans(row, name, mjd, spans) for name, row in series.items()])
    warnings += _idle_edits(station, edits, settings)

    epochs = mjd[~np.isnan(values).all(axis=0)]
    campaign = is_campaign(epochs, station.period)
    least = 2 if campaign or settings.knows_noise else LEAST_EPOCHS
    counts = dict(zip(station.components, np.sum(~np.isnan(values), axis=1), strict=True))
    failures = {c: _too_few(int(n), len(mjd), least) for c, n in counts.items() if n < least}
    if len(failures) == len(counts):
        raise TooFewEpochs(failures)
    warnings += short_record(mjd[-1] - mjd[0])
    if len(epochs) < SPARSE * len(mjd) and not campaign:
        warnings.append(
            f"the record is sparse: {len(epochs) / len(mjd):.0%} of its epochs have data"
        )

    steps, dropped = _steps(station, settings, edits, found, epochs)
    terms = _terms(station, settings, edits, epochs, warnings)
    if campaign:
        terms = _for_visits(terms, len(steps), epochs, warnings)
        failures = _without_velocity(station, values, steps) | failures
        if len(failures) == len(counts):
            raise TooFewEpochs(failures)
    unsized = [term for term in terms if isinstance(term, Gradual) and term.days is None]
    fixed = tuple(term for term in terms if term not in unsized)
    trajectory = Trajectory(fixed, tuple(steps), _adjusted(unsized, edits, found, epochs))
    size = sum(len(term.labels()) for term in (*fixed, *(a.term for a in trajectory.adjusted)))
    if (size := size + len(steps)) > MAX_TERMS or size * len(mjd) > MAX_DESIGN_SIZE:
        raise InputError(
            f"{size:,} terms at {len(mjd):,} epochs are over the limits of {MAX_TERMS:,} terms and "
            f"{MAX_DESIGN_SIZE:,} terms times epochs"
        )
    slips = [s for s in (*edits.slow_slips, *found.slow_slips) if epochs[0] < s.mjd < epochs[-1]]
    return Prepared(
        station=station,
        settings=settings,
        edits=edits,
        found=found,
        series=series,
        sigmas=_formal_sigmas(station, warnings) if settings.weights == "formal" else {},
        spans=spans,
        trajectory=trajectory,
        slow_slips=sorted(slips, key=lambda slip: slip.mjd),
        dropped=dropped,
        warnings=warnings,
        failures=failures,
        is_campaign=campaign,
        has_few_epochs=min(n for c, n in counts.items() if c not in failures) < LEAST_EPOCHS,
    )


def _for_visits(
    terms: list[Term], offsets: int, epochs: np.ndarray, warnings: list[str]
) -> list[Term]:
    """Without the waves that a campaign's visits do not determine."""
    waves = [term for term in terms if isinstance(term, Periodic)]
    size, lost = offsets + sum(len(term.labels()) for term in terms if term not in waves), []
    for wave in waves:
        if determine_period(epochs, wave, size):
            size += 2
        else:
            lost.append(wave)
    if lost:
        periods = " and ".join(f"{wave.days:g}" for wave in lost)
        warnings.append(Note(f"the visits do not determine waves of {periods} days"))
    return [term for term in terms if term not in lost]


def _without_velocity(station: Station, values: np.ndarray, steps: list[Step]) -> dict[str, str]:
    """The reason, for each component of a campaign that has no two visits to give a rate."""
    dates, reasons = [step.main.mjd for step in steps], {}
    for component, row in zip(station.components, values, strict=True):
        epochs = station.mjd[~np.isnan(row)]
        if len(epochs) and longest_piece(epochs, dates) < CAMPAIGN_YEARS:
            listed = f" without an offset between them ({', '.join(map(iso_date, dates))})"
            reasons[component] = (
                f"no velocity is left: no two visits lie a year apart{listed * bool(dates)}"
            )
    return reasons


def _steps(
    station: Station, settings: Settings, edits: Edits, found: Edits, epochs: np.ndarray
) -> tuple[list[Step], list[Dropped]]:
    events, removed = [], []
    for event in [*station.events, *map(Event, settings.offsets)]:
        if edits.removes("offset", event.mjd):
            removed.append(Dropped(event, "removed by an edit"))
        elif found.removes("offset", event.mjd):
            removed.append(Dropped(event, NOT_SIGNIFICANT))
        else:
            events.append(event)
    jumps = [event for event in (*events, *edits.events, *found.events) if event.jump]
    steps, dropped = place(jumps, epochs, settings)
    return steps, dropped + removed


def _adjusted(
    unsized: list[Gradual], edits: Edits, found: Edits, epochs: np.ndarray
) -> tuple[Adjusted, ...]:
    """An estimated term takes the place of the one without a time constant that it came from."""
    waiting, adjusted = list(unsized), []
    for term in (*edits.estimated, *found.estimated):
        asked = dataclasses.replace(term, days=None)
        if term.mjd < epochs[-1]:
            adjusted.append(Adjusted(term, asked not in waiting and term in found.estimated))
        if asked in waiting:
            waiting.remove(asked)
    return (*adjusted, *map(Adjusted, waiting))


def _formal_sigmas(station: Station, warnings: list[str]) -> dict[str, np.ndarray]:
    """An epoch whose sigma is missing, or too small to believe, gets the median one."""
    found, lacking = {}, np.zeros(len(station.mjd), bool)
    rows = np.zeros_like(station.values) if station.sigmas is None else station.sigmas
    for component, values, sigmas in zip(station.components, station.values, rows, strict=True):
        known = ~np.isnan(values) & np.isfinite(sigmas) & (sigmas > 0)
        known[known] = ~too_small_sigmas(values[known], sigmas[known])
        if known.any() and np.ptp(sigmas[known]) > 0:
            found[component] = np.where(known, sigmas, np.median(sigmas[known]))
            lacking |= ~known & ~np.isnan(values)
    if equal := [component for component in station.components if component not in found]:
        warnings.append(f"equal weights for {', '.join(equal)}: no formal sigmas, or all the same")
    if lacking.any():
        warnings.append(
            Note(f"the median sigma stands in at {counted(int(lacking.sum()), 'epoch')}")
        )
    return found


def _idle_edits(station: Station, edits: Edits, settings: Settings) -> list[str]:
    """An edit that names what the station lacks is probably mistyped."""
    idle = [
        f"there is no component {s.component} to exclude"
        for s in edits.spans
        if s.component not in (None, *station.components)
    ]
    dated = [term for term in settings.terms if isinstance(term, Dated)]
    items: list[Any] = [*station.events, *station.transients, *dated]
    known = {*map(iso_date, [*(item.mjd for item in items), *settings.offsets])}
    missed = (iso_date(mjd) for _, mjd in edits.removed if not settings.find_offsets)
    return idle + [f"there is nothing to remove on {day}" for day in missed if day not in known]


def _too_few(count: int, length: int, least: int) -> str:
    reason = (
        f"too sparse: {count} of {length:,} epochs have data"
        if length > 4 * count
        else f"too little data: {counted(count, 'row')}"
    )
    return f"{reason}, and a fit needs at least {least}" + ", or visits a year apart" * (least > 2)


def _cut(station: Station, settings: Settings, edits: Edits) -> Station:
    start = max((t for t in (settings.start, edits.start) if t is not None), default=-np.inf)
    end = min((last_moment(t) for t in (settings.end, edits.end) if t is not None), default=np.inf)
    wanted = (station.mjd >= start) & (station.mjd <= end) & ~np.isnan(station.values).all(axis=0)
    if not wanted.any():
        span = " to ".join(iso_date(mjd) for mjd in station.mjd[[0, -1]])
        raise InputError(f"no data between the start and the end; the record runs from {span}")
    first, last = np.flatnonzero(wanted)[[0, -1]]
    part = slice(first, last + 1)
    sigmas = None if station.sigmas is None else station.sigmas[:, part]
    subtracted = {name: rows[:, part] for name, rows in (station.subtracted or {}).items()}
    return dataclasses.replace(
        station,
        mjd=station.mjd[part],
        values=station.values[:, part],
        sigmas=sigmas,
        loads=None,
        subtracted=subtracted,
    )


def _terms(
    station: Station, settings: Settings, edits: Edits, epochs: np.ndarray, warnings: list[str]
) -> list[Term]:
    mjd = station.mjd
    declared = [KINDS[t.kind](t.mjd, *([t.days] if t.days else [])) for t in station.transients]
    declared += [VelocityChange(event.mjd) for event in station.events if event.velocity_change]
    declared = _within_record(
        [t for t in declared if not _is_removed(t, edits)] + edits.terms, epochs, warnings
    )
    given = [term.among(mjd) for term in settings.terms if not _is_removed(term, edits)]
    regular = [t for t in rate_changes(epochs, settings.rate_every) if not _is_removed(t, edits)]
    given += [term for term in regular if term not in (*declared, *given)]
    terms: list[Term] = [Polynomial(settings.degree, float(mjd[0] + mjd[-1]) / 2)]
    for term in [
        *map(Periodic, settings.periods),
        *declared,
        *given,
    ]:
        owner = term.station if isinstance(term, Regressor) else None
        if owner is not None and owner.upper() != station.name.upper():
            continue
        if reason := _unusable(term, station, epochs):
            warnings.append(reason)
        else:
            terms.append(term)
    return terms


def _is_removed(term: Term, edits: Edits) -> bool:
    kind = "postseismic" if term.kind in ("log", "exp") else term.kind
    return isinstance(term, Dated) and edits.removes(kind, term.mjd)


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
    if isinstance(term, Periodic) and not is_campaign(epochs, station.period):
        return unusable_period(term.days, epochs[-1] - epochs[0], station.period)
    if isinstance(term, Regressor) and np.isnan(term.columns(epochs)[0]).any():
        span = " to ".join(iso_date(mjd) for mjd in term.mjd[[0, -1]])
        raise InputError(
            f"the regressor {term.name} covers only {span}; limit the fit with --start and --end"
        )
    if isinstance(term, Gradual) and term.days is None and term.mjd >= epochs[-1]:
        return f"the term {term.labels()[0][0]} is left out: it begins after the record"
    return None
