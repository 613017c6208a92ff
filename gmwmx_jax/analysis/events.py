"""Which of a station's events become offsets, and why the others do not."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gmwmx_jax.gnss.dates import iso_date
from gmwmx_jax.gnss.events import Event
from gmwmx_jax.gnss.settings import Settings
from gmwmx_jax.gnss.terms import SAME_TIME

NOT_SIGNIFICANT, OUTSIDE = "not significant", "outside the record"


class Dropped(NamedTuple):
    event: Event
    reason: str


def catalog_radius(magnitude: float) -> float:
    """The distance in km within which NGL lists an earthquake."""
    return 10 ** (0.5 * magnitude - 0.8)


def _filtered(event: Event, settings: Settings) -> str | None:
    if event.magnitude is None:
        return None
    if settings.min_magnitude is not None and event.magnitude < settings.min_magnitude:
        return "below the least magnitude"
    share, distance = settings.earthquake_radius, event.distance_km
    if (
        share is not None
        and distance is not None
        and distance > share * catalog_radius(event.magnitude)
    ):
        return "too distant for its magnitude"
    return None


def _importance(event: Event) -> tuple[bool, float]:
    """What cannot be tested away comes first, and then the strongest shaking."""
    if event.magnitude is None:
        return not event.earthquake, 0.0
    return False, catalog_radius(event.magnitude) / max(event.distance_km or 1.0, 1.0)


class Step(NamedTuple):
    """One offset: the events between two successive observations."""

    events: tuple[Event, ...]  # the most important first

    @property
    def quake(self) -> Event | None:
        return next((event for event in self.events if event.earthquake), None)

    @property
    def is_detected(self) -> bool:
        return self.main.source == "detected"

    @property
    def main(self) -> Event:
        return self.quake or self.events[0]


def place(
    events: Iterable[Event], epochs: np.ndarray, settings: Settings
) -> tuple[list[Step], list[Dropped]]:
    """Group events by the first of the observed `epochs` that follows them."""
    groups: dict[int, list[Event]] = {}
    dropped = []
    for event in sorted(events, key=lambda event: event.mjd):
        index = int(np.searchsorted(epochs, event.mjd - SAME_TIME))
        reason = _filtered(event, settings) if 0 < index < len(epochs) else OUTSIDE
        if reason:
            dropped.append(Dropped(event, reason))
        else:
            groups.setdefault(index, []).append(event)
    steps = [Step(tuple(sorted(group, key=_importance, reverse=True))) for group in groups.values()]
    for step in steps:
        others = list(step.events)
        others.remove(step.main)
        dropped += [Dropped(event, f"merged with {iso_date(step.main.mjd)}") for event in others]
    return steps, dropped
