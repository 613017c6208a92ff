"""A person's decisions about one station, and the lines of text that state them."""

import dataclasses
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from gmwmx_jax.errors import InputError
from gmwmx_jax.gnss.dates import iso_date, parse_date
from gmwmx_jax.gnss.epochs import Time
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.labels import standard_name
from gmwmx_jax.gnss.terms import KINDS, Dated, Gradual, SlowSlip

_DAY_LESS_A_MOMENT = 1 - 1e-7
REMOVABLE = ("offset", "velocity_change", "postseismic")


class Span(NamedTuple):
    """Epochs from `start` to `end`, both included, that are left out."""

    start: float
    end: float
    component: str | None = None  # None for all
    reason: str = "edit"  # or the kind of fault that was found


def last_moment(end: float) -> float:
    """A whole day as the end of a span includes that day."""
    return end + _DAY_LESS_A_MOMENT * (end % 1 == 0)


def span(start: Time, end: Time, component: str | None = None) -> Span:
    first, last = parse_date(start), parse_date(end)
    if first > last:
        raise InputError(f"the span starts at {start}, after its end {end}")
    return Span(first, last_moment(last), component and standard_name(component))


def joined(spans: Iterable[Span]) -> list[Span]:
    """In the order of time, with those of one reason made one where they touch."""
    merged: list[Span] = []
    for item in sorted(spans, key=lambda item: (item.reason, item.start)):
        if merged and merged[-1].reason == item.reason and item.start <= merged[-1].end + 1:
            merged[-1] = merged[-1]._replace(end=max(merged[-1].end, item.end))
        else:
            merged.append(item)
    return sorted(merged, key=lambda item: item.start)


@dataclasses.dataclass
class Edits:
    spans: list[Span] = dataclasses.field(default_factory=list)
    events: list[Event] = dataclasses.field(default_factory=list)
    chances: dict[float, float] = dataclasses.field(default_factory=dict)  # that a step is false
    terms: list[Dated] = dataclasses.field(default_factory=list)
    estimated: list[Gradual] = dataclasses.field(default_factory=list)  # an earlier run's values
    slow_slips: list[SlowSlip] = dataclasses.field(default_factory=list)
    removed: list[tuple[str, float]] = dataclasses.field(default_factory=list)  # kind and date
    start: float | None = None
    end: float | None = None
    automatic: bool = True  # whether searches and rules may change the trajectory
    lines: list[str] = dataclasses.field(default_factory=list)

    def removes(self, kind: str, mjd: float) -> bool:
        """A date means its whole day."""
        return any(k == kind and iso_date(date) == iso_date(mjd) for k, date in self.removed)

    def apply(self, words: Sequence[str]) -> None:
        """Take in one line, less its station. Raises `InputError` if it is not understood."""
        verb, *rest = [words[0].lower(), *words[1:]] if words else [""]
        match verb, rest:
            case "exclude", [start, end, *component] if len(component) < 2:
                self.spans.append(span(start, end, *component))
            case "start" | "end", [date]:
                setattr(self, verb, parse_date(date))
            case "automatic", [state] if state.lower() in ("on", "off"):
                self.automatic = state.lower() == "on"
            case "add", [kind, date, *more]:
                self._add(_kind(kind), parse_date(date), more)
            case "remove", [kind, date] if _kind(kind) in (*REMOVABLE, "log", "exp"):
                self.removed.append(
                    (_kind(kind) if _kind(kind) in REMOVABLE else "postseismic", parse_date(date))
                )
            case _:
                raise InputError(
                    "expected `exclude FROM TO [COMPONENT]`, `add KIND DATE [DAYS]`, `remove "
                    "offset|velocity-change|postseismic DATE`, `start DATE`, `end DATE` or "
                    "`automatic off` after the station"
                )
        self.lines.append(" ".join(f"'{word}'" if " " in word else word for word in words))

    def _add(self, kind: str, mjd: float, more: Sequence[str]) -> None:
        term = KINDS.get({"postseismic": "log", "slow_slip": "tanh"}.get(kind, kind), object)
        match kind, [word.lower() for word in more]:
            case "offset", ["detected", *chance] if len(chance) < 2:
                self.events.append(Event(mjd, "detected"))
                self.chances.update((mjd, _chance(text)) for text in chance)
            case "offset", [] | ["earthquake"]:
                self.events.append(Event(mjd, "user", bool(more)))
            case "slow_slip", [days]:
                self.slow_slips.append(SlowSlip(mjd, _days(days) / 2))
            case _, [days] if issubclass(term, Gradual):
                self.terms.append(term(mjd, _days(days)))
            case _, [days, "estimated"] if issubclass(term, Gradual):
                self.estimated.append(term(mjd, _days(days)))
            case _, [] if issubclass(term, Dated) and kind != "slow_slip":
                self.terms.append(term(mjd))
            case _:
                raise InputError(
                    "add takes `offset DATE [earthquake|detected [P]]`, `velocity-change DATE`, "
                    "`log|exp|tanh DATE [DAYS]` or `slow-slip DATE DAYS`"
                )


def _kind(word: str) -> str:
    return word.lower().replace("post-seismic", "postseismic").replace("-", "_")


def _days(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number of days") from None


def _chance(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) <= 1:
            return float(text)
    raise InputError(f"{text!r} is not a chance from 0 to 1")


def spell_date(mjd: float) -> str:
    """A date that reads back as exactly this MJD."""
    return iso_date(mjd) if mjd % 1 == 0 else repr(float(mjd))


def spell(found: Edits) -> list[str]:
    """The lines for what a search decides. Its spans are of whole days, in all components."""
    chances = {mjd: f" {chance:g}" for mjd, chance in found.chances.items()}
    return [
        *(f"exclude {iso_date(s.start)} {iso_date(s.end)} # {s.reason}" for s in found.spans),
        *(f"add offset {spell_date(e.mjd)} detected{chances.get(e.mjd, '')}" for e in found.events),
        *dict.fromkeys(f"remove {kind} {iso_date(mjd)}" for kind, mjd in found.removed),
        *(f"add {t.kind} {spell_date(t.mjd)} {t.days} estimated" for t in found.estimated),
        *(f"add slow-slip {spell_date(s.mjd)} {2 * s.days:g}" for s in found.slow_slips),
    ]
